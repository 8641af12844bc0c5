"""The default method finds a minimum where there is one, and never claims one where there is not."""

import functools
import runpy

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from support import PROJECT, ROSENBROCK, lennard_jones_with_sums, x, y, z
from verdict_cases import HAVE_A_MINIMUM, HAVE_NONE, KINKED

import newq_gen as nq
from benchmarks import mgh

both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])


def solve(backend, formula, start, bounds=None):
    return nq.minimize(sp.sympify(formula), start, variables=[x, y, z][: len(start)], bounds=bounds, backend=backend)


@both_backends
@pytest.mark.parametrize("name", HAVE_A_MINIMUM)
def test_reaches_the_minimum(backend, name):
    formula, start, lowest, *bounds = HAVE_A_MINIMUM[name]
    result = solve(backend, formula, start, *bounds)
    assert result.success, result.message
    assert result.fun == pytest.approx(lowest, rel=1e-11, abs=1e-11)


@both_backends
@pytest.mark.parametrize("name", HAVE_NONE)
def test_no_minimum_is_no_success(backend, name):
    formula, start = HAVE_NONE[name]
    result = solve(backend, formula, start)
    assert result.status in ("diverged", "stalled"), result.message
    assert np.isfinite(result.x).all() and np.isfinite(result.fun)


@both_backends
@pytest.mark.parametrize("name", KINKED)
def test_a_kink_is_solved_or_admitted(backend, name):
    formula, start, lowest = KINKED[name]
    result = solve(backend, formula, start)
    assert result.fun == pytest.approx(lowest, abs=1e-7) or result.status == "stalled"


@both_backends
@pytest.mark.parametrize(
    ("formula", "start", "nearest"),
    [("sin(x)", [0], -np.pi / 2), ("sin(x)", [1.5], -np.pi / 2), ("4*(x^-12 - x^-6)", [30], 2 ** (1 / 6))],
)
def test_the_minimum_is_the_one_downhill_from_the_start(backend, formula, start, nearest):
    assert solve(backend, formula, start).x == pytest.approx([nearest])


@pytest.mark.parametrize(("backend", "count"), [("c", 60), ("numpy", 6)])
def test_a_jumble_of_atoms_becomes_one_cluster(backend, count):
    model = nq.compile(nq.Problem(*lennard_jones_with_sums(13)), backend)
    for start in np.random.default_rng(0).uniform(-1.5, 1.5, (count, 39)):
        result = model.solve(start)
        assert result.status == "flat" and np.ptp(result.values["p"], axis=0).max() < 8


@both_backends
def test_starting_on_the_minimum_takes_no_step(backend):
    result = nq.minimize(ROSENBROCK, [1, 1], backend=backend)
    assert (result.status, result.nit) == ("minimum", 0)


@both_backends
def test_a_start_outside_the_domain_names_the_culprit(backend):
    result = nq.minimize(sp.cos(y) + sp.log(x - 3) ** 2, [1, 1], backend=backend)
    assert result.status == "not_finite" and "log(x - 3)" in result.message


@both_backends
@pytest.mark.parametrize(
    ("start", "bounds", "point"),
    [
        ([-1.2, 1], {x: (None, 0.5)}, [0.5, 0.25]),
        ([9, 9], {x: (-2, 2), y: (-2, 2)}, [1, 1]),
        ([3, 1], {x: (3, 3)}, [3, 9]),
        ([3, 1], {x: (3, 3), y: (1, 1)}, [3, 1]),
    ],
)
def test_bounds_hold_at_every_step(backend, start, bounds, point):
    result = nq.minimize(ROSENBROCK, start, bounds=bounds, backend=backend, trace=True)
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x, point, atol=1e-10)
    for symbol, (low, high) in bounds.items():
        path = [step.x[[x, y].index(symbol)] for step in result.trace]
        assert (low is None or min(path) >= low) and max(path) <= high


@both_backends
def test_gtol_ends_the_solve_sooner(backend):
    model = nq.compile(nq.Problem(ROSENBROCK, start=[-1.2, 1]), backend)
    rough, fine = model.solve(gtol=1e-3), model.solve()
    assert rough.success and rough.nit < fine.nit and np.linalg.norm(rough.jac) < 1e-3


SOLVED = {
    "Rosenbrock": (ROSENBROCK, [-1.2, 1], [1, 1]),
    "a double well from its saddle": ((x - 1) ** 2 + ((y - 2) ** 2 - 1) ** 2 + (y - 2) ** 3 / 3, [1, 2], None),
    "a barrier": (x - 2 * sp.log(x) + sp.cosh(y - x), [9, -1], [2, 2]),
}


@functools.cache
def rescaled(name, backend):
    unit_x, unit_y, unit, offset = sp.symbols("unit_x unit_y unit offset")
    formula = unit * (SOLVED[name][0].subs({x: x / unit_x, y: y / unit_y}) + offset)
    return nq.compile(nq.Problem(formula, [x, y], parameters={unit_x: 1, unit_y: 1, unit: 1, offset: 0}), backend)


units = st.floats(-12, 12).map(lambda power: 10**power)


@both_backends
@given(st.sampled_from(list(SOLVED)), units, units, units, st.sampled_from([0, 1, -1e3, 1e6]))
def test_units_do_not_matter(backend, name, unit_x, unit_y, unit, offset):
    _, start, minimum = SOLVED[name]
    parameters = {"unit_x": unit_x, "unit_y": unit_y, "unit": unit, "offset": offset}
    result = rescaled(name, backend).solve(np.multiply(start, [unit_x, unit_y]), parameters=parameters)
    assert result.status == "minimum"
    found = result.x / [unit_x, unit_y]
    wells = [[1, 2 + root] for root in np.roots([4, 1, -4])]
    assert any(np.allclose(found, point, rtol=1e-9, atol=0) for point in ([minimum] if minimum else wells))


@pytest.mark.parametrize("name", mgh.PROBLEMS)
def test_more_garbow_hillstrom_from_the_standard_start(name):
    case = mgh.PROBLEMS[name]()
    result = mgh.model_of(case).solve(case.start)
    assert result.success and mgh.solved(case, result.fun)


@pytest.mark.parametrize(("backend", "count"), [("c", 1000), ("numpy", 30)])
def test_a_steep_wall_does_not_fling_the_variables_of_little_effect(backend, count):
    """Two beads nearly coincide, at an energy of 1e12 or more that hides all the other terms."""
    model, random = nq.compile(nq.load(PROJECT / "problems" / "protein_abbba.py"), backend), np.random.default_rng(0)
    starts = random.uniform(-3, 3, (count, 3))
    starts[:, 2] = np.pi + random.choice([-1, 1], count) * random.uniform(0.02, 0.1, count)
    results = model.solve_many(starts)
    assert np.mean([result.success and abs(result.x).max() < 100 for result in results]) >= 0.99


@both_backends
def test_a_minimum_at_the_origin_is_reached_without_a_long_tail(backend):
    result = nq.compile(nq.load(PROJECT / "problems" / "protein_abbba.py"), backend).solve([0.1, -0.2, 0.2])
    assert (result.status, result.x.tolist()) == ("minimum", [0, 0, 0])
    assert result.nit < 10


@pytest.mark.parametrize(("backend", "count"), [("c", 1000), ("numpy", 200)])
def test_a_value_that_cancels_to_zero_does_not_stall_the_descent(backend, count):
    """The pair term of this chain is 0 but for rounding, which near the minimum is far larger than the bending term."""
    model = nq.compile(runpy.run_path(PROJECT / "problems" / "ab_chain.py")["ab_chain"]("AAA", "paper"), backend)
    results = model.solve_many(np.random.default_rng(0).uniform(1, 4, count))
    assert {result.status for result in results} == {"minimum"}
    assert max(abs(np.sin(result.x[0] / 2)) for result in results) < 1e-12
