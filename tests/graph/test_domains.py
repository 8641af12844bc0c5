"""A special function has sympy's value wherever that is real, and is NaN where it is complex, or it is refused."""

import math

import mpmath
import pytest
import sympy as sp
from support import assert_derivatives, x

import newq_gen as nq

a = sp.Symbol("a")


def held(function, *args):
    return sp.Basic.__new__(function, *map(sp.sympify, args))


def spherical(cylindrical, parity):
    def function(n, z):
        return mpmath.sqrt(mpmath.pi / 2 / abs(z)) * cylindrical(n + 0.5, abs(z)) * mpmath.sign(z) ** int(n + parity)

    return function


def swapped(function):
    return lambda order, z: function(z, order)


# The formula in a and x, mpmath's function of the two, the orders and the points.
CASES = {
    "uppergamma": (held(sp.uppergamma, a, x), mpmath.gammainc, [3, 0.5, 0, -2, -1e-9, -40.3], [-1.6, 0.01, 1.9, 2, 60]),
    "lowergamma": (
        held(sp.lowergamma, a, x),
        lambda a, z: mpmath.gammainc(a, 0, z) if z > 0 else z**a / a * mpmath.hyp1f1(a, a + 1, -z),
        [2, 0.5, -4 / 3],
        [-1.6, 0.3, 9],
    ),
    "expint": (held(sp.expint, a, x), mpmath.expint, [-2, -0.5, 0, 1, 1.5, 3, 3 + 1e-9, 30.5], [-1.6, 1e-5, 1.9, 30]),
    "zeta": (held(sp.zeta, a, x), mpmath.zeta, [3, 2.5, 0.5, 0, -1.3, -3], [-7.3, 0.3, 40]),
    "harmonic": (
        held(sp.harmonic, x, a),
        lambda a, z: mpmath.harmonic(z) if a == 1 else mpmath.zeta(a) - mpmath.zeta(a, z + 1),
        [1, 0.5, -2],
        [4.2],
    ),
    "elliptic_f": (held(sp.elliptic_f, x, a), swapped(mpmath.ellipf), [-3, 0.5, 2, 900], [-0.7, 0.02, 1, 3.1]),
    "elliptic_e": (held(sp.elliptic_e, x, a), swapped(mpmath.ellipe), [-3, 0.5, 2, 900], [-0.7, 0.02, 1, 3.1]),
    "elliptic_f by m": (held(sp.elliptic_f, a, x), mpmath.ellipf, [0.5, -4], [0, 1e-9, 0.049, 0.051, 2]),
    "elliptic_e by m": (held(sp.elliptic_e, a, x), mpmath.ellipe, [0.5, -4], [0, 1e-9, 0.049, 0.051, 2]),
    "betainc by a": (held(sp.betainc, a, 2, 0.25, x), lambda a, z: mpmath.betainc(a, 2, 0.25, z), [3, -1.5], [-2, 3]),
    "betainc by b": (
        held(sp.betainc, 2, a, 0, x),
        lambda b, z: mpmath.betainc(2, b, 0, z),
        [0.5, -1.5],
        [-1.6, 0.6, 3],
    ),
    "binomial by n": (held(sp.binomial, x, a), swapped(mpmath.binomial), [3, 40, 0.5], [-7.3, -0.5, 0, 2, 300.5]),
    "binomial of a negative n": (held(sp.binomial, x, a), swapped(mpmath.binomial), [0, 3, 40], [-1, -4]),
    "binomial by k": (held(sp.binomial, a, x), mpmath.binomial, [3, 0.5, 300], [-2, 0.3, 5]),
    "rf": (held(sp.rf, x, a), swapped(mpmath.rf), [4, -2, 0.5, 40], [-7.3, -5, -1, 0, 4.2]),
    "polygamma": (held(sp.polygamma, a, x), lambda n, z: mpmath.psi(int(n), z), [0, 7], [-7.3, 0.3]),
    "besselj": (held(sp.besselj, a, x), mpmath.besselj, [2, -3, 0.5], [-1.6, 0.3]),
    "besselk": (held(sp.besselk, a, x), mpmath.besselk, [2, -0.5], [-1.6, 0.3]),
    "jn": (held(sp.jn, a, x), spherical(mpmath.besselj, 0), [0, 3, -1, -2], [-1.6, 0.3]),
    "yn": (held(sp.yn, a, x), spherical(mpmath.bessely, 1), [0, 3, -1, -2], [-1.6, 0.3]),
    "legendre": (held(sp.legendre, a, x), mpmath.legendre, [2.5, -4, -1.3], [-2, 0.3, 3]),
    "chebyshevu": (held(sp.chebyshevu, a, x), mpmath.chebyu, [2.5, -4], [-2, 0.3, 3]),
    "laguerre": (held(sp.laguerre, a, x), lambda n, z: mpmath.hyp1f1(-n, 1, z), [2.5, -4], [-2, 3]),
    "hyper": (sp.hyper([a, 0.5], [1.25], x), lambda a, z: mpmath.hyp2f1(a, 0.5, 1.25, z), [-30, 0.3], [-2, 3]),
}


def right_answer(function, order, point):
    """None where the value is complex."""
    with mpmath.workdps(60):
        h = mpmath.mpf(10) ** -18
        left, value, right = (function(mpmath.mpf(order), point + k * h) for k in (-1, 0, 1))
        if abs(mpmath.im(value)) > 1e-50 * abs(value):
            return None
        value, slope, curvature = (
            float(mpmath.re(part)) for part in (value, (right - left) / (2 * h), (right + left - 2 * value) / h**2)
        )
        return value, [slope], [[curvature if abs(curvature) > 1e-20 * abs(value) else 0]]


@pytest.mark.parametrize(
    ("name", "backend"), [(name, "numpy") for name in CASES] + [(name, "c") for name in CASES if "binomial" in name]
)
def test_orders_of_both_signs_as_constants_and_as_parameters(name, backend):
    expr, function, orders, points = CASES[name]
    general = nq.compile(nq.Problem(expr, [x], parameters={a: orders[0]}), backend)
    for order in orders:
        constant = expr.subs(a, order) if name == "hyper" else held(expr.func, *(e.subs(a, order) for e in expr.args))
        special = nq.compile(nq.Problem(constant, [x]), backend)
        for point in points:
            want = right_answer(function, order, point)
            for model, options in (special, {}), (general, {"parameters": {"a": order}}):
                if want is None:
                    assert math.isnan(model.derivatives([point], **options)[0]), (order, point)
                else:
                    assert_derivatives(model, [point], want, rtol=1e-9, **options)


@pytest.mark.parametrize(
    ("expr", "inside", "outside"),
    [
        (sp.zeta(a, x), 0.5, -7.5),
        (sp.harmonic(x, a), 0.5, -7.5),
        (sp.lowergamma(a, x), -0.5, -1),
        (sp.polygamma(a, x), 2, 0.5),
        (sp.betainc(a, 2, 0.1, x), -0.5, -1),
        (sp.hyper([1], [a], x), -0.5, -1),
        (sp.hyper([a, 20], [1.5], x), -20, -19.5),
        (sp.legendre(a, x), 20, 19.5),
        (sp.hermite(a, x), 2, 2.5),
        (sp.assoc_legendre(a, 1, x), 2, 2.5),
        (sp.assoc_laguerre(a, -2, x), None, 3),
        (held(sp.jacobi, 5, a, -1, x), -0.5, -2),
    ],
    ids=str,
)
def test_an_order_out_of_range_is_refused_at_first_and_nan_later(expr, inside, outside):
    with pytest.raises(nq.ProblemError, match=expr.func.__name__):
        nq.compile(nq.Problem(expr, [x], parameters={a: outside}))
    if inside is not None:
        model = nq.compile(nq.Problem(expr, [x], parameters={a: inside}), "numpy")
        assert math.isfinite(model.value([0.3]))
        assert math.isnan(model.derivatives([0.3], parameters={"a": outside})[0])


@pytest.mark.parametrize("expr", [sp.expint(1.5, x), sp.uppergamma(-0.3, x), sp.zeta(0.5, x)], ids=str)
def test_a_formula_for_real_arguments_is_not_given_a_complex_one(expr):
    with pytest.raises(nq.ProblemError, match="real"):
        nq.compile(nq.Problem.roots(expr))
