"""A problem as C99 that needs libm alone, and its header."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..backends.c.printer import number_text
from ..backends.c.source import CSource, Field
from ..backends.code import Code
from ..backends.names import comment_text, identifier
from ..backends.native_source import solver_source
from ..backends.numpy.load import NumpyBackend
from ..backends.templates import render, template_text
from ..errors import ProblemError
from ..problem.problem import Problem
from ..program.build import build_program
from ..result import Status
from .summary import summary

SOLVER_LIMIT = 2000  # variables; the solver is dense
DATA_LIMIT = 250_000  # numbers; the caller passes a larger parameter in
_LABEL_LIMIT = 24  # variables that the program prints by name
_WIDTH = 116


class _Member(NamedTuple):
    """Of the struct of data."""

    name: str
    declaration: str
    remark: str
    default: str
    preset: str = ""  # the definition of the array that the default points at
    is_missing: bool = False


def c_files(problem: Problem, stem: str) -> tuple[str, str]:
    """The source and the header."""
    _require_exportable(problem, stem)
    prefix = stem if re.fullmatch(r"[A-Za-z]\w*", stem, re.ASCII) else identifier(stem)
    program = build_program(problem, dense=True)
    defaults = problem.parameter_table(program.formula.integers).defaults
    NumpyBackend(Code(program)).check_indices(defaults)
    source, layout = CSource(program, prefix, has_own_tables=True), problem.layout
    members = [_member(field, defaults[field.array.name], problem, prefix) for field in source.parameters]
    constants = [_constant(table.element, table.name, table.array.flat_values) for table in source.tables]
    constants += [member.preset for member in members]
    if problem.bounds:
        lower, upper = problem.bounds
        constants += [_constant("double", f"{prefix}_lower", lower), _constant("double", f"{prefix}_upper", upper)]
    kernels = source.kernels(["value", "derivatives", *["residuals"] * bool(program.rows), "rounding"])
    index_check = source.index_check() if program.index_checks else ""
    missing = [f"!data->{member.name}" for member in members if member.is_missing]
    shared = {
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "summary": summary(problem, program),
        "size": layout.size,
        "members": members,
        "kind": problem.traits,
        "rows": program.rows,
    }
    labels = map(layout.label, range(layout.size if layout.size <= _LABEL_LIMIT else 0))
    text = render(
        "solver.c.jinja",
        header=f"{stem}.h",
        prelude=_prefixed(
            template_text("c/prelude.h") + "\n" + template_text("c/complex.h") * layout.is_complex, prefix
        ),
        statuses=_filled(map(_string, Status), 8),
        constants=constants,
        helpers=source.helpers(kernels + index_check),
        modulus=_prefixed(template_text("c/modulus.c"), prefix) if layout.is_complex else "",
        kernels=kernels,
        index_check=index_check,
        has_data=not missing,
        faults=" || ".join(missing + [f"!{prefix}_indices_fit(data)"] * bool(index_check)),
        solver=_prefixed(solver_source(problem.traits), prefix),
        has_bounds=problem.bounds is not None,
        has_sigma=problem.sigma_name is not None,
        start=_filled(map(number_text, problem.starts[0].tolist()), 8) if problem.starts else "",
        labels=_filled(map(_string, labels), 8),
        **shared,
    )
    return text, render("solver.h.jinja", types=_prefixed(template_text("c/types.h"), prefix), **shared)


def _require_exportable(problem: Problem, stem: str) -> None:
    if problem.traits.run is None:
        raise ProblemError("an expectation draws its samples with SciPy, so it cannot be written as C; use a .py file")
    if problem.layout.size > SOLVER_LIMIT:
        raise ProblemError(
            f"the exported C solver is dense and takes up to {SOLVER_LIMIT:,} variables, but this problem has "
            f"{problem.layout.size:,}; write a .py file instead"
        )
    if not stem.isprintable() or re.search(r"""["'\\]|\?\?""", stem):
        raise ProblemError(f"C cannot include a header named {stem + '.h'!r}; choose a plainer name")


def _prefixed(text: str, prefix: str) -> str:
    """Our own C under the file's prefix. A local name that one of the new names would clash with gives way."""
    names = set(re.findall(r"\b(?:newq|NEWQ)_\w+", text))
    renamed = {name: (prefix if name[0] == "n" else prefix.upper()) + name[len("newq") :] for name in names}
    public = set(re.findall(r"\w+", template_text("c/types.h")))
    renamed |= {name: name + "_" for name in set(renamed.values()) - public - names}
    return re.sub(r"#pragma.*|\w+", lambda word: renamed.get(word[0], word[0]), text).strip()


def _member(field: Field, values: np.ndarray, problem: Problem, prefix: str) -> _Member:
    name, is_complex = field.array.name, np.iscomplexobj(values)
    numbers = values.ravel().view(float) if is_complex else values.ravel()
    remarks = [
        comment_text(name[:60]) if name != field.name else "",
        "one for each row" if name in problem.columns else " by ".join(map(str, values.shape)),
        "real and imaginary parts in turn" if is_complex else "",
        "too large for this file: point it at your data" if numbers.size > DATA_LIMIT else "",
    ]
    member = _Member(field.name, field.declaration, ", ".join(filter(None, remarks)), "NULL")
    if not field.array.shape:
        return member._replace(default=number_text(numbers[0].item()))
    if not 0 < numbers.size <= DATA_LIMIT:
        return member._replace(is_missing=numbers.size > 0)
    preset = f"{prefix}_preset_{field.name}"
    return member._replace(default=preset, preset=_constant(field.element, preset, numbers))


def _constant(element: str, name: str, values: np.ndarray) -> str:
    return f"static const {element} {name}[{values.size}] = {{\n{_filled(map(number_text, values.tolist()), 4)}\n}};"


def _filled(items: Iterable[str], margin: int) -> str:
    """The items of an initialiser, as many to a line as fit."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) < _WIDTH:
            lines[-1] += f" {item},"
        else:
            lines.append(f"{' ' * margin}{item},")
    return "\n".join(lines)


def _string(text: str) -> str:
    """A C literal in which every byte but the plainest is escaped."""
    unsafe = rb"[^\w ,.\[\](){}+-]"
    escaped = re.sub(unsafe, lambda byte: b"\\%03o" % ord(byte[0]), text[:200].encode("utf-8", "replace"))
    return f'"{escaped.decode()}"'
