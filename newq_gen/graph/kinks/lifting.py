"""Puts a variable in the place of each kink, with the rows that hold it above the kink."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...solver.constrained.programme import AT_MOST, EQUAL
from ..families import Family
from ..nodes import Array, Node, walk
from ..rewrite.factors import radicand
from ..rewrite.roll import roll
from .creases import Polynomials, crease
from .hinges import with_plain_kinks
from .numbering import Loops, Place, inside, numbered, summed
from .positions import Kink, Survey
from .shapes import bend
from .wide_sums import without_wide_sums

_MANY = 50  # added variables. With fewer, most of the problem is smooth, and its long sums stay as they are


@dataclass
class Lifted:
    """A smooth programme. Its least objective over the added variables is the problem's, at their ``values``."""

    objective: Node
    size: int  # of the variables, old and new
    constraints: list[Family] = field(default_factory=list)  # in the shapes in which they were given
    variables: list[tuple[Array, float]] = field(default_factory=list)  # each with its lower bound
    values: list[Family] = field(default_factory=list)  # one family for each of those
    rows: list[tuple[Family, str]] = field(default_factory=list)  # and what every row of the family asks for


def lift_kinks(objective: Node, constraints: Sequence[tuple[Family, str]], size: int) -> Lifted | None:
    """Each family comes with what its terms ask for. An objective with nothing to lift comes back as the same node."""
    places = [(objective, ()), *((term, loops) for (loops, terms), _ in constraints for term in terms)]
    suspects: set[Node] = set()
    for node in walk((root for root, _ in places), lambda node: node.varies):
        if crease(node) or (node.active and radicand(node)) or not suspects.isdisjoint(node.args):
            suspects.add(node)
    if not suspects:
        return None
    graph, polynomials, lifter = objective.graph, Polynomials(), _Lifter(objective, size)
    plain = with_plain_kinks([root for root, _ in places], polynomials)
    for k, sense in enumerate(AT_MOST + "".join(senses for _, senses in constraints)):
        root, loops = places[k]
        # Kinks that cancel are seen in the terms as they were written. The loops that those make are what is lifted.
        if sense != EQUAL and root in suspects and (survey := Survey(plain[k], loops, polynomials)).kinks:
            (rolled,) = roll([plain[k]], size, is_complex=False)
            places[k] = lifter.smooth(survey if rolled is plain[k] else Survey(rolled, loops, polynomials)), loops
    lifted, roots = lifter.lifted, [root for root, _ in places]
    if lifted.size - size >= _MANY:
        roots = without_wide_sums(
            places, size, functools.cache(functools.partial(lifter.equal_to, is_lifted=graph.true))
        )
    lifted.objective, rows = graph.add(roots[0], *lifter.anchors), iter(roots[1:])
    lifted.constraints = [Family(loops, [next(rows) for _ in terms]) for (loops, terms), _ in constraints]
    return lifted if lifted.size > size else None


class _Lifter:
    """While the parameters keep a kink from being lifted, its rows ask for nothing and its variables are at anchor."""

    def __init__(self, objective: Node, size: int) -> None:
        self.lifted, self._graph = Lifted(objective, size), objective.graph
        self.anchors: list[Node] = []  # terms for the objective, which are 0 at their minimum
        self._stand_ins: dict[tuple[Node, Loops, Node], Node] = {}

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

    def equal_to(self, value: Node, loops: Loops, is_lifted: Node) -> Node:
        variable = self._variable(value, loops, is_lifted, -math.inf)
        self._require([value - variable], loops, is_lifted, EQUAL)
        return variable

    def _largest(self, kink: Kink, sides: list[Node]) -> Node:
        """A constant branch is a bound."""
        sign, floor = bend(kink.node), max([kink.floor, *(float(side.data) for side in sides if side.op == "const")])
        height = self._variable(kink.node * sign, kink.loops, kink.is_lifted, floor)
        self._require([side - height for side in sides if side.op != "const"], kink.loops, kink.is_lifted, AT_MOST)
        return height * sign

    def _length(self, kink: Kink) -> Node:
        """As u.u/t <= t, which is convex (Vanderbei and Shanno, "Using LOQO to solve second-order cone programming
        problems", 1998). The components u are variables, so that they keep their digits near the tip."""
        graph, length, total = self._graph, self._variable(kink.node, kink.loops, kink.is_lifted, 0.0), []
        for loops, weight, base in kink.squares:
            total.append(summed(loops, self.equal_to(base * weight**0.5, kink.loops + loops, kink.is_lifted) ** 2))
        square = graph.add(*total)
        row = graph.select(length.equals(0), graph.call("frozen", square**0.5), square / length - length)
        self._require([row], kink.loops, kink.is_lifted, AT_MOST)
        return length

    def _variable(self, value: Node, loops: Loops, is_lifted: Node, floor: float) -> Node:
        graph, lifted = self._graph, self.lifted
        count, number = numbered(loops, graph)
        name = f"added{len(lifted.variables) + 1}"
        array = Array(name, (graph.integer(count),), "variable", offset=lifted.size, active=True)
        variable, anchor = graph.item(array, number), graph.number(max(2 * floor, 0) + 1)
        lifted.size += count
        lifted.variables.append((array, floor))
        lifted.values.append(Family(loops, [graph.select(is_lifted, value, anchor)]))
        self.anchors.append(summed(loops, graph.select(is_lifted, graph.zero, (variable - anchor) ** 2)))
        return variable

    def _require(self, rows: list[Node], loops: Loops, is_lifted: Node, sense: str) -> None:
        graph = self._graph
        idle = graph.zero if sense == EQUAL else -graph.one
        self.lifted.rows.append((Family(loops, [graph.select(is_lifted, row, idle) for row in rows]), sense))
