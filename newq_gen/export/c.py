"""A problem or a function as C99 that needs libm alone, and its header."""

import re
from typing import Any

from ..backends.c.printer import number_text
from ..backends.c.source import CSource
from ..backends.code import Code
from ..backends.names import identifier
from ..backends.native_source import solver_source
from ..backends.numpy.load import NumpyBackend
from ..backends.templates import render, template_text
from ..errors import ProblemError
from ..loops.kernels import kernel_of
from ..loops.patterns import pattern_kernel, structural_parameters
from ..loops.tree import Target
from ..problem.specification import Specification
from ..program.build import build_program
from ..program.program import OUTPUTS, Program
from ..program.sparsity import DENSE_LIMIT
from .c_data import constant, filled, member_of, string
from .summary import summary

SOLVER_LIMIT = 2000  # variables; the solver is dense
PATTERN_LIMIT = 5_000_000  # rows, and entries, of a sparse Jacobian, whose pattern is written into the file
_LABEL_LIMIT = 24  # variables that the program prints by name

Fields = dict[str, Any]  # of the templates


def c_files(problem: Specification, stem: str, with_solver: bool) -> tuple[str, str]:
    """The source and the header."""
    _require_exportable(problem, stem, with_solver)
    prefix = stem if re.fullmatch(r"[A-Za-z]\w*", stem, re.ASCII) else identifier(stem)
    if problem.traits.is_function:
        problem, program = _with_fixed_pattern(problem)
        form, names = "function", [f"{OUTPUTS}_values", OUTPUTS]
    else:
        program = build_program(problem, dense=True, for_solver=with_solver)
        form, names = "solver" if with_solver else "objective", ["value", "derivatives"]
        names += [*["residuals"] * bool(program.rows), "rounding"] * with_solver
    fields = _formula_fields(problem, program, prefix, names)
    fields |= {"form": form, "header": f"{stem}.h", "summary": summary(problem, program, with_solver)}
    if form == "function":
        _add_jacobian(fields, problem, program)
    elif form == "solver":
        _add_solver(fields, problem)
    return render(f"{form}.c.jinja", **fields), render(f"{form}.h.jinja", **fields)


def _require_exportable(problem: Specification, stem: str, with_solver: bool) -> None:
    if problem.sampler:
        raise ProblemError("an expectation draws its samples with SciPy, so it cannot be written as C; use a .py file")
    if with_solver and problem.layout.size > SOLVER_LIMIT:
        raise ProblemError(
            f"the exported C solver is dense and takes up to {SOLVER_LIMIT:,} variables, but this problem has "
            f"{problem.layout.size:,}; write a .py file instead"
        )
    if problem.traits.solve:
        _require_at_most(problem.layout.size, DENSE_LIMIT, "variables, since its Hessian is dense")
    if not stem.isprintable() or re.search(r"""["'\\]|\?\?""", stem):
        raise ProblemError(f"C cannot include a header named {stem + '.h'!r}; choose a plainer name")


def _with_fixed_pattern(function: Specification) -> tuple[Specification, Program]:
    """A sparse pattern is a constant of the file, and so are the parameters that it depends on."""
    program = build_program(function)
    if program.is_sparse and (names := structural_parameters(pattern_kernel(kernel_of(program, OUTPUTS, Target())))):
        return _with_fixed_pattern(function.with_fixed(names))
    return function, program


def _formula_fields(problem: Specification, program: Program, prefix: str, names: list[str]) -> Fields:
    """What every file has: the parameters, and the kernels of these names."""
    values, layout = problem.parameter_table(program.formula.integers).defaults, problem.layout
    code = Code(program)
    NumpyBackend(code).check_indices(values)
    source = CSource(program, prefix, has_own_tables=True)
    members = [member_of(field, values[field.array.name], problem, prefix) for field in source.parameters]
    defaults = [f"data->rows = {code.rows_at(values)};"] * problem.traits.has_data
    defaults += [f"data->{member.name} = {member.default};" for member in members]
    tables = [constant(table.element, table.name, table.array.flat_values) for table in source.tables]
    kernels, index_check = source.kernels(names), source.index_check() if program.index_checks else ""
    missing = [f"!data->{member.name}" for member in members if member.is_missing]
    prelude = template_text("c/prelude.h") + "\n" + template_text("c/complex.h") * layout.is_complex
    return {
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "kind": problem.traits,
        "size": layout.size,
        "rows": program.rows,
        "members": members,
        "defaults": defaults or ["data->unused = 0;"],
        "prelude": _prefixed(prelude, prefix),
        "constants": tables + [member.preset for member in members],
        "helpers": source.helpers(kernels + index_check),
        "modulus": _prefixed(template_text("c/modulus.c"), prefix) if layout.is_complex else "",
        "kernels": kernels,
        "index_check": index_check,
        "has_data": not missing,
        "faults": " || ".join(missing + [f"!{prefix}_indices_fit(data)"] * bool(index_check)),
    }


def _add_jacobian(fields: Fields, function: Specification, program: Program) -> None:
    entries, pattern = program.rows * function.layout.size, None
    if program.is_sparse:
        _require_at_most(program.rows, PATTERN_LIMIT, "rows of a sparse Jacobian")
        values = function.parameter_table(program.formula.integers).defaults
        pattern = NumpyBackend(Code(program)).pattern(OUTPUTS, values)
        _require_at_most(entries := len(pattern.indices), PATTERN_LIMIT, "entries of a sparse Jacobian")
        for name, array in ("starts", pattern.indptr), ("columns", pattern.indices):
            fields["constants"].append(
                constant("int64_t", f"{fields['prefix']}_jacobian_{name}", array, is_public=True)
            )
    fields |= {"entries": entries, "pattern": pattern, "shape": program.shape}


def _require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ProblemError(f"exported C takes up to {limit:,} {what}, not {count:,}; write a .py file instead")


def _add_solver(fields: Fields, problem: Specification) -> None:
    prefix, layout = fields["prefix"], problem.layout
    for name, side in zip(("lower", "upper"), problem.bounds or (), strict=False):
        fields["constants"].append(constant("double", f"{prefix}_{name}", side))
    types = template_text("c/types.h")
    labels = map(layout.label, range(layout.size if layout.size <= _LABEL_LIMIT else 0))
    fields |= {
        "types": _prefixed(types, prefix),
        "solver": _prefixed(solver_source(problem.traits), prefix),
        "statuses": filled(map(string, re.findall(r"^    newq_(\w+),? ", types.lower().partition("}")[0], re.M)), 8),
        "has_bounds": problem.bounds is not None,
        "has_sigma": problem.sigma_name is not None,
        "has_covariance": problem.traits.has_covariance and problem.loss is None,
        "start": filled(map(number_text, problem.starts[0].tolist()), 8) if problem.starts else "",
        "labels": filled(map(string, labels), 8),
    }


def _prefixed(text: str, prefix: str) -> str:
    """Our own C under the file's prefix. A local name that one of the new names would clash with gives way."""
    names = set(re.findall(r"\b(?:newq|NEWQ)_\w+", text))
    renamed = {name: (prefix if name[0] == "n" else prefix.upper()) + name[len("newq") :] for name in names}
    public = set(re.findall(r"\w+", template_text("c/types.h")))
    renamed |= {name: name + "_" for name in set(renamed.values()) - public - names}
    return re.sub(r"#pragma.*|\w+", lambda word: renamed.get(word[0], word[0]), text).strip()
