"""Power series of a formula about the zero of one of its parts, from the same rules that give its derivatives."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ...errors import ProblemError
from ..functions import FUNCTIONS
from ..nodes import Kind, Node
from ..rules import partial
from .factors import affine, factorise, is_product, multiply

TERMS = 20
_RATIO = 0.125  # of one term to the one before it, at most, inside the radius: _RATIO**TERMS is below rounding
_MOST_ZEROS = 8  # leading coefficients that may vanish
_ROUNDING = 4e-15
_DEPTH = 12


class NoSeries(Exception):
    """The formula is not an analytic function of the anchor alone."""


class Series:
    """``t**order * (self[0] + self[1]*t + ...)``. A coefficient is worked out when it is first asked for."""

    def __init__(self, order: int, rule: Callable[[int], Any]) -> None:
        self.order, self._rule = order, rule
        self._known: list[Any] = []

    def __getitem__(self, k: int) -> Any:
        while len(self._known) <= k:
            self._known.append(None)  # so that a rule which needs its own result, or has failed, is noticed
            coefficient = self._rule(len(self._known) - 1)
            self._known[-1] = coefficient if cmath.isfinite(coefficient) else None
        if k >= 0 and self._known[k] is None:
            raise NoSeries
        return self._known[k] if k >= 0 else 0.0

    def __mul__(self, other: Series) -> Series:
        return Series(self.order + other.order, lambda k: _total(self[j] * other[k - j] for j in range(k + 1)))

    def __pow__(self, exponent: float) -> Series:
        if exponent in (1, 2):
            return self if exponent == 1 else self * self
        base = self.trimmed()
        if exponent % 1 and (base.order or base[0].imag or base[0].real < 0):
            raise NoSeries
        if abs(exponent * cmath.log(base[0]).real) > 700 or abs(base.order * exponent) > 2 * _MOST_ZEROS:
            raise NoSeries

        def rule(k: int) -> Any:
            terms = ((exponent * j - (k - j)) * base[j] * power[k - j] for j in range(1, k + 1))
            return _total(terms) / (k * base[0]) if k else base[0] ** exponent

        power = Series(int(base.order * exponent), rule)
        return power

    def at(self, power: int) -> Any:
        """The coefficient of ``t**power``."""
        return self[power - self.order]

    def trimmed(self) -> Series:
        """The same series, with a first coefficient that is not zero."""
        for zeros in range(_MOST_ZEROS):
            if self[zeros]:
                break
        else:
            raise NoSeries
        return Series(self.order + zeros, lambda k: self[k + zeros]) if zeros else self

    def growth(self) -> float:
        """The least g with ``|self[k]| <= |self[0]| * g**k``."""
        series = self.trimmed()
        return float(max(abs(series[k] / series[0]) ** (1 / k) for k in range(1, TERMS)))


def polynomial(*coefficients: Any) -> Series:
    return Series(0, lambda k: coefficients[k] if k < len(coefficients) else 0.0)


class Expansion:
    """Series in t, where t is the value of ``anchor``. ``equals`` maps a node to one that is expanded in its place."""

    def __init__(self, anchor: Node, equals: Mapping[Node, Node]) -> None:
        self.anchor, self._equals = anchor, equals
        self._series: dict[Node, Series | None] = {}
        self._parts: dict[Node, tuple[Node, ...]] = {}
        self._slopes: dict[tuple[Node, int], Series] = {}

    def __call__(self, node: Node, depth: int = _DEPTH) -> Series:
        if node not in self._series:
            self._series[node] = None
            self._series[node] = self._expanded(node, depth - 1)
        if (series := self._series[node]) is None:
            raise NoSeries
        return series

    def radius(self, nodes: Iterable[Node], whole: Series) -> float:
        """Up to which |t| the first ``TERMS`` terms of ``whole``, a combination of ``nodes``, are exact to rounding.

        Every part counts, since one that is negligible at t = 0 may grow quickly.
        """
        seen, pending = set(), list(nodes)
        while pending:
            if (node := pending.pop()) not in seen and node.op != "const":
                seen.add(node)
                pending += self._parts.get(node, ())
        if not (growth := max(series.growth() for series in (whole, *map(self, seen)))):
            raise NoSeries
        return float(f"{_RATIO / growth:.2g}")

    def _expanded(self, node: Node, depth: int) -> Series:
        if node.op == "const":
            return polynomial(node.data * 1.0)
        if line := affine(node, self.anchor):
            return polynomial(*line)
        if depth < 0 or len(node.args) > TERMS or node.kind < Kind.REAL:
            raise NoSeries
        if node in self._equals:
            self._parts[node] = (self._equals[node],)
            return self(self._equals[node], depth)
        if is_product(node) and (split := _split_off(node, self.anchor)):
            order, rest = split
            self._parts[node] = (rest,)
            return polynomial(0.0, 1.0) ** order * self(rest, depth)
        if node.op not in ("add", "neg", "mul", "div", "power", "call"):
            raise NoSeries
        self._parts[node] = node.args
        args = [self(arg, depth) for arg in node.args]
        if node.op == "add":
            order = min(arg.order for arg in args)
            return Series(order, lambda k: _total(arg.at(order + k) for arg in args))
        if node.op == "call":
            return self._of_call(node, args)
        if node.op == "power":
            return args[0] ** node.data
        if node.op == "div":
            return args[0] * args[1] ** -1
        return math.prod(args, start=polynomial(-1.0 if node.op == "neg" else 1.0))

    def _of_call(self, node: Node, args: list[Series]) -> Series:
        """The value at t = 0, and the rest by integrating the chain rule, which needs only earlier coefficients."""
        graph, function = node.graph, FUNCTIONS[node.data]
        args = [arg.trimmed() if arg.order < 0 else arg for arg in args]
        if not function.is_holomorphic or function.is_flat or any(arg.order < 0 or arg.at(0).imag for arg in args):
            raise NoSeries
        value = graph.call(node.data, *(graph.number(arg.at(0)) for arg in args))
        if value.op != "const" or not cmath.isfinite(value.data):  # a pole, as of coth, shows in the definition
            if function.define is None:
                raise NoSeries
            return self(function.define(graph, *node.args))
        moving = [position for position, arg in enumerate(node.args) if arg.op != "const"]

        def rule(k: int) -> Any:
            if k == 0:
                return value.data * 1.0
            pairs = [(args[position], self._slope(node, position)) for position in moving]
            return _total(j * arg.at(j) * slope.at(k - j) for arg, slope in pairs for j in range(1, k + 1)) / k

        return Series(0, rule)

    def _slope(self, node: Node, position: int) -> Series:
        key = node, position
        if key not in self._slopes:
            try:
                slope = self(partial(node, position))
            except ProblemError:
                raise NoSeries from None
            if slope.order < 0 and slope.trimmed().order < 0:
                raise NoSeries
            self._slopes[key] = slope
        return self._slopes[key]


def _split_off(product: Node, anchor: Node) -> tuple[int, Node] | None:
    """The n and the rest with product = anchor**n * rest, where the anchor is a product too, as q*R is."""
    if not is_product(anchor):
        return None
    (coefficient, factors), (scale, own) = factorise(product), factorise(anchor)
    order, *others = {factors.pop(factor, 0) / exponent for factor, exponent in own.items()}
    if others or order not in range(-_MOST_ZEROS, _MOST_ZEROS) or order == 0:
        return None
    return int(order), multiply(product.graph, coefficient / scale ** int(order), factors)


def _total(terms: Iterable[Any]) -> Any:
    """The sum, or zero if the terms cancel down to their rounding errors."""
    terms = list(terms)
    total = sum(terms)
    return 0.0 if abs(total) < _ROUNDING * sum(map(abs, terms)) else total
