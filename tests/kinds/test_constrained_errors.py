"""The errors of constrained fits are those of the same fit with the constraints substituted."""

import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import newq_gen as nq

T = np.linspace(0, 3, 12)
DATA = {"t": T, "y": 0.7 * np.cos(T) + 0.9 * np.sin(T) + 0.2 + 0.05 * np.cos(40 * T)}
WAVE, START = "y = a*cos(t) + b*sin(t) + c", {"a": 1, "b": 1, "c": 0}
i = sp.Symbol("i", integer=True)


def fit(relation, start, **options):
    return nq.minimize(nq.Problem.fit(relation, DATA, start=start, **options))


def on_the_circle(result):
    """The covariance of (a, b, c), from that of (angle, c)."""
    slopes = np.array([[-np.sin(result.x[0]), 0], [np.cos(result.x[0]), 0], [0, 1]])
    return slopes @ result.covariance @ slopes.T


@pytest.mark.parametrize(
    "constraints", [["a^2 + b^2 = 1"], ["a^2 + b^2 <= 1", "c <= 9"], ["a^2 + b^2 = 1", "2e6*a^2 + 2e6*b^2 = 2e6"]]
)
def test_a_binding_constraint_counts_as_substituted(constraints):
    result, by_angle = fit(WAVE, START, constraints=constraints), fit("y = cos(t - p) + c", {"p": 1, "c": 0})
    assert_allclose(result.covariance, on_the_circle(by_angle), rtol=1e-7)
    assert isinstance(result, type(by_angle)) and result.degrees_of_freedom == 10
    assert "+/-" in str(result) and "binds" in str(result)


def test_an_idle_constraint_and_a_bound_that_is_reached_change_no_error():
    options = {"bounds": {"c": (0.3, 1)}, "sigma": 0.1}
    result = fit(WAVE, START, constraints=["a + b <= 9"], **options)
    assert_allclose(result.covariance, fit(WAVE, START, **options).covariance, rtol=1e-9)


def test_settled_and_undetermined_unknowns():
    rules, start = ["a + b = 1.6", "a - b = -0.2"], START | {"d": 0, "e": 1}
    result = fit(WAVE + " + d + e*t", start, constraints=rules)
    line = fit("y = 0.7*cos(t) + 0.9*sin(t) + c + e*t", {"c": 0, "e": 0})
    assert result.errors == {"a": 0, "b": 0, "c": np.inf, "d": np.inf, "e": pytest.approx(line.errors["e"])}
    assert "cannot determine c, d" in result.message and result.degrees_of_freedom == 10


def test_an_unknown_that_only_a_constraint_reads_gets_the_error_of_its_definition():
    result, free = fit(WAVE, START | {"s": 0}, constraints=["s = 1e6*(a + b)"]), fit(WAVE, START)
    assert result.errors["s"] == pytest.approx(1e6 * np.sqrt(free.covariance[:2, :2].sum()))


def test_the_sandwich_of_a_loss_follows_a_curved_constraint():
    a, b, c, p = sp.symbols("a b c p")
    residuals = [a * np.cos(t) + b * np.sin(t) + c - y for t, y in zip(*DATA.values(), strict=True)]
    options = {"loss": "soft_l1", "scale": 0.05}
    result = nq.minimize(nq.Problem.least_squares(residuals, start=START, constraints=["a^2 + b^2 = 1"], **options))
    by_angle = [each.subs({a: sp.cos(p), b: sp.sin(p)}) for each in residuals]
    expected = on_the_circle(nq.minimize(nq.Problem.least_squares(by_angle, start={p: 1, c: 0}, **options)))
    assert_allclose(result.covariance, expected, rtol=1e-6)


@pytest.mark.parametrize("loss", [None, "soft_l1"])
def test_sparse_errors_are_made_when_read(loss):
    n = 150
    u, seen = sp.IndexedBase("u", shape=(2 * n,)), sp.IndexedBase("seen", shape=(2 * n,))
    options = {"parameters": {seen: np.cos(np.arange(2.0 * n))}, "loss": loss}

    def residuals(entry):
        return [nq.each(entry(i) - seen[i], (i, 0, 2 * n - 1)), nq.each(entry(i + 1) - entry(i), (i, 0, 2 * n - 2))]

    pairs = nq.each(sp.Eq(u[2 * i], u[2 * i + 1]), (i, 0, n - 1))
    rules, half = [pairs, sp.Eq(3 * u[0], 3 * u[1])], sp.IndexedBase("half", shape=(n,))
    problem = nq.Problem.least_squares(residuals(lambda k: u[k]), start={u: 0}, constraints=rules, **options)
    result = pickle.loads(pickle.dumps(nq.minimize(problem, backend="numpy")))
    assert "made when first read" in str(result) and "150 of 150 bind" in str(result)
    merged = nq.Problem.least_squares(residuals(lambda k: half[sp.floor(k / 2)]), start={half: 0}, **options)
    expected = nq.minimize(merged, backend="numpy")
    assert result.degrees_of_freedom == expected.degrees_of_freedom
    assert_allclose(result.errors["u"][1::2], expected.errors["half"], rtol=1e-6)
    assert_allclose(result.covariance[::2, 1::2], expected.covariance, atol=1e-7)


@pytest.mark.parametrize("total", [0, 1e6])
def test_a_limit_on_a_long_sum_leaves_the_errors_of_a_projection(total):
    n = 450
    u = sp.IndexedBase("u", shape=(n,))
    residuals = [nq.each(u[i] - 1 - sp.sin(i), (i, 0, n - 1)), nq.each(u[i + 1] - u[i], (i, 0, n - 2))]
    rules = [sp.Sum(u[i], (i, 0, n - 1)) <= total]
    result = nq.minimize(nq.Problem.least_squares(residuals, start={u: 0}, constraints=rules), backend="numpy")
    differences, binds = np.diff(np.eye(n), axis=0), total == 0
    inverse = np.linalg.inv(np.eye(n) + differences.T @ differences)
    variances = inverse.diagonal() - binds * inverse.sum(axis=1) ** 2 / inverse.sum()
    assert result.degrees_of_freedom == n - 1 + binds
    assert_allclose(result.errors["u"] ** 2, variances * result.fun / (n - 1 + binds), rtol=1e-7)
