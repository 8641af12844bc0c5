"""``Problem.least_squares``, small and large: its minimum, its verdict and its errors, against dense algebra."""

import functools
import pickle
import runpy

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from scipy import optimize
from support import dense, i, k, x, y, z

import newq_gen as nq
from newq_gen.problem.losses import LOSSES


def array(name, *shape):
    return sp.IndexedBase(name, shape=shape)


def model_of(residuals, start, backend="numpy", **options):
    return nq.compile(nq.Problem.least_squares(residuals, start=start, **options), backend)


def flat_errors(result):
    return np.concatenate([np.ravel(each) for each in result.errors.values()])


def covariance_of(model, result, free=slice(None)):
    jacobian = dense(model.jacobian(result.x))[:, free]
    inverse, expected = np.linalg.pinv(jacobian, 1e-12), np.zeros((result.x.size,) * 2)
    freedom = len(jacobian) - np.linalg.matrix_rank(jacobian)
    expected[np.ix_(*[np.arange(result.x.size)[free]] * 2)] = inverse @ inverse.T * result.fun / freedom
    return expected, freedom


@functools.cache
def survey(points, anchored=True, loss=None):
    """Points in the plane from their distances, and apart from them a level that is measured five times."""
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 10, (points, 2))
    nearest = np.argsort(np.hypot(*(truth[:, None] - truth).T), axis=1)[:, 1:9]
    pairs = np.c_[np.repeat(np.arange(points), 8), nearest.ravel()]
    seen = np.hypot(*(truth[pairs[:, 0]] - truth[pairs[:, 1]]).T) + 0.002 * rng.standard_t(4, len(pairs))
    p, e, d = array("p", points, 2), array("e", *pairs.shape), array("d", len(pairs))
    distance = sp.sqrt(sum((p[e[k, 0], c] - p[e[k, 1], c]) ** 2 for c in range(2)))
    residuals = [nq.each(distance - d[k], (k, 0, len(pairs) - 1)), nq.each([z - i / 1000, z + i / 900], (i, 0, 4))]
    bounds = {p[at]: (truth[at],) * 2 for at in [(0, 0), (0, 1), (1, 0)]} if anchored else None
    options = {"loss": loss, "scale": 0.004} if loss else {}
    start = {p: truth + rng.normal(0, 0.002, truth.shape), z: 0}
    return model_of(residuals, start, parameters={e: pairs, d: seen}, bounds=bounds, **options)


@pytest.mark.parametrize("points", [20, 150])
def test_errors_and_covariance(points):
    model = survey(points)
    result = pickle.loads(pickle.dumps(model.solve()))
    expected, freedom = covariance_of(model, result, slice(3, None))
    assert scipy.sparse.issparse(model.jacobian(result.x)) == (points > 100)
    assert (result.status, result.degrees_of_freedom) == ("minimum", freedom)
    np.testing.assert_allclose(flat_errors(result), np.sqrt(expected.diagonal()), rtol=1e-8)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(result)).covariance, expected, atol=1e-8 * expected.max())


@pytest.mark.parametrize("points", [20, 150])
def test_a_free_gauge_is_flat_and_leaves_the_rest_their_errors(points):
    model = survey(points, anchored=False)
    result, anchored = model.solve(), survey(points).solve()
    assert (result.status, result.fun) == ("flat", pytest.approx(anchored.fun, rel=1e-10))
    assert result.degrees_of_freedom == anchored.degrees_of_freedom
    assert np.isinf(result.errors["p"]).all() and result.errors["z"] == pytest.approx(anchored.errors["z"])
    assert np.isnan(result.covariance[0, 1:]).all() and result.covariance[0, 0] == np.inf


@pytest.mark.parametrize("points", [20, 150])
def test_a_loss_has_the_sandwich(points):
    model = survey(points, loss="soft_l1")
    result, plain = model.solve(), survey(points)
    residuals, jacobian = plain.residuals(result.x), dense(plain.jacobian(result.x))[:, 3:]
    firsts = np.r_[0 : 8 * points, 8 * points : 8 * points + 10 : 2]
    slopes = 1 / np.sqrt(1 + np.add.reduceat(residuals**2, firsts) / 0.004**2)
    gradients = slopes[:, None] * np.add.reduceat(2 * residuals[:, None] * jacobian, firsts)
    responses = np.linalg.solve(dense(model.hessian(result.x))[3:, 3:], gradients.T)
    expected = np.pad(responses @ responses.T, (3, 0))
    assert result.status == "minimum" and "loss" in str(result)
    np.testing.assert_allclose(flat_errors(result), np.sqrt(expected.diagonal()), rtol=1e-6)
    np.testing.assert_allclose(result.covariance, expected, atol=1e-6 * expected.max())
    free = survey(points, False, "soft_l1").solve()
    assert free.status == "flat" and np.isinf(free.errors["p"]).all()
    assert free.errors["z"] == pytest.approx(result.errors["z"], rel=1e-6)


@pytest.mark.parametrize("loss", [None, "huber"])
def test_the_solver_in_c_gives_the_same_errors(loss):
    residuals = nq.each(x * sp.exp(-y * i / 10) - sp.exp(-i / 7) - sp.sin(i * i) / 50, (i, 0, 30))
    options = {"loss": loss, "scale": 0.01} if loss else {}
    in_c, in_numpy = (model_of(residuals, {x: 1, y: 1}, backend, **options) for backend in ("c", "numpy"))
    for result in in_c.solve(), in_c.solve_many([[1, 1], [2, 1]])[1], in_c.search(4, seed=0)[0]:
        np.testing.assert_allclose(result.covariance, in_numpy.solve().covariance, rtol=1e-7)


@pytest.mark.parametrize("size", [5, 300])
def test_a_loss_that_is_level_between_two_outliers(size):
    v = array("v", size)
    residuals = [nq.each(v[i] - sp.sin(i), (i, 0, size - 1)), nq.each(v[i] - sp.cos(i), (i, 0, size - 1)), x - 9, x + 9]
    result = model_of(residuals, {v: 0, x: 1}, loss="huber").solve()
    assert (result.status, result.errors["x"]) == ("flat", np.inf)
    np.testing.assert_allclose(result.errors["v"], abs(np.sin(np.arange(size) - np.pi / 4)) / 2, rtol=1e-6)


@pytest.mark.parametrize("size", [5, 300])
def test_level_variables_leave_the_errors_of_those_that_they_meet(size):
    v = array("v", size)
    smooth = [nq.each((v[i] - sp.sin(i)) / 2, (i, 0, size - 1)), nq.each((v[i + 1] - v[i]) / 2, (i, 0, size - 2))]
    loose = [x - v[3] - 9, 3 * y - v[3] + 9, x - 3 * y]
    result = model_of([*smooth, *loose], {v: 0, x: 1, y: 0}, loss="huber").solve()
    assert (result.status, result.errors["x"], result.errors["y"]) == ("flat", np.inf, np.inf)
    np.testing.assert_allclose(result.errors["v"], model_of(smooth, {v: 0}, loss="huber").solve().errors["v"], 1e-6)


@pytest.mark.parametrize("loss", [name for name in LOSSES if name != "linear"])
def test_reweighting_keeps_the_gradient_of_each_loss(loss):
    v = array("v", 300)
    residuals = nq.each([v[i] - 3 * sp.sin(i), v[i + 1] - v[i]], (i, 0, 298))
    model = model_of([residuals, v[299]], {v: 0.5}, loss=loss, scale=0.7)
    early = model.solve(max_iterations=1)
    assert early.fun == pytest.approx(model.value(early.x))
    np.testing.assert_allclose(early.jac, model.gradient(early.x), atol=1e-13)


def test_the_report_speaks_of_residuals():
    report = str(model_of([x + y - 1, x + y - 2, z - 1, z - 2], {x: 0, y: 0, z: 0}).solve())
    assert "The residuals do not determine x, y" in report and "1.50" in report
    exact = str(model_of([x - 1], {x: 0}).solve())
    assert "No residuals are left over" in exact
    lost = str(model_of([sp.exp(-x), y], {x: 0, y: 1}).solve())
    assert "No minimum was found" in lost
    assert not [word for word in ("data", "sigma", "curve", "fit", "chi") if word in report + exact + lost]


def test_a_long_chain_has_errors_but_no_covariance():
    """A random walk that is tied at one end, with each step measured twice."""
    n = 30_000
    v = array("v", n + 1)
    steps = nq.each([v[i + 1] - v[i] - 1, v[i + 1] - v[i] - 3], (i, 0, n - 1))
    result = model_of(steps, {v: 0}, bounds={v[0]: (0, 0)}).solve()
    assert result.status == "minimum" and "sum of squares  60000" in str(result) and "errors" not in vars(result)
    np.testing.assert_allclose(result.errors["v"], np.sqrt(np.arange(n + 1)), rtol=1e-8)
    with pytest.raises(nq.ProblemError, match="30,001 variables.*5,000.*errors"):
        _ = result.covariance


@pytest.mark.parametrize("bend", [lambda term: term, sp.sinh])
def test_a_condition_that_the_normal_equations_cannot_hold(bend):
    """Each second difference is measured twice. The variance of the point k is the sum of the squares below k."""
    n = 20_000
    v, place = array("v", n + 1), np.arange(n + 1.0)
    second = v[i + 1] - 2 * v[i] + v[i - 1]
    residuals = nq.each([bend(second - 1e-8), bend(second - 3e-8)], (i, 1, n - 1))
    result = model_of(residuals, {v: 0}, bounds={v[0]: (0, 0), v[1]: (0, 0)}).solve()
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x, 1e-8 * place * (place - 1), rtol=1e-6)
    np.testing.assert_allclose(result.errors["v"] ** 2, 1e-16 * (place - 1) * place * (2 * place - 1) / 6, rtol=1e-4)


def test_a_boundary_value_problem_as_residuals():
    n = 100_000
    v = array("v", n + 1)
    model = model_of([v[0], v[n], nq.each(v[i - 1] - 2 * v[i] + v[i + 1] + sp.exp(v[i]) / n**2, (i, 1, n - 1))], {v: 0})
    result = model.solve()
    assert (result.status, result.x.max()) == ("minimum", pytest.approx(0.1405392)) and result.nfev < 30


def test_a_saddle_that_is_too_shallow_for_the_hessians_digits_is_no_minimum():
    """As a parabola grows, the second differences resist it less than the last residual falls."""
    n = 3000
    v = array("v", n + 1)
    bends = nq.each(v[i + 1] - 2 * v[i] + v[i - 1], (i, 1, n - 1))
    model = model_of(
        [bends, 1e-4 * (1 - (v[n] * z) ** 2)], {v: 0}, parameters={z: 0}, bounds={v[0]: (0, 0), v[1]: (0, 0)}
    )
    resistance = 3 / n**3  # the least sum of the squared bends, over v[n]^2
    for share, is_minimum in (0.25, True), (4, False):
        result = model.solve(parameters={z: np.sqrt(share * resistance / 2e-8)}, max_iterations=20)
        assert (result.status == "minimum" and not result.x.any()) == is_minimum


def test_bounds_agree_with_bounded_linear_least_squares():
    n, rng = 250, np.random.default_rng(1)
    v, d, seen = array("v", n), array("d", n), np.sin(np.arange(n) / 10) + rng.normal(0, 0.3, n)
    residuals = [nq.each(v[i] - d[i], (i, 0, n - 1)), nq.each(3 * (v[i + 1] - v[i]), (i, 0, n - 2))]
    model = model_of(residuals, {v: 0}, parameters={d: seen}, bounds={v: (-0.5, 0.7)})
    matrix = np.r_[np.eye(n), 3 * np.diff(np.eye(n), axis=0)]
    expected = optimize.lsq_linear(matrix, np.r_[seen, np.zeros(n - 1)], (-0.5, 0.7), "bvls")
    result = model.solve()
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x, expected.x, atol=1e-12)


N = 300
V = array("v", N)
SPRINGS = nq.each(V[i + 1] - V[i], (i, 0, N - 2))


@pytest.mark.parametrize(
    ("residuals", "start", "status", "least"),
    [
        # Saddles: where J has full rank, and where it has a null vector too.
        ([SPRINGS, V[0], x, x**2 - 1], {V: 0, x: 0}, "minimum", 0.75),
        ([SPRINGS, x, x**2 - 1], {V: 1, x: 0}, "flat", 0.75),
        # The Hessian is semi-definite, but a fourth power falls, or a third.
        ([SPRINGS, V[0], 1 - (x - y) ** 4, x + y], {V: 1, x: 0, y: 0}, "minimum", 0),
        ([SPRINGS, 1 + (x - y) ** 3, x + y], {V: 1, x: 0, y: 0}, "flat", 0),
        # Plateaus are no families of minima.
        ([SPRINGS, V[0], 1 + sp.exp(-x)], {V: 1, x: 0}, "diverged", 1),
        ([SPRINGS, 1 + sp.exp(-x - y), x - y], {V: 1, x: 0, y: 0}, "diverged", 1),
        # J is singular at the minimum, and the Hessian is not.
        ([SPRINGS, V[0], (x - y) ** 2 + 1, x + y], {V: 1, x: 1, y: 0}, "minimum", 1),
        # A full row makes the Hessian dense.
        ([SPRINGS, sp.Sum(V[i] ** 2, (i, 0, N - 1)) - N, V[0] - 1], {V: 3}, "minimum", 0),
    ],
)
def test_verdicts(residuals, start, status, least):
    result = model_of(residuals, start).solve()
    assert (result.status, result.fun) == (status, pytest.approx(least, abs=1e-20))


def test_a_few_full_rows_beside_a_sparse_hessian():
    result = model_of(nq.each(sp.Sum(V[10 * k + i] ** 2, (i, 0, 9)) - 1, (k, 0, 29)), {V: 1}).solve()
    assert result.status == "flat" and result.x == pytest.approx(0.1**0.5)


@pytest.mark.parametrize("method", ["newq-backtracking", "bfgs"])
def test_other_methods_give_errors_too(method):
    model = model_of([SPRINGS, nq.each(V[i] - sp.sin(i), (i, 0, N - 1))], {V: 0})
    result = model.solve(method=method, gtol=1e-6)
    assert result.success
    np.testing.assert_allclose(result.errors["v"], model.solve().errors["v"])


def test_a_start_outside_the_domain():
    result = model_of([SPRINGS, sp.log(V[7])], {V: -1}).solve()
    assert result.status == "not_finite" and "log" in str(result) and np.isnan(result.errors["v"]).all()


def test_a_generated_module_has_the_errors(tmp_path):
    problem = nq.Problem.least_squares([SPRINGS, nq.each(V[i] - sp.sin(i), (i, 0, N - 1))], start={V: 0}, loss="huber")
    result, expected = (
        runpy.run_path(str(nq.generate(problem, tmp_path / "smooth.py")))["solve"](),
        nq.minimize(problem),
    )
    assert "minimum" in str(result)
    np.testing.assert_allclose(result.errors["v"], expected.errors["v"])
    np.testing.assert_allclose(result.covariance, expected.covariance, atol=1e-12)


@pytest.mark.parametrize("backend", ["c", "numpy"])
@pytest.mark.parametrize(("first", "status"), [("1 + exp(-x - y)", "diverged"), ("x - y + 1", "flat")])
def test_a_term_that_has_faded_does_not_make_a_problem_linear(backend, first, status):
    assert nq.minimize(nq.Problem.least_squares([first, "x - y"]), (30, 30), backend=backend).status == status
