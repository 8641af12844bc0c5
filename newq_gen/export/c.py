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
from ..runtime.parameters import Values
from .c_data import constant, filled, member_of, string
from .c_programme import ExportedProgramme, exported_programme
from .summary import summary

SOLVER_LIMIT = 2000  # variables, where the solver is dense
PATTERN_LIMIT = 5_000_000  # rows, and entries, of a sparse Jacobian, whose pattern is written into the file
PLAN_LIMIT = 10_000_000  # numbers in the patterns of a sparse programme and the plan of its factorisation
_LABEL_LIMIT = 24  # variables that the program prints by name

Fields = dict[str, Any]  # of the templates


def c_files(problem: Specification, stem: str, with_solver: bool) -> tuple[str, str]:
    """The source and the header."""
    _require_exportable(problem, stem, with_solver)
    prefix = stem if re.fullmatch(r"[A-Za-z]\w*", stem, re.ASCII) else identifier(stem)
    if problem.traits.is_function:
        problem, program = _with_fixed_pattern(problem)
        form, fields = "function", _formula_fields(problem, program, prefix, [f"{OUTPUTS}_values", OUTPUTS])
        _add_jacobian(fields, problem, program)
    elif with_solver:
        program = _solver_program(problem)
        form, fields = "solver", _solver_fields(problem, program, prefix)
    else:
        program = build_program(problem, dense=True, for_solver=False)
        form, fields = "objective", _formula_fields(problem, program, prefix, ["value", "derivatives"])
    lines = summary(problem, program, with_solver) + fields.get("remarks", [])
    fields |= {"form": form, "header": f"{stem}.h", "summary": lines}
    return render(f"{form}.c.jinja", **fields), render(f"{form}.h.jinja", **fields)


def _require_exportable(problem: Specification, stem: str, with_solver: bool) -> None:
    if problem.sampler:
        raise ProblemError("an expectation draws its samples with SciPy, so it cannot be written as C; use a .py file")
    if problem.traits.solve and not with_solver:
        _require_at_most(problem.layout.size, DENSE_LIMIT, "variables, since its Hessian is dense")
    if not stem.isprintable() or re.search(r"""["'\\]|\?\?""", stem):
        raise ProblemError(f"C cannot include a header named {stem + '.h'!r}; choose a plainer name")


def _solver_program(problem: Specification) -> Program:
    """Only a sparse programme can have more variables than the dense solver takes."""
    program = build_program(problem, dense=problem.layout.size <= SOLVER_LIMIT)
    if problem.layout.size > SOLVER_LIMIT and not program.outline:
        raise _too_large_for_dense(problem.layout.size)
    return program


def _too_large_for_dense(size: int) -> ProblemError:
    return ProblemError(
        f"the exported C solver is dense and takes up to {SOLVER_LIMIT:,} variables, but this problem has "
        f"{size:,}; write a .py file instead"
    )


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
        "parameters": source.parameters,
        "has_derivatives": "derivatives" in names,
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


def _solver_fields(problem: Specification, program: Program, prefix: str) -> Fields:
    layout, values = problem.layout, problem.parameter_table(program.formula.integers).defaults
    is_small, programme, remarks = layout.size <= SOLVER_LIMIT, None, []
    has_ordinary = is_small and not program.has_constraints
    if program.outline:
        try:
            programme = _within_limits(exported_programme(program, values, problem.columns))
        except ProblemError:
            if not has_ordinary:
                raise
            remarks = ["", "The kinks are too many for this file to treat exactly, so a solve may stall on one."]
    names = ["value", *["derivatives"] * is_small]
    names += [*["residuals"] * bool(program.rows), "rounding"] * has_ordinary
    names += filter(None, programme.kernels if programme else ())
    fields = _formula_fields(problem, program, prefix, list(dict.fromkeys(names)))
    for name, side in zip(("lower", "upper"), problem.bounds or (), strict=False):
        fields["constants"].append(constant("double", f"{prefix}_{name}", side))
    if programme:
        _add_programme(fields, programme, values)
    types = template_text("c/types.h")
    solver = solver_source(problem.traits if has_ordinary else None, programme.structure if programme else None)
    labels = map(layout.label, range(layout.size if layout.size <= _LABEL_LIMIT else 0))
    return {
        "programme": None,
        **fields,
        "remarks": remarks,
        "types": _prefixed(types, prefix),
        "solver": _prefixed(solver, prefix),
        "statuses": filled(map(string, re.findall(r"^    newq_(\w+),? ", types.lower().partition("}")[0], re.M)), 8),
        "has_ordinary": has_ordinary,
        "has_constraints": program.has_constraints,
        "has_bounds": problem.bounds is not None,
        "has_sigma": problem.sigma_name is not None,
        "has_covariance": problem.traits.has_covariance and problem.loss is None and has_ordinary,
        "start": filled(map(number_text, problem.starts[0].tolist()), 8) if problem.starts else "",
        "labels": filled(map(string, labels), 8),
    }


def _within_limits(programme: ExportedProgramme) -> ExportedProgramme:
    if not programme.structure.plan and programme.structure.size > SOLVER_LIMIT:
        raise _too_large_for_dense(programme.structure.size)
    _require_at_most(programme.table_length(), PLAN_LIMIT, "numbers in the plan of a sparse factorisation")
    return programme


def _add_programme(fields: Fields, programme: ExportedProgramme, values: Values) -> None:
    prefix, members = fields["prefix"], fields["members"]
    fields["constants"] += programme.patterns(prefix)
    fields["programme"] = programme.fields(prefix, fields["parameters"], values)
    for k, field in enumerate(fields["parameters"]):
        if field.array.name in programme.structural:
            remarks = members[k].remark, "the sparse pattern holds for its default only"
            members[k] = members[k]._replace(remark="; ".join(filter(None, remarks)))


def _prefixed(text: str, prefix: str) -> str:
    """Our own C under the file's prefix. A local name that one of the new names would clash with gives way."""
    names = set(re.findall(r"\b(?:newq|NEWQ)_\w+", text))
    renamed = {name: (prefix if name[0] == "n" else prefix.upper()) + name[len("newq") :] for name in names}
    public = set(re.findall(r"\w+", template_text("c/types.h")))
    renamed |= {name: name + "_" for name in set(renamed.values()) - public - names}
    return re.sub(r"#pragma.*|\w+", lambda word: renamed.get(word[0], word[0]), text).strip()
