"""Large systems of equations: any shape, rank, scaling and condition, with the verdicts that small ones get."""

import pickle
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from scipy import optimize
from support import i, j

import newq_gen as nq
from newq_gen.linalg import thin

heat = sp.Symbol("heat")


def array(name, *shape):
    return sp.IndexedBase(name, shape=shape)


def solve(equations, start, **options):
    model = nq.compile(nq.Problem.equations(equations, start=start, **options), "numpy")
    result = model.solve()
    assert scipy.sparse.issparse(model.jacobian(result.x))
    return result


def ends_at_zero(size, count=1):
    free = np.pad(np.full(size - 2 * count, np.inf), count)
    return -free, free


def bratu_line(u, n, strength=3):
    return nq.each(2 * u[i] - u[i - 1] - u[i + 1] - strength * sp.exp(u[i]) / n**2, (i, 1, n - 1))


def bratu_curve(n, strength=3):
    theta = optimize.brentq(lambda t: t - np.sqrt(2 * strength) * np.cosh(t / 4), 0, 4.8)
    return -2 * np.log(np.cosh((np.linspace(0, 1, n + 1) - 0.5) * theta / 2) / np.cosh(theta / 4))


def square_grid(n, wind=0):
    """Bratu's equation in the plane. A wind makes it unsymmetric."""
    u, inside = array("u", n + 2, n + 2), np.pad(np.full((n, n), np.inf), 1)
    flow = 4 * u[i, j] - (1 + wind) * u[i - 1, j] - (1 - wind) * u[i + 1, j] - u[i, j - 1] - u[i, j + 1]
    family = nq.each(flow - heat * sp.exp(u[i, j]) / (n + 1) ** 2, (i, 1, n), (j, 1, n))
    return nq.Problem.equations(family, start={u: 0}, bounds={u: (-inside, inside)}, parameters={heat: 6})


@pytest.mark.parametrize("ends", ["bounds", "equations"])
def test_a_line_whose_normal_equations_would_have_no_digits(ends):
    n = 100_000
    u = array("u", n + 1)
    if ends == "bounds":
        result = solve(bratu_line(u, n), {u: 0}, bounds={u: ends_at_zero(n + 1)})
    else:
        result = solve([u[0], u[n], bratu_line(u, n)], {u: 0})
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x, bratu_curve(n), atol=1e-8)


def test_a_beam_of_fourth_order():
    n = 2000
    u, t = array("u", n + 1), np.linspace(0, 1, n + 1)
    bending = u[i - 2] - 4 * u[i - 1] + 6 * u[i] - 4 * u[i + 1] + u[i + 2]
    equations = [u[2] - 2 * u[1], u[n - 2] - 2 * u[n - 1], nq.each(n**4 * bending - 24, (i, 2, n - 2))]
    result = solve(equations, {u: 0}, bounds={u: ends_at_zero(n + 1)})
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x, t * (1 - t) * (1 + t - t * t), atol=2e-3)


@pytest.mark.parametrize("wind", [0, 0.3, 3])
def test_a_grid_with_any_wind(wind):
    n = 40
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    flow = scipy.sparse.kronsum(
        line, line + scipy.sparse.diags_array([-wind, wind * 1.0], offsets=[-1, 1], shape=(n, n))
    )
    result = nq.minimize(square_grid(n, wind), backend="numpy")
    inside = result.values["u"][1:-1, 1:-1].ravel()
    assert result.status == "minimum" and inside.max() < 1
    np.testing.assert_allclose(flow @ inside, 6 * np.exp(inside) / (n + 1) ** 2, atol=1e-14)


def test_beyond_the_fold_there_is_no_solution():
    model = nq.compile(square_grid(16), "numpy")
    assert [model.solve(parameters={heat: each}).status for each in (6.7, 6.9)] == ["minimum", "not_a_root"]


def test_units_of_rows_and_columns_do_not_matter():
    n, rng = 400, np.random.default_rng(0)
    v, rows, units = array("v", n + 1), array("rows", n + 1), array("units", n + 1)
    u = [v[i + step] * units[i + step] for step in (-1, 0, 1)]
    family = nq.each(rows[i] * (2 * u[1] - u[0] - u[2] - 3 * sp.exp(u[1]) / n**2), (i, 1, n - 1))
    sizes = {rows: 10 ** rng.uniform(-30, 30, n + 1), units: 10 ** rng.uniform(-30, 30, n + 1)}
    result = solve(family, {v: 0}, bounds={v: ends_at_zero(n + 1)}, parameters=sizes)
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x * sizes[units], bratu_curve(n), atol=1e-4)


def test_a_full_row_and_a_full_column():
    """The area under the curve is given, and the strength is sought. The Hessian is dense."""
    n = 10_000
    u, curve = array("u", n + 1), bratu_curve(n)
    equations = [bratu_line(u, n, heat), sp.Sum(u[i], (i, 0, n)) - curve.sum()]
    result = solve(equations, {u: 0, heat: 1}, bounds={u: ends_at_zero(n + 1)})
    assert (result.status, result.values["heat"]) == ("minimum", pytest.approx(3))


@pytest.mark.parametrize("n", [300, 20_000])
def test_more_equations_than_unknowns(n):
    u = array("u", n + 1)
    again = nq.each(sp.sinh(2 * u[i] - u[i - 1] - u[i + 1] - 3 * sp.exp(u[i]) / n**2), (i, 1, n // 2))
    result = solve([bratu_line(u, n), again], {u: 0}, bounds={u: ends_at_zero(n + 1)})
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x, bratu_curve(n), atol=1e-4)


@pytest.mark.parametrize("n", [300, 20_000])
def test_fewer_equations_than_unknowns(n):
    u = array("u", n + 1)
    result = solve(bratu_line(u, n, 1), {u: 0})
    assert result.status == "flat"
    np.testing.assert_allclose(np.diff(result.x, 2) * n**2, -np.exp(result.x[1:-1]), rtol=1e-5)


@pytest.mark.parametrize(("excess", "status"), [(0, "flat"), (1e-6, "not_a_root")])
def test_a_singular_ring(excess, status):
    """Only differences count, and the loads must add up to 0."""
    n = 300
    u, load, loads = array("u", n), array("load", n), np.sin(2 * np.pi * np.arange(n) / n) / n + excess
    family = nq.each(sp.sinh(u[i] - u[(i + 1) % n]) + sp.sinh(u[i] - u[(i + n - 1) % n]) - load[i], (i, 0, n - 1))
    result = solve(family, {u: 0}, parameters={load: loads})
    assert (result.status, result.fun) == (status, pytest.approx(n * excess**2, rel=1e-9, abs=1e-25))


@pytest.mark.parametrize(
    ("item", "start", "status", "answer"),
    [
        (lambda v, next_: sp.log(v) + 20 + (v - next_), 5, "minimum", np.exp(-20)),  # a full step leaves the domain
        (lambda v, next_: sp.atan(v - 1) + (v - next_) / 100, 30, "minimum", 1),  # and here it overshoots
        (lambda v, next_: sp.sin(v) + v * next_, 0.4, "minimum", 0),
        (lambda v, next_: v * v - 4 + (v * v - next_**2) / 10, 0, "minimum", 2),  # the Jacobian vanishes
        (lambda v, next_: (v - 1) ** 2 + (v - next_) ** 2, 3, "flat", 1),
        (lambda v, next_: v * v + 1 + (v - next_), 2, "not_a_root", None),
        (lambda v, next_: sp.exp(-v) + sp.exp(-v - next_), 0, "diverged", None),
    ],
)
def test_verdicts(item, start, status, answer):
    n = 250
    v = array("v", n)
    result = solve(nq.each(item(v[i], v[sp.Min(i + 1, n - 1)]), (i, 0, n - 1)), {v: start})
    assert result.status == status
    assert answer is None or abs(result.x) == pytest.approx(answer, rel=1e-7, abs=0)


@pytest.mark.parametrize(("ceiling", "status"), [(1, "minimum"), (0.5, "not_a_root")])
def test_bounds(ceiling, status):
    n = 250
    u, inside = array("u", n + 1), np.pad(np.ones(n - 1), 1)
    result = solve(bratu_line(u, n), {u: 0}, bounds={u: (0, ceiling * inside)})
    assert (result.status, result.x.max()) == (status, pytest.approx(min(ceiling, bratu_curve(n).max()), rel=1e-4))


def test_the_hessian_is_made_only_when_it_is_read():
    model, calls = nq.compile(square_grid(20), "numpy"), []
    objective = model._engine.default.objective
    derivatives = objective.derivatives
    objective.derivatives = lambda x: calls.append(x) or derivatives(x)
    result = model.solve()
    assert "minimum" in str(result) and not calls
    for each in pickle.loads(pickle.dumps(model.solve())), result:
        assert abs(each.hess - derivatives(result.x)[2]).max() == 0
    early = model.solve(max_iterations=1)
    np.testing.assert_allclose(early.jac, model.gradient(early.x), atol=1e-15)


def test_threads_share_a_models_plans_and_get_the_same_bits():
    model, heats = nq.compile(square_grid(70), "numpy"), np.linspace(1, 6, 8)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda each: model.solve(parameters={heat: each}).x, heats))
    np.testing.assert_array_equal(together, [model.solve(parameters={heat: each}).x for each in heats])


def test_a_generated_module_needs_no_qdldl(tmp_path, monkeypatch):
    expected = nq.minimize(square_grid(70), backend="numpy")
    assert thin.has_qdldl()
    monkeypatch.setitem(sys.modules, "qdldl", None)
    result = runpy.run_path(str(nq.generate(square_grid(70), tmp_path / "bratu.py")))["solve"]()
    assert result.status == "minimum" and result.hess.shape == (72**2, 72**2)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-12)
