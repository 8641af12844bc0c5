"""Problems whose Hessian is too large to form or to factorise get the same answers and verdicts as small ones."""

import copy
import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import support as s
import sympy as sp
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special
from scipy.sparse.linalg import LinearOperator
from support import i, j, k, x, y
from verdict_cases import HAVE_A_MINIMUM, HAVE_NONE

import newq_gen as nq
from newq_gen.linalg import elimination, symmetric
from newq_gen.solver.minimise import iterating

both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])
N = 20_000
TARGETS = np.random.default_rng(0).normal(1, 1, N)


def arrays(size=N):
    return sp.IndexedBase("v", shape=(size,)), sp.IndexedBase("c", shape=(size,)), lambda t: sp.Sum(t, (i, 0, size - 1))


v, c, total = arrays()


def crowd(size=N, **options):
    v, c, total = arrays(size)
    objective = total(sp.cosh(v[i] - c[i])) + total(v[i]) ** 2 / (2 * size)
    return nq.Problem(objective, start={v: 0}, parameters={c: TARGETS[:size]}, **options)


def crowd_minimum(targets, low=-np.inf):
    shift = optimize.brentq(lambda d: np.sinh(d) - np.maximum(targets - d, low).mean(), 0, 3, xtol=1e-15)
    return np.maximum(targets - shift, low)


@pytest.fixture
def factorisations(monkeypatch):
    made = []
    for owner in elimination.Elimination, symmetric.Symmetric:
        monkeypatch.setattr(owner, "factor", lambda *given, own=owner.factor: made.append(1) or own(*given))
    return made


@both_backends
@pytest.mark.parametrize("low", [-np.inf, 0])
def test_a_global_coupling_is_solved_in_little_memory(backend, low):
    model = nq.compile(crowd(bounds={"v": (low, None)}), backend)
    model.solve(max_iterations=1)
    tracemalloc.start()
    result, peak = model.solve(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "minimum" and peak < 200 * 8 * N
    assert_allclose(result.x, crowd_minimum(TARGETS, low), atol=1e-12)


@both_backends
@pytest.mark.parametrize("gtol", [None, 1e-4])
@pytest.mark.parametrize("height", [0, 1], ids=["at the peak", "on a saddle with one way down"])
def test_an_exact_saddle_is_left(backend, height, gtol):
    gains, start = np.linspace(-1, 1, N), np.r_[np.zeros(N - 1), height]
    gains[1234] = 1.01
    objective = total(v[i] ** 2) ** 2 / 4 - total(c[i] * v[i] ** 2) / 2
    result = nq.compile(nq.Problem(objective, [v], parameters={c: gains}), backend).solve(start, gtol=gtol)
    assert (result.status, result.fun) == ("minimum", pytest.approx(-(1.01**2) / 4, rel=1e-5))


@both_backends
def test_a_family_of_minima_is_flat(backend):
    objective = sp.log(total(sp.exp(v[i]))) - total(c[i] * v[i])
    result = nq.minimize(nq.Problem(objective, start={v: 0}, parameters={c: special.softmax(TARGETS)}), backend=backend)
    assert result.status == "flat"
    assert_allclose(result.x - result.x.mean(), TARGETS - TARGETS.mean(), atol=1e-8)


@pytest.mark.parametrize("gtol", [None, 1e-5])
@pytest.mark.parametrize(("power", "status"), [(3, "diverged"), (4, "flat"), (5, "diverged")])
def test_a_direction_without_curvature_that_all_variables_share_is_followed(power, status, gtol):
    mean = total(v[i]) / N
    objective = total((v[i] - mean - c[i]) ** 2) / N + (mean - 1) ** power
    result = nq.minimize(nq.Problem(objective, start={v: 2}, parameters={c: TARGETS - TARGETS.mean()}), gtol=gtol)
    assert result.status == status


def test_a_plane_of_minima_under_one_large_eigenvalue_is_flat():
    v, c, total = arrays(200_000)
    result = nq.minimize(nq.Problem((total(c[i] * v[i]) - 1) ** 2, start={v: 0}, parameters={c: np.tile(TARGETS, 10)}))
    assert result.status == "flat" and result.x @ np.tile(TARGETS, 10) == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_a_quartic_saddle_in_a_null_plane_is_left(seed):
    d = sp.IndexedBase("d", shape=(N,))
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(N, 2)))[0].T
    p, q = total(c[i] * v[i]), total(d[i] * v[i])
    objective = total(v[i] ** 2) - p**2 - q**2 + p**4 - 3 * p**2 * q**2 + q**4 + (p**2 + q**2) ** 3
    result = nq.minimize(nq.Problem(objective, start={v: 0}, parameters={c: axes[0], d: axes[1]}))
    assert (result.status, result.fun) == ("minimum", pytest.approx(-1 / 432))


def corner(size):
    """At 0 it falls along one axis alone, and its Hessian is indefinite on nearly every face."""
    v, _, total = arrays(size)
    objective = total(v[i]) ** 2 - total(v[i] ** 2) - v[123] ** 2 / 100 + total(v[i] ** 2) ** 2
    return nq.compile(nq.Problem(objective, start={v: 0}, bounds={v: (0, None)}))


def test_a_corner_that_iterations_leave_open_is_factorised_or_no_success():
    small, large = corner(1100).solve(), corner(N).solve()
    assert (small.status, small.fun) == ("minimum", pytest.approx(-2.5e-5))
    assert not large.success or large.fun == pytest.approx(-2.5e-5)


def test_a_wide_regression_with_bounds_needs_no_factorisation(factorisations):
    rng, (w, _, total) = np.random.default_rng(0), arrays(2000)
    rows, seen = rng.normal(size=(100, 2000)), rng.normal(size=100)
    table, labels = sp.IndexedBase("X", shape=rows.shape), sp.IndexedBase("y", shape=(100,))
    misfit = sp.Sum((total(table[j, i] * w[i]) - labels[j]) ** 2, (j, 0, 99))
    data = {table: rows, labels: seen}
    result = nq.minimize(nq.Problem(misfit + 5 * total(w[i]), start={w: 0}, parameters=data, bounds={w: (0, None)}))
    slopes = 2 * (rows @ result.x - seen) @ rows + 5
    assert result.status == "minimum" and not factorisations
    assert slopes.min() > -1e-10 and abs(slopes[result.x > 0]).max() < 1e-10


def test_a_family_of_factors_that_bounds_cut_short_is_flat():
    rng, shapes = np.random.default_rng(7), {"U": (130, 5), "V": (80, 5), "M": (130, 80)}
    left, right, table = (sp.IndexedBase(name, shape=shape) for name, shape in shapes.items())
    data = rng.random((130, 5)) @ rng.random((5, 80)) + rng.normal(0, 0.05, (130, 80))
    misfit = sp.Sum((sp.Sum(left[i, k] * right[j, k], (k, 0, 4)) - table[i, j]) ** 2, (j, 0, 79), (i, 0, 129))
    start, bounds = {left: rng.random((130, 5)), right: rng.random((80, 5))}, dict.fromkeys("UV", (0, None))
    result = nq.minimize(nq.Problem(misfit, start=start, parameters={table: data}, bounds=bounds))
    assert result.status == "flat" and result.fun == pytest.approx((np.linalg.svd(data)[1][5:] ** 2).sum(), rel=1e-3)


def test_a_quartic_bottom_under_a_stiff_coupling_is_flat():
    objective = total((v[i] - c[i]) ** 4) + total(v[i] - c[i]) ** 2
    assert nq.minimize(nq.Problem(objective, start={v: 0}, parameters={c: TARGETS})).status == "flat"


@both_backends
def test_an_infinite_slope_at_a_bound_leaves_the_others_free(backend):
    objective = total((v[i] - c[i]) ** 2) + total(sp.sqrt(v[i])) ** 2 / (10 * N)
    problem = nq.Problem(objective, start={v: np.maximum(TARGETS, 0)}, parameters={c: TARGETS}, bounds={v: (0, None)})
    result = nq.minimize(problem, backend=backend)
    assert result.success and (result.x[TARGETS < 0] == 0).all() and abs(result.jac[result.x > 0]).max() < 1e-10


def test_variables_of_little_weight_are_polished_too():
    weights = np.where(np.arange(N) < 10, 1e-20, 1.0)
    objective = total(c[i] * sp.cosh(v[i] - 1 - i / N)) + sp.Sum(v[i], (i, 10, N - 1)) ** 2 / N
    result = nq.minimize(nq.Problem(objective, start={v: 0}, parameters={c: weights}))
    assert result.status == "minimum"
    assert_allclose(result.x[:10], 1 + np.arange(10) / N, rtol=1e-12)


@pytest.mark.parametrize("name", [*HAVE_A_MINIMUM, *HAVE_NONE])
def test_small_traps_get_their_verdicts_from_products_alone(name):
    formula, start, *rest = (HAVE_A_MINIMUM | HAVE_NONE)[name]
    bounds = rest[-1] if rest and isinstance(rest[-1], dict) else None
    with s.without_hessians():
        result = nq.minimize(
            nq.Problem(sp.sympify(formula), sp.symbols("x y z")[: len(start)], start=start, bounds=bounds),
            backend="numpy",
        )
    assert result.success == (name in HAVE_A_MINIMUM), result.message
    assert not result.success or result.fun == pytest.approx(rest[0], rel=1e-6, abs=1e-9)


def chain(size):
    """Its condition number grows with the square of its length."""
    v, c, total = arrays(size)
    objective = sp.Sum((v[i + 1] - v[i] - c[i]) ** 2, (i, 0, size - 2)) + total(v[i]) ** 2 / size**2
    return nq.Problem(objective, start={v: 0}, parameters={c: TARGETS[:size]})


def test_what_iterations_cannot_confirm_is_no_success(monkeypatch):
    monkeypatch.setattr(iterating, "_MOST_PRODUCTS", 100)
    with s.without_hessians():
        model = nq.compile(chain(300))
    result = model.solve(np.cumsum(np.r_[0, TARGETS[:299]]) - np.cumsum(np.r_[0, TARGETS[:299]]).mean())
    assert result.status == "stalled" and "cannot confirm" in result.message


def test_factorisations_take_over_from_iterations_that_cost_more(factorisations):
    v, c, total = arrays(1200)
    bends = sp.Sum((v[i + 1] - 2 * v[i] + v[i - 1] - c[i]) ** 2, (i, 1, 1198))
    model = nq.compile(
        nq.Problem(bends + total(v[i]) ** 2 / 1e6 + v[0] ** 2, start={v: 0}, parameters={c: TARGETS[:1200]})
    )
    assert model.solve(max_iterations=1).nit == 1 and not factorisations
    result = model.solve()
    assert result.status == "minimum" and factorisations
    assert_allclose(np.diff(result.x, 2), TARGETS[1:1199], atol=1e-6)


@pytest.mark.parametrize(("shape", "is_factorised"), [((24, 24, 24), False), ((4, 4, 600), True)])
def test_a_grid_is_factorised_only_if_it_is_thin(factorisations, shape, is_factorised):
    u, h = (sp.IndexedBase(name, shape=shape) for name in "uh")
    inside, field = [(a, 0, n - 2) for a, n in zip((i, j, k), shape, strict=True)], np.resize(TARGETS, shape)
    bonds = sp.Sum(sum((u[i, j, k].subs(a, a + 1) - u[i, j, k]) ** 2 for a in (i, j, k)), *inside)
    sites = sp.Sum(sp.cosh(u[i, j, k] - h[i, j, k]), *((a, 0, last + 1) for a, _, last in inside))
    model = nq.compile(nq.Problem(bonds + sites, start={u: 0}, parameters={h: field}))
    result = model.solve()
    assert result.status == "minimum" and abs(result.jac).max() < 1e-13 and bool(factorisations) == is_factorised
    assert sparse.issparse(result.hess) and (result.hess != model.hessian(result.x)).nnz == 0


def test_the_papers_method_runs_on_products_and_bfgs_says_why_not():
    model = nq.compile(crowd())
    assert_allclose(model.solve(method="newq").x, crowd_minimum(TARGETS), atol=1e-10)
    with pytest.raises(nq.ProblemError, match="16,000"):
        model.solve(method="bfgs")


def test_a_time_limit_ends_the_iterations():
    assert nq.compile(chain(N)).solve(time_limit=0.05).status == "stopped"


def assert_crowd_hessian(result, targets):
    direction = np.arange(len(targets)) / len(targets)
    assert isinstance(result.hess, LinearOperator if len(targets) == N else np.ndarray)
    assert_allclose(result.hess @ direction, np.cosh(result.x - targets) * direction + direction.mean(), rtol=1e-10)


@both_backends
@pytest.mark.parametrize("size", [1500, N])
def test_hess_is_made_when_read_with_the_parameters_of_its_solve(backend, size):
    given = 2 * TARGETS[:size]
    result = nq.compile(crowd(size), backend).solve(parameters={"c": given})
    given[:] = 0
    assert len(stored := pickle.dumps(result)) < 100 * 8 * size
    for own in result, pickle.loads(stored), copy.deepcopy(result):
        assert_crowd_hessian(own, 2 * TARGETS[:size])


@pytest.mark.parametrize("in_processes", [False, True])
def test_many_solves_and_a_search_leave_hess_until_it_is_read(in_processes):
    model, sweep = nq.compile(crowd()), [{"c": TARGETS}, {"c": 2 * TARGETS}]
    with ProcessPoolExecutor(1) as pool:
        executor = pool if in_processes else None
        results = model.solve_many(np.zeros((2, N)), parameters=iter(sweep), executor=executor)
        results += model.search(2, seed=0, parameters=sweep[1], executor=executor)
    for result, own in zip(results, [*sweep, sweep[1]], strict=True):
        assert_allclose(result.x, crowd_minimum(own["c"]), atol=1e-12)
        assert_crowd_hessian(pickle.loads(pickle.dumps(result)), own["c"])


def test_a_generated_module_solves_without_the_hessian(tmp_path):
    module = s.imported(nq.generate(crowd(), tmp_path / "crowd.py"))
    result = module.solve(parameters={"c": 2 * TARGETS})
    assert_allclose(result.x, crowd_minimum(2 * TARGETS), atol=1e-12)
    assert_crowd_hessian(result, 2 * TARGETS)
    with pytest.raises(module.ProblemError, match="couples too many"):
        module.hessian(result.x)


def test_a_residual_may_read_every_variable():
    rows = [nq.each(v[i] ** 3 + v[i] - c[i], (i, 0, N - 2)), total(v[i]) - 1]
    solved = nq.minimize(nq.Problem.equations(rows, start={v: 0}, parameters={c: TARGETS}))
    assert solved.success and solved.x.sum() == pytest.approx(1)
    rows = [nq.each(v[i] - c[i], (i, 0, N - 1)), total(v[i]) / 100]
    fitted = nq.minimize(nq.Problem.least_squares(rows, start={v: 0}, parameters={c: TARGETS}))
    assert fitted.status == "minimum" and "sum of squares" in repr(fitted)
    assert_allclose(fitted.x, TARGETS - TARGETS.sum() / (N + 1e4), atol=1e-10)
    with pytest.raises(nq.ProblemError, match="reads too many"):
        _ = fitted.errors


def test_residuals_that_all_read_every_variable_are_refused():
    rows = nq.each(v[j] - c[j] + total(v[i]) / N, (j, 0, N - 1))
    with pytest.raises(nq.ProblemError, match=r"16,000.*plain objective"):
        nq.compile(nq.Problem.least_squares(rows, start={v: 0}, parameters={c: TARGETS}))


@pytest.mark.parametrize("backend", ["c", "numpy", "lambdify"])
def test_hessian_vector_takes_parameters_and_names(backend):
    model = nq.compile(nq.Problem("a*x^2*y + exp(y)", [x, y], parameters={"a": 1}), backend)
    assert_allclose(model.hessian_vector([2, 0], {"x": 1, "y": -1}, {"a": 3}), [-12, 11])
    with pytest.raises(nq.ProblemError, match="v has length 3"):
        model.hessian_vector([2, 0], [1, 2, 3])


@both_backends
def test_hessian_vector_does_not_form_a_costly_hessian(backend, monkeypatch):
    rows, (w, _, _) = np.random.default_rng(1).normal(size=(300, 400)), arrays(400)
    table = sp.IndexedBase("X", shape=rows.shape)
    objective = sp.Sum(sp.exp(sp.Sum(table[i, j] * w[j], (j, 0, 399))), (i, 0, 299))
    model = nq.compile(nq.Problem(objective, [w], parameters={table: rows}), backend)
    monkeypatch.setitem(model._engine.default.functions, "derivatives", None)
    point, direction = rows[0] / 100, rows[1]
    assert_allclose(model.hessian_vector(point, direction), np.exp(rows @ point) * (rows @ direction) @ rows, rtol=1e-9)
