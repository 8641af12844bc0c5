"""Fits, against linear algebra, SciPy and NIST's certified values."""

import functools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq, curve_fit, lsq_linear

import newq_gen as nq

pytestmark = pytest.mark.parametrize("backend", ["numpy", "c"])
NIST = Path(__file__).resolve().parents[4] / "shared" / "reference" / "nist"
T = np.linspace(0, 7, 15)
NOISE = np.random.default_rng(0).normal(0, 0.1, T.size)
LINE = 2 + 3 * T + NOISE


@functools.cache
def model_of(relation, names, backend):
    return nq.compile(nq.Problem.fit(relation, {"t": T, "y": T}, start=dict.fromkeys(names, 1)), backend)


def refit(relation, t, y, start, backend, **options):
    """A fit that shares its model with the others of that relation."""
    return model_of(relation, tuple(start), backend).solve(start, parameters={"t": t, "y": y}, **options)


def fit(relation, y, start, backend, **options):
    return nq.minimize(nq.Problem.fit(relation, {"t": T, "y": y}, start=start, **options), backend=backend)


def errors(result):
    return list(result.errors.values())


@pytest.mark.skipif(not NIST.is_dir(), reason="NIST's files are not at hand")
@pytest.mark.parametrize("number", range(27))
def test_nist(number, backend):
    case = json.loads((NIST / "index.json").read_text())[number]
    table = np.loadtxt(NIST / case["file"], skiprows=case["first_data_line"] - 1)
    start = {f"b{n}": value for n, value in enumerate(case["start1"], 1)}
    data = dict(zip(case["columns"], table.T, strict=True))
    model = nq.compile(nq.Problem.fit(f"{case['response']} = {case['model']}", data, start=start), backend)
    for start in case["start1"], case["start2"]:
        result = model.solve(start)
        assert result.status == "minimum", case["name"]
        np.testing.assert_allclose(result.x, case["certified"], rtol=1e-9)
        if case["name"] != "Lanczos1":  # its residuals are rounding errors
            np.testing.assert_allclose(errors(result), case["certified_sd"], rtol=1e-7)


@pytest.mark.parametrize("sigma", [None, 0.5, 1 + T])
def test_values_and_covariance_agree_with_scipy(sigma, backend):
    y = 5 * np.exp(-0.6 * T) + 1 + NOISE
    result = fit("y = a*exp(-b*t) + c", y, {"a": 1, "b": 1, "c": 0}, backend, sigma=sigma)
    weights = {} if sigma is None else {"sigma": sigma + 0 * T, "absolute_sigma": True}
    x, covariance = curve_fit(lambda t, a, b, c: a * np.exp(-b * t) + c, T, y, [5, 0.6, 1], ftol=1e-14, **weights)
    np.testing.assert_allclose(result.x, x, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-4)
    assert result.degrees_of_freedom == 12


@pytest.mark.parametrize("origin", [1e3, 1.7e9, 1.7e12])
@pytest.mark.parametrize("start", [0, 1])
def test_a_line_through_timestamps(origin, start, backend):
    result = refit("y = a + b*t", origin + T, LINE, {"a": start, "b": start}, backend)
    (slope, _), covariance = np.polyfit(T, LINE, 1, cov=True)
    assert result.status == "minimum"
    assert result.values["b"] == pytest.approx(slope, rel=1e-15 * origin)
    assert result.errors["b"] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-13 * origin)


def test_a_cubic_in_years(backend):
    result = refit("y = a + b*t + c*t^2 + d*t^3", 2000 + T, LINE + T**3, dict.fromkeys("abcd", 0), backend)
    assert result.status == "minimum"
    assert result.values["d"] == pytest.approx(np.polyfit(T, LINE + T**3, 3)[0], rel=1e-5)


@pytest.mark.parametrize(
    ("relation", "y", "start", "expected"),
    [
        ("y = a + b*t", 3 * T, {"a": 1, "b": 1}, [0, 3]),
        ("y = a + b*t", 0 * T, {"a": 1, "b": 1}, [0, 0]),
        ("y = a + b*t", 2 + 3 * T, {"a": 2, "b": 3}, [2, 3]),
        ("y = a*t^b", 2 * T**0.7, {"a": 1, "b": 1}, [2, 0.7]),
        ("y = a*exp(-b*t)", 2 * np.exp(-0.7 * T), {"a": 0, "b": 0}, [2, 0.7]),
        ("y = a*exp(-b*t)", 2 * np.exp(-0.7 * T), {"a": 1, "b": -20}, [2, 0.7]),
        ("y = a*exp(-b*t)", 2 * np.exp(-0.7 * T), {"a": 1e-9, "b": 1e-9}, [2, 0.7]),
        ("y = 1e6 + a*exp(-b*t)", 1e6 + 2 * np.exp(-0.7 * T), {"a": 1, "b": 1}, [2, 0.7]),
        ("y = a*sqrt(t + b)", 2 * np.sqrt(T + 0.01), {"a": 1, "b": 5}, [2, 0.01]),
        ("y = a*sqrt(t + b)", 2 * np.sqrt(T + 0.5), {"a": 1, "b": 0}, [2, 0.5]),
        ("y = a*Max(t - b, 0)", 2 * np.maximum(T - 2.2, 0), {"a": 1, "b": 1}, [2, 2.2]),
        ("(t - a)^2 + y^2 = b^2", np.sqrt(25 - (T - 3) ** 2), {"a": 1, "b": 4}, [3, 5]),
    ],
)
def test_exact_data(relation, y, start, expected, backend):
    result = refit(relation, T, y, start, backend)
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x, expected, rtol=1e-9, atol=1e-14)
    assert max(errors(result)) < 1e-9


@pytest.mark.parametrize(("t_unit", "y_unit"), [(1e-9, 1e-12), (1e6, 1e15), (1e-20, 1e40)])
def test_units_do_not_matter(t_unit, y_unit, backend):
    y = 5 * np.exp(-0.6 * T) + NOISE
    plain = refit("y = a*exp(-b*t)", T, y, {"a": 1, "b": 1}, backend)
    scaled = refit("y = a*exp(-b*t)", T * t_unit, y * y_unit, {"a": y_unit, "b": 1 / t_unit}, backend)
    np.testing.assert_allclose(scaled.x, plain.x * [y_unit, 1 / t_unit], rtol=1e-10)
    np.testing.assert_allclose(errors(scaled), np.multiply(errors(plain), [y_unit, 1 / t_unit]), rtol=1e-9)


@pytest.mark.parametrize("amplitude", [1e-9, 1e9])
def test_an_amplitude_far_from_its_start(amplitude, backend):
    result = refit("y = a*exp(-b*t)", T, amplitude * np.exp(-0.6 * T), {"a": 1, "b": 1}, backend)
    np.testing.assert_allclose(result.x, [amplitude, 0.6], rtol=1e-10)


@pytest.mark.parametrize("amplitude", [-1, 1e3, 1e9])
@pytest.mark.parametrize(
    ("relation", "shape", "start"),
    [("y = a*t/(b + t)", T / (2 + T), 3), ("y = a/(1 + exp(b - t))", 1 / (1 + np.exp(2 - T)), 1.5)],
)
def test_the_shape_is_not_bent_to_make_up_for_the_amplitude(relation, shape, start, amplitude, backend):
    result = refit(relation, T, amplitude * shape, {"a": 1, "b": start}, backend)
    np.testing.assert_allclose(result.x, [amplitude, 2], rtol=1e-10)


@pytest.mark.parametrize(
    ("relation", "y", "start"),
    [
        ("y = a*exp(-b*t) + c*exp(-d*t)", 3 * np.exp(-0.3 * T) + 2 * np.exp(-2 * T), dict.fromkeys("abcd", 1)),
        ("y = a*sin(b*t)", 2 * np.sin(0.3 * T), {"a": 0, "b": 0}),
        ("y = a + b^2*t", 2 + 3 * T, {"a": 0, "b": 0}),
        ("y = a*cos(b*t)", 2 * np.cos(0.3 * T), {"a": 1, "b": 0}),
    ],
)
def test_symmetric_starts_are_left(relation, y, start, backend):
    result = refit(relation, T, y, start, backend)
    assert result.status == "minimum"
    assert result.fun < 1e-25


def test_a_saddle_where_the_jacobian_has_full_rank(backend):
    y = np.exp(-((T - 2) ** 2)) + np.exp(-((T - 5) ** 2))
    result = refit("y = a*exp(-(t - b)^2)", T, y, {"a": 1, "b": 3.5}, backend)
    assert abs(result.values["b"] - 3.5) == pytest.approx(1.5, abs=0.1)


def test_large_residuals(backend):
    """Brown and Dennis's function, on which Gauss-Newton alone crawls."""
    t = np.arange(1, 21) / 5
    relation = "y = (a + t*b - exp(t))^2 + (c + d*sin(t) - cos(t))^2"
    result = refit(relation, t, 0 * t, {"a": 25, "b": 5, "c": -5, "d": -1}, backend)
    assert (result.status, result.fun) == ("minimum", pytest.approx(85822.2016))
    assert abs(result.jac).max() < 1e-6


def test_the_exact_hessian_takes_over_where_gauss_newton_converges_linearly(backend):
    """Here Gauss-Newton halves the distance at each step, and would need forty."""
    t, y = np.array([1, 2, 3]), np.array([2, 4, -1])
    result = refit("y = exp(b*t)", t, y, {"b": 1}, backend)
    expected = brentq(lambda b: (np.exp(b * t) - y) @ (t * np.exp(b * t)), 0, 1, xtol=1e-16)
    assert result.values["b"] == pytest.approx(expected, rel=1e-11)
    assert result.nit < 15


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("relation", "curve", "span", "truth"),
    [
        ("y = a*exp(b*t) + c", lambda t, a, b, c: a * np.exp(b * t) + c, 10, [5, -0.4, 2]),
        ("y = a*exp(-b*t) + c", lambda t, a, b, c: a * np.exp(-b * t) + c, 10, [0.5, -0.3, 20]),
        ("y = a*t^b + c", lambda t, a, b, c: a * t**b + c, 20, [8, -0.7, 3]),
        ("y = a*exp(b*t) + c", lambda t, a, b, c: a * np.exp(b * t) + c, 100, [4, 0.03, 1]),
        ("y = a*(1 - exp(-b*t)) + c", lambda t, a, b, c: a * (1 - np.exp(-b * t)) + c, 600, [90, 0.008, 5]),
        ("y = a*exp(-b*t) + c", lambda t, a, b, c: a * np.exp(-b * t) + c, 4000, [200, 1e-3, 50]),
        ("y = a*exp(-t/b) + c", lambda t, a, b, c: a * np.exp(-t / b) + c, 1e5, [200, 3e4, 50]),
        ("y = a*exp(b*t) + c", lambda t, a, b, c: a * np.exp(b * t) + c, 250, [-0.08, -0.007, 0.04]),
    ],
)
def test_a_rate_that_must_change_sign_or_starts_far_too_fast(relation, curve, span, truth, seed, backend):
    random, t = np.random.default_rng(seed), np.linspace(span / 40, span, 40)
    truth = truth * random.uniform(0.7, 1.4, 3)
    y = curve(t, *truth) + random.normal(0, 0.01 * np.ptp(curve(t, *truth)), t.size)
    result = refit(relation, t, y, dict.fromkeys("abc", 1), backend)
    assert result.status == "minimum"
    assert result.x == pytest.approx(curve_fit(curve, t, y, truth, xtol=1e-14, ftol=1e-14)[0], rel=1e-5)


def test_a_best_fit_beyond_infinity_is_found(backend):
    """Data that bend upwards draw b to infinity, and their best fit has a negative b."""
    y = 2 * T + T**2 / 10
    result = refit("y = a*t/(b + t)", T, y, {"a": 1, "b": 1}, backend)
    assert result.status == "minimum"
    assert result.x == pytest.approx(curve_fit(lambda t, a, b: a * t / (b + t), T, y, [-60, -30])[0], rel=1e-6)


def test_a_line_is_only_the_limit_of_a_decay(backend):
    for start in 10 ** np.random.default_rng(0).uniform(-1, 1, (60 if backend == "c" else 3, 3)):
        assert not refit("y = a*exp(-b*t) + c", T, 2 * T + 1, dict(zip("abc", start, strict=True)), backend).success


@pytest.mark.parametrize(("relation", "y"), [("y = a*t/(b + t)", 2 * T), ("y = a*exp(-b*t)", (T == 0) - T / 100)])
def test_a_best_fit_at_infinity_is_no_success(relation, y, backend):
    result = refit(relation, T, y, {"a": 1, "b": 1}, backend)
    assert result.status == "diverged"
    assert "nearer to the data" in result.message


@pytest.mark.parametrize(
    "relation", ["y = a + b*c*t", "y = a + (b + c)*t", "y = a + b*exp(c)*t", "y = a + b*t + 1e-9*c*t"]
)
def test_dependent_parameters_have_infinite_errors_and_the_others_keep_theirs(relation, backend):
    result = refit(relation, T, LINE, {"a": 0, "b": 1, "c": 1}, backend)
    assert result.status == "flat"
    assert errors(result) == [pytest.approx(np.polyfit(T, LINE, 1, cov=True)[1][1, 1] ** 0.5), np.inf, np.inf]
    assert "cannot determine b, c" in result.message


def test_a_parameter_without_effect(backend):
    result = refit("y = a + b*t", 0 * T, LINE, {"a": 0, "b": 1}, backend)
    assert result.success
    assert errors(result) == [pytest.approx(np.std(LINE, ddof=1) / 15**0.5), np.inf]


def test_the_rate_of_a_decay_that_is_not_there(backend):
    result = refit("y = a*exp(-b*t) + c", T, 1 + 0 * T, {"a": 1, "b": 1, "c": 0}, backend)
    assert (result.values["a"], result.values["c"], result.errors["b"]) == (0, pytest.approx(1), np.inf)
    assert result.success and "cannot determine b," in result.message


def test_as_many_rows_as_parameters(backend):
    result = refit("y = a + b*t", [0, 1], [1, 3], {"a": 0, "b": 0}, backend)
    assert result.values == pytest.approx({"a": 1, "b": 2})
    assert errors(result) == [np.inf, np.inf]
    assert "sigma" in result.message
    with pytest.raises(nq.ProblemError, match="1 row.*2 parameters"):
        refit("y = a + b*t", [0], [1], {"a": 0, "b": 0}, backend)


def test_new_data_come_with_their_sigma(backend):
    model = nq.compile(nq.Problem.fit("y = a + b*t", {"t": T, "y": T}, start={"a": 0, "b": 0}, sigma=1 + T), backend)
    fewer = {"t": T[:9], "y": LINE[:9]}
    for sigma in 2, 2 + T[:9]:
        _, covariance = np.polyfit(T[:9], LINE[:9], 1, w=np.ones(9) / sigma, cov="unscaled")
        result = model.solve(parameters=fewer | {"sigma": sigma})
        np.testing.assert_allclose(result.covariance, covariance[::-1, ::-1], rtol=1e-10)
    with pytest.raises(nq.ProblemError, match="sigma has 15"):
        model.solve(parameters=fewer)


def test_a_fixed_parameter(backend):
    result = fit("y = a + b*t", LINE, {"a": 0, "b": 0}, backend, bounds={"b": (3, 3)})
    assert result.values == pytest.approx({"a": np.mean(LINE - 3 * T), "b": 3})
    assert errors(result) == [pytest.approx(np.std(NOISE, ddof=1) / 15**0.5), 0]
    assert "fixed" in str(result)


@pytest.mark.parametrize("seed", range(6))
def test_bounds_agree_with_bounded_linear_least_squares(seed, backend):
    lower, upper = np.sort(np.random.default_rng(seed).normal(0, 2, (2, 4)), axis=0)
    bounds = dict(zip("abcd", zip(lower, upper, strict=True), strict=True))
    problem = nq.Problem.fit(
        "y = a + b*t + c*t^2 + d*sin(t)", {"t": T, "y": LINE}, start=dict.fromkeys("abcd", 0), bounds=bounds
    )
    result = nq.minimize(problem, backend=backend, trace=True)
    expected = lsq_linear(np.c_[T**0, T, T**2, np.sin(T)], LINE, (lower, upper), "bvls")
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x, expected.x, rtol=1e-10)
    assert all((lower <= step.x).all() and (step.x <= upper).all() for step in result.trace)


@pytest.mark.parametrize("seed", range(3))
def test_many_rows(seed, backend):
    t = np.linspace(0, 1, 50_001)
    y = 1 + 2 * t + np.random.default_rng(seed).normal(size=t.size)
    x, covariance = np.polyfit(t, y, 1, cov=True)
    np.testing.assert_allclose(refit("y = b + a*t", t, y, {"a": 0, "b": 0}, backend).covariance, covariance, rtol=1e-9)
    dependent = refit("y = a + b*c*t", t, y, {"a": 0, "b": 1, "c": 1}, backend)
    assert errors(dependent) == [pytest.approx(covariance[1, 1] ** 0.5), np.inf, np.inf]
    assert dependent.values["a"] == pytest.approx(x[1], rel=1e-10)


def test_parameters_in_an_array(backend):
    c, k, (t, y) = sp.IndexedBase("c", shape=(3,)), sp.Symbol("k", integer=True), sp.symbols("t y")
    result = fit(sp.Eq(y, sp.Sum(c[k] * t**k, (k, 0, 2))), LINE, {c: 0}, backend)
    np.testing.assert_allclose(result.errors["c"][::-1], np.polyfit(T, LINE, 2, cov=True)[1].diagonal() ** 0.5)


def test_a_start_outside_the_domain_names_the_culprit(backend):
    result = refit("y = a*sqrt(t + b)", T, LINE, {"a": 1, "b": -1}, backend)
    assert result.status == "not_finite"
    assert "sqrt" in str(result)


def test_limits_and_other_methods_give_errors_too(backend):
    y, start = 5 * np.exp(-0.6 * T) + NOISE, {"a": 4, "b": 0.5}
    best = refit("y = a*exp(-b*t)", T, y, start, backend)
    assert refit("y = a*exp(-b*t)", T, y, start, backend, method="newq").errors == pytest.approx(best.errors)
    for options, status in ({"max_iterations": 1}, "max_iterations"), ({"callback": lambda step: True}, "stopped"):
        early = refit("y = a*exp(-b*t)", T, y, start, backend, **options)
        assert (early.status, early.nit, early.hess.shape) == (status, 1, (2, 2))
        assert "+/-" not in str(early)


def test_the_report(backend):
    result = pickle.loads(pickle.dumps(fit("y = a + b*(t + 20)", 2 + 3 * T, {"a": 0, "b": 0}, backend, sigma=0.5)))
    # The slope's error is 0.5 / sqrt(70), and the intercept's 0.5 * sqrt(1/15 + 23.5^2 / 70).
    words = " ".join(str(result).split())
    assert "a -58.0 +/- 1.4 b 3.000 +/- 0.060" in words
    assert "reduced chi-square" in words
    assert "a and b: -0.9958" in words
    assert "0.060" in result._repr_html_()
