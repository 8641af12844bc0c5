"""Singularities in several symbols, zeros in data and large arguments, against differences in many digits."""

import functools
import math

import numpy as np
import pytest
import sympy as sp
from scipy import special
from support import assert_derivatives, built, by_differences, i, x, y

import newq_gen as nq
from newq_gen.backends.statements import program_nodes
from newq_gen.problem.formula.parser import parse_formula
from newq_gen.program.build import build_program

both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])
every_route = pytest.mark.parametrize("route", ["numpy", "c", ".py", ".c"])


def as_sympy(text):
    names = {"x": x, "y": y, "hypot": lambda *sides: sp.sqrt(sum(side**2 for side in sides))}
    return sp.parse_expr(text.replace("^", "**"), names)


@functools.cache
def limit_at(text, point, digits=200):
    """The value and derivatives so near the point that they are its limits."""
    return by_differences(as_sympy(text), [x, y], point, digits, step=-(digits // 5), aside=-(digits // 8))


def assert_close(model, text, point, tolerance=1e-9, digits=200):
    for got, want in zip(model.derivatives(point), limit_at(text, point, digits), strict=True):
        room = tolerance * np.max(abs(want)) + 1e-20 * (max(point) < 10)  # there, the limit may be 0
        np.testing.assert_allclose(got, want, rtol=0, atol=room, err_msg=f"{text} at {point}")


STEPS = 0, 1e-13, -1e-7, 1e-3, -0.02, 0.06, 0.3


def across(a, b):
    return [(a + step, b) for step in STEPS]


ORIGIN = [(step, -step / 2) for step in STEPS]
REMOVABLE = {
    "x/(x - y)*(exp(-3*y) - exp(-3*x))": [*across(1.5, 1.5), *across(0, 0), (1, 300), (300, 1)],
    "x/(x - y)*exp(-3*y) + x/(y - x)*exp(-3*x)": across(1.5, 1.5),
    "(exp(-y) - exp(-2*x))/(2*x - y)": across(1.5, 3),
    "(exp(-3*y) - exp(-3*x))/(x - y)^2 - 3*exp(-3*x)/(x - y)": across(2, 2),
    "exp(-x)/((y - x)*(3 - x)) + exp(-y)/((x - y)*(3 - y)) + exp(-3)/((x - 3)*(y - 3))": across(1, 1) + across(3, 1),
    "(cos(3*y) - cos(3*x))/(x^2 - y^2)": across(2, 2) + across(-2, 2),
    "(x - y)/log(x/y)": across(2, 2),
    "(x^3 - y^3)/(x - y)": [*across(2, 2), (1e-9, 5)],
    "(sqrt(y + x) - sqrt(y))/x": across(0, 0.7),
    "(erf(y + x) - erf(y - x))/x": across(0, 0.7),
    "(1 + x*y)^(-1/x)": across(0, 0.5),
    "(1 + 1/x)*log(1 + x*y/2)": across(0, 0.5),
    "(y*3^x + (1 - y)*2^x)^(1/x)": across(0, 0.25),
    "(y^(1 - x) - 1)/(1 - x)": across(1, 3),
    "(1 - x^y)/(1 - x)": across(1, 7.5),
    "(2*y + 1)/(2*y)*coth((2*y + 1)*x/(2*y)) - coth(x/(2*y))/(2*y)": across(0, 3.5),
    "(1 - exp(-y*(1 - x)))/(1 - x*exp(-y*(1 - x)))": across(1, 2),
    "x*y*(1 - exp((x - y)*3))/(y - x*exp((x - y)*3))": across(2, 2),
    "(1 - y^x - (1 - y)^x)/(x - 1)": across(1, 0.25),
    "log(y^x + (1 - y)^x)/(1 - x)": across(1, 0.25),
    "(-y + sqrt(y^2 - 4*x))/(2*x)": [*across(0, 2), (1e-3, -2)],
    "(sqrt(y^2 + x) - y)/x": across(0, 1),
    "sin(x)*sin(2*y)/(x*y)": [(0, 0), (1, 0), (0, 1)],
    "x*exp(x*y)/x": across(0, 2),
    "legendre(9, x*y)/x": across(0, 2),
    "(1 - cos(hypot(x, y)))/hypot(x, y)^2": ORIGIN,
    "(hypot(x, y) - sin(hypot(x, y)))/hypot(x, y)^3": ORIGIN,
    "x*sin(hypot(x, y)/2)/hypot(x, y) + cos(hypot(x, y)/2)": ORIGIN,
    "sin((2 + y)*hypot(x, y))/hypot(x, y)": ORIGIN,
    "atan2(hypot(x, y), 1 + y)/hypot(x, y)": ORIGIN,
    "hypot(x, y)^2 + hypot(x, y)^3 + hypot(x, y)^4": ORIGIN,
    "(1 + hypot(x, y))*exp(-hypot(x, y))": [(0, 0), (0.1, 0.2)],
    "(1 + sqrt(5)*hypot(x, y) + 5*hypot(x, y)^2/3)*exp(-sqrt(5)*hypot(x, y))": [(0, 0), (0.1, 0.2)],
    "cos(y*sqrt(1 - x^2)) + x*sin(y*sqrt(1 - x^2))/sqrt(1 - x^2)": [(1 - abs(step), 2) for step in STEPS],
    "y*acos((x - 1)/2)/(2*sin(acos((x - 1)/2)))": [(3 - abs(step), 2) for step in STEPS],
    "acos(x)^2*y": [(1 - abs(step), 2) for step in STEPS],
    "acos(x)/sqrt(1 - x^2)*y": [(1 - abs(step), 2) for step in STEPS],
    "acosh(x)^2*y + cos(sqrt(x - 1))": [(1 + abs(step), 2) for step in STEPS],
}


@pytest.mark.parametrize("text", REMOVABLE)
def test_removable_singularities_as_sympy_rearranges_them(text):
    model = nq.compile(nq.Problem(as_sympy(text), [x, y]), backend="numpy")
    for point in REMOVABLE[text]:
        assert_close(model, text, point)


@pytest.mark.parametrize(
    ("condition", "limit", "general", "point"),
    [
        ("x == 0", "log(y)", "(y^x - 1)/x", (0, 3)),
        ("x == y", "3*exp(-3*x)", "(exp(-3*y) - exp(-3*x))/(x - y)", (1, 1)),
        ("x == 0", "y^0.25*2^0.75", "(0.25*y^x + 0.75*2^x)^(1/x)", (0, 3)),
        ("x == 0", "y + exp(-y)", "(1 + 1/x)*log(1 + x*y) + (1 + x*y)^(-1/x)", (0, 0.5)),
        ("not hypot(x, y) > 0", "1", "sin(hypot(x, y))/hypot(x, y)", (0, 0)),
    ],
)
def test_a_piecewise_that_fills_in_the_limit_has_the_derivatives_of_the_formula(condition, limit, general, point):
    assert_close(nq.compile(nq.Problem(f"{limit} if {condition} else {general}", [x, y]), "numpy"), general, point)


def test_a_piecewise_that_fills_in_something_else_keeps_it():
    model = nq.compile(nq.Problem("log(y) + 1e-9 if x == 0 else (y^x - 1)/x", [x, y]), "numpy")
    assert_derivatives(model, [0, 2], (math.log(2) + 1e-9, [0, 0.5], [[0, 0], [0, -0.25]]), rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "point"),
    [
        ("(exp(x + 1e-23*y) - 1)/x", (1e-9, 1e22)),
        ("(exp(-(0.1*y + 1e-23*y^2)) - exp(-0.1*y - x))/x", (1e-30, 3)),
        ("(sqrt(y^2 + x) - y)/x", (1e-9, -2)),
        ("(tanh(100 + y) - 1 + sin(x))/x", (1e-9, -100)),
        ("(sqrt((y + 50)^2) - y - 50 + sin(x))/x", (1e-9, -60)),
    ],
)
def test_a_pole_is_not_removed_because_it_is_absent_for_ordinary_values(text, point):
    literal = sp.lambdify([x, y], as_sympy(text), "numpy")(*point)
    assert nq.compile(nq.Problem(text, [x, y]), "numpy").value(point) == pytest.approx(literal, rel=1e-12)


def test_a_term_that_is_zero_has_no_pole():
    assert nq.compile(nq.Problem(sp.Sum((sp.exp(x * i) - 1) / x, (i, 0, 2))), "numpy").value([0]) == 3


def test_a_high_power_of_a_negative_number_beside_a_bessel_function():
    model = nq.compile(nq.Problem("log(besseli(n, x)/x^n)", [x, y], parameters={"n": 100}), "numpy")
    assert_close(model, "log(besseli(100, x)/x^100)", (-300, 1))


def test_a_long_chain_of_rates_stays_short():
    rates = "abcdfg"
    terms = (f"exp(-{a})/({'*'.join(f'({b} - {a})' for b in rates if b != a)})" for a in rates)
    assert len(program_nodes(build_program(nq.Problem(" + ".join(terms))))) < 2000


def test_only_rounding_may_take_a_cosine_past_one():
    model = nq.compile(nq.Problem("acos(x)^2"), "numpy")
    assert model.gradient([1 + 4e-16]) == pytest.approx([-2]) and math.isnan(model.value([1 + 1e-9]))
    assert model.value([1 + 4e-16]) == 0
    assert math.isnan(nq.compile(nq.Problem("cos(sqrt(1 - x))"), "numpy").value([1 + 4e-16]))


# At t = 0, the constant that each is.
PINNED = {
    "1/(1 + exp(x*log(t/y)))": 1,
    "1/(1 + 10^((y - log10(t))*x))": 0,
    "1/(1 + x*exp(-y*log(t)))": 0,
    "(1 + (y/t)^x)^-y": 0,
    "(1 - exp(-y*t))^x": 0,
    "sqrt(exp(-x*t) - exp(-y*t))": 0,
    "erfc(x/sqrt(y*t))": 0,
    "erf((log(t) - y)/x)": -1,
    "x*exp(-y/t)": 0,
    "exp(-exp(x*log(t/y)))": 1,
    "log(1 + exp(x*log(t) + y))": 0,
    "exp(-1/(4*x*t))/sqrt(4*pi*x*t)": 0,
    "exp(-(log(t) - y)^2/(2*x^2))/(t*x)": 0,
    "sqrt(y/(2*pi*t^3))*exp(-y*(t - x)^2/(2*x^2*t))": 0,
    "x*t*log(t/y)": 0,
    "log(x*t)*y*t": 0,
    "t*(log(t) - log(y*t))": 0,
    "xlogy(t, x*t)": 0,
    "t*log(1 - (1 + t)^-x)": 0,
}


@every_route
def test_a_datum_of_zero_pins_a_term(route, tmp_path):
    terms = " + ".join(f"{2**k}*({text})" for k, text in enumerate(PINNED))
    model = built(nq.Problem(terms, [x, y], parameters={"t": 0}), route, tmp_path)
    value = sum(2**k * constant for k, constant in enumerate(PINNED.values()))
    assert_derivatives(model, [0.7, 2], (value, [0, 0], np.zeros((2, 2))))


@both_backends
@pytest.mark.parametrize("text", ["x - t*log(x)", "t*log(-exp(x))", "x*t*log(t)/sqrt(t^3)"])
def test_a_weight_of_zero_hides_no_negative_mean_and_no_pole(text, backend):
    assert math.isnan(nq.compile(nq.Problem(text, [x], parameters={"t": 0}), backend).value([-1]))


@both_backends
def test_an_absent_component_has_an_infinite_slope_and_spoils_no_other(backend):
    model = nq.compile(nq.Problem("x*(1 + log(x/(x + y))) + y*(2 + log(y/(x + y))) + x^2", [x, y]), backend)
    value, gradient, hessian = model.derivatives([0.5, 0])
    assert (value, gradient[0], hessian[0, 0]) == pytest.approx((0.75, 2, 2)) and gradient[1] == -np.inf
    assert nq.compile(nq.Problem("xlogy(x, y)"), backend).value([0, 0]) == 0


@both_backends
def test_a_gibbs_energy_with_an_absent_component(backend):
    n, c = sp.IndexedBase("n", shape=(6,)), sp.IndexedBase("c", shape=(6,))
    costs, total = np.arange(6) / 3, sp.Sum(n[i], (i, 0, 5))
    energy = sp.Sum(n[i] * (c[i] + sp.log(n[i] / total)), (i, 0, 5)) + (total - 3) ** 2
    upper = np.where(np.arange(6) == 2, 0, 10)
    result = nq.minimize(
        nq.Problem(energy, start={n: upper / 20}, parameters={c: costs}, bounds={n: (0, upper)}), backend=backend
    )
    shares = np.exp(-costs) * (upper > 0)
    assert result.success
    np.testing.assert_allclose(result.x, shares / shares.sum() * (3 + np.log(shares.sum()) / 2), rtol=1e-7)


SIZES = 0.3, 29, 31, 99, 101, 1e5, 1e9, 1e15
LARGE_IN_C = {
    "loggamma(x + y) - loggamma(x)": [(size, 2.5) for size in SIZES] + [(900, 400)],
    "loggamma((x + 1)/2) - loggamma(x/2)": [(size, 1) for size in SIZES],
    "loggamma(x) + loggamma(y) - loggamma(x + y)": [pair for size in SIZES for pair in ((size, 2.5), (2.5, size))],
    "log(binomial(x, y))": [(size + 3, k) for size in SIZES for k in (2, size)],
    "gamma(x + 1/2)/gamma(x)": [(size, 1) for size in SIZES],
    "log((exp(x) - 2)^2) + log((exp(x) - 2)*(exp(y) - 3))": [(-1, 0), (800, 2), (2, 800)],
    "log((y/(y + exp(x)))^y)": [(2, 500), (2, 1e4), (800, 500)],
    "(y/(y + exp(x)))^500": [(2, 500), (2, -5000)],
    "x*log(x/(x + y))": [(size, 3) for size in SIZES[:-2]],
    "log(x + y) - log(x)": [(size, 3) for size in SIZES],
    "loggamma(x + y + 2) - loggamma(x) - loggamma(y) - loggamma(2)": [(1, 1e14), (1e14, 1)],
    "loggamma(3*x + y) - loggamma(x) - loggamma(2*x) - loggamma(y)": [(1, 1e14)],
    "sqrt(x^2 + y) - x": [(1e9, 2), (-1e9, 2), (1, 2)],
    "log(1 + x^100)": [(0.5, 1), (40, 1), (-100, 1), (1e4, 1)],
    "log(x^y*(1 - x)^(2000 - y))": [(0.5, 900), (0.1, 3)],
    "x^y/factorial(y)": [(200, 200), (2, 3)],
    "1/(1 + 1e12*y*exp(-x))": [(2, 3), (-2, 3), (30, 3)],
}
LARGE = {
    "log(besseli(0, x))": [(size, 1) for size in (0.01, 49, 51, -400, 1e4, 1e12)],
    "besseli(1, x)/besseli(0, x)": [(size, 1) for size in (0.01, 49, 51, -400, 1e4)],
    "log(besseli(300, x)/x^300)": [(size, 1) for size in (1, 51, 400, 1e4)],
    "exp(-x)*besseli(-2.5, x)": [(size, 1) for size in (1, 51, 1e4)],
    "besselk(2.25, x)/besselk(1.25, x)": [(size, 1) for size in (1, 51, 1e4)],
    "log(x*exp(-2*(x^2 + y^2))*besseli(0, 4*x*y))": [(100, 101), (1, 2)],
    "LambertW(y*exp(x))": [(-5, -1), (3, 2), (31, 2), (800, 2), (1e12, 2)],
    "exp(x)*expint(1, x) + exp(-y)*Ei(y)": [(1, 1), (59, 59), (61, -70), (900, 900)],
    "exp(-x^2)*erfi(x)": [(1, 1), (-11, 1), (800, 1)],
}


ON_EVERY_ROUTE = REMOVABLE | LARGE_IN_C
PARSED = {text: parse_formula(text) for text in ON_EVERY_ROUTE}


@every_route
@pytest.mark.parametrize("text", ON_EVERY_ROUTE)
def test_removable_singularities_and_large_arguments(batches, text, route):
    for point in ON_EVERY_ROUTE[text]:
        assert_close(batches(tuple(PARSED.values()), route)[PARSED[text]], text, point)


@pytest.mark.parametrize("text", LARGE)
def test_large_arguments_of_special_functions(text):
    model = nq.compile(nq.Problem(text, [x, y]), "numpy")
    for point in LARGE[text]:
        assert_close(model, text, point, digits=160)


a, b = sp.symbols("x y", real=True)


@pytest.mark.parametrize(
    "line",
    [
        "re(exp(-(x + 1j*y)^2)*erfc(-1j*(x + 1j*y)))",
        "re(erfcx(y - 1j*x))",
        "re(exp(-(x + 1j*y)^2)*(1 + erf(1j*(x + 1j*y))))",
        sp.re(sp.exp(-((a + sp.I * b) ** 2)) * sp.erfc(-sp.I * (a + sp.I * b))),  # which sympy multiplies out
    ],
    ids=lambda line: str(line)[:40],
)
def test_a_voigt_line_in_its_wings(line):
    model = nq.compile(nq.Problem(line, ["x", "y"]), "numpy")
    for point in (1, 0.5), (1, -0.5), (11, 0.5), (-40, 0.5), (3, 12), (1e4, 2):
        assert_close(model, "exp(-(x + I*y)^2)*erfc(-I*(x + I*y))", point)


def test_the_plasma_dispersion_function_of_a_complex_variable():
    result = nq.minimize(nq.Problem.roots(f"exp(-z^2)*erfc(-1j*z) - {special.wofz(40 + 3j)}"), {"z": 38 + 2j})
    assert result.success and result.values["z"] == pytest.approx(40 + 3j)


@both_backends
def test_erfcx_in_a_string(backend):
    model = nq.compile(nq.Problem("erfcx(x)"), backend)
    points = [-5, 0, 3, 9.9, 30, 1e6]
    assert [model.value([point]) for point in points] == pytest.approx(special.erfcx(points), rel=1e-13)
