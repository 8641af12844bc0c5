"""The passes, in order: from a problem to the program that the backends print."""

from ..graph.formula import Formula, lower_problem
from ..graph.nodes import Node, walk
from ..graph.rewrite.cancellation import avoid_cancellation
from ..graph.rewrite.entropy import zero_times_log
from ..graph.rewrite.logarithms import subtract_logarithms
from ..graph.rewrite.overflow import avoid_overflow
from ..graph.rewrite.pinned import hold_pinned
from ..graph.rewrite.roll import roll
from ..problem.problem import Problem
from .arithmetic import to_arithmetic
from .checks import index_checks
from .collector import collector_paused
from .differentiate import differentiate
from .forecast import SLOW_TO_REWRITE, refuse_too_many
from .program import Pipeline, Program
from .rounding import rounding_bounds
from .sparsity import plan_storage
from .stages import build_objective, build_residuals
from .ties import settle_ties


@collector_paused()
def build_program(problem: Problem, dense: bool = False) -> Program:
    """``dense`` asks for a dense Hessian even where it is large and sparse."""
    formula = lower_problem(problem)
    roots = _rewritten([formula.objective], formula)
    refuse_too_many(roots)
    objective = build_objective(*settle_ties(roots))
    is_sparse = _complete(objective, formula, order=2, may_be_sparse=not dense and bool(formula.kind.solve_sparse))
    residuals = None
    if formula.residuals:
        terms = _rewritten(formula.residuals, formula)
        residuals = build_residuals(settle_ties(terms), formula.rows)
        _complete(residuals, formula, order=1, may_be_sparse=False)
    if formula.kind.bounds_each_residual:
        rounding = build_residuals(rounding_bounds(terms), None)
    else:
        rounding = build_objective(*rounding_bounds(roots))
    to_arithmetic(rounding)
    return Program(formula, objective, residuals, rounding, index_checks(formula.objective), is_sparse)


def _rewritten(roots: list[Node], formula: Formula) -> list[Node]:
    roots = roll(roots, formula.size, formula.is_complex)
    if len(walk(roots)) > SLOW_TO_REWRITE:
        refuse_too_many(roots)
    for rewrite in avoid_cancellation, avoid_overflow, hold_pinned, zero_times_log, subtract_logarithms:
        roots = rewrite(roots)
    return roots


def _complete(pipeline: Pipeline, formula: Formula, order: int, may_be_sparse: bool) -> bool:
    differentiate(pipeline, order)
    is_sparse = plan_storage(pipeline, formula.size, formula.known_sizes, may_be_sparse, order)
    to_arithmetic(pipeline)
    return is_sparse
