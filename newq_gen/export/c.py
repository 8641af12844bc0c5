"""A problem as C99 that needs libm alone, and its header."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..backends.c.printer import number_text
from ..backends.c.source import CSource
from ..backends.code import Code
from ..backends.names import comment_text, identifier
from ..backends.native_source import SOLVER_LIMIT, solver_source
from ..backends.numpy.load import NumpyBackend
from ..backends.templates import render, template_text
from ..driver.errors import ProblemError
from ..graph.build import build_program
from ..problem.problem import Problem
from .summary import summary

DATA_LIMIT = 250_000  # numbers; the caller passes a larger parameter in


class _Member(NamedTuple):
    """Of the struct of data."""

    name: str
    declaration: str
    remark: str
    default: str


def c_files(problem: Problem, stem: str) -> tuple[str, str]:
    """The source and the header."""
    layout, prefix = problem.layout, stem if re.fullmatch(r"[A-Za-z]\w*", stem, re.ASCII) else identifier(stem)
    if problem.kind == "expectation":
        raise ProblemError(
            "a random objective draws its samples with SciPy, so it cannot be written as C; use a .py file"
        )
    if layout.size > SOLVER_LIMIT:
        raise ProblemError(
            f"the exported C solver is dense and takes up to {SOLVER_LIMIT:,} variables, but this problem has "
            f"{layout.size:,}; write a .py file instead"
        )
    if not stem.isprintable() or re.search(r"""["'\\]|\?\?""", stem):
        raise ProblemError(f"C cannot include a header named {stem + '.h'!r}; choose a plainer name")
    program = build_program(problem, dense=True)
    defaults = problem._parameter_table(program.formula.integers).defaults
    NumpyBackend(Code(program)).check_indices(defaults)
    source = CSource(program, prefix, has_own_tables=True)

    def ours(text: str) -> str:
        return text.replace("newq_", prefix + "_").replace("NEWQ_", prefix.upper() + "_").strip()

    constants = [_constant(table.element, table.name, table.array.values) for table in source.tables]
    members = []
    for field in source.parameters:
        array = defaults[field.array.name]
        numbers = array.ravel().view(float) if np.iscomplexobj(array) else array.ravel()
        default = number_text(numbers[0].item()) if not field.array.shape else "NULL"
        if field.array.shape and 0 < numbers.size <= DATA_LIMIT:
            default = f"{prefix}_preset_{field.name}"
            constants.append(_constant(field.element, default, numbers))
        shape = ["rows"] if field.array.name in problem.columns else list(map(str, array.shape))
        remarks = [comment_text(field.array.name)] * (field.array.name != field.name) + [" by ".join(shape)] * bool(
            shape
        )
        remarks += ["real and imaginary parts in turn"] * np.iscomplexobj(array)
        remarks += ["too large for this file: point it at your data"] * (numbers.size > DATA_LIMIT)
        members.append(_Member(field.name, field.declaration, ", ".join(remarks), default))
    missing = [field.name for field in source.parameters if np.size(field.array.values) > DATA_LIMIT]  # type: ignore[arg-type]
    if problem.bounds:
        constants += [
            _constant("double", f"{prefix}_{side}", ends)
            for side, ends in zip(("lower", "upper"), problem.bounds, strict=True)
        ]
    kernels, index_check = source.kernels(), source.index_check() if program.index_checks else ""
    fields = {
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "summary": summary(problem, program),
        "size": layout.size,
        "members": members,
        "kind": problem.kind,
        "rows": len(defaults[problem.columns[0]]) if problem.columns else len(program.formula.residuals),
    }
    labels = [_string(layout.label(k)) for k in range(layout.size)] if layout.size <= 24 else []
    text = render(
        "solver.c.jinja",
        header=f"{stem}.h",
        constants=constants,
        helpers=source.helpers(kernels + index_check),
        modulus=ours(template_text("c/modulus.c")) if layout.is_complex else "",
        kernels=kernels,
        index_check=index_check,
        missing=missing,
        faults=" || ".join(
            [f"!data->{name}" for name in missing] + [f"!{prefix}_indices_fit(data)"] * bool(index_check)
        ),
        solver=ours(solver_source(problem.kind)),
        has_bounds=problem.bounds is not None,
        has_sigma=problem.sigma_name is not None,
        start=_numbers(problem.starts[0], "        ") if problem.starts else "",
        labels=", ".join(labels),
        **fields,
    )
    return text, render("solver.h.jinja", types=ours(template_text("c/types.h")), **fields)


def _constant(element: str, name: str, values: Any) -> str:
    return f"static const {element} {name}[{values.size}] = {{\n{_numbers(values, '    ')}\n}};"


def _numbers(values: np.ndarray, margin: str) -> str:
    lines = [margin]
    for number in values.ravel().tolist():
        text = number_text(number) + ","
        if len(lines[-1]) + len(text) > 115:
            lines.append(margin)
        lines[-1] += text + " "
    return "\n".join(line.rstrip() for line in lines)


def _string(text: str) -> str:
    """A C literal in which every byte but the plainest is escaped."""
    plain = re.compile(r"[\w ,.\[\](){}+-]", re.ASCII)
    return (
        '"'
        + "".join(chr(byte) if plain.match(chr(byte)) else f"\\{byte:03o}" for byte in text.encode("utf-8", "replace"))
        + '"'
    )
