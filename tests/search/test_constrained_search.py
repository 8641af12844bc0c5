"""A search under constraints lists minima that are feasible and distinct."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import newq_gen as nq


def search(objective, constraints, tries=24, **options):
    return nq.compile(nq.Problem(objective, constraints=constraints, **options), "numpy").search(tries, seed=0)


def points(minima):
    return sorted(each.x.round(9).tolist() for each in minima)


def test_a_shift_that_leaves_only_the_objective_alone_is_no_period():
    assert_allclose(points(search("y", ["y >= (x^2 - 1)^2"], start=[0.5, 2])), [[-1, 0], [1, 0]], atol=1e-8)


def test_periodic_constraints_have_one_minimum():
    (minimum,) = search("y", ["y >= cos(x)"], start=[9, 2])
    assert minimum.fun == pytest.approx(-1) and "equivalent points" in minimum.message


def test_a_thin_infeasible_gap_parts_two_minima():
    minima = search("x^2", ["x^2 >= 1e-8"], bounds={"x": (-1, 1)})
    assert_allclose(points(minima), [[-1e-4], [1e-4]])


def test_a_flat_family_on_a_curved_constraint_is_listed_once():
    (minimum,) = search("x^2 + y^2", ["x^2 + y^2 >= 1"], start=[1, 2])
    assert (minimum.status, minimum.hits) == ("flat", 24)


def test_a_degenerate_minimum_on_a_curved_constraint_is_listed_once():
    (minimum,) = search("y - x^2 + x^4", ["y = x^2"], start=[1, 2])
    assert minimum.hits == 24 and abs(minimum.x[0]) < 1e-2


@pytest.mark.filterwarnings("error")
def test_lower_ends_that_are_infeasible_are_neither_listed_nor_warned_of():
    model = nq.compile(nq.Problem("x", bounds={"x": (-2, 3)}, constraints=["x^3 - 3*x - 3 >= 0"]), "numpy")
    assert model.solve([-1.2]).status == "infeasible"
    assert_allclose(points(model.search(24, seed=0)), [[np.roots([1, 0, -3, -3]).real.max()]])


def test_other_processes_get_the_bounds_and_the_multipliers():
    model = nq.compile(nq.Problem("x*y", start=[1, 0], constraints={"circle": "x^2 + y^2 = 2"}), "numpy")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (minimum,) = model.search(8, seed=0, executor=pool, bounds={"x": (0.5, 2), "y": (-2, 0)})
        (again,) = model.solve_many([minimum], executor=pool)
    assert again.nit == model.solve(minimum).nit < model.solve(minimum.x).nit
    for result in minimum, again:
        assert_allclose([*result.x, result.multipliers["circle"], result.hess[0, 1]], [1, -1, 0.5, 1])
