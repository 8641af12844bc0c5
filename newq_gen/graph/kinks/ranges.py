"""Interval arithmetic on the graph, and the signs that follow from it."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..functions import FUNCTIONS
from ..nodes import Kind, Node, walk
from ..recursion import Steps, each, memoised
from ..rewrite.factors import factorise, is_positive, radicand
from ..spelling import evaluate

Range = tuple[float, float]
ANY: Range = -math.inf, math.inf
# Functions that rise (1) or fall (-1) strictly, with their domains.
MONOTONE: dict[str, tuple[int, Range]] = {
    **dict.fromkeys(["exp", "expm1", "sinh", "tanh", "asinh", "atan", "erf", "erfi"], (1, ANY)),
    **dict.fromkeys(["asin", "atanh", "erfinv"], (1, (-1.0, 1.0))),
    "log": (1, (0.0, math.inf)),
    "log1p": (1, (-1.0, math.inf)),
    "acosh": (1, (1.0, math.inf)),
    "acos": (-1, (-1.0, 1.0)),
    "erfc": (-1, ANY),
}


class Ranges:
    """What a node can come to, for any variables and any parameters, or else ``at_defaults``.

    A kink's range is open on the side to which the variable that stands for it can move.
    """

    def __init__(self, at_defaults: bool = False) -> None:
        self._known = ("table", "parameter") if at_defaults else ("table",)
        self._range = memoised(self._steps)

    def __call__(self, node: Node) -> Range:
        found: Range = self._range(node)
        return found

    def _steps(self, node: Node) -> Steps:
        if node.op == "const":
            low = high = float(node.data)
        elif node.op == "item":
            is_known = node.data.role in self._known and node.data.values.size
            low, high = (float(node.data.values.min()), float(node.data.values.max())) if is_known else ANY
        elif node.op == "sum":
            _, start, stop, body = node.args
            count = stop - start
            low, high = _times((yield body), (count.data,) * 2 if count.op == "const" else (0, math.inf))
        else:
            low, high = _of_operation(node, (yield from each(arg for arg in node.args if arg.kind is not Kind.BOOL)))
        if node.active and (node.is_call("abs", "max") or radicand(node)):
            high = math.inf
        if node.active and node.is_call("min"):
            low = -math.inf
        return (low, high) if low <= high else ANY


def _of_operation(node: Node, args: list[Range]) -> Range:
    if not args:
        return ANY
    (lows, highs), (low, high) = zip(*args, strict=True), args[0]
    match node.data if node.op == "call" else node.op:
        case "add":
            return sum(lows), sum(highs)
        case "neg":
            return -high, -low
        case "mul":
            return functools.reduce(_times, args)
        case "div":
            return _times(args[0], _raised(args[1], -1))
        case "power":
            return _raised(args[0], node.data)
        case "pow" if low >= 0:
            return 0, math.inf
        case "select":
            return min(lows), max(highs)
        case "max":
            return max(lows), max(highs)
        case "min":
            return min(lows), min(highs)
        case "abs":
            return _magnitude(args[0])
        case "sign":
            return float(np.sign(low)), float(np.sign(high))
        case "sin" | "cos":
            return -1, 1
        case "cosh":
            return 1, math.inf
        case name if name in MONOTONE:
            direction, domain = MONOTONE[name]
            low, high = (evaluate(FUNCTIONS[name].numpy, end).real for end in np.clip(args[0], *domain)[::direction])
            return low, high
    return ANY


def _times(first: Range, second: Range) -> Range:
    corners = [a * b if a and b else 0 for a in first for b in second]
    return min(corners), max(corners)


def _magnitude(of: Range) -> Range:
    return max(of[0], -of[1], 0), max(-of[0], of[1])


def _raised(base: Range, exponent: float) -> Range:
    if exponent % 2 == 0:
        base = _magnitude(base)
    elif exponent % 1:
        base = max(base[0], 0), max(base[1], 0)
    elif exponent < 0 and base[0] < 0 <= base[1]:
        return ANY
    with np.errstate(all="ignore"):
        low, high = sorted(((np.array(base, float) + 0.0) ** exponent).tolist())
    return low, high


class Signs:
    """The sign of a part of ``root`` as a node that reads no variable. It is NaN where the variables can change it."""

    def __init__(self, root: Node, ranges: Ranges) -> None:
        self._root, self._ranges = root, ranges

    def __call__(self, node: Node) -> Node:
        graph = node.graph
        coefficient, factors = factorise(node)
        signs = [self._of_factor(factor) ** (1 if power % 2 else 2) for factor, power in factors.items()]
        return product_of_signs(graph.number(math.copysign(1, coefficient)), *signs)

    def _of_factor(self, node: Node) -> Node:
        graph, (low, high) = node.graph, self._ranges(node)
        if low > 0 or is_positive(node) or node in self._under_logarithms:
            return graph.one
        if high < 0:
            return -graph.one
        return graph.nan if node.varies else graph.call("sign", node)

    @functools.cached_property
    def _under_logarithms(self) -> set[Node]:
        """What is positive wherever the root is finite, as the scale b is in abs(r)/b + log(2*b)."""

        def is_always_evaluated(node: Node) -> bool:
            return node.op != "select" and (node.op != "sum" or (node.args[2] - node.args[1]).op == "const")

        def positive_factors(argument: Node) -> Iterator[Node]:
            coefficient, factors = factorise(argument)
            if coefficient > 0 and len(factors) == 1 and not argument.free:
                yield from (factor for factor, power in factors.items() if power % 2)

        logarithms = [node for node in walk([self._root], is_always_evaluated) if node.is_call("log")]
        return {factor for node in logarithms for factor in positive_factors(node.args[0])}


def product_of_signs(*signs: Node) -> Node:
    graph = signs[0].graph
    return graph.nan if graph.nan in signs else graph.mul(*signs)
