"""Minima that lie on kinks, against linear programming, closed forms and first-order methods."""

import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import optimize
from support import i, j, k, x, y

import newq_gen as nq
from newq_gen.program.build import build_program

weight = sp.Symbol("weight")


def regression(rows, columns):
    """The design and the response, the coefficients and a row's residual, and the options that tie them together."""
    rng = np.random.default_rng(1)
    design = rng.normal(size=(rows, columns))
    response = design[:, :3] @ [2, 0, -1] + rng.standard_t(2, rows)
    w, a, b = (sp.IndexedBase(*each) for each in (("w", (columns,)), ("A", (rows, columns)), ("b", (rows,))))
    options = {"start": {w: 0}, "parameters": {a: design, b: response, weight: 1.0}}
    return design, response, w, b[i] - sp.Sum(a[i, j] * w[j], (j, 0, columns - 1)), options


def proximal_descent(design, response, shrink):
    right, step = np.zeros(design.shape[1]), np.linalg.norm(design, 2) ** -2
    for _ in range(3000):
        right = shrink(right - step * design.T @ (design @ right - response), step)
    return right


def assert_solved(result, right, atol=1e-9):
    assert result.success, result.message
    assert_allclose(result.x, right, atol=atol)


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_quantile_regression_at_any_quantile(backend):
    design, response, _, r, options = regression(50, 3)
    options["parameters"][weight] = 0.5
    loss = sp.Sum(sp.Piecewise((weight * r, r >= 0), ((weight - 1) * r, True)), (i, 0, 49))
    model = nq.compile(nq.Problem(loss, **options), backend=backend)
    for quantile in 0.5, 0.9:
        dual = optimize.linprog(-response, A_eq=design.T, b_eq=np.zeros(3), bounds=(quantile - 1, quantile))
        assert_solved(result := model.solve(parameters={weight: quantile}), -dual.eqlin.marginals)
        assert result.fun == pytest.approx(-dual.fun) and result.multipliers is None


def test_a_wide_lasso_keeps_its_hessian_sparse():
    design, response, w, r, options = regression(15, 120)
    problem = nq.Problem(sp.Sum(r**2, (i, 0, 14)) / 2 + 8 * weight * sp.Sum(abs(w[j]), (j, 0, 119)), **options)
    right = proximal_descent(design, response, lambda v, step: v - np.clip(v, -8 * step, 8 * step))
    assert_solved(nq.minimize(problem, backend="numpy"), right)
    assert all(stage.jacobian is None for stage in build_program(problem).outputs["lagrangian"].stages)


def test_group_lasso():
    design, response, w, r, options = regression(40, 18)
    lengths = sp.Sum(sp.sqrt(sp.Sum(w[3 * j + k] ** 2, (k, 0, 2))), (j, 0, 5))

    def shrink(v, step):
        return v * np.repeat(np.maximum(1 - 25 * step / np.linalg.norm(v.reshape(6, 3), axis=1), 0), 3)

    right = proximal_descent(design, response, shrink)
    assert 0 < np.count_nonzero(right) < 18
    objective = sp.Sum(r**2, (i, 0, 39)) / 2 + 25 * weight * lengths
    assert_solved(nq.minimize(objective, backend="numpy", **options), right, atol=1e-8)


def test_weights_may_change_their_signs():
    v, w = sp.IndexedBase("v", shape=(20,)), sp.IndexedBase("w", shape=(20,))
    objective = sp.Sum((v[i] - 1) ** 2 / 2 + w[i] * abs(v[i]), (i, 0, 19))
    model = nq.compile(nq.Problem(objective, start={v: 2}, parameters={w: np.ones(20)}), backend="numpy")
    weights = np.resize([2, 0.5, 0, -0.5], 20)
    assert_solved(result := model.solve(parameters={w: weights}), np.maximum(1 - weights, 0))
    assert result.status == "minimum"


def test_total_variation_lowers_a_step_by_its_closed_form():
    u, d = sp.IndexedBase("u", shape=(40,)), sp.IndexedBase("d", shape=(40,))
    objective = sp.Sum((u[i] - d[i]) ** 2, (i, 0, 39)) / 2 + 2 * sp.Sum(abs(u[i + 1] - u[i]), (i, 0, 38))
    result = nq.minimize(objective, {u: 0}, parameters={d: np.repeat([0.0, 1.0], [10, 30])}, backend="numpy")
    assert_solved(result, np.repeat([2 / 10, 1 - 2 / 30], [10, 30]))


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_a_heavy_site_is_the_geometric_median(scale):
    p, w = sp.IndexedBase("p", shape=(20, 2)), sp.IndexedBase("w", shape=(20,))
    sites = scale * np.random.default_rng(0).normal(size=(20, 2))
    objective = sp.Sum(w[i] * sp.sqrt((x - p[i, 0]) ** 2 + (y - p[i, 1]) ** 2), (i, 0, 19))
    parameters = {p: sites, w: np.r_[20, np.ones(19)]}
    result = nq.minimize(objective, [3 * scale, 3 * scale], parameters=parameters, backend="numpy")
    assert_solved(result, sites[0], atol=1e-12 * scale)


def test_the_median_of_an_even_number_is_flat():
    result = nq.minimize(sum(abs(x - value**2) for value in range(20)), [0], backend="numpy")
    assert result.status == "flat" and 81 <= result.x[0] <= 100


@pytest.mark.parametrize(
    ("backend", "constraint", "right", "multiplier"),
    [
        ("numpy", "abs(x) + abs(y) <= 1", [1, 0], 6),
        ("lambdify", "hypot(x, y) <= 1", [4 / 17**0.5, 1 / 17**0.5], 2 * 17**0.5 - 2),
    ],
)
def test_kinks_in_a_constraint_from_a_start_on_them(backend, constraint, right, multiplier):
    result = nq.minimize((x - 4) ** 2 + (y - 1) ** 2, [0, 0], constraints=[constraint], backend=backend)
    assert_solved(result, right)
    assert list(result.multipliers) == pytest.approx([multiplier])


def test_a_model_keeps_the_formula_as_it_is_written():
    model = pickle.loads(pickle.dumps(nq.compile(nq.Problem("abs(x - y) + (x - 1)^2", start=[1, 3]), backend="numpy")))
    value, gradient, hessian = model.derivatives([2, 5])
    assert (value, gradient.tolist(), hessian.tolist()) == (4, [1, 1], [[2, 0], [0, 0]])
    assert_solved(model.solve(), [1, 1])


def test_kinks_stay_where_the_programme_could_not_be_factorised():
    for size, is_lifted in (300, True), (8000, False), (30_000, False):
        v = sp.IndexedBase("v", shape=(size,))
        objective = sp.log(sp.Sum(sp.exp(v[i]), (i, 0, size - 1))) + sp.Sum(v[i] ** 2, (i, 0, size - 1)) + abs(v[0])
        assert bool(build_program(nq.Problem(objective, start={v: 0})).outline) == is_lifted
