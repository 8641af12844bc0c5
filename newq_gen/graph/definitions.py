"""Special functions in terms of simpler ones, for arguments or derivatives that SciPy or libm lacks."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..errors import ProblemError
from .nodes import Graph, Node

ZETA_RANGE = 130  # the largest imaginary part for which the sum below is exact to rounding
_WRITTEN_OUT = 32  # the most factors or steps of a recurrence that take a function's place
_HIGHEST_POLYGAMMA = 4
_POLYGAMMA_SHIFT = 12


def power_series(x: Node, coefficients: Sequence[complex | Node]) -> Node:
    total = x.graph.zero
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def power_logarithm(base: Node, exponent: Node) -> Node:
    """log(base**exponent), with every digit of x where the base is 1 + x."""
    graph = base.graph
    if base.op == "add" and base.args[-1].is_const(1):
        return exponent * graph.call("log1p", graph.add(*base.args[:-1]))
    return exponent * graph.call("log", base)


def power_minus_one(g: Graph, base: Node, exponent: Node) -> Node:
    logarithm = power_logarithm(base, exponent)
    return g.select(g.call("abs", logarithm) < 1, g.call("expm1", logarithm), g.call("pow", base, exponent) - 1)


def is_count(g: Graph, n: Node) -> Node:
    """Whether ``n`` is 0, 1, 2, ..."""
    return ~(n < 0) & n.equals(g.call("floor", n))


def polygamma(g: Graph, n: Node, x: Node) -> Node:
    if is_count(g, n) is g.false:
        raise ProblemError(f"polygamma is supported for the orders 0, 1, 2, ..., and not for {n.data}")
    return g.call("psi" if n.op == "const" and n.data <= _HIGHEST_POLYGAMMA else "high_polygamma", n, x)


def psi(g: Graph, order: Node, x: Node) -> Node:
    """Polygamma of a low order: reflected into the right half-plane, moved out, and expanded at infinity."""
    n, is_left = int(order.data), _position(x) < 0.5
    z = g.select(is_left, 1 - x, x)
    far = z + _POLYGAMMA_SHIFT
    tail = [float(_bernoulli(2 * k) * math.factorial(2 * k + n - 1) / math.factorial(2 * k)) for k in range(1, 11)]
    steps = g.add(*((z + k) ** -(n + 1) for k in range(_POLYGAMMA_SHIFT)), 0.5 * far ** -(n + 1))
    leading = math.factorial(n - 1) * far**-n if n else -g.call("log", far)
    right = (leading + math.factorial(n) * steps + far ** -(n + 2) * power_series(far**-2, tail)) * (-1) ** (n + 1)
    cotangent = g.call("tan", math.pi * (x - g.call("floor", _position(x) + 0.5))) ** -1
    return g.select(is_left, right * (-1) ** n - _cotangent_derivative(cotangent, n) * math.pi ** (n + 1), right)


def _cotangent_derivative(cotangent: Node, n: int) -> Node:
    """A polynomial in cot. Its factor 1 + cot**2 is kept apart, since that vanishes far from the real axis."""
    if n == 0:
        return cotangent
    rest = np.polynomial.Polynomial([-1.0])
    for _ in range(n - 1):
        rest = -(rest * [1, 0, 1]).deriv()
    return (1 + cotangent**2) * power_series(cotangent, rest.coef.tolist())


def reciprocal_gamma(g: Graph, x: Node) -> Node:
    """Finite, with its derivatives, at the poles of gamma."""
    if not x.active and x.kind.name == "REAL":
        return g.select(is_count(g, -x), g.zero, g.call("gamma", x) ** -1)
    whole = g.call("floor", _position(x) + 0.5)
    sine = g.call("sin", math.pi * (x - whole)) * (1 - 2 * g.call("Mod", whole, g.number(2)))
    return g.select(_position(x) < 0.5, sine * g.call("gamma", 1 - x) * (1 / math.pi), g.call("gamma", x) ** -1)


def riemann_zeta(g: Graph, s: Node) -> Node:
    """By the Euler-Maclaurin formula, and on the left by the functional equation."""
    count, corrections = (64, 16) if s.kind.name == "COMPLEX" else (10, 9)
    is_left = _position(s) < -0.5
    z = g.select(is_left, 1 - s, s)
    tail = g.zero
    for k in range(corrections, 0, -1):
        tail = tail * (z + (2 * k - 1)) * (z + 2 * k) * count**-2 + float(_bernoulli(2 * k) / math.factorial(2 * k))
    powers = [g.call("exp", -math.log(k) * z) for k in range(2, count + 1)]
    right = g.add(g.one, *powers[:-1], powers[-1] * (count * (z - 1) ** -1 + 0.5 + tail * z * (1 / count)))
    factor = 2 * g.call("exp", -math.log(2 * math.pi) * z) * g.call("sin", math.pi / 2 * s) * g.call("gamma", z)
    in_range = g.select(g.call("abs", _position(s, "im")) > ZETA_RANGE, g.nan, g.one)
    return in_range * g.select(is_left, factor * right, right)


def rising_factorial(g: Graph, x: Node, k: Node) -> Node:
    """A product where it can be, since the derivative of a ratio of gammas is NaN at their poles."""
    if k.op == "const" and k.data in range(_WRITTEN_OUT):
        return g.mul(*(x + step for step in range(int(k.data))))
    return g.call("pochhammer", x, k)


def binomial(g: Graph, n: Node, k: Node) -> Node:
    if n.active and k.op == "const" and k.data in range(_WRITTEN_OUT):
        return g.mul(*(n - step for step in range(int(k.data)))) / math.factorial(int(k.data))
    return g.call("choose", n, k)


def upper_gamma(g: Graph, a: Node, x: Node) -> Node:
    """SciPy has it for a > 0 only."""
    if a.op == "const" and a.kind.name == "REAL" and -_WRITTEN_OUT < a.data <= 0:
        if a.data % 1 == 0:
            return x ** float(a.data) * g.call("expint", 1 - a, x)
        return (upper_gamma(g, a + 1, x) - g.call("pow", x, a) * g.call("exp", -x)) / a
    return g.call("upper_gamma", a, x)


def exponential_integral(g: Graph, n: Node, x: Node) -> Node:
    if n is g.one:
        return g.call("E1", x)
    if is_count(g, n) is g.false:
        return g.call("pow", x, n - 1) * upper_gamma(g, 1 - n, x)
    return g.call("En", n, x)


def spherical_bessel(g: Graph, name: str, cylindrical: str, n: Node, x: Node) -> Node:
    general = (math.pi / 2 * x**-1) ** 0.5 * g.call(cylindrical, n + 0.5, x)
    return g.select(is_count(g, n), g.call(name, n, x), general)


def associated_legendre(g: Graph, n: Node, m: Node, x: Node) -> Node:
    """For a whole degree and order, with sympy's sign."""
    order = g.call("abs", m)
    odd_factorial = g.call("pow", g.number(2), order) * g.call("pochhammer", g.number(0.5), order)
    scale = g.select(m < 0, g.call("pochhammer", n - order + 1, 2 * order) ** -1, g.call("pow", -g.one, order))
    shape = g.call("pow", g.call("one_minus_square", x), 0.5 * order) * g.call("gegenbauer", n - order, order + 0.5, x)
    value = g.select(n < order, g.zero, scale * odd_factorial * shape)
    return g.select(is_count(g, n) & is_count(g, order), value, g.nan)


def _position(z: Node, part: str = "re") -> Node:
    """A part of ``z``, to choose a formula by. Frozen, it does not count against holomorphy."""
    return z.graph.call(part, z.graph.call("frozen", z) if z.kind.name == "COMPLEX" else z)


@functools.cache
def _bernoulli(n: int) -> Fraction:
    return 1 - sum((math.comb(n, k) * _bernoulli(k) / (n - k + 1) for k in range(n)), Fraction(0))
