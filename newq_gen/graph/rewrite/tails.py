"""Special functions where they are huge or tiny, as exp(exponent) * mantissa. DLMF is the NIST Digital Library."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from ..definitions import polynomial, power_series
from ..nodes import Node

LARGE_ARGUMENT = 30  # of gamma or a power: below it, a product of several stays in range
_ERFC_FROM, _ERFC_TERMS = 10, 14
_INTEGRAL_FROM, _INTEGRAL_TERMS = 60, 22
_BESSEL_FROM, _BESSEL_TERMS = 50, 12


class Tail(NamedTuple):
    is_far: Node
    exponent: Node
    mantissa: Node
    # A part of the exponent that is the same for all orders, far or not, so that it cancels exactly in a ratio.
    shared: Node | None = None


def _log_gamma(x: Node) -> Node:
    return x.graph.call("loggamma", x)


def erfc_tail(x: Node, sign: int = 1) -> Tail:
    """DLMF 7.12.1. With the other sign, that of erfi."""
    coefficients = [
        math.prod(sign * (0.5 - j) for j in range(1, k + 1)) / math.sqrt(math.pi) for k in range(_ERFC_TERMS)
    ]
    is_far = (x if sign > 0 else x.graph.call("abs", x)) > _ERFC_FROM
    return Tail(is_far, -sign * x**2, polynomial(x**-2, coefficients) / x)


def _exponential_integral(x: Node, sign: int) -> Tail:
    """DLMF 6.12.1 and 6.12.2."""
    series = polynomial(x**-1, [sign**k * math.factorial(k) for k in range(_INTEGRAL_TERMS)])
    return Tail((x.graph.call("abs", x) if sign > 0 else x) > _INTEGRAL_FROM, sign * x, series / x)


def _choose(n: Node, k: Node) -> Tail:
    exponent = _log_gamma(n + 1) - _log_gamma(k + 1) - _log_gamma(n - k + 1)
    return Tail((n > 300) & (k > -1) & (k < n + 1), exponent, n.graph.one)


def _beta(a: Node, b: Node) -> Tail:
    return Tail((a + b > 200) & (a > 0) & (b > 0), _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b), a.graph.one)


def _bessel(order: Node, x: Node, sign: int) -> Tail:
    """I, or with the other sign K, by Debye's expansion, which holds if the order or x is large (DLMF 10.41.3-4)."""
    graph, call = x.graph, x.graph.call
    size = graph.select(x < 0, -x, x)
    radius, rest = size, graph.zero
    rows = [[sign**k * float(c) for c in row] for k, row in enumerate(_debye_polynomials())]
    terms: list[complex | Node] = [row[0] for row in rows]
    if not order.is_const(0):
        radius = (order**2 + x**2) ** 0.5
        rest = order**2 / (radius + size) - order * call("asinh", order / size)
        terms[1:] = [polynomial(order**2 * radius**-2, row) for row in rows[1:]]
    # Of a negative order, I has a part of K, which does not count once x is the larger by far.
    is_valid = (size > 0) & (~(order < 0) | (size > -2 * order)) if sign > 0 else x > 0
    is_far, is_large = (radius > _BESSEL_FROM) & is_valid, size > _BESSEL_FROM
    shared = graph.select(is_large, size, graph.zero)
    mantissa = power_series(radius**-1, terms) * (2 * math.pi * radius) ** -0.5
    if sign > 0:
        mantissa *= graph.select(x < 0, call("pow", -graph.one, order), graph.one)
    exponent = rest + graph.select(is_large, graph.zero, size)
    return Tail(is_far, sign * exponent, mantissa if sign > 0 else math.pi * mantissa, sign * shared)


@functools.cache
def _debye_polynomials() -> list[list[Fraction]]:
    """The coefficients of u_k(p)/p**k, in p**2 (DLMF 10.41.9)."""
    rows = [[Fraction(1)]]
    for k in range(_BESSEL_TERMS - 1):
        row = [Fraction(0)] * (k + 2)
        for j, coefficient in enumerate(rows[-1]):
            power = k + 2 * j
            row[j] += coefficient * (Fraction(power, 2) + Fraction(1, 8 * (power + 1)))
            row[j + 1] -= coefficient * (Fraction(power, 2) + Fraction(5, 8 * (power + 3)))
        rows.append(row)
    return rows


TAILS: dict[str, Callable[..., Tail]] = {
    "gamma": lambda x: Tail(x > LARGE_ARGUMENT, _log_gamma(x), x.graph.one),
    "choose": _choose,
    "beta": _beta,
    "erfc": erfc_tail,
    "erfi": lambda x: erfc_tail(x, -1),
    "Ei": lambda x: _exponential_integral(x, 1),
    "E1": lambda x: _exponential_integral(x, -1),
    "besseli": lambda order, x: _bessel(order, x, 1),
    "besselk": lambda order, x: _bessel(order, x, -1),
}
