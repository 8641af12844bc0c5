"""Index arithmetic: recognising it in a formula, and bounding it over loops."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from .nodes import Kind, Node, split_coefficient

Ratio = tuple[Node, int]  # an integer node over a whole number
_DEPTH = 24


class Loop(NamedTuple):
    """``start <= index < stop``."""

    index: Node  # type: ignore[assignment]  # hides tuple.index, which nothing needs
    start: Node
    stop: Node

    @property
    def outer_indices(self) -> frozenset[Node]:
        return self.start.free | self.stop.free

    @property
    def is_fixed(self) -> bool:
        return self.start.op == self.stop.op == "const"

    def map(self, function: Callable[[Node], Node]) -> "Loop":
        return Loop(self.index, function(self.start), function(self.stop))


def as_ratio(node: Node, claim: bool = False) -> Ratio | None:
    """``node`` in exact integer arithmetic, if it has that form. ``claim`` declares the parameters in it whole."""
    if node.varies or node.has_loop or node.height > _DEPTH or node.kind is Kind.COMPLEX:
        return None
    graph, op = node.graph, node.op
    if op == "const":
        if not abs(node.data) <= (2**53 if claim else 2**31) or (exact := Fraction(node.data)).denominator > 2**20:
            return None
        return graph.integer(exact.numerator), exact.denominator
    if node.is_call("real"):
        return node.args[0], 1
    if op == "item":
        if node.data.role == "parameter" and claim:
            node.data.is_integer = True
        elif node.data.role != "table" or not node.data.is_integer:
            return None
        return graph.item(node.data, *node.args, kind=Kind.INT), 1
    if node.is_call("floor", "ceiling"):
        return _rounded(node, claim)
    if not (op in ("add", "mul", "neg", "select", "power") or node.is_call("Mod", "max", "min", "abs")):
        return None
    parts = []
    for arg in node.args[op == "select" :]:
        if (part := as_ratio(arg, claim)) is None:
            return None
        parts.append(part)
    if op == "power":
        if node.data not in range(2, 9 if claim else 3):
            return None
        op, parts = "mul", parts * node.data
    if op == "mul":
        return graph.mul(*(top for top, _ in parts)), math.prod(bottom for _, bottom in parts)
    common = math.lcm(*(bottom for _, bottom in parts))
    tops = [top * (common // bottom) for top, bottom in parts]
    if node.is_call("abs"):
        return graph.call("max", tops[0], -tops[0]), common
    return graph.rebuild(node, [*node.args[: op == "select"], *tops]), common


def _rounded(node: Node, claim: bool) -> Ratio | None:
    graph, sign = node.graph, 1 if node.data == "floor" else -1
    if (inner := as_ratio(node.args[0])) is not None:
        return floor_divide(inner[0] * sign, inner[1]) * sign, 1
    return (graph.call("integer", node), 1) if claim else None


def floor_divide(top: Node, bottom: int) -> Node:
    return top if bottom == 1 else top.graph.call("floor_divide", top, top.graph.integer(bottom))


def highest(node: Node, loops: Sequence[Loop]) -> float:
    """An upper bound on an integer node inside ``loops``: exact if all is linear, infinite if nothing is known."""
    for loop in reversed(loops):
        for coefficient, factors in map(split_coefficient, _terms(node)):
            if factors == (loop.index,):
                node = node + ((loop.stop - 1 if coefficient > 0 else loop.start) - loop.index) * coefficient
    total: float = 0
    for coefficient, factors in map(split_coefficient, _terms(node)):
        ends = [coefficient, coefficient]
        for factor in factors:
            corners = [end * bound if end and bound else 0 for end in ends for bound in _interval(factor, loops)]
            ends = [min(corners), max(corners)]
        total += ends[1]
    return total


def lowest(node: Node, loops: Sequence[Loop]) -> float:
    return -highest(-node, loops)


def _terms(node: Node) -> tuple[Node, ...]:
    return node.args if node.op == "add" else (node,)


def _interval(node: Node, loops: Sequence[Loop]) -> tuple[float, float]:
    if node.op in ("index", "add", "mul"):
        return lowest(node, loops), highest(node, loops)
    if node.op == "size":
        return 1, math.inf
    if node.op == "item" and node.data.role == "table":
        return int(node.data.values.min()), int(node.data.values.max())
    if node.op == "select" or node.is_call("max", "min", "Mod", "floor_divide"):
        (low, high), (other_low, other_high) = ((lowest(arg, loops), highest(arg, loops)) for arg in node.args[-2:])
        if node.op == "select":
            return min(low, other_low), max(high, other_high)
        if node.data in ("max", "min"):
            choose = max if node.data == "max" else min
            return choose(low, other_low), choose(high, other_high)
        if node.data == "Mod" and other_low > 0:
            return 0, other_high - 1
        if node.data == "floor_divide":
            low, high = (end if math.isinf(end) else end // other_low for end in (low, high))
            return low, high
    return -math.inf, math.inf
