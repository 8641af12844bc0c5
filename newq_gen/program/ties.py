"""At a tie, kinks take the sides that one and the same small move of the variables gives them.

The derivatives are then the one-sided ones of a real function, so kinks that cancel, as in max(x, 0) - abs(x)/2, leave
the true slope. No value changes. A kink that shares no variable with another has nothing to agree with, and stays.
"""

import math
from collections import Counter
from collections.abc import Sequence

from ..graph.nodes import COMPARISONS, REDUCTIONS, Array, Graph, Kind, Node, transform, walk
from ..graph.rewrite.factors import factorise
from ..graph.rules import chain_rule
from .addresses import flat_position

_CORNERS = ("abs", "max", "min")
_JUMPS = ("sign", "floor", "ceiling", "Mod")
_ROUNDING = 1e-15


def settle_ties(roots: Sequence[Node]) -> list[Node]:
    kinks = _kinks(roots)
    if not kinks:
        return list(roots)
    sides = _Sides(roots[0].graph, kinks)

    def inside(node: Node) -> Node:
        if node.op in REDUCTIONS and node.active:
            return node.graph.rebuild(node, [*node.args[:3], sides.settled(node.args[3])])
        return node

    return [sides.settled(root) for root in transform(roots, inside, lambda node: node.has_loop)]


def _kinks(roots: Sequence[Node]) -> list[Node]:
    """Those of the user's formula that a derivative passes. Where a rewrite changes its form, it is smooth."""
    below = walk(roots, lambda node: node.active or node.op in ("and", "or", "not"))
    return [node for node in below if _is_kink(node) and node.op != "==" and _moves(node)]


def _moves(node: Node) -> bool:
    return any(arg.active for arg in node.args) and all(arg.kind is Kind.REAL for arg in node.args)


def _is_kink(node: Node) -> bool:
    return node.is_call(*_CORNERS) or _is_jump(node)


def _is_jump(node: Node) -> bool:
    return node.is_call(*_JUMPS) or node.op == "==" or (node.op in COMPARISONS and node in node.graph.written)


class _Sides:
    def __init__(self, graph: Graph, kinks: list[Node]) -> None:
        self.graph = graph
        self._arrays: dict[Node, frozenset[Array]] = {}
        self._rates: dict[Node, Node] = {}
        counts = Counter(array for kink in kinks for array in self._read_by(kink))
        self._contested = {array for array, count in counts.items() if count > 1}
        for kink in filter(lambda kink: kink.free, kinks):  # it can meet itself, in another pass of its loop
            items = [node for node in walk(kink.args, _has_rate) if node.op == "item" and node.active]
            if len(items) > 1 or any(item.free != kink.free for item in items):
                self._contested |= self._read_by(kink)
        if any(array.role == "vector" for array in counts) and counts.total() > 1:  # it overlaps all the others
            self._contested |= set(counts)
        # If kinks read just one Sum, it may as well move by itself, which saves a second pass over its terms.
        below = walk([arg for kink in kinks for arg in kink.args], lambda node: _has_rate(node) and node.op != "sum")
        self._has_one_sum = sum(node.op == "sum" and node.active for node in below) == 1

    def settled(self, body: Node) -> Node:
        """``body``, but for its inner loops. A jump goes along with the move only if the jumps cancel in the value."""
        graph = self.graph
        terms = body.args if body.op == "add" else (body,)
        nodes = walk(terms, _is_in_body)
        if not any(self._is_contested(node) for node in nodes if _is_kink(node)):
            return body
        jumping = {node for node in nodes if _is_jump(node) and self._is_contested(node)}
        for node in nodes:
            if not jumping.isdisjoint(node.args) and _is_in_body(node):
                jumping.add(node)
        steady = self._moved([term for term in terms if term not in jumping], graph.false)
        part = graph.add(*(term for term in terms if term in jumping))
        (beside,) = self._moved([part], graph.true)
        cancels = graph.call("abs", beside - part) < _ROUNDING * graph.call("abs", part)
        (moved,) = self._moved([part], cancels | beside.equals(part))
        return graph.in_place_of(body, graph.add(*steady, graph.differentiated_as(part, moved)))

    def _moved(self, roots: list[Node], may_jump: Node) -> list[Node]:
        graph, new = self.graph, dict[Node, Node]()
        for old in walk(roots, _is_in_body):
            node = new[old] = graph.rebuild(old, [new[arg] for arg in old.args]) if _is_in_body(old) else old
            if node.op != old.op or not _is_kink(old) or not self._is_contested(old):
                continue
            if old.is_call(*_CORNERS):
                new[old] = self._corner(node)
            elif (beside := self._jump(node)) is not node:
                new[old] = graph.select(may_jump, beside, node)
        return [new[root] for root in roots]

    def _corner(self, node: Node) -> Node:
        if node.data == "abs":
            (x,) = node.args
            is_below = self._is_less(x, self.graph.zero)
            return (
                node if is_below is (x < 0) else self.graph.differentiated_as(node, self.graph.select(is_below, -x, x))
            )
        first, second = node.args
        is_second = self._is_less(first, second) if node.data == "max" else self._is_less(second, first)
        return self.graph.differentiated_as(node, self.graph.select(is_second, second, first))

    def _jump(self, node: Node) -> Node:
        """Its value just after the move."""
        graph, x = self.graph, node.args[0]
        if node.op in ("<", "<="):
            return self._is_less(x, node.args[1], or_equal=node.op == "<=")
        if node.op == "==":
            return node & self._drift(x - node.args[1]).equals(0)
        if node.data == "sign":
            return graph.select(x.equals(0), graph.call("sign", self._drift(x)), node)
        if node.data == "Mod":
            divisor = node.args[1]
            return graph.select(node.equals(0) & (self._rate(x / divisor) < 0), node + divisor, node)
        step = -1 if node.data == "floor" else 1
        return graph.select(node.equals(x) & (self._rate(x) * step > 0), node + step, node)

    def _is_less(self, left: Node, right: Node, or_equal: bool = False) -> Node:
        compare = self.graph.compare
        drift = self._drift(left - right)
        will_be = ~(drift > 0) if or_equal else drift < 0
        if will_be.op == "const":
            return compare("<=" if will_be.data else "<", left, right)
        return (left < right) | (left.equals(right) & will_be)

    def _drift(self, node: Node) -> Node:
        """Where ``node`` is 0, something with the sign that it takes on. A product, as x*y, may have no rate there."""
        graph = self.graph
        coefficient, factors = factorise(node)
        if sum(abs(power) for factor, power in factors.items() if factor.active) <= 1:
            return self._rate(node)
        signs = (
            graph.call("sign", graph.select(factor.equals(0), self._rate(factor), factor)) ** abs(power)
            for factor, power in factors.items()
        )
        return graph.mul(*signs) * math.copysign(1, coefficient)

    def _rate(self, root: Node) -> Node:
        """The derivative along the move. Every variable rises, and no sum of whole multiples of their rates is 0."""
        graph, rates = self.graph, self._rates

        def is_open(node: Node) -> bool:
            return _has_rate(node) and node not in rates and not (node.op == "sum" and self._has_one_sum)

        for node in walk([root], is_open):
            if node in rates:
                continue
            if not node.active:
                rates[node] = graph.zero
            elif node.op == "sum" and self._has_one_sum:
                rates[node] = graph.one
            elif node.op == "item":
                place = flat_position(node.args, node.data.shape, graph) + node.data.offset
                rates[node] = (graph.call("real", place) + math.pi) ** -1
            else:
                slopes = [rates[arg] for arg in node.args]
                if node.op == "sum":  # so that its stage is not differentiated
                    slopes[3] = graph.call("frozen", slopes[3])
                rates[node] = chain_rule(node, slopes)
        return rates[root]

    def _is_contested(self, node: Node) -> bool:
        return _moves(node) and not self._contested.isdisjoint(self._read_by(node))

    def _read_by(self, kink: Node) -> frozenset[Array]:
        arrays = self._arrays
        for node in walk(kink.args, lambda node: _has_rate(node) and node not in arrays):
            if node not in arrays:
                inner = [arrays[arg] for arg in node.args] if _has_rate(node) else []
                arrays[node] = frozenset([node.data] if node.active and not inner else []).union(*inner)
        return frozenset[Array]().union(*(arrays[arg] for arg in kink.args))


def _has_rate(node: Node) -> bool:
    """Whether it has one that follows from those of its arguments."""
    return node.active and node.op != "item"


def _is_in_body(node: Node) -> bool:
    return node.varies and node.op not in REDUCTIONS and not node.is_call("frozen")
