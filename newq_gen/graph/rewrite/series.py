"""Power series in t. A coefficient is a number, or a node that may hold any other symbols."""

from __future__ import annotations

import cmath
import functools
from collections.abc import Callable, Iterable
from typing import Any

from ..nodes import Node
from .identities import is_zero

TERMS = 20
MOST_ZEROS = 8  # leading coefficients that may vanish
_RATIO = 0.125  # of one term to the one before it, at most, inside the radius: _RATIO**TERMS is below rounding
_ROUNDING = 4e-15

Coefficient = Any  # a float, a complex number or a node


class NoSeries(Exception):
    """The formula has no power series about that point, or none that is of use."""


class Series:
    """``t**order * (self[0] + self[1]*t + ...)``. A coefficient is worked out when it is first asked for."""

    def __init__(self, order: int, *parts: Series) -> None:
        self.order, self.parts = order, parts
        self.is_numeric: bool = all(part.is_numeric for part in parts)
        self.node: Node | None = None  # the formula, as it is written
        self._known: list[Coefficient] = []

    def _coefficient(self, k: int) -> Coefficient:
        raise NotImplementedError

    def __getitem__(self, k: int) -> Coefficient:
        while len(self._known) <= k:
            self._known.append(None)  # so that a rule which needs its own result, or has failed, is noticed
            coefficient = plain(self._coefficient(len(self._known) - 1))
            self._known[-1] = coefficient if isinstance(coefficient, Node) or cmath.isfinite(coefficient) else None
        if k >= 0 and self._known[k] is None:
            raise NoSeries
        return self._known[k] if k >= 0 else 0.0

    def at(self, power: int) -> Coefficient:
        """The coefficient of ``t**power``."""
        return self[power - self.order]

    def __mul__(self, other: Series) -> Series:
        return Product(self.order + other.order, self, other)

    def __pow__(self, exponent: float) -> Series:
        if exponent == 1:
            return self
        if exponent == 2 or (exponent in range(3, MOST_ZEROS) and not self.is_numeric):
            return self ** (exponent // 2) * self ** (exponent - exponent // 2)
        base = self.trimmed()
        order, first = base.order * exponent, base[0]
        if order % 1 or abs(order) > 2 * MOST_ZEROS:
            raise NoSeries
        is_number = not isinstance(first, Node)
        if is_number and abs(exponent * cmath.log(first).real) > 700:
            raise NoSeries
        if is_number and exponent % 1 and (first.imag or first.real < 0):
            raise NoSeries
        return Power(int(order), base, exponent)

    def trimmed(self) -> Series:
        """The same series, with a first coefficient that is not zero."""
        for zeros in range(MOST_ZEROS):
            if self[zeros]:
                return self.from_power(self.order + zeros) if zeros else self
        raise NoSeries

    def from_power(self, power: int, divided_by: int = 0) -> Series:
        """Its terms from ``t**power`` on, over ``t**divided_by``."""
        return Tail(self, power, divided_by)

    @functools.cached_property
    def radius(self) -> float:
        """Up to which |t| the first ``TERMS`` terms of a numeric series are exact to rounding.

        Every part counts, since one that is negligible at t = 0 may grow quickly.
        """
        series = self.trimmed() if any(self[k] for k in range(MOST_ZEROS)) else Polynomial(1.0)
        growth = max(abs(series[k] / series[0]) ** (1 / k) for k in range(1, TERMS))
        return min([float(f"{_RATIO / growth:.2g}") if growth else cmath.inf, *(part.radius for part in self.parts)])


class Polynomial(Series):
    def __init__(self, *coefficients: Coefficient) -> None:
        super().__init__(0)
        self.coefficients = [plain(coefficient) for coefficient in coefficients]
        self.is_numeric = not any(isinstance(coefficient, Node) for coefficient in self.coefficients)

    def _coefficient(self, k: int) -> Coefficient:
        return self.coefficients[k] if k < len(self.coefficients) else 0.0


class Sum(Series):
    def __init__(self, *terms: Series) -> None:
        super().__init__(min(term.order for term in terms), *terms)

    def _coefficient(self, k: int) -> Coefficient:
        return total(term.at(self.order + k) for term in self.parts)


class Product(Series):
    def _coefficient(self, k: int) -> Coefficient:
        a, b = self.parts
        return total(a[j] * b[k - j] for j in range(k + 1))


class Tail(Series):
    def __init__(self, whole: Series, power: int, divided_by: int) -> None:
        super().__init__(power - divided_by, whole)
        self.divided_by = divided_by

    def _coefficient(self, k: int) -> Coefficient:
        return self.parts[0].at(self.order + self.divided_by + k)


class Power(Series):
    """By J. C. P. Miller's recurrence (Knuth, The Art of Computer Programming, section 4.7)."""

    def __init__(self, order: int, base: Series, exponent: float) -> None:
        super().__init__(order, base)
        self.exponent = exponent

    def _coefficient(self, k: int) -> Coefficient:
        (base,), exponent = self.parts, self.exponent
        terms = ((exponent * j - (k - j)) * base[j] * self[k - j] for j in range(1, k + 1))
        return total(terms) * (k * base[0]) ** -1 if k else base[0] ** exponent


class Integral(Series):
    """A function of numeric series, from its value at t = 0 and its slope by each, of which earlier terms suffice."""

    def __init__(self, value: complex, arguments: list[Series], slope: Callable[[int], Series]) -> None:
        super().__init__(0, *arguments)
        self._value, self._slope = value, functools.cache(slope)

    def _coefficient(self, k: int) -> Coefficient:
        if k == 0:
            return self._value
        pairs = ((arg, self._slope(position)) for position, arg in enumerate(self.parts))
        return total(j * arg.at(j) * slope.at(k - j) for arg, slope in pairs for j in range(1, k + 1)) / k


class Composition(Series):
    """``outer`` at ``inner``, which is 0 at t = 0."""

    def __init__(self, outer: Series, inner: Series) -> None:
        super().__init__(0, outer, inner)
        self.is_numeric = False  # its radius is that of the outer series, in the inner one

    def _coefficient(self, k: int) -> Coefficient:
        outer, inner = self.parts
        terms = (outer.at(j) * self.power(j).at(k) for j in range(1, k // inner.order + 1))
        return total(terms) if k else outer.at(0)

    def power(self, exponent: int) -> Series:
        return functools.reduce(Series.__mul__, [self.parts[1]] * exponent)


def plain(coefficient: Coefficient) -> Coefficient:
    return coefficient.data * 1.0 if isinstance(coefficient, Node) and coefficient.op == "const" else coefficient


def total(terms: Iterable[Coefficient]) -> Coefficient:
    """The sum. It is exactly 0 or 1 if only rounding keeps it from that, whatever the values of its symbols."""
    terms = [term for term in map(plain, terms) if term]
    result = plain(sum(terms))
    if len(terms) > 1:
        for whole in 0.0, 1.0:
            if isinstance(result, Node):
                if is_zero(result - whole):
                    return whole
            elif abs(result - whole) < _ROUNDING * sum(abs(term) for term in terms if not isinstance(term, Node)):
                return whole
    return result or 0.0
