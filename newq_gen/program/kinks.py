"""The programme of a problem whose kinks are lifted."""

from dataclasses import replace

from ..graph.families import mapped
from ..graph.formula import Formula
from ..graph.kinks import Lifted, lift_kinks
from ..graph.nodes import Node
from ..solver.constrained.programme import Outline
from .constraints import joined, programme_outputs
from .forecast import refuse_too_many
from .passes import count_of_passes
from .program import LIFTED, SMOOTH, SMOOTH_ROUNDING, Output
from .rewrites import rewritten
from .rounding import rounding_bounds
from .stages import build_sum, build_vector
from .ties import settle_ties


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


def lifted_outputs(lifted: Lifted, objective: Node, formula: Formula) -> list[Output]:
    """``objective`` is the formula's, ready to differentiate."""
    size, values = lifted.size, mapped(lifted.values, lambda terms: rewritten(terms, formula))
    outputs = [build_vector(LIFTED, values, formula.size, order=0)]
    if lifted.objective is not formula.objective:
        roots = rewritten([lifted.objective], formula, size)
        refuse_too_many(roots)
        (objective,) = settle_ties(roots)
        outputs.append(build_sum(SMOOTH, objective, size, order=1))
        outputs.append(build_sum(SMOOTH_ROUNDING, rounding_bounds(roots)[0], size, order=0))
    rows = lifted.constraints + [family for family, _ in lifted.rows]
    return programme_outputs(objective, rows, size, formula) + outputs
