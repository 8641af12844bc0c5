"""Least squares on sparse matrices, and the diagonal of the inverse, against the dense SVD."""

import numpy as np
import pytest
import scipy.sparse

from newq_gen.linalg import jacobian
from newq_gen.linalg.elimination import Elimination
from newq_gen.linalg.fronts import Fronts
from newq_gen.linalg.jacobian import JacobianPattern, SparseJacobian
from newq_gen.linalg.patterns import symmetrised
from newq_gen.linalg.pseudoinverse import Factoriser, Pseudoinverse

SIZE = 300


def scattered(rows, rng):
    return scipy.sparse.random(rows, SIZE, 3 / SIZE, random_state=rng).toarray() + np.eye(rows, SIZE)


def matrix_of(name):
    rng = np.random.default_rng(0)
    tall, square, bend = scattered(2 * SIZE, rng), scattered(SIZE, rng), np.diff(np.eye(SIZE + 4), 4, axis=0)[:, :-4]
    near = np.c_[tall[:, :-1], tall[:, 0] + 1e-9 * tall[:, -1]]
    return {
        "tall": tall,
        "wide": scattered(SIZE // 2, rng) + np.eye(SIZE // 2, SIZE, SIZE // 2),
        "square": square,
        "square, with no diagonal": square[rng.permutation(SIZE)],
        "square, symmetric and indefinite": square + square.T - 3 * np.eye(SIZE),
        "square, negative definite": -square.T @ square,
        "square and singular": np.c_[square[:, :-1], square[:, 0] - square[:, 1]],
        "a band of poor condition": bend,
        "a full row": np.r_[tall, np.ones((1, SIZE))],
        "dependent": np.c_[tall[:, :-2], tall[:, 0] + tall[:, 1], 3 * tall[:, 2]],
        "nearly dependent": near,
        "dependent and nearly so": np.c_[near[:, :-2], near[:, 4] - near[:, 5], near[:, -1]],
    }[name]


NAMES = [
    *("tall", "wide", "square", "square, with no diagonal", "square, symmetric and indefinite"),
    *("square, negative definite", "square and singular", "a band of poor condition", "a full row"),
    *("dependent", "nearly dependent", "dependent and nearly so"),
]


def sparse_jacobian(matrix):
    rows = scipy.sparse.csr_array(matrix)
    return SparseJacobian(JacobianPattern(rows), rows.data)


def assert_close(actual, expected, share=1e-3):
    assert np.linalg.norm(actual - expected) <= share * np.linalg.norm(expected)


@pytest.mark.parametrize("damping", [0, 1e-8, 0.1])
@pytest.mark.parametrize("name", NAMES)
def test_the_shortest_solution_and_the_rank(name, damping):
    rng = np.random.default_rng(1)
    matrix = matrix_of(name) * 10 ** rng.uniform(-20, 20, SIZE)
    lengths, residuals = np.linalg.norm(matrix, axis=0), rng.normal(size=len(matrix))
    if damping:  # of residuals that are out of reach, rounding over the damping's square would decide the solution
        residuals = matrix @ (rng.normal(size=SIZE) / lengths)
    left, singular, right = np.linalg.svd(matrix / lengths, full_matrices=False)
    singular[singular < 1e-13] = 0
    expected = (residuals @ left * singular / np.maximum(singular**2 + damping**2, 1e-300)) @ right
    inverse = Pseudoinverse(
        Factoriser(Elimination({})), sparse_jacobian(matrix), lengths, damping * lengths if damping else None
    )
    solution, image = inverse.solve(residuals, residuals @ matrix)
    assert_close(solution * lengths, expected)
    assert_close(image, matrix / lengths @ expected)
    if not damping:
        assert inverse.has_full_rank() == ((singular > 0).sum() == SIZE)
        assert inverse.has_full_rank() or inverse.has_independent_rows() == (name == "wide")


@pytest.mark.parametrize("name", ["tall", "square"])
@pytest.mark.parametrize("change", ["slight", "great", "a loss of rank"])
def test_earlier_factors_serve_only_while_they_are_right(name, change):
    rng, factoriser, matrix = np.random.default_rng(2), Factoriser(Elimination({})), matrix_of(name)
    matrix[:, -1] = matrix[:, 0] * (1 + rng.uniform(-0.1, 0.1, len(matrix))) + 0.01 * np.eye(len(matrix))[SIZE - 1]
    first = sparse_jacobian(matrix)
    Pseudoinverse(factoriser, first, first.column_lengths())
    earlier, rows, columns = factoriser.latest, *matrix.nonzero()
    if change == "a loss of rank":
        matrix[:, -1] = matrix[:, 0]
    else:
        matrix *= 1 + rng.uniform(-1, 1, matrix.shape) * (1e-6 if change == "slight" else 0.9)
    later, residuals = SparseJacobian(first.pattern, matrix[rows, columns]), matrix[:, 100:200].sum(axis=1)
    inverse = Pseudoinverse(factoriser, later, later.column_lengths())
    assert_close(inverse.solve(residuals, residuals @ matrix)[1], residuals)
    assert inverse.has_full_rank() == (change != "a loss of rank")
    assert (factoriser.latest is earlier) == (change == "slight")


@pytest.mark.parametrize("is_listed", [True, False])
def test_the_gram_matrix_keeps_its_pattern_where_entries_vanish(is_listed, monkeypatch):
    if not is_listed:
        monkeypatch.setattr(jacobian, "_PRODUCTS_PER_ENTRY", 0)
        monkeypatch.setattr(jacobian, "_FEW_PRODUCTS", 0)
    matrix = scipy.sparse.csr_array(matrix_of("tall"))
    gram = JacobianPattern(matrix).gram
    count, matrix.data[::3] = gram.of(matrix.data).nnz, 0
    assert gram.of(matrix.data).nnz == count
    np.testing.assert_allclose(gram.of(matrix.data).toarray(), (matrix.T @ matrix).toarray())


@pytest.mark.parametrize("name", ["tall", "wide", "a band of poor condition", "a full row", "dependent"])
def test_the_inverse_by_fronts(name):
    matrix = matrix_of(name)
    rows = scipy.sparse.csr_array(matrix)
    fronts = Fronts(symmetrised(scipy.sparse.csr_array(abs(rows.T) @ abs(rows))))
    pinned, null = fronts.eliminate_gram(rows, 1e-13)
    assert (~pinned).sum() == np.linalg.matrix_rank(matrix)
    assert null.any() == pinned.any() and np.linalg.norm(matrix @ null) <= 1e-12 * np.linalg.norm(null)
    root = np.linalg.pinv(matrix * ~pinned, 1e-14)
    assert_close(fronts.inverse(), root @ root.T, 1e-5)
    np.testing.assert_allclose(fronts.gram_inverse_diagonal()[~pinned], (root**2).sum(axis=1)[~pinned], rtol=1e-5)
