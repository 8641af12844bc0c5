"""Jacobians of families: which are sparse, and that their patterns follow the data."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import sparse
from support import assert_function, dense, i, j, x, y

import newq_gen as nq
from newq_gen.backends.numpy.source import RUNTIME, NumpySource
from newq_gen.backends.statements import program_nodes
from newq_gen.program.build import build_program

both = pytest.mark.parametrize("backend", ["c", "numpy"])
N = 300
u, e = sp.IndexedBase("u", shape=(N,)), sp.IndexedBase("e", shape=(N,))
POINT = np.random.default_rng(0).uniform(0.5, 1.5, N)


def windows(p):
    return np.lib.stride_tricks.sliding_window_view(p, 7)


@pytest.mark.parametrize(
    ("outputs", "f", "is_sparse"),
    [
        (
            nq.each(sp.sin(sp.Sum(u[i + j] ** 2, (j, 0, 6))), (i, 0, N - 7)),
            lambda p: np.sin(windows(p**2).sum(1)),
            True,
        ),
        (nq.each(sp.Product(u[i + j], (j, 0, 6)), (i, 0, N - 7)), lambda p: windows(p).prod(1), True),
        (
            [nq.each(u[i] ** 2, (i, 0, N - 1)), sp.Sum(u[i] ** 3, (i, 0, N - 1))],
            lambda p: np.r_[p**2, np.sum(p**3)],
            True,
        ),
        (nq.each(sp.Sum(u[j] ** 2, (j, 0, i)), (i, 0, N - 1)), lambda p: np.cumsum(p**2), False),
        (nq.each(u[i] / sp.Sum(u[j], (j, 0, N - 1)), (i, 0, N - 1)), lambda p: p / p.sum(), False),
        (nq.each(u[i] * u[i + 1], (i, 0, 9)), lambda p: p[:10] * p[1:11], False),
    ],
)
@both
def test_a_jacobian_is_sparse_if_it_is_large_and_has_few_entries(backend, outputs, f, is_sparse):
    found = nq.compile(nq.Function(outputs, [u]), backend).derivatives(POINT)
    assert sparse.issparse(found[1]) == is_sparse
    assert_function(found, f, POINT)


@both
def test_the_pattern_follows_new_indices_in_every_thread(backend):
    f = nq.compile(nq.Function(nq.each(u[i] * u[e[i]], (i, 0, N - 1)), [u], parameters={e: np.arange(N)}), backend)

    def check(seed):
        ends = np.random.default_rng(seed % 3).integers(0, N, N)
        assert_function(f.derivatives(POINT, {e: ends}), lambda p: p * p[ends], POINT)
        assert_function(f.derivatives(POINT), lambda p: p * p, POINT)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(check, range(12)))


def test_one_long_row_does_not_cost_as_all_do():
    matrix = sparse.vstack([np.ones((1, N)), sparse.eye_array(N) + sparse.eye_array(N, k=7)], "csr")
    ptr, column = sp.IndexedBase("ptr", shape=(N + 2,)), sp.IndexedBase("column", shape=(matrix.nnz,))
    rows = nq.each(sp.sin(sp.Sum(u[column[j]] ** 2, (j, ptr[i], ptr[i + 1] - 1))), (i, 0, N))
    f = nq.compile(nq.Function(rows, [u], parameters={ptr: matrix.indptr, column: matrix.indices}), "c")
    assert_function(f.derivatives(POINT), lambda p: np.sin(matrix @ p**2), POINT)
    assert f._engine.default._compiled.work_size < 5 * matrix.nnz


@both
def test_a_parameter_may_choose_the_row(backend):
    w, row = sp.IndexedBase("w", shape=(3, 4)), sp.Symbol("row")
    f = nq.compile(nq.Function(nq.each(w[row, j] ** 2, (j, 0, 3)), [w], parameters={row: 1}), backend)
    assert_function(f.derivatives(POINT[:12], {row: 2}), lambda p: p[8:] ** 2, POINT[:12])


@both
def test_sparse_jacobians_share_nothing_and_come_as_a_list(backend):
    f = pickle.loads(pickle.dumps(nq.compile(nq.Function(nq.each(u[i] ** 2, (i, 0, N - 1)), [u]), backend)))
    first, second = f.jacobian([0 * POINT, POINT])
    first.eliminate_zeros()
    assert (first.nnz, second.nnz) == (0, N)
    assert_allclose(f.jacobian(POINT).toarray(), np.diag(2 * POINT))


@both
def test_a_row_that_is_not_used_cannot_spoil_the_others(backend):
    root = sp.Sum(sp.sqrt(u[i + j] - 1), (j, 0, 6))
    rows = sp.Piecewise((sp.sin(root), u[i] > 5), (u[i], True))
    values, jacobian = nq.compile(nq.Function(nq.each(rows, (i, 0, N - 7)), [u]), backend).derivatives(POINT)
    assert_allclose(values, POINT[:-6])
    assert_allclose(dense(jacobian), np.eye(N - 6, N))


@both
def test_residuals_are_those_before_the_loss_and_over_sigma(backend):
    model = nq.compile(nq.Problem.least_squares([x - 10, x * y], loss="cauchy"), backend)
    assert_function((model.residuals([2, 3]), model.jacobian([2, 3])), lambda p: [p[0] - 10, p[0] * p[1]], np.r_[2, 3])
    fit = nq.compile(nq.Problem.fit("r = x*t", {"t": [1, 2], "r": [3, 5]}, start={x: 1}, sigma=0.5), backend)
    assert fit.residuals([1], {"t": [1, 2, 3], "r": [3, 5, 4]}).tolist() == [4, 6, 2]
    assert fit.jacobian([1]).tolist() == [[-2], [-4]]
    with pytest.raises(nq.ProblemError, match="residuals"):
        nq.compile(nq.Problem(x**2), backend).residuals([1])


@both
def test_a_variable_may_have_a_name_that_kernels_use(backend):
    names = sp.symbols([*RUNTIME, "outputs", "at_point", "count1", "slot1", "stretches1", "newq_misses"])
    family = nq.each(sum(names) * sp.Product(1 + names[0] / (j + 1), (j, 0, i)), (i, 0, 5), (j, i, i))
    found = nq.compile(nq.Function(family, names), backend).derivatives(POINT[: len(names)])
    assert_function(found, lambda p: p.sum() * np.cumprod(1 + p[0] / np.arange(1, 7)), POINT[: len(names)])


@both
def test_the_states_of_a_simulation_take_linear_work(backend):
    def states(count):
        found = [x]
        for _ in range(count):
            found.append(sp.Mul(y, sp.cos(found[-1], evaluate=False), evaluate=False))
        return nq.Function(found, [x, y])

    short, long = (len(program_nodes(build_program(states(count)))) for count in (20, 80))
    assert long < 4.5 * short
    found = nq.compile(states(2), backend).derivatives(POINT[:2])
    assert_function(found, lambda p: [p[0], p[1] * np.cos(p[0]), p[1] * np.cos(p[1] * np.cos(p[0]))], POINT[:2])


def test_numpy_code_reads_as_the_formula():
    program = build_program(nq.Function(nq.each(u[i + 1] - sp.exp(u[i]), (i, 0, 9)), [u]))
    assert "outputs[0:10] = u[1:11] - np.exp(u[0:10])" in NumpySource(program).kernel("outputs_values")
    w = sp.IndexedBase("w", shape=(5, 6))
    program = build_program(nq.Function(nq.each(w[i + 1, j] - u[j], (i, 0, 3), (j, 1, 4)), [w, u]))
    assert "= w[1:5, 1:5] - u[None, 1:5]" in NumpySource(program).kernel("outputs_values")


def test_written_out_equations_keep_a_dense_hessian():
    model = nq.compile(
        nq.Problem.equations([u[k] ** 3 + u[k] - u[k // 2] - 1 for k in range(N)], start={u: 0}), "numpy"
    )
    result = model.solve()
    assert (result.status, result.x.tolist()) == ("minimum", pytest.approx([1] * N))
    assert_allclose(result.hess, 2 * dense(model.jacobian(result.x).T @ model.jacobian(result.x)), atol=1e-12)
    assert isinstance(result.hess, np.ndarray) and sparse.issparse(model.jacobian(result.x))
