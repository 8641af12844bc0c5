"""The table of functions: one row says how each is spelled in NumPy and in C, and how it is differentiated."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

from . import definitions, incomplete, orthogonal
from .domains import is_whole, restricted
from .nodes import Function, Graph, Node
from .spelling import spell

Partials = Callable[..., Sequence[Node | None]]


def _elementary(c: str, slope: Callable[..., Node], numpy: str = "", c_complex: str = "", parity: int = 0) -> Function:
    return Function(f"np.{numpy or c}", c, lambda *a: [slope(*a)], None, c_complex or f"c{c}", True, parity=parity)


def _special(numpy: str, c: str = "", partials: Partials | None = None, real_only: bool = False) -> Function:
    return Function(f"special.{numpy}", c, partials, takes_complex=not real_only)


def _odd(function: Function) -> Function:
    return dataclasses.replace(function, parity=-1)


def _flat(numpy: str, c: str, result: str = "") -> Function:
    return Function(numpy, c, is_flat=True, is_holomorphic=False, result=result)


def _alias(define: Callable[..., Node]) -> Function:
    return Function(define=define)


def _accurate(define: Callable[..., Node], partials: Partials) -> Function:
    """For a definition whose own derivative would cancel or overflow."""
    return Function(define=define, partials=partials, takes_complex=True)


def _part(numpy: str, c_complex: str, of_real: Callable[..., Node], result: str = "REAL") -> Function:
    return Function(numpy, "", None, None, c_complex, True, is_holomorphic=False, of_real=of_real, result=result)


def _of_reciprocal(name: str) -> Function:
    return _alias(lambda g, x: g.call(name, x**-1))


def _pow_partials(g: Graph, _: Node, a: Node, b: Node, logs: Node | None = None) -> list[Node | None]:
    """Of a^b log(a)^logs."""
    k = 0 if logs is None else logs.data

    def term(exponent: Node, count: float) -> Node:
        return g.call("pow_log", a, exponent, g.number(count)) if count else g.call("pow", a, exponent)

    lowered = g.select(a.equals(0) & b.equals(0), g.zero, b * term(b - 1, k))
    return [lowered + k * term(b - 1, k - 1) if k else lowered, term(b, k + 1), None]


def _pow_log(g: Graph, a: Node, b: Node, logs: Node) -> Node:
    return g.call("pow", a, b) * g.select(a.equals(0) & (b > 0), g.zero, g.call("log", a)) ** logs.data


def _polynomial_partials(g: Graph, _: Node, x: Node, *coefficients: Node) -> list[Node | None]:
    """The coefficients, lowest first, are constant."""
    slopes = [k * coefficient for k, coefficient in enumerate(coefficients)][1:]
    return [g.call("polynomial", x, *slopes) if len(slopes) > 1 else g.add(*slopes), *[None] * len(coefficients)]


def _given_slopes(g: Graph, _: Node, x: Node, value: Node, *slopes: Node) -> list[Node | None]:
    return [g.call("with_slopes", x, *slopes) if len(slopes) > 1 else slopes[0], *[None] * len(slopes), g.zero]


def _heaviside(g: Graph, x: Node, middle: Node | None = None) -> Node:
    return g.select(x.equals(0), middle or g.number(0.5), 0.5 + 0.5 * g.call("sign", x))


def _lambert(g: Graph, x: Node, branch: Node | None = None) -> Node:
    branch = branch or g.zero
    w = g.call("lambert", x, branch)
    is_real = ~(x < -1 / math.e) & (branch.equals(0) | (branch.equals(-1) & (x < 0)))
    value = g.call("complex_lambert", x, branch) if x.kind.name == "COMPLEX" else g.select(is_real, w, w * g.nan)
    return restricted(value, is_whole(branch), "LambertW", "a branch that is a whole number")


def _lambert_partials(g: Graph, w: Node, x: Node, branch: Node) -> list[Node | None]:
    return [(x + g.call("exp", w)) ** -1, None]


def _beta_density(g: Graph, a: Node, b: Node, x: Node) -> Node:
    return g.call("pow", x, a - 1) * g.call("pow", 1 - x, b - 1)


def _gamma_density(g: Graph, a: Node, x: Node) -> Node:
    return g.call("pow", x, a - 1) * g.call("exp", -x)


def _lower_gamma_partials(g: Graph, _: Node, a: Node, x: Node) -> list[Node | None]:
    return [None, _gamma_density(g, a, x)]


def _polygamma_partials(g: Graph, _: Node, n: Node, x: Node) -> list[Node | None]:
    return [None, g.call("polygamma", n + 1, x)]


def _hyper(name: str, upper: int) -> Function:
    def partials(g: Graph, _: Node, *args: Node) -> list[Node | None]:
        *orders, x = args
        scale = g.mul(*orders[:upper]) / g.mul(*orders[upper:])
        return [*[None] * len(orders), scale * g.call(name, *(order + 1 for order in orders), x)]

    return _special(name, partials=partials)


def _spherical(name: str) -> Function:
    def partials(g: Graph, _: Node, n: Node, x: Node) -> list[Node | None]:
        below = g.select(n.equals(0), g.zero, n * g.call(name, n - 1, x))
        return [None, (below - (n + 1) * g.call(name, n + 1, x)) / (2 * n + 1)]

    # SciPy 1.12 gives NaN for x < 0, so that side goes by parity.
    sign = "np.where(np.real({1}) < 0, -1.0, 1.0)"
    power = "{0}" if name == "spherical_jn" else "({0} + 1)"
    return _special(f"{name}(np.int64(np.maximum({{0}}, 0)), {sign} * {{1}}) * {sign} ** {power}", partials=partials)


def _elliptic_k(g: Graph, _: Node, m: Node) -> list[Node | None]:
    return [math.pi / 8 * g.call("hyp2f1", *map(g.number, (1.5, 1.5, 2)), m)]


def _elliptic_e(g: Graph, _: Node, m: Node) -> list[Node | None]:
    return [-math.pi / 8 * g.call("hyp2f1", *map(g.number, (0.5, 1.5, 2)), m)]


def _elliptic(kind: str, form: str, numpy: str) -> Function:
    return _special(numpy, "", functools.partial(incomplete.elliptic_partials, kind, form), real_only=True)


def _whole_degree(name: str, family: orthogonal.Family) -> Function:
    orders = "".join(f", {{{k}}}" for k in range(1, family.orders + 2))
    spelling = f"{family.scipy}(np.int64(np.maximum({{0}}, 0)){orders})"
    return _special(spelling, partials=functools.partial(orthogonal.whole_partials, name))


_ROOT_PI = math.sqrt(math.pi)
# SciPy has no binomial of a negative whole n, which for a whole k is (-1)**k binomial(k - n - 1, k).
_NEGATED = "({0} < 0) & ({0} % 1 + {1} % 1 == 0)"
_CHOOSE = (
    f"binom(np.where({_NEGATED}, np.maximum({{1}} - {{0}} - 1, 0), {{0}}), {{1}})"
    f" * np.where({_NEGATED}, 1 - {{1}} % 2 * 2, 1)"
)
# For m > 1, F(z, m) and E(z, m) are real until m sin(z)**2 first reaches 1, and are Carlson's integrals (DLMF 19.25).
_CARLSON = "np.cos({0}) ** 2, 1 - {1} * np.sin({0}) ** 2, 1.0"
_FIRST_QUARTER = "np.where(abs({0}) < np.pi / 2, np.sin({0}), np.nan)"

FUNCTIONS: dict[str, Function] = {
    # Exponentials and powers
    "exp": _elementary("exp", lambda g, y, x: y),
    "exp_polar": _alias(lambda g, x: g.call("exp", x)),
    "log": _elementary("log", lambda g, y, x: x**-1),
    "expm1": _elementary("expm1", lambda g, y, x: g.call("exp", x), c_complex="(cexp({0}) - 1.0)"),
    "log1p": _elementary("log1p", lambda g, y, x: (1 + x) ** -1, c_complex="clog(1.0 + {0})"),
    "sqrt": _elementary("sqrt", lambda g, y, x: 0.5 * y**-1),
    "pow": Function("np.power", "pow", _pow_partials, c_complex="newq_complex_power", takes_complex=True),
    "pow_log": _accurate(_pow_log, _pow_partials),
    # Circular functions
    "sin": _elementary("sin", lambda g, y, x: g.call("cos", x), parity=-1),
    "cos": _elementary("cos", lambda g, y, x: -g.call("sin", x), parity=1),
    "tan": _elementary("tan", lambda g, y, x: g.call("cos", x) ** -2, parity=-1),
    "cot": _alias(lambda g, x: g.call("cos", x) / g.call("sin", x)),
    "sec": _alias(lambda g, x: g.call("cos", x) ** -1),
    "csc": _alias(lambda g, x: g.call("sin", x) ** -1),
    "sinc": _accurate(
        lambda g, x: g.one if x is g.zero else g.call("sin", x) / x, lambda g, y, x: [(g.call("cos", x) - y) / x]
    ),
    "asin": _elementary("asin", lambda g, y, x: g.call("one_minus_square", x) ** -0.5, "arcsin", parity=-1),
    "acos": _elementary("acos", lambda g, y, x: -(g.call("one_minus_square", x) ** -0.5), "arccos"),
    "atan": _elementary("atan", lambda g, y, x: (1 + x**2) ** -1, "arctan", parity=-1),
    "acot": _accurate(
        lambda g, x: g.select(x.equals(0), g.number(math.pi / 2), g.call("atan", x**-1)),
        lambda g, y, x: [-((1 + x**2) ** -1)],
    ),
    "asec": _of_reciprocal("acos"),
    "acsc": _of_reciprocal("asin"),
    # Adding 0.0 turns -0.0, which would give -pi on the negative axis, into 0.0.
    "atan2": Function(
        "np.arctan2({0} + 0.0, {1})",
        "atan2({0} + 0.0, {1})",
        lambda g, _, y, x: [x * (x**2 + y**2) ** -1, -y * (x**2 + y**2) ** -1],
        is_holomorphic=False,
    ),
    # Hyperbolic functions
    "sinh": _elementary("sinh", lambda g, y, x: g.call("cosh", x), parity=-1),
    "cosh": _elementary("cosh", lambda g, y, x: g.call("sinh", x), parity=1),
    "tanh": _elementary("tanh", lambda g, y, x: g.call("sech", x) ** 2, parity=-1),
    "coth": _accurate(lambda g, x: g.call("tanh", x) ** -1, lambda g, y, x: [-(g.call("csch", x) ** 2)]),
    "sech": _accurate(lambda g, x: g.call("cosh", x) ** -1, lambda g, y, x: [-y * g.call("tanh", x)]),
    "csch": _accurate(lambda g, x: g.call("sinh", x) ** -1, lambda g, y, x: [-y * g.call("coth", x)]),
    "asinh": _elementary("asinh", lambda g, y, x: (1 + x**2) ** -0.5, "arcsinh", parity=-1),
    "acosh": _elementary("acosh", lambda g, y, x: (x - 1) ** -0.5 * (x + 1) ** -0.5, "arccosh"),
    "atanh": _elementary("atanh", lambda g, y, x: g.call("one_minus_square", x) ** -1, "arctanh", parity=-1),
    "acoth": _of_reciprocal("atanh"),
    "asech": _of_reciprocal("acosh"),
    "acsch": _of_reciprocal("asinh"),
    # Kinks and jumps. The derivatives of max and min are those of the argument that they choose.
    "Abs": _alias(lambda g, x: g.call("abs", x)),
    "abs": Function(
        "abs",
        "fabs",
        lambda g, y, x: [g.select(x < 0, -g.one, g.one)],
        c_complex="cabs",
        takes_complex=True,
        is_holomorphic=False,
        parity=1,
        result="REAL",
    ),
    "max": Function("np.maximum", "newq_larger", is_holomorphic=False),
    "min": Function("np.minimum", "newq_smaller", is_holomorphic=False),
    "Max": _alias(lambda g, *args: functools.reduce(functools.partial(g.call, "max"), args)),
    "Min": _alias(lambda g, *args: functools.reduce(functools.partial(g.call, "min"), args)),
    "sign": _flat("np.sign", "newq_signum"),
    "floor": _flat("np.floor", "floor"),
    "ceiling": _flat("np.ceil", "ceil"),
    "frac": _alias(lambda g, x: x - g.call("floor", x)),
    "Mod": Function(
        "np.mod", "newq_modulo", lambda g, y, a, b: [g.one, -g.call("floor", (a - y) / b + 0.5)], is_holomorphic=False
    ),
    "Rem": _alias(
        lambda g, a, b: g.select(a < 0, -g.call("Mod", -a, g.call("abs", b)), g.call("Mod", a, g.call("abs", b)))
    ),
    "Heaviside": _alias(_heaviside),
    "DiracDelta": _alias(lambda g, x, *order: g.select(x.equals(0), g.nan, g.zero)),
    # Parts of a complex number
    "re": _part("np.real", "creal", lambda g, x: x),
    "im": _part("np.imag", "cimag", lambda g, x: g.zero),
    "arg": _part("np.angle", "carg", lambda g, x: g.select(x < 0, g.number(math.pi), g.zero)),
    "conjugate": _part("np.conj", "conj", lambda g, x: x, result=""),
    # Error functions and their relatives
    "erf": _odd(_special("erf", "erf", lambda g, y, x: [2 / _ROOT_PI * g.call("exp", -(x**2))])),
    "erfc": _special("erfc", "erfc", lambda g, y, x: [-2 / _ROOT_PI * g.call("exp", -(x**2))]),
    "erfi": _odd(_special("erfi")),
    "erf2": _alias(lambda g, a, b: g.call("erf", b) - g.call("erf", a)),
    "erfinv": _special("erfinv", real_only=True),
    "erf2inv": _alias(lambda g, a, b: g.call("erfinv", g.call("erf", a) + b)),
    "erfcinv": _special("erfcinv", real_only=True),
    "fresnels": _special("fresnel({0})[0]"),
    "fresnelc": _special("fresnel({0})[1]"),
    # Gamma functions
    "gamma": _special("gamma", "tgamma"),
    "loggamma": _special("loggamma", "newq_log_gamma"),
    "reciprocal_gamma": _alias(definitions.reciprocal_gamma),
    "polygamma": _alias(definitions.polygamma),
    "psi": _accurate(definitions.psi, _polygamma_partials),
    "high_polygamma": _special("polygamma", "", _polygamma_partials, True),
    "digamma": _alias(lambda g, x: g.call("polygamma", g.zero, x)),
    "trigamma": _alias(lambda g, x: g.call("polygamma", g.one, x)),
    "factorial": _alias(lambda g, n: g.call("gamma", n + 1)),
    "binomial": _alias(definitions.binomial),
    "choose": _special(_CHOOSE, "newq_choose", definitions.binomial_partials, real_only=True),
    "RisingFactorial": _alias(definitions.rising_factorial),
    "pochhammer": _special("poch", "", definitions.rising_factorial_partials, real_only=True),
    "FallingFactorial": _alias(lambda g, x, k: g.call("RisingFactorial", x - k + 1, k)),
    "beta": _special("beta", real_only=True),
    "harmonic": _alias(definitions.harmonic),
    "lowergamma": _alias(incomplete.lower_gamma),
    "lower_gamma": _special("gammainc({0}, {1}) * special.gamma({0})", "", _lower_gamma_partials, True),
    "kummer_gamma": _special("hyp1f1({0}, {0} + 1, -{1}) * np.power({1}, {0}) / {0}", "", _lower_gamma_partials, True),
    "uppergamma": _alias(incomplete.upper_gamma),
    "upper_gamma": _special(
        "gammaincc({0}, {1}) * special.gamma({0})", "", lambda g, y, a, x: [None, -_gamma_density(g, a, x)], True
    ),
    "betainc_regularized": _alias(functools.partial(incomplete.incomplete_beta, True)),
    "betainc": _alias(functools.partial(incomplete.incomplete_beta, False)),
    "incomplete_beta": _special(
        "betainc", "", lambda g, y, a, b, x: [None, None, _beta_density(g, a, b, x) / g.call("beta", a, b)], True
    ),
    "gauss_beta": _special(
        "hyp2f1({0}, 1 - {1}, {0} + 1, {2}) * np.power({2}, {0}) / {0}",
        partials=lambda g, y, a, b, x: [None, None, _beta_density(g, a, b, x)],
        real_only=True,
    ),
    # Exponential integrals
    "Ei": _special("expi"),
    "expint": _alias(incomplete.exponential_integral),
    "E1": _special("exp1", partials=lambda g, y, x: [-g.call("exp", -x) / x]),
    "En": _special(
        "expn",
        partials=lambda g, y, n, x: [None, -g.select(n.equals(0), y + y / x, g.call("En", n - 1, x))],
        real_only=True,
    ),
    "real_order_En": _accurate(
        incomplete.real_order_integral, lambda g, y, n, x: [None, -g.call("real_order_En", n - 1, x)]
    ),
    "li": _alias(lambda g, x: g.call("Ei", g.call("log", x))),
    "Li": _alias(lambda g, x: g.call("li", x) - g.call("li", g.number(2))),
    "Si": _special("sici({0})[0]", partials=lambda g, y, x: [g.call("jn", g.zero, x)]),
    "Shi": _special("shichi({0})[0]", partials=lambda g, y, x: [g.call("hyp0f1", g.number(1.5), 0.25 * x**2)]),
    # For x < 0 these two are complex, and SciPy would return the real part.
    "Ci": _special("sici({0})[1] + 0 * np.log({0})"),
    "Chi": _special("shichi({0})[1] + 0 * np.log({0})"),
    # Bessel and Airy functions
    "besselj": _special("jv"),
    "bessely": _special("yv"),
    "besseli": _special("iv"),
    "besselk": _special("kv"),
    "hankel1": _alias(lambda g, n, x: g.call("besselj", n, x) + 1j * g.call("bessely", n, x)),
    "hankel2": _alias(lambda g, n, x: g.call("besselj", n, x) - 1j * g.call("bessely", n, x)),
    "jn": _alias(functools.partial(definitions.spherical_bessel, "j")),
    "yn": _alias(functools.partial(definitions.spherical_bessel, "y")),
    "spherical_jn": _spherical("spherical_jn"),
    "spherical_yn": _spherical("spherical_yn"),
    "airyai": _special("airy({0})[0]"),
    "airyaiprime": _special("airy({0})[1]"),
    "airybi": _special("airy({0})[2]"),
    "airybiprime": _special("airy({0})[3]"),
    # Elliptic integrals and hypergeometric functions
    "elliptic_k": _special("ellipk", partials=_elliptic_k, real_only=True),
    "elliptic_f": _alias(functools.partial(incomplete.elliptic, "f")),
    "elliptic_e": _alias(lambda g, x, m=None: incomplete.elliptic("e", g, x, m) if m else g.call("complete_e", x)),
    "complete_e": _special("ellipe", partials=_elliptic_e, real_only=True),
    "incomplete_f": _elliptic("f", "incomplete", "ellipkinc"),
    "incomplete_e": _elliptic("e", "incomplete", "ellipeinc"),
    "carlson_f": _elliptic("f", "carlson", f"elliprf({_CARLSON}) * {_FIRST_QUARTER}"),
    "carlson_e": _elliptic(
        "e",
        "carlson",
        f"elliprf({_CARLSON}) * {_FIRST_QUARTER} - {{1}} / 3 * np.sin({{0}}) ** 3 * special.elliprd({_CARLSON})",
    ),
    "hyp0f1": _hyper("hyp0f1", 0),
    "hyp1f1": _hyper("hyp1f1", 1),
    "hyp2f1": _hyper("hyp2f1", 2),
    # Orthogonal polynomials
    "legendre": _alias(orthogonal.legendre),
    "chebyshevt": _alias(orthogonal.chebyshevt),
    "chebyshevu": _alias(orthogonal.chebyshevu),
    "gegenbauer": _alias(orthogonal.gegenbauer),
    "jacobi": _alias(orthogonal.jacobi),
    "assoc_legendre": _alias(orthogonal.associated_legendre),
    "hermite": _alias(functools.partial(orthogonal.hermite, "hermite")),
    "hermite_prob": _alias(functools.partial(orthogonal.hermite, "hermite_prob")),
    "laguerre": _alias(lambda g, n, x: g.call("assoc_laguerre", n, g.zero, x)),
    "assoc_laguerre": _alias(orthogonal.laguerre),
    **{f"whole_{name}": _whole_degree(name, family) for name, family in orthogonal.FAMILIES.items()},
    # Others that SciPy has
    "LambertW": _alias(_lambert),
    "lambert": _special("lambertw({0}, np.int64({1})).real", partials=_lambert_partials),
    "complex_lambert": _special("lambertw({0}, np.int64({1}))", partials=_lambert_partials),
    "zeta": _alias(lambda g, s, *a: definitions.hurwitz_zeta(g, s, *a) if a else g.call("riemann_zeta", s)),
    "riemann_zeta": _alias(definitions.riemann_zeta),
    "hurwitz_zeta": _special("zeta", "", lambda g, y, s, a: [None, -s * g.call("hurwitz_zeta", s + 1, a)], True),
    "dilogarithm": _special(
        "spence(1 - {0})",
        partials=lambda g, y, x: [g.call("hyp2f1", g.one, g.one, g.number(2), x)],
    ),
    # Forms that the passes bring in
    "one_minus_square": _accurate(lambda g, x: (1 - x) * (1 + x), lambda g, y, x: [-2 * x]),
    "versine": _accurate(lambda g, x: 2 * g.call("sin", 0.5 * x) ** 2, lambda g, y, x: [g.call("sin", x)]),
    "cosh_minus_one": _accurate(lambda g, x: 2 * g.call("sinh", 0.5 * x) ** 2, lambda g, y, x: [g.call("sinh", x)]),
    "root_minus_one": _accurate(lambda g, x: x / ((1 + x) ** 0.5 + 1), lambda g, y, x: [0.5 * (1 + x) ** -0.5]),
    "power_minus_one": _accurate(definitions.power_minus_one, _pow_partials),
    "polynomial": _accurate(
        lambda g, x, *coefficients: definitions.power_series(x, coefficients), _polynomial_partials
    ),
    "wright_omega": _special("wrightomega", partials=lambda g, y, x: [(1 + y**-1) ** -1]),
    "erfcx": _special("erfcx", partials=lambda g, y, x: [2 * x * y - 2 / _ROOT_PI]),
    # The value of the first argument, which is frozen, with the derivatives of the second.
    "differentiated_as": _accurate(lambda g, value, other: value, lambda g, y, value, other: [g.zero, g.one]),
    # A function of x, as its value and its derivatives. Only the last of them is differentiated any further.
    "with_slopes": _accurate(lambda g, x, value, *slopes: value, _given_slopes),
    "frozen": Function(define=lambda g, x: x, partials=lambda g, y, x: [g.zero], takes_complex=True, is_flat=True),
    # Of a positive number, only to compare sizes. C's is up to 0.06 too low, and far quicker than its logarithm.
    "rough_log": _flat("np.log", "newq_rough_log"),
    "finite": Function("np.isfinite", takes_complex=True, result="BOOL"),
    # Indices
    "real": Function("np.float64", "(double){0}", result="REAL"),
    "integer": _flat("np.int64(np.nan_to_num({0}))", "newq_to_index", result="INT"),
    "floor_divide": _flat("np.floor_divide", "newq_floor_divide"),
}


# The places of the orders that must be real, in the functions that take a complex argument.
ORDERS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(["besselj", "bessely", "besseli", "besselk", "hankel1", "hankel2", "jn", "yn", "polygamma"], (0,)),
    **{name: tuple(range(family.orders + 1)) for name, family in orthogonal.FAMILIES.items()},
    "laguerre": (0,),
    "assoc_legendre": (0, 1),
    "LambertW": (1,),
}


def _parts(name: str, count: int) -> dict[str, Function]:
    """The rows re_NAME and im_NAME, which take the last of ``count`` arguments as two real numbers."""
    *orders, real, imaginary = (f"{{{k}}}" for k in range(count + 1))
    whole = spell(FUNCTIONS[name].numpy, [*orders, f"({real} + 1j * {imaginary})"])
    return {f"{part[:2]}_{name}": Function(f"np.{part}({whole})", part_of=name) for part in ("real", "imag")}


for _count, _names in (
    (1, "asin acos atan asinh acosh atanh erf erfc erfi fresnels fresnelc gamma loggamma Ei E1 Si Shi Ci Chi"),
    (1, "erfcx airyai airyaiprime airybi airybiprime"),
    (2, "besselj bessely besseli besselk spherical_jn spherical_yn hyp0f1"),
):
    for _name in _names.split():
        FUNCTIONS |= _parts(_name, _count)
