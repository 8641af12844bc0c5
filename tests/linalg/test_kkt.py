"""A programme's matrices, dense and sparse, in Python and in C, against NumPy's on the whole matrix."""

import numpy as np
import pytest
from kkt_in_c import KktInC
from scipy import sparse

from newq_gen.linalg import elimination
from newq_gen.linalg.kkt import Kkt
from newq_gen.linalg.sparse_kkt import SparseKkt

FORMS = {
    "dense": (np.array, np.array),
    "sparse": (sparse.csr_array, sparse.csr_array),
    "sparse, without qdldl": (sparse.csr_array, sparse.csr_array),
    "sparse H": (sparse.csr_array, np.array),
    "sparse J": (np.array, sparse.csr_array),
}
FORMS |= {
    f"{name} in C, with {factors}": forms
    for name, forms in FORMS.items()
    for factors in ("supernodes", "dense factors")
    if "qdldl" not in name
}


@pytest.fixture(params=FORMS)
def loaded(request, monkeypatch):
    """From H and J to their Kkt, and the variables at fault in each."""
    if "qdldl" in request.param:
        monkeypatch.setattr(elimination, "has_qdldl", lambda: False)

    def load(hessian, jacobian):
        hessian, jacobian = (
            form(matrix) for form, matrix in zip(FORMS[request.param], (hessian, jacobian), strict=True)
        )
        if "in C" in request.param:
            return (kkt := KktInC(hessian, jacobian, "supernodes" in request.param)), *kkt.faults
        kkt = Kkt() if request.param == "dense" else SparseKkt({})
        return kkt, kkt.set_hessian(hessian), kkt.set_jacobian(jacobian)

    return load


def matrices(seed, n=70, m=30):
    rng = np.random.default_rng(seed)
    half, jacobian = (rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 0.08) for rows in (n, m))
    jacobian[0], jacobian[1] = 1.0, 0.0
    return rng, half + half.T, jacobian


def test_products_and_maxima(loaded):
    rng, hessian, jacobian = matrices(0)
    kkt, x, y = loaded(hessian, jacobian)[0], rng.random(70), rng.random(30)
    for found, expected in [
        (kkt.times(x), jacobian @ x),
        (kkt.transposed_times(y), y @ jacobian),
        (kkt.magnitudes_times(x), abs(jacobian) @ x),
        (kkt.transposed_magnitudes_times(y), y @ abs(jacobian)),
        (kkt.row_maxima(x), abs(jacobian * x).max(axis=1)),
        (kkt.column_maxima(y), abs(jacobian.T * y).max(axis=1)),
        (kkt.column_reaches(y), (y / np.where(jacobian, abs(jacobian), np.inf).T).max(axis=1)),
        (kkt.hessian_times(x), hessian @ x),
        (kkt.hessian_magnitudes_times(x), abs(hessian) @ x),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-13)


def test_entries_that_are_not_finite_count_as_zero_and_name_their_variables(loaded):
    kkt, in_hessian, in_jacobian = loaded(np.diag([1, np.nan, 2]), [[1, 2, np.inf]])
    assert (in_hessian.tolist(), in_jacobian.tolist()) == ([False, True, False], [False, False, True])
    assert (kkt.times(np.ones(3)).tolist(), kkt.hessian_times(np.ones(3)).tolist()) == ([3], [1, 0, 2])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spread", [0, 40])
def test_definiteness_and_solutions_in_any_units_with_some_taken_out(loaded, seed, spread):
    rng, hessian, jacobian = matrices(seed)
    give, stays = 10 ** rng.uniform(-4, 4, 30), rng.random(100) < 0.9
    moves, binds, units = stays[:70], stays[70:], 10 ** rng.uniform(-spread, spread, 100)
    condensed = hessian + (jacobian.T * binds / give) @ jacobian
    least, (across, down) = np.linalg.eigvalsh(condensed[moves][:, moves])[0], np.split(units, [70])
    kkt = loaded(hessian * np.outer(across, across), jacobian * np.outer(down, across))[0]
    for margin in -1e-3, 1e-3, -1, 1:
        own = np.where(stays, np.r_[np.full(70, margin - least), give] * units**2, np.inf)
        assert kkt.factor(*np.split(own, [70])) == (margin > 0)
    whole = np.block([[hessian + (1 - least) * np.eye(70), jacobian.T], [jacobian, -np.diag(give)]])
    right, expected = rng.normal(size=100), np.zeros(100)
    expected[stays] = np.linalg.solve(whole[stays][:, stays], right[stays])
    np.testing.assert_allclose(np.concatenate(kkt.solve(*np.split(right * units, [70]))) * units, expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_rounding_does_not_make_dependent_rows_look_indefinite(loaded, seed):
    """A transport problem near its answer. The supplies add up to the demands, so one row is implied."""
    rng, ones, identity = np.random.default_rng(seed), np.ones((1, 12)), np.eye(12)
    jacobian = np.vstack([np.kron(identity, ones), np.kron(ones, identity)])
    kkt = loaded(np.zeros((144, 144)), jacobian)[0]
    is_used = rng.random(144) < 0.15
    assert kkt.factor(np.where(is_used, 1e-8, 1e9), np.full(24, 1e-10))
    wanted = jacobian @ (is_used * rng.random(144))
    np.testing.assert_allclose(jacobian @ kkt.solve(np.zeros(144), wanted)[0], wanted, atol=1e-6)


def test_a_dense_row_and_a_dense_column_cause_no_fill_and_plans_are_kept():
    size, plans = 30_000, {}
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    jacobian = sparse.csr_array(sparse.bmat([[steps, np.ones((size - 1, 1))], [np.ones((1, size)), None]]))
    for _ in range(2):
        kkt = SparseKkt(plans)
        kkt.set_hessian(sparse.csr_array(sparse.identity(size + 1)))
        kkt.set_jacobian(jacobian)
        assert kkt.factor(np.zeros(size + 1), np.ones(size))
        step, change = kkt.solve(np.ones(size + 1), np.ones(size))
        np.testing.assert_allclose(np.r_[step + change @ jacobian, jacobian @ step - change], 1, atol=1e-6)
    assert [len(kept) for kept in plans.values()] == [1]


@pytest.mark.parametrize("shape", ["grid", "dense columns"])
def test_supernodes_of_every_width_in_c(shape):
    """A grid has wide ones. Rows that share a few dense columns have their updates joined."""
    rng, line = np.random.default_rng(0), sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
    left = sparse.kronsum(line, line) if shape == "grid" else rng.normal(size=(900, 13))
    jacobian = sparse.csr_array(sparse.hstack([left, sparse.identity(900)]))
    size = jacobian.shape[1]
    hessian, give = sparse.csr_array(sparse.diags_array(rng.uniform(1, 2, size))), rng.uniform(0.1, 1, 900)
    kkt, top, bottom = KktInC(hessian, jacobian, True), rng.normal(size=size), rng.normal(size=900)
    assert kkt.factor(np.zeros(size), give)
    step, change = kkt.solve(top, bottom)
    np.testing.assert_allclose(hessian @ step + change @ jacobian, top, atol=1e-10)
    np.testing.assert_allclose(jacobian @ step - give * change, bottom, atol=1e-10)
    assert kkt.plan.panels[-1] < 60 * len(kkt.plan.order)
