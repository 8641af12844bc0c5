"""The programme of a problem whose kinks are lifted."""

from collections.abc import Callable
from dataclasses import replace

from ..errors import ProblemError
from ..graph.families import mapped
from ..graph.formula import Formula
from ..graph.kinks import Lifted, lift_kinks
from ..graph.nodes import Node
from ..solver.constrained.programme import Outline
from .constraints import joined, programme_outputs
from .forecast import refuse_too_many
from .passes import count_of_passes
from .program import CONSTRAINTS, LAGRANGIAN, LIFTED, SMOOTH, SMOOTH_ROUNDING, Output
from .rewrites import rewritten
from .rounding import rounding_bounds
from .sparsity import jacobian_entries, stages_under_curvature
from .stages import build_sum, build_vector
from .ties import settle_ties

# For one factorisation: a dense Hessian of 4,500 variables. Beyond it the kinks stay, and so does a matrix-free solve.
_MOST_WORK = 3e10


def lifted_problem(formula: Formula) -> Lifted | None:
    """Only a plain objective has its kinks lifted. Any other is left for the methods and the statistics of its kind."""
    kind, zero = formula.kind, formula.graph.zero
    is_plain = not (kind.is_least_squares or kind.is_mean or kind.is_complex)
    rows = [row for each in formula.constraints for row in zip(each.families, each.senses, strict=True)]
    lifted = lift_kinks(formula.objective if is_plain else zero, rows, formula.size)
    if lifted and not is_plain:
        lifted.objective += formula.objective
    return lifted


def with_added(outline: Outline | None, lifted: Lifted) -> Outline:
    graph = lifted.objective.graph
    rows = [(count_of_passes(loops, graph).data * len(terms), sense) for (loops, terms), sense in lifted.rows]
    variables = [(array.shape[0].data, floor) for array, floor in lifted.variables]
    return replace(outline or Outline(), added_rows=joined(rows), added_variables=joined(variables))


def lifted_outputs(
    lifted: Lifted, objective: Node, formula: Formula, finished: Callable[[Output], Output]
) -> dict[str, Output]:
    """``objective`` is the formula's, ready to differentiate. There are none if the programme would be too large."""
    try:
        outputs = {output.name: finished(output) for output in _outputs(lifted, objective, formula)}
    except ProblemError:
        return {}
    return outputs if _factoring_work(outputs[LAGRANGIAN], outputs[CONSTRAINTS]) <= _MOST_WORK else {}


def _outputs(lifted: Lifted, objective: Node, formula: Formula) -> list[Output]:
    size, rows = lifted.size, lifted.constraints + [family for family, _ in lifted.rows]
    # Each of these is differentiated twice, and the graph must keep room for the kernels.
    refuse_too_many([lifted.objective, *(term for family in rows for term in family.terms)])
    values = mapped(lifted.values, lambda terms: rewritten(terms, formula))
    outputs = [build_vector(LIFTED, values, formula.size, order=0)]
    if lifted.objective is not formula.objective:
        roots = rewritten([lifted.objective], formula, size)
        (objective,) = settle_ties(roots)
        outputs.append(build_sum(SMOOTH, objective, size, order=1))
        outputs.append(build_sum(SMOOTH_ROUNDING, rounding_bounds(roots)[0], size, order=0))
    return programme_outputs(objective, rows, size, formula) + outputs


def _factoring_work(hessian: Output, jacobian: Output) -> float:
    """The multiplications that their dense parts take in one factorisation."""
    widths = [stage.width for stage in stages_under_curvature(hessian) if stage]
    side = max(widths, default=0) if hessian.is_sparse else hessian.size
    last = jacobian.stages[-1]
    entries = jacobian_entries(last) if jacobian.is_sparse else last.cells * jacobian.size
    return side**3 / 3 + entries * min(last.cells, entries / last.cells)
