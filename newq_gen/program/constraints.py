"""The outputs that a constrained solve reads: the rows, the bounds on their rounding errors, and the Lagrangian."""

import itertools
import math
from collections.abc import Sequence
from typing import TypeVar

from ..graph.families import Family, LoweredConstraint, mapped
from ..graph.formula import Formula
from ..graph.nodes import Node
from ..graph.rewrite.roll import roll, roll_rows
from ..solver.constrained.programme import OTHER_SIDE, Constraint, Outline
from .passes import count_of_passes
from .program import CONSTRAINTS, CONSTRAINTS_ROUNDING, LAGRANGIAN, Output
from .rewrites import rewritten
from .rounding import rounding_bounds
from .stages import Placed, build_rows, build_weighted_sum, placed
from .ties import settle_ties

Alike = TypeVar("Alike")


def outline_of(constraints: Sequence[LoweredConstraint]) -> Outline | None:
    """None if there are no rows."""
    listed, runs = [], list[tuple[int, str]]()
    for label, text, shape, families, senses in constraints:
        passes = (count_of_passes(loops, terms[0].graph).data for loops, terms in families)
        own = [run for run in zip(passes, senses, strict=True) if run[0]]
        entries = sum(count * (len(asked) - asked.count(OTHER_SIDE)) for count, asked in own)
        lengths = (length if length >= 0 else entries // max(-math.prod(shape), 1) for length in shape)
        listed.append(Constraint(label, text, tuple(lengths)))
        runs += own
    return Outline(listed, joined(runs)) if runs else None


def joined(runs: list[tuple[int, Alike]]) -> list[tuple[int, Alike]]:
    """Neighbouring runs of the same thing become one."""
    return [(sum(count for count, _ in run), what) for what, run in itertools.groupby(runs, lambda run: run[1])]


def programme_outputs(objective: Node, families: Sequence[Family], size: int, formula: Formula) -> list[Output]:
    """In ``size`` variables. ``objective`` is ready to differentiate, and ``families`` are as they were written."""
    rows, count = placed(CONSTRAINTS, families)
    rows = mapped(_rolled(rows, size), lambda terms: rewritten(terms, formula, size))
    bounds, rows = mapped(rows, rounding_bounds), mapped(rows, settle_ties)
    whole = [Placed((), [objective], [count]), *rows]
    return [
        build_rows(CONSTRAINTS, rows, count, size, order=1, splits=True),
        build_rows(CONSTRAINTS_ROUNDING, bounds, count, size, order=0),
        build_weighted_sum(LAGRANGIAN, whole, count + 1, size, order=2),
    ]


def _rolled(rows: list[Placed], size: int) -> list[Placed]:
    """Written-out rows of one shape become a loop, wherever they stand. The rest share a block."""
    loose = [(term, cell) for each in rows if not each.loops for term, cell in zip(each.terms, each.cells, strict=True)]
    if not loose:
        return rows
    terms, cells = roll([term for term, _ in loose], size, False), [cell for _, cell in loose]
    loops, left = roll_rows(terms, [cell.data for cell in cells], size)
    straight = [Placed((), [terms[k] for k in left], [cells[k] for k in left])] * bool(left)
    looped = [Placed((loop,), [term], [cell]) for loop, term, cell in loops]
    return straight + looped + [each for each in rows if each.loops]
