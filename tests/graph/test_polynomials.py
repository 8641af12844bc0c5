"""Polynomials of a high degree keep their digits, whether they are held, multiplied out or typed."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import assert_derivatives, by_differences, i, x, y

import newq_gen as nq
from newq_gen.graph.formula import lower_problem
from newq_gen.graph.nodes import walk

both_backends = pytest.mark.parametrize("backend", ["numpy", "c"])
half = sp.S.Half


def with_roots(roots):
    return sp.expand(sp.prod(x - root for root in roots))


def check(expr, exact, points, backend="numpy", **parameters):
    model = nq.compile(nq.Problem(expr, [x], parameters=parameters), backend)
    for point in points:
        assert_derivatives(model, [point], by_differences(exact, [x], [point]))


FAMILIES = [
    (sp.legendre, [], [-1, 0.31, 0.9]),
    (sp.chebyshevt, [], [-1, 0.31, 1.2]),
    (sp.chebyshevu, [], [0.31, 1]),
    (sp.gegenbauer, [half**2], [-0.83, 1]),
    (sp.jacobi, [half, -half / 2], [-1, 0.31, 0.9]),
    (sp.hermite, [], [0.31, -7.7]),
    (sp.hermite_prob, [], [0.31, 9.1]),
    (sp.laguerre, [], [0, 20.3, 130]),
    (sp.assoc_laguerre, [half], [-3, 20.3]),
]


@pytest.mark.parametrize(("family", "orders", "points"), FAMILIES, ids=lambda entry: getattr(entry, "__name__", ""))
def test_orthogonal_polynomials_in_every_form(family, orders, points):
    exact = family(41, *orders, x)
    check(exact, exact, points)
    check(str(exact), exact, points)
    check(family(sp.Symbol("n"), *orders, x), exact, points, n=41)
    for backend in "numpy", "c":
        check(sp.Basic.__new__(family, sp.Integer(41), *orders, x), exact, points, backend)


SUMS = {
    "Wilkinson's, less another variable": (with_roots(range(1, 21)) - y, [0, 1e-30, 7.7, 15.4, 1e10]),
    "of a cosine": (sp.legendre(40, sp.cos(x * y)), [0.1, 2]),
    "of a quotient": (sp.hermite(30, x / y), [0, 3.3]),
    "of a reciprocal": (y * sp.chebyshevt(40, 1 / x), [1.1, 1e20]),
    "of an exponential": (y * sp.laguerre(30, sp.exp(x / 2)), [-3, 7]),
    "of an irrational multiple": (y * sp.laguerre(30, sp.sqrt(2) * x), [20]),
    "with a common factor": (sp.expand(sp.exp(-y) * sp.laguerre(30, x)), [40]),
    "homogeneous": (with_roots(k * y for k in range(1, 21)), [0, 7.7]),
    "a product of two": (sp.expand(sp.legendre(24, x) * sp.chebyshevt(30, y)), [0.97]),
    "far from zero": (sp.chebyshevt(50, x) + 10**20 + y, [0.83]),
    "a multiple root": (with_roots([1] * 12 + [2] * 3) * y, [1.001, 2.5]),
    "complex roots": (sp.expand(with_roots(range(1, 13)) ** 2 + 1) * y, [0, 7.7]),
}


@both_backends
@pytest.mark.parametrize("name", SUMS)
def test_polynomials_among_the_terms_of_a_sum(name, backend):
    expr, points = SUMS[name]
    model = nq.compile(nq.Problem(expr, [x, y]), backend)
    for point in points:
        assert_derivatives(model, [point, 0.9], by_differences(expr, [x, y], [point, 0.9]))


def test_a_homogeneous_polynomial_is_finite_where_either_variable_is_zero():
    model = nq.compile(nq.Problem(SUMS["homogeneous"][0], [x, y]), "numpy")
    assert (model.value([2, 0]), model.value([0, 0])) == pytest.approx((2**20, 0))


def test_a_coefficient_of_zero_gives_a_derivative_of_zero():
    model = nq.compile(nq.Problem(sp.expand(1 + x**3 * with_roots(range(1, 21)))), "numpy")
    assert_derivatives(model, [0], (1, [0], [[0]]))


def test_a_polynomial_that_cancels_only_off_the_real_axis():
    model = nq.compile(nq.Problem.roots(sp.expand(sp.prod(x**2 + k**2 for k in range(1, 31)))), "numpy")
    assert model.value(20.5j) == pytest.approx(float(mpmath.fprod(k**2 - 20.5**2 for k in range(1, 31)) ** 2), 1e-12)


def test_degree_100():
    model = nq.compile(nq.Problem(sp.laguerre(100, x)), "numpy")
    for point in 0.31, 95.5:
        value, slope, curvature = (float((-1) ** k * mpmath.laguerre(100 - k, k, point)) for k in range(3))
        assert_derivatives(model, [point], (value, [slope], [[curvature]]))


def test_past_the_highest_degree_only_what_cancels_is_refused():
    with pytest.raises(nq.ProblemError, match="polynomial of degree 201 in x.*up to degree 200"):
        nq.compile(nq.Problem(sp.laguerre(201, x)))
    series = sp.Add(*(x**k / k for k in range(1, 400)))
    assert nq.compile(nq.Problem(series), "numpy").value([0.5]) == pytest.approx(np.log(2))


@pytest.mark.parametrize("expr", [sp.legendre(10, x), sum((k + 1) * x**k for k in range(30)), x**6 - x**5 + y], ids=str)
def test_what_does_not_cancel_stays_as_it_is(expr):
    objective = lower_problem(nq.Problem(expr)).objective
    assert len(objective.args) == len(expr.args) and all(node.op != "call" for node in walk([objective]))


def test_a_polynomial_in_an_index_stays_exact():
    expr = x * sp.Sum(sp.Mod(sp.expand((i - 20) ** 7), 7), (i, 0, 40))
    assert nq.compile(nq.Problem(expr), "numpy").value([1]) == sum((k - 20) ** 7 % 7 for k in range(41))


def test_an_order_can_be_a_variable():
    model = nq.compile(nq.Problem("gegenbauer(8, y, x)", [x, y]), "numpy")
    assert_derivatives(model, [0.3, 1.2], by_differences(sp.gegenbauer(8, y, x), [x, y], [0.3, 1.2]))


@pytest.mark.parametrize(("family", "function"), [(sp.legendre, mpmath.legendre), (sp.hermite, mpmath.hermite)])
def test_a_degree_that_is_a_parameter_with_a_complex_variable(family, function):
    n, point = sp.Symbol("n"), -0.3 + 0.01j
    model = nq.compile(nq.Problem.roots(family(n, x), parameters={n: 60}), "numpy")
    g, slope = (complex(mpmath.diff(lambda z: function(60, z), point, order)) for order in (0, 1))
    assert model.value(point) == pytest.approx(abs(g) ** 2, rel=1e-11)
    assert complex(*model.gradient(point)) == pytest.approx(2 * g * slope.conjugate(), rel=1e-11)
    with pytest.raises(nq.ProblemError, match=f"{family.__name__} of a complex number"):
        nq.compile(nq.Problem.roots(family(n, x), parameters={n: 101}))
