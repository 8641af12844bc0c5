"""Solutions whose entries span more powers of 10 than a row's own rounding can vouch for."""

import numpy as np
import pytest
import sympy as sp
from scipy import sparse
from support import i, x, y

import newq_gen as nq


@pytest.mark.parametrize("backend", ["c", "numpy"])
@pytest.mark.parametrize("n", [60, 1000])
@pytest.mark.parametrize("is_upwind", [False, True])
def test_a_boundary_layer_is_a_solution(backend, n, is_upwind):
    u, k = sp.IndexedBase("u", shape=(n,)), sp.Symbol("k")
    bend = u[i - 1] - 2 * u[i] + u[i + 1]
    rows = nq.each(bend + k * (u[i + 1] - u[i]) if is_upwind else bend - k**2 * u[i], (i, 1, n - 2))
    model = nq.compile(nq.Problem.equations([u[0] - 1, rows, u[n - 1]], start={u: 0}, parameters={k: 1}), backend)
    for given in {k: 0.5}, {k: 13}, {k: 1e4}:
        jacobian, residuals = model.jacobian(np.zeros(n), given), model.residuals(np.zeros(n), given)
        result = model.solve(parameters=given)
        assert result.status == "minimum"
        assert result.x == pytest.approx(sparse.linalg.spsolve(sparse.csc_array(jacobian), -residuals), 1e-10, 1e-30)


def test_the_front_of_an_obstacle_problem_is_followed_to_its_end():
    n = 400
    u = sp.IndexedBase("u", shape=(n,))
    rows = nq.each(sp.Min((2 * u[i] - u[i - 1] - u[i + 1]) * (n - 1) ** 2 + 8, u[i] + 0.5), (i, 1, n - 2))
    result = nq.compile(nq.Problem.equations([u[0], rows, u[n - 1]], start={u: 0})).solve()
    from_contact = np.maximum(8**-0.5 - np.minimum(place := np.linspace(0, 1, n), 1 - place), 0)
    assert result.status == "minimum"
    assert result.x == pytest.approx(4 * from_contact**2 - 0.5, abs=1e-4)


@pytest.mark.parametrize("backend", ["c", "numpy"])
@pytest.mark.parametrize(
    ("small", "bounds"),
    [
        (y**2 + 1e-40, None),
        (y**2 + 1e-200, None),
        (1e-60 * (y**2 + 1), None),
        (sp.Abs(y) + 1e-30, None),
        (sp.exp(-y), None),
        (y + 1e-30, {y: (0, None)}),
        ([y - 1e-30, y - 2e-30], None),
    ],
)
def test_a_small_equation_with_no_solution_cannot_hide_behind_a_large_one(backend, small, bounds):
    problem = nq.Problem.equations([x**2 - 2, small], start={x: 1, y: 1}, bounds=bounds)
    assert not nq.compile(problem, backend).solve().success


@pytest.mark.parametrize(("is_pinned", "status"), [(True, "minimum"), (False, "flat")])
def test_a_source_that_all_but_vanishes_on_nodal_lines(is_pinned, status):
    n, j = 24, sp.Symbol("j", integer=True)
    u, grid = sp.IndexedBase("u", shape=(n, n)), [(i, 0, n - 1), (j, 0, n - 1)]
    around = sum(u[sp.Mod(i + step, n), j] + u[i, sp.Mod(j + step, n)] for step in (1, -1))
    balance = around - 4 * u[i, j] + sp.sin(2 * sp.pi * i / n) * sp.cos(2 * sp.pi * j / n)
    rows = [nq.each(balance + x, *grid), sp.Sum(u[i, j], *grid) if is_pinned else x]
    result = nq.compile(nq.Problem.equations(rows, start={u: 0, x: 0})).solve()
    turns, found = 2 * np.pi * np.arange(n) / n, result.values["u"]
    assert (result.status, result.nit < 6) == (status, True)
    assert found - found.mean() == pytest.approx(np.outer(np.sin(turns), np.cos(turns)) / (4 - 4 * np.cos(turns[1])))


@pytest.mark.parametrize("fading", [sp.tanh(x) - 1, sp.exp(-x), sp.sqrt(x**2 + 1) - x])
def test_a_free_gauge_hides_no_asymptote(fading):
    u = sp.IndexedBase("u", shape=(210,))
    ring = nq.each(u[sp.Mod(i + 1, 210)] - u[i], (i, 0, 209))
    problem = nq.Problem.equations([ring, fading], start={u: np.arange(210.0), x: 1})
    assert not nq.compile(problem, "numpy").solve().success
