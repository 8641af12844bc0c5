"""The passes, in order: from a problem to the program that the backends print."""

from ..problem.problem import Problem
from .arithmetic import to_arithmetic
from .cancellation import avoid_cancellation
from .checks import index_checks
from .differentiate import differentiate
from .formula import Formula, lower_problem
from .nodes import Node
from .overflow import avoid_overflow
from .program import Pipeline, Program
from .roll import roll
from .sparsity import plan_storage
from .stages import build_objective, build_residuals


def build_program(problem: Problem, dense: bool = False) -> Program:
    """``dense`` asks for a dense Hessian even where it is large and sparse."""
    formula = lower_problem(problem)
    may_be_sparse = not dense and problem.kind == "minimize"
    objective = build_objective(*_rewritten([formula.objective], formula))
    is_sparse = _complete(objective, formula, order=2, may_be_sparse=may_be_sparse)
    residuals = None
    if formula.residuals:
        residuals = build_residuals(_rewritten(formula.residuals, formula), formula.rows)
        _complete(residuals, formula, order=1, may_be_sparse=False)
    return Program(formula, objective, residuals, index_checks(formula.objective), is_sparse)


def _rewritten(roots: list[Node], formula: Formula) -> list[Node]:
    return avoid_overflow(avoid_cancellation(roll(roots, formula.size, formula.is_complex)))


def _complete(pipeline: Pipeline, formula: Formula, order: int, may_be_sparse: bool) -> bool:
    differentiate(pipeline, order)
    is_sparse = plan_storage(pipeline, formula.size, formula.known_sizes, may_be_sparse, order)
    to_arithmetic(pipeline)
    return is_sparse
