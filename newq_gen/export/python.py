"""A problem or a function as a Python module that needs NumPy alone."""

import dataclasses
import re
import textwrap
from collections.abc import Callable
from typing import Any

from ..backends.code import Code
from ..backends.numpy.load import NumpyBackend
from ..backends.numpy.source import NumpySource, numpy_kernels, takes_batches
from ..backends.templates import render
from ..engine import has_sparse_programme
from ..kinds.kind import Solve
from ..loops.kernels import spare_kernel_names
from ..problem.specification import Specification
from ..program.build import build_program
from ..program.program import Program
from ..runtime.parameters import Parameters
from ..solver.constrained.programme import Outline
from .embed import Name, embed, runtime_names
from .literals import Source, distribution_calls, literal
from .summary import WIDTH, summary

_SUSPECT_LIMIT = 60  # operations that a message about a NaN can name
_OF_A_SOLVER = Name("solver.options", "Options"), Name("solver.objective", "Objective")
_OF_AN_OUTLINE = Name("solver.constrained.programme", "Outline"), Name("solver.constrained.programme", "Constraint")
_OF_A_RESULT = "success", "values", "hess", "multipliers", "violation"  # what only users read
_TEXT = re.compile(
    r'(?s:""".*?""")|"[^"\n]*"' + r"|'(?:[^'\\\n]|\\.)*'"
)  # strings, in the forms that generated code has


def python_module(problem: Specification, with_solver: bool) -> str:
    program, kind = build_program(problem, for_solver=with_solver), problem.traits
    parameters = problem.parameter_table(program.formula.integers)
    NumpyBackend(Code(program)).check_indices(parameters.defaults)
    source = NumpySource(program, is_for_file=True)
    solve = (program.is_large and kind.solve_sparse or kind.solve) if with_solver else None
    calls, kernels = _calls(program, solve), _kernels(source, solve)
    data = _data(problem, parameters, source, solve)
    code = _TEXT.sub("", calls + kernels + data)
    wanted, attributes = [*runtime_names(code), Name("layout", "Layout")], re.findall(r"\.(\w+)", code)
    if solve:
        wanted += [*_OF_A_SOLVER, *map(_name, _solver_parts(program, solve).values())]
        wanted += _OF_AN_OUTLINE if program.outline else ()
        wanted += [Name("solver.objective", "HessianTimes")] * program.is_matrix_free
        attributes += _OF_A_RESULT
    from_scipy = [Name("scipy", name) for name in ("special", "stats") if re.search(rf"\b{name}\.\w", code)]
    imports, embedded = embed(wanted, attributes, [Name("numpy as np"), *from_scipy])
    public = re.findall(r"^def ([a-z]\w*)", calls, re.MULTILINE)
    return render(
        "module.py.jinja",
        summary=summary(problem, program, with_solver),
        usage=_usage(public),
        public=["ProblemError", *sorted(public)],
        algorithm=solve,
        imports=imports,
        calls=calls,
        kernels=kernels,
        embedded=embedded,
        data=data,
    )


def _solver_parts(program: Program, solve: Solve) -> dict[str, Callable[..., Any]]:
    """What ``solve`` is made of, by the names that its template has for them."""
    if not program.outline:
        return {"ordinary": solve}
    from ..kinds.constrained import Interior, solve_kinked
    from ..linalg.kkt import Kkt
    from ..linalg.sparse_kkt import SparseKkt

    conclude = program.formula.kind.concluding(program.is_large)
    parts: dict[str, Callable[..., Any]] = {"interior": Interior, "conclude": conclude}
    parts |= {"sparse_kkt": SparseKkt} if has_sparse_programme(program) else {"dense_kkt": Kkt}
    return parts if program.has_constraints else parts | {"ordinary": solve, "in_turn": solve_kinked}


def _name(definition: Callable[..., Any]) -> Name:
    return Name(definition.__module__.partition(".")[2], definition.__name__)


def _usage(public: list[str]) -> str:
    *calls, last = ["solve()"] * ("solve" in public) + [f"{name}(x)" for name in public if name != "solve"]
    program = ", or run this file to solve from the default start" * ("solve" in public)
    return textwrap.fill(f"Call {', '.join(calls)} or {last}{program}.", WIDTH)


def _calls(program: Program, solve: Solve | None) -> str:
    formula = program.formula
    if formula.kind.is_function:
        sizes = {"shape": program.shape, "rows": program.rows, "size": formula.size}
        return render("function_calls.py.jinja", is_sparse=program.is_sparse, **sizes)
    return render(
        "calls.py.jinja",
        has_gradient="gradient" in numpy_kernels(program) and not formula.is_complex,
        vector=program.vector and program.vector.name,
        parts={role: part.__name__ for role, part in _solver_parts(program, solve).items()} if solve else {},
        is_matrix_free=program.is_matrix_free,
        has_sampler=formula.kind.is_mean,
    )


def _kernels(source: NumpySource, solve: Solve | None) -> str:
    program, formula = source.program, source.program.formula
    names = numpy_kernels(program) + [name for name in spare_kernel_names(program) if name == "derivatives"]
    functions = [*map(source.kernel, names), *([source.value_faults(_SUSPECT_LIMIT)] if solve else [])]
    if program.index_checks:
        functions.append(source.index_faults())
    if formula.kind.is_function:
        wrapper = "with_batches" * takes_batches(program)
    else:
        wrapper = "modulus_functions" if formula.is_complex else "real_functions"
    return render(
        "kernels.py.jinja",
        functions="\n\n\n".join(functions),
        has_index_checks=bool(program.index_checks),
        names=names,
        wrapper=wrapper,
        refusal=not formula.kind.is_function and program.objective.refusal and literal(program.objective.refusal),
        is_complex=formula.is_complex,
        algorithm=solve,
    )


def _outline(outline: Outline) -> str:
    fields = {field.name: list(getattr(outline, field.name)) for field in dataclasses.fields(outline)}
    fields["constraints"] = [Source(f"Constraint{literal(tuple(each))}") for each in outline.constraints]
    lines = (textwrap.indent(f"{name}={literal(each)},", "    ") for name, each in fields.items() if each)
    return "\n".join(["Outline(", *lines, ")"])


def _data(problem: Specification, parameters: Parameters, source: NumpySource, solve: Solve | None) -> str:
    program, layout, sampler = source.program, problem.layout, problem.sampler
    constants = {name: literal(table.flat_values) for name, table in source.tables.items()}
    constants["_LAYOUT"] = f"Layout({literal(layout.shapes)}{', is_complex=True' * layout.is_complex})"
    known = {"layout": "_LAYOUT"}  # the fields of the solver's Objective
    if problem.traits.is_function:
        constants["_CALLS"] = f"VectorCalls(_LAYOUT, {literal(program.shape)}, is_sparse={program.is_sparse})"
    if solve:
        constants["_STARTS"] = literal(problem.starts)
        if problem.bounds:
            constants["_BOUNDS"], known["bounds"] = literal(problem.bounds), "_BOUNDS"
        if program.outline:
            constants["_OUTLINE"] = _outline(program.outline)
        if program.is_large or has_sparse_programme(program):
            constants["_PLANS"], known["plans"] = "{}", "_PLANS"
        if program.is_matrix_free:
            known["times"] = f"HessianTimes{literal(tuple(program.objective.times or ()))}"
        known |= {"has_sigma": "True"} if problem.sigma_name else {}
        if problem.loss:
            known |= {"loss": literal((problem.loss, problem.scale)), "loss_terms": literal(list(program.loss_terms))}
    drawn = problem.columns if sampler else ()
    settings = {name: getattr(parameters, name, None) for name in ("integers", "sizes", "columns", "sigma", "unknowns")}
    return render(
        "data.py.jinja",
        constants=constants,
        known=known,
        has_programme=bool(program.outline),
        noun="problem" if problem.traits.solve else "function",
        algorithm=solve,
        table=type(parameters).__name__,
        defaults=literal({name: array for name, array in parameters.defaults.items() if name not in drawn}),
        settings={name: literal(value) for name, value in settings.items() if value},
        sampler=sampler and literal((distribution_calls(sampler.distributions), sampler.shapes, sampler.batch)),
    )
