"""Incomplete gamma, beta and elliptic integrals, for all real arguments at which they are real.

SciPy has them for a part of those only. With constant orders in that part, each choice here folds to SciPy's function.
"""

import math

from .definitions import off_the_cut, power_series
from .domains import is_count, is_whole, require_real, restricted
from .nodes import Graph, Node

# From x = 2 on, this many levels of the continued fraction of E_n are exact to rounding; below it, this many terms.
_SPLIT, _LEVELS, _TERMS = 2.0, 56, 26
# For a smaller |m|, the derivatives by m of an elliptic integral would cancel, and this many terms of its series do.
_SMALL_MODULUS, _MODULUS_TERMS = 0.05, 15


def lower_gamma(g: Graph, a: Node, x: Node) -> Node:
    """By Kummer's function for a < 0, and for x < 0, where a whole order keeps it real (DLMF 8.5.1)."""
    require_real("lowergamma", a, x)
    is_usual = (a > 0) & ~(is_whole(a) & (x < 0))
    value = g.select(is_usual, g.call("lower_gamma", a, x), g.call("kummer_gamma", a, x))
    return restricted(value, ~is_count(-a), "lowergamma", "orders other than 0, -1, -2, ..., where it is infinite")


def upper_gamma(g: Graph, a: Node, x: Node) -> Node:
    require_real("uppergamma", a, x)
    return g.select(a > 0, _positive_upper_gamma(g, a, x), g.call("pow", x, a) * _high_integral(g, 1 - a, x))


def exponential_integral(g: Graph, n: Node, x: Node) -> Node:
    if n is g.one:
        return g.call("E1", x)
    require_real("expint", n, x)
    return g.select(n < 1, g.call("pow", x, n - 1) * _positive_upper_gamma(g, 1 - n, x), _high_integral(g, n, x))


def _positive_upper_gamma(g: Graph, a: Node, x: Node) -> Node:
    return g.select(
        is_whole(a) & (x < 0), g.call("gamma", a) - g.call("kummer_gamma", a, x), g.call("upper_gamma", a, x)
    )


def _high_integral(g: Graph, n: Node, x: Node) -> Node:
    """E_n(x) for n >= 1."""
    if n is g.one:
        return g.call("E1", x)
    return g.call("En" if is_whole(n) is g.true else "real_order_En", n, x)


def real_order_integral(g: Graph, n: Node, x: Node) -> Node:
    """E_n(x) for a real n >= -1, which covers the derivatives of the orders from 1 on.

    For large x it is the continued fraction (DLMF 8.19.17). For small x the integral from x to the split is added, term
    by term. Unlike the series about 0, or a recurrence in n, that does not cancel near a whole n.
    """
    far = g.call("max", x, g.number(_SPLIT))
    tail = g.zero
    for k in range(_LEVELS, 0, -1):
        tail = k * (n + (k - 1)) / (far + n + 2 * k - tail)
    fraction = g.call("exp", -far) / (far + n - tail)
    length, ratio = math.log(_SPLIT) - g.call("log", x), g.call("pow", x / _SPLIT, n - 1)
    terms = []
    for k in range(_TERMS):
        gap = g.call("abs", n - (k + 1))
        integral = g.select(gap.equals(0), length, -g.call("expm1", -gap * length) / gap)
        terms.append(g.select(n < k + 1, ratio * _SPLIT**k, x**k) * integral * ((-1) ** k / math.factorial(k)))
    near = g.select(x.equals(0), g.call("max", n - 1, g.zero) ** -1, g.add(ratio * fraction, *terms))
    return g.select(x < _SPLIT, near, fraction)


def incomplete_beta(is_regularized: bool, g: Graph, a: Node, b: Node, low: Node, high: Node) -> Node:
    """Beyond SciPy's range it is a hypergeometric function (DLMF 8.17.7). A whole order lets x leave [0, 1]."""
    require_real("betainc", a, b, low, high)
    whole, is_usual = g.call("beta", a, b), (a > 0) & (b > 0)
    for x in low, high:
        is_usual &= ~(is_whole(a) & (x < 0)) & ~(is_whole(b) & (x > 1))
    usual = g.call("incomplete_beta", a, b, high) - g.call("incomplete_beta", a, b, low)
    # As in sympy, a lower limit of 0 adds nothing, which for a < 0 continues the function analytically.
    start = g.select(low.equals(0) & (a < 0), g.zero, off_the_cut(g.call("gauss_beta", a, b, low), low))
    general = off_the_cut(g.call("gauss_beta", a, b, high), high) - start
    value = g.select(is_usual, usual, general / whole) if is_regularized else g.select(is_usual, whole * usual, general)
    return restricted(value, ~is_count(-a), "betainc(a, b, x1, x2)", "a other than 0, -1, -2, ...")


def elliptic(kind: str, g: Graph, z: Node, m: Node) -> Node:
    """F(z, m) or E(z, m), for the ``kind`` "f" or "e"."""
    require_real(f"elliptic_{kind}", z, m)
    value = g.select(m > 1, g.call(f"carlson_{kind}", z, m), g.call(f"incomplete_{kind}", z, m))
    if not m.active:
        return value
    # The binomial series of the integrand, with the integrals of sin**2k from their recurrence.
    sine, cosine, exponent = g.call("sin", z), g.call("cos", z), 0.5 if kind == "e" else -0.5
    integral, binomial, coefficients = z, 1.0, [z]
    for k in range(1, _MODULUS_TERMS):
        integral = ((2 * k - 1) * integral - sine ** (2 * k - 1) * cosine) / (2 * k)
        binomial *= (k - 1 - exponent) / k
        coefficients.append(binomial * integral)
    return g.select(g.call("abs", m) < _SMALL_MODULUS, power_series(m, coefficients), value)


def elliptic_partials(kind: str, form: str, g: Graph, y: Node, z: Node, m: Node) -> list[Node | None]:
    """Of the row FORM_KIND (DLMF 19.4.5 and 19.4.6)."""
    square = 1 - m * g.call("sin", z) ** 2
    if kind == "e":
        return [square**0.5, (y - g.call(f"{form}_f", z, m)) / (2 * m)]
    edge = 0.5 * m * g.call("sin", 2 * z) * square**-0.5
    return [square**-0.5, (g.call(f"{form}_e", z, m) - (1 - m) * y - edge) / (2 * m * (1 - m))]
