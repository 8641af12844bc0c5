"""Puts a variable in the place of each kink, with the rows that hold it above the kink."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...solver.constrained.programme import AT_MOST, EQUAL
from ..families import Family
from ..nodes import Array, Node, walk
from ..rewrite.roll import roll
from .creases import Polynomials, crease
from .hinges import with_plain_kinks
from .numbering import Loops, are_fixed, numbered, summed
from .positions import Kink, Place, Survey, inside
from .ranges import Ranges
from .shapes import bend

FORM = os.environ.get("FORM", "u")


@dataclass
class Lifted:
    """A smooth programme. Its least objective over the added variables is the problem's, at their ``values``."""

    objective: Node
    constraints: list[Family]  # in the shapes in which they were given
    size: int  # of the variables, old and new
    variables: list[tuple[Array, float]] = field(default_factory=list)  # each with its lower bound
    values: list[Family] = field(default_factory=list)  # one family for each of those
    rows: list[tuple[Family, str]] = field(default_factory=list)  # and what every row of the family asks for


def lift_kinks(objective: Node, constraints: Sequence[tuple[Family, str]], size: int) -> Lifted | None:
    """Each family comes with what its terms ask for. A root with nothing to lift comes back as the same node."""
    given: list[Place] = [(objective, ())]
    for (loops, terms), senses in constraints:
        given += [(term, loops) for term, sense in zip(terms, senses, strict=True) if sense != EQUAL]
    below = walk((root for root, _ in given), lambda node: node.varies)
    if not any(crease(node) or (node.op == "power" and node.data == 0.5 and node.active) for node in below):
        return None
    polynomials, lifter = Polynomials(), _Lifter(Lifted(objective, [], size))
    roots = []
    for (root, loops), plain in zip(given, with_plain_kinks([root for root, _ in given], polynomials), strict=True):
        survey = Survey(plain, loops, polynomials)
        if survey.kinks and (rolled := roll([plain], size, is_complex=False)[0]) is not plain:
            survey = Survey(rolled, loops, polynomials)
        roots.append(lifter.smooth(survey) if survey.kinks else root)
    lifted, smooth = lifter.lifted, iter(roots[1:])
    if not lifted.variables:
        return None
    lifted.objective = objective.graph.add(roots[0], *lifter.anchors)
    for (loops, terms), senses in constraints:
        pairs = zip(terms, senses, strict=True)
        lifted.constraints.append(Family(loops, [term if sense == EQUAL else next(smooth) for term, sense in pairs]))
    return lifted


class _Lifter:
    def __init__(self, lifted: Lifted) -> None:
        self.lifted, self._graph = lifted, lifted.objective.graph
        self.anchors: list[Node] = []  # terms that hold a variable still while its kink is not lifted
        self._stand_ins: dict[tuple[Node, Loops, Node], Node] = {}
        self._ranges = Ranges()

    def smooth(self, survey: Survey) -> Node:
        graph, new = self._graph, dict[Place, Node]()
        for place in survey.places:
            node, loops = place
            if (kink := survey.kinks.get(place)) is None:
                inner = inside(node, loops)
                new[place] = graph.rebuild(node, [new.get((arg, inner), arg) for arg in node.args])
                continue
            if (key := (node, kink.loops, kink.is_lifted)) not in self._stand_ins:
                sides = [new.get((arg, loops), arg) * scale + offset for scale, arg, offset in kink.branches]
                self._stand_ins[key] = self._largest(kink, sides) if sides else self._length(kink)
            # On its tip a length has no slope, and a factor of 0 would not hide that.
            as_it_is = graph.select(kink.is_unread, graph.call("frozen", node), node) if kink.squares else node
            new[place] = graph.select(kink.is_lifted, self._stand_ins[key], as_it_is)
        return new[survey.places[-1]]

    def _largest(self, kink: Kink, sides: list[Node]) -> Node:
        graph, sign = self._graph, bend(kink.node)
        if "p" in FORM and kink.node.data == "abs":
            r = sides[0]
            p, q = (self._variable(kink, (), graph.call("max", side, graph.zero), 0.0) for side in sides)
            self._require(kink, (), [r - p + q], EQUAL)
            return p + q
        floor = max([kink.floor, *(float(side.data) for side in sides if side.op == "const")])
        height = self._variable(kink, (), kink.node * sign, floor)
        self._require(kink, (), [side - height for side in sides if side.op != "const"], AT_MOST)
        return height * sign

    def _length(self, kink: Kink) -> Node:
        """As u.u/t <= t, which is convex (Vanderbei and Shanno, 1998)."""
        graph, total = self._graph, []
        length = self._variable(kink, (), kink.node, 0.0)
        for loops, weight, base in kink.squares:
            if "u" in FORM and are_fixed(loops):
                component = self._variable(kink, loops, base * weight**0.5, -math.inf)
                self._require(kink, loops, [base * weight**0.5 - component], EQUAL)
                total.append(summed(loops, component**2))
            else:
                total.append(summed(loops, weight * base**2))
        row = graph.select(length.equals(0), graph.zero, graph.add(*total) / length - length)
        self._require(kink, (), [row], AT_MOST)
        return length

    def _variable(self, kink: Kink, inner: Loops, value: Node, floor: float) -> Node:
        graph, lifted, loops = self._graph, self.lifted, kink.loops + inner
        count, number = numbered(loops, graph)
        array = Array(
            f"kink{len(lifted.variables)}", (graph.integer(count),), "variable", None, lifted.size, active=True
        )
        variable, rest = graph.item(array, number), graph.number(max(2 * floor, 0) + 1)
        lifted.size += count
        lifted.variables.append((array, floor))
        lifted.values.append(Family(loops, [graph.select(kink.is_lifted, value, rest)]))
        self.anchors.append(summed(loops, graph.select(kink.is_lifted, graph.zero, (variable - rest) ** 2)))
        return variable

    def _require(self, kink: Kink, inner: Loops, rows: list[Node], sense: str) -> None:
        graph, loops = self._graph, kink.loops + inner
        rows = [graph.select(kink.is_lifted, row, graph.zero if sense == EQUAL else -graph.one) for row in rows]
        self.lifted.rows.append((Family(loops, rows), sense))
