"""Special functions in terms of simpler ones, for arguments or derivatives that SciPy or libm lacks."""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from .domains import is_count, is_whole, real_order, require_real, restricted
from .nodes import Graph, Node

ZETA_RANGE = 130  # the largest imaginary part for which the sum below is exact to rounding
LOWEST_GAUSS = -8  # above it SciPy's 2F1 keeps 8 digits or more; by -20 it may keep none
_WRITTEN_OUT = 32  # the most factors that take a function's place
_HIGHEST_POLYGAMMA = 4
_POLYGAMMA_SHIFT = 12
_HURWITZ_SHIFT, _HURWITZ_CORRECTIONS = 6, 14
_LOWEST_HURWITZ = -5  # the terms of zeta(s, a) are as large as 6**(1 - s), which here leaves an error of 1e-11


def power_series(x: Node, coefficients: Sequence[complex | Node]) -> Node:
    total = x.graph.zero
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def polynomial(x: Node, coefficients: Sequence[complex]) -> Node:
    """As ``power_series``, but one operation, whose derivative is again a polynomial."""
    first, *others = map(x.graph.number, coefficients)
    return x.graph.call("polynomial", x, first, *others) if others else first


def with_slopes(x: Node, derivative: Callable[[int, Node], Node]) -> Node:
    """A function of ``x`` whose value and first two derivatives each have a formula, ``derivative(order, x)``."""
    if not x.active:
        return derivative(0, x)
    held = x.graph.call("frozen", x)
    return x.graph.call("with_slopes", x, derivative(0, held), derivative(1, held), derivative(2, x))


def power_logarithm(base: Node, exponent: Node) -> Node:
    """log(base**exponent), with every digit of x where the base is 1 + x."""
    graph = base.graph
    if base.op == "add" and base.args[-1].is_const(1):
        return exponent * graph.call("log1p", graph.add(*base.args[:-1]))
    return exponent * graph.call("log", base)


def power_minus_one(g: Graph, base: Node, exponent: Node) -> Node:
    logarithm = power_logarithm(base, exponent)
    return g.select(g.call("abs", logarithm) < 1, g.call("expm1", logarithm), g.call("pow", base, exponent) - 1)


def polygamma(g: Graph, n: Node, x: Node) -> Node:
    is_low = n.op == "const" and n.data in range(_HIGHEST_POLYGAMMA + 1)
    value = g.call("psi" if is_low else "high_polygamma", n, x)
    return restricted(value, is_count(n), "polygamma", "the orders 0, 1, 2, ...")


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
        return g.select(is_count(-x), g.zero, g.call("gamma", x) ** -1)
    whole = g.call("floor", _position(x) + 0.5)
    sine = g.call("sin", math.pi * (x - whole)) * (1 - 2 * g.call("Mod", whole, g.number(2)))
    return g.select(_position(x) < 0.5, sine * g.call("gamma", 1 - x) * (1 / math.pi), g.call("gamma", x) ** -1)


def riemann_zeta(g: Graph, s: Node) -> Node:
    """By the Euler-Maclaurin formula, and on the left by the functional equation."""
    count, corrections = (64, 16) if s.kind.name == "COMPLEX" else (10, 9)
    is_left = _position(s) < -0.5
    z = g.select(is_left, 1 - s, s)
    tail = _euler_maclaurin(z, count**-2, corrections)
    powers = [g.call("exp", -math.log(k) * z) for k in range(2, count + 1)]
    right = g.add(g.one, *powers[:-1], powers[-1] * (count * (z - 1) ** -1 + 0.5 + tail * z * (1 / count)))
    factor = 2 * g.call("exp", -math.log(2 * math.pi) * z) * g.call("sin", math.pi / 2 * s) * g.call("gamma", z)
    in_range = g.select(g.call("abs", _position(s, "im")) > ZETA_RANGE, g.nan, g.one)
    return in_range * g.select(is_left, factor * right, right)


def hurwitz_zeta(g: Graph, s: Node, a: Node) -> Node:
    """SciPy has it for s > 1. Below, it is the Euler-Maclaurin formula (DLMF 25.11.7), which ends if s is whole."""
    require_real("zeta(s, a)", s, a)
    if (s > 1) is g.true:
        return g.call("hurwitz_zeta", s, a)
    is_reflected = is_whole(s) & (a < 0)  # a Bernoulli polynomial, which is even or odd about 1/2
    start = g.select(is_reflected, 1 - a, a)
    far = start + _HURWITZ_SHIFT
    tail = _euler_maclaurin(s, far**-2, _HURWITZ_CORRECTIONS)
    powers = [g.call("pow", start + k, -s) for k in range(_HURWITZ_SHIFT + 1)]
    left = g.add(*powers[:-1], powers[-1] * (far / (s - 1) + 0.5 + tail * s / far))
    sign = g.select(is_reflected, 2 * g.call("Mod", s, g.number(2)) - 1, g.one)
    value = g.select(s > 1, g.call("hurwitz_zeta", s, a), sign * left)
    return restricted(value, ~(s < _LOWEST_HURWITZ), "zeta(s, a)", f"s >= {_LOWEST_HURWITZ}")


def _euler_maclaurin(s: Node, inverse_square: Node | float, corrections: int) -> Node:
    """The Bernoulli terms that complete a sum of n**-s cut off at N, over s*N**(-s - 1), given 1/N**2."""
    tail = s.graph.zero
    for k in range(corrections, 0, -1):
        tail = tail * (s + (2 * k - 1)) * (s + 2 * k) * inverse_square + float(
            _bernoulli(2 * k) / math.factorial(2 * k)
        )
    return tail


def harmonic(g: Graph, n: Node, order: Node | None = None) -> Node:
    first = g.call("polygamma", g.zero, n + 1) + np.euler_gamma
    if order is None or order is g.one:
        return first
    require_real("harmonic(n, m)", n, order)
    order = restricted(order, ~(order < _LOWEST_HURWITZ), "harmonic(n, m)", f"m >= {_LOWEST_HURWITZ}")
    return g.select(order.equals(1), first, g.call("zeta", order) - g.call("zeta", order, n + 1))


def rising_factorial(g: Graph, x: Node, k: Node) -> Node:
    """A product where it can be, since the derivative of a ratio of gammas is NaN at their poles."""
    if k.op == "const" and k.data in range(_WRITTEN_OUT):
        return g.mul(*(x + step for step in range(int(k.data))))
    if k.op == "const" and -k.data in range(_WRITTEN_OUT):
        return rising_factorial(g, x + k, -k) ** -1
    return g.call("pochhammer", x, k)


def binomial(g: Graph, n: Node, k: Node) -> Node:
    if n.active and k.op == "const" and k.data in range(_WRITTEN_OUT):
        return g.mul(*(n - step for step in range(int(k.data)))) / math.factorial(int(k.data))
    return g.call("choose", n, k)


def rising_factorial_partials(g: Graph, y: Node, x: Node, k: Node) -> list[Node | None]:
    top = g.call("digamma", x + k)
    by_x = y * top - _times_digamma(y, x, g.call("gamma", x + k) * g.call("gamma", 1 - x))
    reflected = y * (g.call("digamma", 1 - x - k) - g.call("digamma", 1 - x))
    return [g.select(_poles_cancel(k, g.call("max", x, x + k)), reflected, by_x), y * top]


def binomial_partials(g: Graph, y: Node, n: Node, k: Node) -> list[Node | None]:
    bottom, rest = (_times_digamma(y, z + 1, -((z * g.call("choose", n - z, n)) ** -1)) for z in (k, n - k))
    reflected = y * (g.call("digamma", -n) - g.call("digamma", g.call("max", k, g.zero) - n))
    return [g.select(_poles_cancel(k, n + 1), reflected, y * g.call("digamma", n + 1) - rest), rest - bottom]


def _poles_cancel(gap: Node, larger: Node) -> Node:
    """Whether two gammas, whose arguments are ``gap`` apart, are both to be reflected."""
    return gap.graph.false if gap.active else is_whole(gap) & (larger < 0.5)


def _times_digamma(y: Node, z: Node, over_sine: Node) -> Node:
    """y digamma(z), also where y has a zero of 1/gamma(z). ``over_sine`` is pi y / sin(pi z) in closed form."""
    graph, is_left = y.graph, z < 0.5
    pole = graph.select(is_left, over_sine * graph.call("cos", math.pi * z), graph.zero)
    return y * graph.call("digamma", graph.select(is_left, 1 - z, z)) - pole


def hypergeometric(name: str, upper: list[Node], lower: list[Node], x: Node) -> Node:
    upper, lower = ([real_order("hyper", order) for order in orders] for orders in (upper, lower))
    if len(upper) > len(lower):
        (a, b), wanted = upper, f"parameters above {LOWEST_GAUSS}, unless its series ends and its argument is real"
        value = gauss(a, b, lower[0], x, "hyper", wanted)
        if x.kind.name == "COMPLEX":
            value = restricted(value, (a > LOWEST_GAUSS) & (b > LOWEST_GAUSS), "hyper", wanted)
    else:
        value = x.graph.call(name, *upper, *lower, x)
    return restricted(value, ~is_count(-lower[0]), "hyper", "a lower parameter other than 0, -1, -2, ...")


def gauss(a: Node, b: Node, c: Node, x: Node, name: str, wanted: str) -> Node:
    """2F1, for the parameters at which SciPy's is accurate."""
    is_accurate = is_count(-a) | is_count(-b) | ((a > LOWEST_GAUSS) & (b > LOWEST_GAUSS) & (c > LOWEST_GAUSS))
    return restricted(off_the_cut(x.graph.call("hyp2f1", a, b, c, x), x), is_accurate, name, wanted)


def off_the_cut(value: Node, x: Node) -> Node:
    """Past x = 1 SciPy gives infinity where 2F1 is complex."""
    graph = x.graph
    if x.kind.name == "COMPLEX":
        return value
    return graph.select((x > 1) & ~graph.call("finite", value), graph.nan, value)


def spherical_bessel(name: str, g: Graph, n: Node, x: Node) -> Node:
    """For the ``name`` "j" or "y". A whole order is reflected to 0, 1, 2, ... (DLMF 10.47.14 and 10.47.3)."""
    other, is_odd = "y" if name == "j" else "j", g.call("Mod", n + (name == "y"), g.number(2))
    reflected = (1 - 2 * is_odd) * g.call(f"spherical_{other}n", -1 - n, x)
    whole = g.select(n < 0, reflected, g.call(f"spherical_{name}n", n, x))
    return g.select(is_whole(n), whole, (math.pi / 2 * x**-1) ** 0.5 * g.call(f"bessel{name}", n + 0.5, x))


def _position(z: Node, part: str = "re") -> Node:
    """A part of ``z``, to choose a formula by. Frozen, it does not count against holomorphy."""
    return z.graph.call(part, z.graph.call("frozen", z) if z.kind.name == "COMPLEX" else z)


@functools.cache
def _bernoulli(n: int) -> Fraction:
    return 1 - sum((math.comb(n, k) * _bernoulli(k) / (n - k + 1) for k in range(n)), Fraction(0))
