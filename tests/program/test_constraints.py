"""The kernels of a programme, against sympy's derivatives of the rows written out."""

import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.sparse import issparse
from support import dense

import newq_gen as nq
from newq_gen.engine import build_engine
from newq_gen.program.build import build_program

x, y, z = sp.symbols("x y z")
i, j = sp.symbols("i j", integer=True)
N = 48
u, a = sp.IndexedBase("u", shape=(N,)), sp.IndexedBase("a", shape=(6, N))
TABLE = np.random.default_rng(0).normal(size=(6, N))
every = i, 0, N - 1


def programme(problem, backend="numpy", parameters=None):
    return build_engine(problem, backend).bind(parameters).objective.programme


def assert_kernels(got, unknowns, objective, rows):
    """Each row is differentiated by the unknowns that it reads."""
    rng, size = np.random.default_rng(1), len(unknowns)
    point, weights = rng.uniform(0.5, 1.5, size), rng.normal(size=len(rows) + 1)
    at, places = dict(zip(unknowns, map(sp.Float, point), strict=True)), {v: k for k, v in enumerate(unknowns)}
    values, slopes, hessian = np.zeros(len(weights)), np.zeros((len(weights), size)), np.zeros((size, size))
    for k, row in enumerate(map(sp.sympify, [*rows, objective])):
        values[k] = row.xreplace(at)
        for term in sp.Add.make_args(row):
            for v in term.free_symbols & places.keys():
                slopes[k, places[v]] += float((slope := term.diff(v)).xreplace(at))
                for w in slope.free_symbols & places.keys():
                    hessian[places[v], places[w]] += weights[k] * float(slope.diff(w).xreplace(at))
    close = {"rtol": 1e-11, "atol": 1e-12}
    found, jacobian = got.constraints(point)
    assert_allclose([found, got.constraints_values(point)], [values[:-1]] * 2, **close)
    assert_allclose(dense(jacobian), slopes[:-1], **close, strict=True)
    assert_allclose([got.smooth_value(point), got.smooth_gradient(point)[0]], values[-1], **close)
    assert_allclose(got.smooth_gradient(point)[1], slopes[-1], **close)
    for ours, right in zip(got.lagrangian(point, weights), (weights @ values, weights @ slopes, hessian), strict=True):
        assert_allclose(dense(ours), right, **close)
    assert got.constraints_rounding(point).shape == found.shape and got.smooth_rounding(point).shape == (1,)
    assert np.all((got.constraints_rounding(point) >= 0) & (got.constraints_rounding(point) < 1e-10))


@pytest.mark.parametrize("backend", ["c", "numpy", "lambdify"])
def test_rows_are_left_less_right_and_the_reverse_for_at_least(backend):
    constraints = ["x*y = p", x**2 + z >= sp.exp(y), "0 <= x*y*z <= 2", "p >= 0", "3 > z/x > y"]
    got = programme(nq.Problem(x * sp.sin(y), [x, y, z], parameters={"p": 2}, constraints=constraints), backend)
    rows = [x * y - 2, sp.exp(y) - x**2 - z, -x * y * z, x * y * z - 2, -2, z / x - 3, y - z / x]
    assert_kernels(got, [x, y, z], x * sp.sin(y), rows)
    assert "".join(got.outline.senses) == "=<<+<<+"


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_loops_sums_and_written_out_rows_share_sparse_matrices(backend):
    linear = sp.Sum(a[j, i] * u[i], every)
    written = [row for k in range(20) for row in (u[k] * u[(7 * k) % N] <= k + 1, sp.Eq(sp.exp(u[k]), u[k + 3] / 2))]
    constraints = [
        nq.each([sp.Eq(u[i + 1] - u[i], sp.sin(u[i]) * u[i + 1]), (u[i] ** 3 >= 0) & (u[i] ** 3 <= 5)], (i, 0, N - 2)),
        *written,
        nq.each([linear <= u[j], 2 * linear >= -1], (j, 0, 1)),
        sp.Eq(sp.Sum(u[i] ** 2, every) + u[0], 3),
        nq.each(u[i] * u[j] <= sp.Sum(u[sp.Symbol("k") + i], ("k", 0, 5)) ** 2, (j, 0, i), (i, 0, 2)),
    ]
    problem = nq.Problem(sp.Sum(u[i] ** 4, every), [u], parameters={a: TABLE}, constraints=constraints)
    got, v = programme(problem, backend), sp.symbols(f"v:{N}")
    sides = [(-(w**3), w**3 - 5) for w in v]
    order = 1 if got.constraints_values(np.ones(N))[1] == -1 else -1  # sympy sorts the sides of an And
    rows = [row for k in range(N - 1) for row in (v[k + 1] - v[k] - sp.sin(v[k]) * v[k + 1], *sides[k][::order])]
    rows += [row for k in range(20) for row in (v[k] * v[(7 * k) % N] - k - 1, sp.exp(v[k]) - v[k + 3] / 2)]
    rows += [row for k in (0, 1) for row in (TABLE[k] @ v - v[k], -1 - 2 * (TABLE[k] @ v))]
    rows += [sum(w**2 for w in v) + v[0] - 3]
    rows += [v[m] * v[n] - sum(v[m : m + 6]) ** 2 for m in range(3) for n in range(m + 1)]
    assert_kernels(got, v, sum(w**4 for w in v), rows)
    assert issparse(got.constraints(np.ones(N))[1]) and issparse(got.lagrangian(np.ones(N), np.ones(len(rows) + 1))[2])
    assert [each.shape for each in got.outline.constraints] == [(N - 1, 2), *[()] * 40, (2, 2), (), (6,)]


@pytest.mark.parametrize("backend", ["c", "numpy", "lambdify"])
def test_a_fit_weighs_its_sum_of_squares(backend):
    data = {"t": [1.0, 2, 3], "s": [2.0, 1, 5]}
    problem = nq.Problem.fit("s = x*exp(y*t)", data, start={x: 1, y: 1}, constraints="x*y <= 1")
    objective = sum((s - x * sp.exp(y * t)) ** 2 for t, s in zip(*data.values(), strict=True))
    assert_kernels(programme(problem, backend), [x, y], objective, [x * y - 1])


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_an_engine_travels_with_its_programme_and_the_objectives_own_hessian(backend):
    engine = build_engine(nq.Problem(x**3, [x, y], constraints=["x*y = 1"]), backend)
    objective = pickle.loads(pickle.dumps(engine)).bind().objective
    assert_kernels(objective.programme, [x, y], x**3, [x * y - 1])
    assert_allclose(objective.derivatives(np.ones(2))[2], [[6, 0], [0, 0]])


def test_a_row_over_all_the_variables_leaves_the_hessian_sparse():
    n = 200_000
    w, over = sp.IndexedBase("w", shape=(n,)), (i, 0, n - 1)
    got = programme(nq.Problem(0, [w], constraints=[sp.Eq(sp.Sum(w[i] ** 2, over), 1), sp.Sum(w[i], over) >= 0]))
    hessian = got.lagrangian(np.ones(n), np.array([3.0, 5, 7]))[2]
    assert hessian.nnz == n and np.all(hessian.diagonal() == 6)
    with pytest.raises(nq.ProblemError, match="couples too many.*variable of its own"):
        build_program(nq.Problem(0, [w], constraints=[sp.Sum(w[i], over) ** 2 <= 1]))


def test_the_pattern_follows_the_number_of_a_fits_rows():
    model = sum(u[k] for k in (0, 1, 3, 7, 15, 24, 40)) * y  # on too many diagonals for bands
    data, pinned = {x: [1.0], y: [1.0]}, nq.each(sp.Eq(u[i], 1), every)
    engine = build_engine(nq.Problem.fit(sp.Eq(x, model), data, start={u: 0}, constraints=pinned), "c")
    for rows in 1, 300, 2:
        got = engine.bind({x: np.ones(rows), y: np.ones(rows)}).objective.programme
        assert got.lagrangian(np.zeros(N), np.ones(N + 1))[2][3, 40] == 2 * rows


def test_what_is_not_finite_in_a_constraint_is_named():
    problem = nq.Problem(x, [x, u], constraints=[x <= 1, nq.each(sp.log(u[i] - 3) <= x, every)])
    point = np.where(np.arange(N + 1) == 8, 0, 4.0)
    assert build_engine(problem, "numpy").bind().objective.explain(point) == "log(u[i] - 3) is nan at i = 7"


def test_an_index_of_a_constraint_is_checked():
    with pytest.raises(nq.ProblemError, match="outside u"):
        programme(nq.Problem(0, [u], constraints=nq.each(u[i + 1] >= u[i], every)))


def test_written_out_rows_of_one_shape_are_a_loop():
    v = sp.symbols("v:200")
    program = build_program(nq.Problem(0, v, constraints=[v[k] * v[k // 2] <= k + 1 for k in range(1, 200)]))
    assert sum(len(block.terms) for _, block in program.outputs["constraints"].blocks) == 1
