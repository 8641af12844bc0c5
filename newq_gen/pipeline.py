"""The whole trip: Problem -> Program -> source -> Model -> Result."""

from typing import Any, overload

from .engine import build_engine
from .errors import ProblemError
from .function_model import FunctionModel
from .graph.nodes import walk
from .model import Model
from .problem.arguments import Formula, Starts
from .problem.function import Function
from .problem.problem import Problem
from .problem.tightening import tightened
from .program.build import build_program
from .program.program import Program
from .result import Result

# A solve on NumPy beats a call of the compiler up to about this many microseconds for one Hessian.
_SMALL_COST = 2000
_SMALL_SIZE = 100
_OF_A_PROBLEM = "variables", "parameters", "bounds", "constraints", "where", "name"


@overload
def compile(problem: Problem, backend: str = "auto") -> Model: ...
@overload
def compile(problem: Function, backend: str = "auto") -> FunctionModel: ...
def compile(problem: Problem | Function, backend: str = "auto") -> Model | FunctionModel:
    """Differentiate a problem, or a vector function, exactly and build its kernels.

    "auto" is C, or NumPy where there is no compiler or C lacks a function. A named backend never falls back.
    """
    engine = build_engine(require_problem(problem), backend)
    return FunctionModel(problem, engine) if isinstance(problem, Function) else Model(problem, engine)


def minimize(objective_or_problem: Formula | Problem, start: Starts | Result | None = None, **options: Any) -> Result:
    """Build and solve in one call. ``options`` are those of ``Problem``, ``compile`` and ``Model.solve``."""
    backend = options.pop("backend", "auto")
    given = {name: options.pop(name) for name in _OF_A_PROBLEM if name in options}
    if isinstance(start, Result):
        options["start"], start = start, None if isinstance(objective_or_problem, Problem) else start.values
    if isinstance(objective_or_problem, Function):
        raise ProblemError("a Function has nothing to solve; compile it, or give its outputs to Problem.least_squares")
    if not isinstance(objective_or_problem, Problem):
        problem = Problem(objective_or_problem, start=start, **given)
    elif given.pop("variables", None) is None and given.pop("where", None) is None:
        problem = tightened(objective_or_problem, given.pop("constraints", None), given.get("parameters"))
        problem = problem.replaced(start=start, **given)
    else:
        raise ProblemError("a Problem has its variables and definitions already; give them when you make it")
    program = build_program(problem)
    backend = "numpy" if backend == "auto" and is_small(program) else backend
    return Model(problem, build_engine(problem, backend, program)).solve(**options)


def require_problem(problem: object) -> Problem | Function:
    if not isinstance(problem, Problem | Function):
        raise ProblemError(f"expected a Problem, not {type(problem).__name__}; make one with Problem(objective, ...)")
    return problem


def is_small(program: Program) -> bool:
    """Whether a solve is likely to take less time than a call of the compiler."""
    cost = 0.0
    for _, block in program.objective.blocks:
        operations = len(walk([*(term for _, term in block.terms), *(value for *_, value in block.curvatures)]))
        cost += operations * (1 + block.passes / 500 if block.loops else 0.1)
    return cost <= _SMALL_COST and program.formula.size <= _SMALL_SIZE
