"""Lanczos's iteration says of a matrix what its eigenvalues do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from newq_gen.linalg import lanczos
from newq_gen.linalg.fill import sparse_factoring_time
from newq_gen.linalg.iterated import Allowance, Iterated, Products
from newq_gen.linalg.symmetric import Symmetric

SIZE = 120


class Limited(Allowance):
    accuracy = 1e-8

    def __init__(self, most=10_000, can_form=False):
        self.most, self.can_form = most, can_form

    def allows(self, count, matrix):
        self.has_run_out = self.can_form and count >= self.most
        return count < self.most


def with_eigenvalues(values, seed=0):
    vectors = np.linalg.qr(np.random.default_rng(seed).normal(size=(SIZE, SIZE)))[0]
    return vectors * values @ vectors.T


def iterated(entries, allowance=None):
    formed = Symmetric(entries)
    products = Products(formed.__matmul__, formed.magnitudes_times, formed.diagonal(), lambda: formed)
    return Iterated(allowance or Limited(), products, np.zeros(SIZE), 0.0)


@given(st.sampled_from([-1, -1e-3, -1e-7, -1e-11, 0, 1e-11, 1e-7, 1e-3]), st.integers(0, 3), st.integers(0, 1000))
def test_the_sign_of_the_least_eigenvalue_is_found_beside_null_ones(least, nulls, seed):
    values = np.r_[least, np.zeros(nulls), np.geomspace(1e-2, 1, SIZE - 1 - nulls)]
    matrix = iterated(with_eigenvalues(values, seed))
    shift = matrix.lowest.shift
    assert not matrix.allowance.is_in_doubt
    assert (shift == 0, shift > 2.0**-44) == (values.min() > 0, least < 0)
    assert matrix.lowest.value == pytest.approx(values.min(), rel=0.2, abs=1e-14)


@pytest.mark.parametrize("shift", [0, 0.5, -0.9e-3])
def test_a_solve_has_the_accuracy_that_is_asked(shift):
    entries, right = with_eigenvalues(np.geomspace(1e-3, 1, SIZE)), np.arange(SIZE, dtype=float)
    exact = np.linalg.solve(entries + shift * np.eye(SIZE), right)
    assert np.linalg.norm(iterated(entries).factor(shift).solve(right) - exact) < 1e-8 * np.linalg.norm(exact)
    assert not iterated(entries).factor(-1.1e-3).exists()


def test_an_open_question_is_no_answer_unless_a_factorisation_takes_over():
    entries = with_eigenvalues(np.geomspace(1e-9, 1, SIZE))
    alone, backed = iterated(entries, Limited(20)), iterated(entries, Limited(20, can_form=True))
    assert not alone.factor(0.0).exists() and alone.allowance.is_in_doubt
    assert backed.factor(0.0).exists() and not backed.allowance.is_in_doubt
    assert_allclose(entries @ backed.factor(0.0).solve(np.ones(SIZE)), 1, rtol=1e-5)


def test_vectors_that_were_not_kept_are_made_again(monkeypatch):
    def softest():
        return iterated(with_eigenvalues(np.linspace(0.01, 1, SIZE))).softest()

    kept = softest()
    monkeypatch.setattr(lanczos, "_ROOM_FOR_BASIS", 5 * SIZE)
    assert_allclose(softest(), kept, atol=1e-12)


def graph(first, second):
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (max(first.max(), second.max()) + 1,) * 2)
    return sparse.csr_array(links + links.T + sparse.identity(links.shape[0]))


def test_a_tree_is_seen_to_factorise_quickly_though_its_band_is_wide():
    rng, nodes = np.random.default_rng(0), np.arange(1, 8000)
    tree, tangle = graph(nodes, rng.integers(0, nodes)), graph(np.tile(nodes, 3), rng.integers(0, 8000, 3 * 7999))
    assert sparse_factoring_time(tree, 0) < 1e-4 * sparse_factoring_time(tangle, 0)
