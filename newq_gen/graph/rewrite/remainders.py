"""What is left of a series after its first terms, as a formula in which nothing cancels near t = 0.

These are divided differences, taken operation by operation (Kahan and Fateman, ACM SIGSAM Bulletin 33, 1999). So
(exp(a*t) - 1)/t becomes a times a polynomial in a*t, and only a series' first coefficients are ever made as nodes.
"""

import functools
import math

import numpy as np

from ..definitions import polynomial
from ..nodes import Node
from .expansion import Taylor
from .factors import linear_terms, radicand, square
from .series import TERMS, Composition, Polynomial, Power, Product, Series, Sum, Tail

_NEGLIGIBLE = 1e-18
_SHORT = 0.125  # over a shorter way than this, a function cannot do much that its slopes along the way do not show
_STRAIGHT = 2e-5  # if they leave a line by less than this part of their size, the quadrature is exact to rounding
_UNRESOLVED = 1e-10  # over this part of its argument, rounding alone bends them
_DOMAIN_ROUNDING = 4e-15


class Remainders:
    """Gathers in ``is_near`` the condition under which all that it has returned is exact to rounding."""

    def __init__(self, anchor: Node) -> None:
        self.anchor, self.graph, self.is_near = anchor, anchor.graph, anchor.graph.true
        self._known: dict[tuple[Series, int], Node] = {}
        self._conditions: set[Node] = set()

    def __call__(self, series: Series, power: int) -> Node:
        """The terms of ``series`` from ``t**power`` on, over ``t**power``."""
        if (series, power) not in self._known:
            self._known[series, power] = self._remainder(series, power)
        return self._known[series, power]

    def raised(self, power: int) -> Node:
        """``t**power``."""
        return _raised(self.anchor, power)

    def _remainder(self, series: Series, power: int) -> Node:
        graph = self.graph
        if power < series.order:
            return self.raised(series.order - power) * self(series, series.order)
        if isinstance(series, Polynomial):
            return graph.add(*(self.raised(k) * c for k, c in enumerate(series.coefficients[power:])))
        if series.is_numeric:
            return self._polynomial(series, power, self.anchor)
        if power == 0 == series.order and series.node:
            return series.node
        if isinstance(series, Tail):
            return self(series.parts[0], power + series.divided_by)
        if isinstance(series, Sum):
            return graph.add(*(self(term, power) for term in series.parts))
        if isinstance(series, Product):
            return self._of_product(series, power)
        if isinstance(series, Power):
            return self._of_power(series, power)
        assert isinstance(series, Composition)
        return self._of_composition(series, power)

    def _of_product(self, series: Product, power: int) -> Node:
        a, b = series.parts
        if a.node is not None and a.node is b.node and a.order == 0 and a[0]:  # a power, which is being multiplied out
            self._require_small(a)
        early = [self(b, power - j) * a.at(j) for j in range(a.order, power - b.order) if a.at(j)]
        late = self(a, power - b.order)
        return self.graph.add(*early, late if late.is_const(0) else late * self(b, b.order))

    def _of_power(self, series: Power, power: int) -> Node:
        (base,), exponent = series.parts, series.exponent
        unit, k = base.from_power(base.order, base.order), power - series.order
        if k == 0:
            return self(unit, 0) ** exponent
        if exponent == -1:
            self._require_small(unit)
            return -self.graph.add(*(self(unit, k - j) * series[j] for j in range(k))) / self(unit, 0)
        relative = unit.from_power(1).trimmed() * Polynomial(unit[0] ** -1)
        return self(Composition(Polynomial(1.0, 1.0) ** exponent, relative), k) * series[0]

    def _of_composition(self, series: Composition, power: int) -> Node:
        outer, inner = series.parts
        count, lead = -(-power // inner.order), self(inner, inner.order)
        change = self.raised(inner.order) * lead
        early = [self(series.power(j), power) * outer.at(j) for j in range(1, count) if outer.at(j)]
        if isinstance(outer, Taylor):
            rest = self._quadrature(outer, count, change)
        else:
            rest = self._polynomial(outer, count, change)
        return self.graph.add(*early, self.raised(count * inner.order - power) * lead**count * rest)

    def _polynomial(self, series: Series, power: int, x: Node) -> Node:
        graph, rest = self.graph, series.from_power(power)
        self._require(_is_within(x, radius := rest.radius))
        if not any(rest[k] for k in range(TERMS)):
            return graph.zero
        rest = rest.trimmed()
        coefficients = [rest[k] for k in range(TERMS)]
        # Scaled by the radius, and weighted as in the second derivative.
        sizes = [abs(coefficient) * min(radius, 1e10) ** k * k * k for k, coefficient in enumerate(coefficients)]
        while len(coefficients) > 1 and sizes[len(coefficients) - 1] <= _NEGLIGIBLE * max(sizes):
            coefficients.pop()
        is_even = not any(coefficients[1::2])
        variable, kept = (square(x), coefficients[::2]) if is_even else (x, coefficients)
        return _raised(x, rest.order - power) * polynomial(variable, kept)

    def _quadrature(self, function: Taylor, order: int, change: Node) -> Node:
        """The integral form of Taylor's remainder, by Gauss's rule."""
        graph = self.graph
        if order == 0:
            return function.derivative(0, function.centre + change)
        points, weights = np.polynomial.legendre.leggauss(order + 3)
        places = (points + 1) / 2
        weights = weights / 2 * (1 - places) ** (order - 1) / math.factorial(order - 1)
        slopes = [function.derivative(order, function.centre + change * place) for place in places.tolist()]
        size = functools.partial(graph.call, "abs")
        line = [
            slopes[0] + (slopes[-1] - slopes[0]) * part for part in ((places - places[0]) / np.ptp(places)).tolist()
        ]
        bend = graph.add(*(size(slope - point) for slope, point in zip(slopes[1:-1], line[1:-1], strict=True)))
        is_straight = graph.compare("<=", bend, _STRAIGHT * graph.add(*map(size, slopes)))
        self._require((size(change) < _SHORT) & (is_straight | (size(change) < _UNRESOLVED * size(function.centre))))
        mean = graph.add(*(slope * weight for slope, weight in zip(slopes, weights.tolist(), strict=True)))
        return graph.call("differentiated_as", graph.call("frozen", mean), mean)  # so that no later pass lengthens it

    def _require_small(self, series: Series) -> None:
        """That it has changed by at most half of its value at t = 0."""
        graph = self.graph
        change, value = self.anchor * self(series, 1), graph.one * series[0]
        self._require(graph.compare("<=", graph.call("abs", change), 0.5 * graph.call("abs", value)))

    def _require(self, condition: Node) -> None:
        if condition not in self._conditions:
            self._conditions.add(condition)
            self.is_near &= condition


def _raised(node: Node, power: int) -> Node:
    return square(node) ** (power // 2) if power % 2 == 0 else node**power


def _is_within(x: Node, radius: float) -> Node:
    """The cosine of a small angle may come out just above 1, so the 1 - u behind acos(u) may be just below 0."""
    if (inside := radicand(x)) is None or x in x.graph.written:
        return x.graph.call("abs", x) < radius
    return (inside < radius**2) & ~(inside < -_DOMAIN_ROUNDING * abs(_constant_term(inside)))


def _constant_term(node: Node) -> float:
    return float(sum(term.data for term in linear_terms(node) if term.op == "const"))
