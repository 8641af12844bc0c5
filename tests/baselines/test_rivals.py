"""Each rival's steps beside its definition, written out here for a function with known derivatives."""

import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import ROSENBROCK, x, y

import newq_gen as nq
from newq_gen.baselines.cubic import cubic_minimiser

RIVALS = ["newton", "newton-random-damping", "inertial-newton", "bfgs", "cubic", "backtracking-gd"]
START = np.array([-1.2, 1.0])


@pytest.fixture(scope="module")
def valley():
    return nq.compile(nq.Problem(ROSENBROCK, start=START), "numpy")


def path(model, method, steps, **options):
    return np.array([step.x for step in model.solve(method=method, max_iterations=steps, trace=True, **options).trace])


def newton_step(point):
    return -np.linalg.solve(rosen_hess(point), rosen_der(point))


def test_newton(valley):
    points = path(valley, "newton", 4)
    np.testing.assert_allclose(np.diff(points, axis=0), list(map(newton_step, points[:-1])), rtol=1e-9)


def test_random_damping_scales_newtons_step_by_up_to_two(valley):
    points = path(valley, "newton-random-damping", 20, seed=3)
    factors = np.diff(points, axis=0) / list(map(newton_step, points[:-1]))
    np.testing.assert_allclose(*factors.T, rtol=1e-6)
    assert 0 < factors.min() < 0.5 < 1.5 < factors.max() < 2


def test_inertial_newton():
    bowl = nq.compile(nq.Problem(x**2 + y**2 + x * y, start=START), "numpy")
    points, alpha, beta = path(bowl, "inertial-newton", 10, seed=3), 0.5, 0.1
    point = START
    # The first step, with gamma = 1, gives away the random psi.
    psi = beta * ((1 / beta - alpha) * point - beta * bowl.gradient(point) - (points[1] - point))
    assert abs(psi).max() < 1
    for k, reached in enumerate(points[1:]):
        gamma, drift = (k + 1) ** -0.5, (1 / beta - alpha) * point - psi / beta
        point, psi = point + gamma * (drift - beta * bowl.gradient(point)), psi + gamma * drift
        np.testing.assert_allclose(reached, point, rtol=1e-10)


def test_bfgs_is_scipys(valley):
    theirs = [START]
    scipy.optimize.minimize(rosen, START, jac=rosen_der, method="BFGS", callback=theirs.append)
    np.testing.assert_allclose(path(valley, "bfgs", 15), theirs[:16], rtol=1e-7)


def test_backtracking_takes_the_largest_rate_that_armijo_allows(valley):
    points = path(valley, "backtracking-gd", 60)
    rates = []
    for point, following in zip(points, points[1:], strict=False):
        gradient = rosen_der(point)
        rates.append(rate := (point - following) @ gradient / (gradient @ gradient))
        gains = [(rosen(point) - rosen(point - t * gradient)) / (t * gradient @ gradient) for t in (rate, rate / 0.7)]
        assert gains[0] >= 0.5 > gains[1]
    powers = np.log(rates) / np.log(0.7)
    np.testing.assert_allclose(powers, powers.round(), atol=1e-6)
    assert np.diff(powers).min() < -0.5 < 0.5 < np.diff(powers).max()


def test_backtracking_grows_its_rate_past_one_as_the_gradient_falls():
    model = nq.compile(nq.Problem(1e-4 * x**2, start=1), "numpy")
    rate = -np.diff(path(model, "backtracking-gd", 1)[:, 0])[0] / 2e-4
    assert 0.7 * 2e-4**-0.5 < rate <= 2e-4**-0.5


@pytest.mark.parametrize(
    ("eigenvalues", "gradient"),
    [([1, 5], [1, -2]), ([-3, 2], [0.1, 1]), ([-3, 2], [0, 1]), ([0, 0], [1, 1]), ([-1e6, 1e-6], [1e-9, 1e3])],
)
def test_the_cubic_subproblem_is_solved_globally(eigenvalues, gradient):
    """A step is the global minimiser if and only if (H + shift) s = -g with shift = sigma |s| and H + shift >= 0."""
    eigenvalues, gradient, sigma = np.array(eigenvalues, float), np.array(gradient, float), 0.7
    step = cubic_minimiser(eigenvalues, gradient, sigma)
    shift = sigma * np.linalg.norm(step)
    np.testing.assert_allclose(shift * step, -gradient - eigenvalues * step, rtol=1e-12, atol=1e-14)
    assert eigenvalues[0] + shift >= -1e-12 * shift


def test_cubic_starts_with_sigma_one_and_never_climbs(valley):
    points = path(valley, "cubic", 100)
    step = points[1] - START
    np.testing.assert_allclose(rosen_hess(START) @ step + np.linalg.norm(step) * step, -rosen_der(START))
    assert (np.diff(list(map(rosen, points))) < 1e-14).all()
    np.testing.assert_allclose(points[-1], 1)


@pytest.mark.parametrize("method", RIVALS)
def test_each_solves_a_convex_problem_and_repeats_itself(method):
    model = nq.compile(nq.Problem((x - 1) ** 2 + sp.log(sp.cosh(y - x)), start=[0.5, 0.8]), "numpy")
    first, again = (model.solve(method=method, seed=1, gtol=1e-7) for _ in range(2))
    assert first.status == "minimum"
    np.testing.assert_allclose(first.x, 1, atol=1e-6)
    assert (first.x == again.x).all()


@pytest.mark.parametrize(
    ("method", "objective", "start", "status"),
    [
        ("newton", x**2 + y**2 + 4 * x * y, [1, 2], "saddle"),
        ("newton-random-damping", x**2 + y**2 + 4 * x * y, [1, 2], "saddle"),
        ("bfgs", x**2 - y**2, [1, 0], "saddle"),
        ("backtracking-gd", x**2 - y**2, [1, 0], "saddle"),
        ("newton", (x + y) ** 2, [1, 2], "stalled"),
        ("newton", x**4 / 4 - x**2 + 2 * x, 0, "max_iterations"),
        ("newton", sp.Abs(x) ** sp.Rational(4, 3), 1, "diverged"),
        ("newton", x - sp.log(x), 3, "not_finite"),
        ("inertial-newton", ROSENBROCK, START, "diverged"),
        ("bfgs", x + y, [0, 0], "diverged"),
    ],
    ids=str,
)
def test_a_failure_is_called_by_its_name(method, objective, start, status):
    assert nq.minimize(objective, start, method=method, seed=1, max_iterations=500).status == status


@pytest.mark.parametrize("method", RIVALS)
def test_limits_callback_and_bounds(valley, method):
    cut_short = valley.solve(method=method, max_iterations=2, seed=1)
    stopped = valley.solve(method=method, callback=lambda step: True, seed=1)
    assert (cut_short.status, cut_short.nit, stopped.status, stopped.nit) == ("max_iterations", 2, "stopped", 1)
    with pytest.raises(nq.ProblemError, match="bounds"):
        nq.minimize(x**2, 1, bounds={x: (0, 2)}, method=method)


@pytest.mark.parametrize(
    ("method", "constant"), [("inertial-newton", "beta"), ("cubic", "sigma"), ("backtracking-gd", "factor")]
)
def test_a_senseless_constant_is_refused(valley, method, constant):
    with pytest.raises(nq.ProblemError, match=constant):
        valley.solve(method=method, **{constant: 0})
