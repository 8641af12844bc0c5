"""Which kinks are convex and in a rising position.

The sign of the root's slope by each node goes down the graph as an adjoint would. It is a formula in the parameters, so
a kink is lifted under a condition on them, and stays as it is where that fails.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from ..nodes import Node, walk
from ..rewrite.factors import radicand
from .creases import Polynomials, crease
from .numbering import Loops, Place, are_fixed, domain, inside, summed
from .ranges import MONOTONE, Ranges, Signs, product_of_signs
from .shapes import Branch, Square, bend, branches, is_linear, squares

_MOST_FACTORS = 16  # with kinks in one product, whose signs take quadratic time


class Position(NamedTuple):
    sign: Node  # of the root's slope by the node: 0 if the root does not read it, and NaN if it is not known
    is_curved: bool = False  # the root is not linear in it
    is_at_end: bool = False  # where the node's range ends, that slope is 0 or infinite


class Kink(NamedTuple):
    """It has either ``branches`` or ``squares``."""

    node: Node
    loops: Loops  # it has a variable for each pass of these
    is_lifted: Node  # a condition on the parameters
    is_unread: Node  # and the one under which the root does not change with it
    floor: float  # of the variable, to keep what reads it in its domain
    branches: list[Branch]
    squares: list[Square]


class Survey:
    """The ``kinks`` of one root that are worth lifting, and the ``places`` that hold any kink, arguments first."""

    def __init__(self, root: Node, loops: Loops, polynomials: Polynomials) -> None:
        self._graph, self._polynomials = root.graph, polynomials
        self._ranges, self._defaults = Ranges(), Ranges(at_defaults=True)
        self._signs = Signs(root, self._ranges)
        nodes = walk([root], lambda node: node.active)
        self._readers = Counter(arg for node in nodes for arg in node.args)
        self._squares = {node: parts for node in nodes if (total := radicand(node)) and (parts := squares(total))}
        self._holders: dict[Node, None] = {}
        for node in nodes:
            if bend(node) or node in self._squares or (node.active and any(arg in self._holders for arg in node.args)):
                self._holders[node] = None
        # Nothing is gained on a crease where another kink stays, and the two may cancel, as in the stable form of
        # softplus. Nor does a minimum lie on the tip of a length that is also a pole.
        self._barred: set[Hashable] = {node.args[0] for node in nodes if node.op == "power" and node.data < 0}
        self._descend(root, loops)
        while any(self._crease(node) in self._barred for node, _ in self.kinks):
            self._descend(root, loops)

    def _descend(self, root: Node, loops: Loops) -> None:
        self.kinks: dict[Place, Kink] = {}
        self.places: list[Place] = []
        positions = {root: {loops: Position(self._graph.one)}}
        for node in reversed(self._holders):
            for nest, position in positions.pop(node, {}).items():
                self.places.append((node, nest))
                for (arg, inner), own in self._arguments(node, nest, position):
                    known = positions.setdefault(arg, {})
                    known[inner] = self._merged(known[inner], own) if inner in known else own
        self.places.reverse()

    def _arguments(self, node: Node, loops: Loops, position: Position) -> Iterator[tuple[Place, Position]]:
        graph = self._graph
        if kink := self._kink(node, loops, position):
            self.kinks[node, loops] = kink
            gate = graph.select(kink.is_lifted, graph.one, graph.zero)
            yield from (((arg, loops), Position(gate * math.copysign(1, scale))) for scale, arg, _ in kink.branches)
            return
        is_alone = sum(arg.varies for arg in node.args) == 1
        is_curved = position.is_curved or not is_linear(node)
        is_at_end = is_alone and node.op != "sum" and (position.is_at_end or self._turns_at_zero(node))
        for k, arg in enumerate(node.args):
            if arg in self._holders:
                sign = position.sign
                if sign is not graph.nan:
                    sign = product_of_signs(sign, self._slope(node, k, loops))
                yield (arg, inside(node, loops)), Position(sign, is_curved, is_at_end)

    def _kink(self, node: Node, loops: Loops, position: Position) -> Kink | None:
        graph, parts = self._graph, self._squares.get(node, [])
        if not (parts or bend(node)) or self._is_one_sided(node):
            return None
        sides = [] if parts else branches(node, self._readers)
        is_creased_at_end = not node.is_call("max", "min") or sum(side.node.varies for side in sides) == 1
        if position.is_at_end and is_creased_at_end:
            return None
        sign = product_of_signs(position.sign, graph.number(bend(node) or 1))
        is_lifted = sign > 0
        for part in parts:
            if self._ranges(part.weight)[0] < 0:
                is_lifted &= summed(part.loops, graph.select(part.weight < 0, graph.one, graph.zero)).equals(0)
        own = domain(node.free | is_lifted.free, loops) if all(are_fixed(part.loops) for part in parts) else None
        if is_lifted is graph.false or own is None or self._falls(sign) or self._crease(node) in self._barred:
            self._barred.add(self._crease(node))
            return None
        floor = self._ranges(node * (bend(node) or 1))[0] if position.is_curved else -math.inf
        return Kink(node, own, is_lifted, sign.equals(0), floor, sides, parts)

    def _slope(self, node: Node, k: int, loops: Loops) -> Node:
        """The sign of a node's slope by its argument at ``k``."""
        graph, args = self._graph, node.args
        match node.data if node.op == "call" else node.op:
            case "add":
                return graph.one
            case "neg":
                return -graph.one
            case "sum" if all(loop.index is not args[0] for loop in loops):
                return graph.one
            case "mul" if sum(arg in self._holders for arg in args) <= _MOST_FACTORS:
                return product_of_signs(*map(self._signs, args[:k] + args[k + 1 :]))
            case "div" if k == 0:
                return self._signs(args[1])
            case "div":
                return product_of_signs(self._signs(args[0]), self._slope_of_power(args[1], -1))
            case "power":
                return self._slope_of_power(args[0], node.data)
            case "abs" if self._is_one_sided(node):
                return self._slope_of_power(args[0], 2)
            case "cosh":
                return self._slope_of_power(args[0], 2)
            case "pow" if k == 0 and self._ranges(args[0])[0] >= 0:
                return self._signs(args[1])
            case "pow" if k == 1:
                return self._signs(graph.call("log", args[0]))
            case "select" if not args[0].varies:
                return graph.select(args[0] if k == 1 else ~args[0], graph.one, graph.zero)
            case name if name in MONOTONE:
                return graph.number(MONOTONE[name][0])
        return graph.nan

    def _slope_of_power(self, base: Node, exponent: float) -> Node:
        graph, (low, high), sign = self._graph, self._ranges(base), math.copysign(1, exponent)
        if low >= 0 or exponent % 1 or (exponent > 0 and exponent % 2):
            return graph.number(sign)
        return graph.number(sign if exponent % 2 else -sign) if high <= 0 else graph.nan

    def _turns_at_zero(self, node: Node) -> bool:
        """Whether its argument reaches 0 at the default parameters, and its slope there is 0 or infinite."""
        if not (node.op in ("power", "div") or node.is_call("pow", "log", "cosh")):
            return False
        argument = node.args[node.op == "div"]
        low, high = self._defaults(argument)
        return argument.varies and 0 in (low, high)

    def _is_one_sided(self, node: Node) -> bool:
        """Whether it is an absolute value or a length that keeps away from its crease."""
        if node.is_call("max", "min"):
            return False
        low, high = self._ranges(node.args[0])
        return low > 0 or (node.op == "call" and (low == 0 or high <= 0))

    def _falls(self, sign: Node) -> bool:
        """Whether it is negative at the default parameters, in all the passes that count."""
        low, high = self._defaults(sign)
        return low < 0 and high <= 0

    def _merged(self, first: Position, second: Position) -> Position:
        graph, sign = self._graph, first.sign
        if second.sign is not sign:
            both = product_of_signs(sign, second.sign)
            is_mixed = both is graph.nan or self._falls(both)
            sign = graph.nan if is_mixed else graph.select(both < 0, graph.nan, graph.call("sign", sign + second.sign))
        return Position(sign, first.is_curved or second.is_curved, first.is_at_end and second.is_at_end)

    def _crease(self, node: Node) -> Hashable:
        gap = crease(node)
        return self._polynomials.direction(gap) if gap else node.args[0]
