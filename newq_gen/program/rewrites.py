"""The rewrites of a formula, in order."""

from ..graph.formula import Formula
from ..graph.nodes import Node, walk
from ..graph.rewrite.cancellation import avoid_cancellation
from ..graph.rewrite.entropy import zero_times_log
from ..graph.rewrite.logarithms import subtract_logarithms
from ..graph.rewrite.overflow import avoid_overflow
from ..graph.rewrite.pinned import hold_pinned
from ..graph.rewrite.roll import roll
from .forecast import SLOW_TO_REWRITE, refuse_too_many


def rewritten(roots: list[Node], formula: Formula, size: int = 0) -> list[Node]:
    """``size`` counts the variables, if some have been added to the formula's."""
    roots = roll(roots, size or formula.size, formula.is_complex)
    if formula.kind.solve and len(walk(roots)) > SLOW_TO_REWRITE:
        refuse_too_many(roots)
    for rewrite in avoid_cancellation, avoid_overflow, hold_pinned, zero_times_log, subtract_logarithms:
        roots = rewrite(roots)
    return roots
