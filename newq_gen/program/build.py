"""The passes, in order: from a problem to its program."""

import itertools
from collections.abc import Callable

from ..graph.formula import Family, Formula, lower_problem
from ..graph.nodes import Node, walk
from ..graph.rewrite.cancellation import avoid_cancellation
from ..graph.rewrite.entropy import zero_times_log
from ..graph.rewrite.logarithms import subtract_logarithms
from ..graph.rewrite.overflow import avoid_overflow
from ..graph.rewrite.pinned import hold_pinned
from ..graph.rewrite.roll import roll
from ..problem.specification import Specification
from .arithmetic import to_arithmetic
from .checks import index_checks
from .collector import collector_paused
from .costs import plan_products
from .differentiate import differentiate
from .forecast import SLOW_TO_REWRITE, refuse_too_many
from .passes import count_of_passes
from .program import OBJECTIVE, OUTPUTS, RESIDUALS, ROUNDING, Output, Program
from .rounding import rounding_bounds
from .sparsity import DENSE_LIMIT, plan_storage, require_solvable
from .stages import build_sum, build_vector
from .ties import settle_ties


@collector_paused()
def build_program(problem: Specification, dense: bool = False, for_solver: bool = True) -> Program:
    """``dense`` asks for dense derivatives even where they are large and sparse.

    Unless it is ``for_solver``, a problem's program has the objective alone.
    """
    formula = lower_problem(problem)
    kind, outputs = formula.kind, dict[str, Output]()

    def add(output: Output) -> None:
        if output.order:
            differentiate(output)
            may_be_sparse = not dense and _may_be_sparse(output, formula)
            plan_storage(output, formula.size, formula.known_sizes, may_be_sparse)
            if output.is_sum and not formula.is_complex:
                plan_products(output, formula.size, may_be_sparse and not kind.is_least_squares)
        to_arithmetic(output)
        outputs[output.name] = output

    def add_vector(name: str, families: list[Family]) -> list[Family]:
        families = _mapped(families, lambda terms: _rewritten(terms, formula))
        add(build_vector(name, _mapped(families, settle_ties), order=1))
        return families

    if kind.is_function:
        add_vector(OUTPUTS, formula.families)
        return Program(formula, outputs, index_checks(formula.families))
    roots = _rewritten([formula.objective], formula)
    refuse_too_many(roots)
    add(build_sum(OBJECTIVE, settle_ties(roots)[0], order=2))
    if for_solver:
        residuals = formula.families and add_vector(RESIDUALS, formula.robust or formula.families)
        if residuals:
            require_solvable(outputs[OBJECTIVE], outputs[RESIDUALS])
        if formula.robust:
            add_vector(OUTPUTS, formula.families)
        if kind.bounds_each_residual:
            add(build_vector(ROUNDING, _mapped(residuals, rounding_bounds), order=0))
        else:
            add(build_sum(ROUNDING, rounding_bounds(roots)[0], order=0))
    checks = index_checks(formula.families or [Family((), [formula.objective])])
    loss_terms = [(count_of_passes(loops, formula.graph).data, len(terms)) for loops, terms in formula.robust]
    return Program(formula, outputs, checks, loss_terms)


def _may_be_sparse(output: Output, formula: Formula) -> bool:
    """Programs may count on a dense Hessian of written-out equations. A regular solve never forms it."""
    kind, is_written_out = formula.kind, not any(family.loops for family in formula.families)
    if output.is_sum and kind.bounds_each_residual and is_written_out and formula.size <= DENSE_LIMIT:
        return False
    return kind.is_function or kind.solve_sparse is not None


def _mapped(families: list[Family], change: Callable[[list[Node]], list[Node]]) -> list[Family]:
    """The terms of all the families are changed together, which shares the work."""
    terms = iter(change([term for family in families for term in family.terms]))
    return [Family(loops, list(itertools.islice(terms, len(own)))) for loops, own in families]


def _rewritten(roots: list[Node], formula: Formula) -> list[Node]:
    roots = roll(roots, formula.size, formula.is_complex)
    if formula.kind.solve and len(walk(roots)) > SLOW_TO_REWRITE:
        refuse_too_many(roots)
    for rewrite in avoid_cancellation, avoid_overflow, hold_pinned, zero_times_log, subtract_logarithms:
        roots = rewrite(roots)
    return roots
