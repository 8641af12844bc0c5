"""Cholesky's factorisation of sparse matrices. A pattern is studied once, to choose the library that suits it."""

import contextlib
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from .blocks import Schur, schur_plan
from .patterns import (
    Inverse,
    Pivoted,
    Plans,
    coordinates,
    hubs_and_others,
    if_definite,
    plan_for,
    with_entries,
    with_places,
)
from .superlu import dominant_lu, pivoted_lu
from .symmetric import Symmetric
from .thin import Qdldl, has_qdldl

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NARROW_BAND = 32
_LARGEST_BAND = 2**26  # entries
# In operations a second.
_LAPACK_OVER_SUPERLU, _LAPACK_OVER_QDLDL = 16, 6
# Up to this many operations for each entry of the factor, qdldl is quicker than SuperLU, which has supernodes.
_THIN = 300
_SMALL_MATRIX = 2**15  # entries
_ROOM_FOR_BLAS = 2**28  # bytes of address space, for SciPy's libraries and the buffers of a few threads


class Elimination:
    """Factorises symmetric matrices, by plans that it keeps for their patterns."""

    def __init__(self, plans: Plans) -> None:
        with contextlib.suppress(MemoryError):  # a small matrix leaves it whatever room there is
            start_blas()
        self._plans = plans

    def factor(self, matrix: "csr_array", diagonal: np.ndarray) -> Inverse | None:
        """None unless the matrix is positive definite. ``diagonal`` stands in for its own."""
        plan = plan_for(self._plans, matrix, _best_plan)
        if plan.order is None:
            return plan.factor(matrix.data, diagonal)
        order, inverse = plan.order, plan.factor(matrix.data, diagonal[plan.order])
        if inverse is None:
            return None

        def reordered(vector: np.ndarray) -> np.ndarray:
            solution = np.empty_like(vector)
            solution[order] = inverse(vector[order])
            return solution

        return reordered


@cache
def start_blas() -> None:
    """OpenBLAS spins or exits if it cannot get its buffers, so it takes them before a factorisation takes the rest."""
    try:
        np.empty(_ROOM_FOR_BLAS, np.uint8)
    except MemoryError:
        raise MemoryError("there is too little memory left for a sparse factorisation") from None
    from scipy.linalg import lapack

    # SciPy and NumPy may each have a copy of it.
    lapack.dpotrf(np.eye(2))
    np.linalg.cholesky(np.eye(2))


def _best_plan(matrix: "csr_array") -> "_Band | _Bordered | _SuperLU | Qdldl | Schur":
    if matrix.nnz > _SMALL_MATRIX:
        start_blas()
    size, (hubs, others) = matrix.shape[0], hubs_and_others(matrix)
    # A border is held dense, which pays if it has no more entries than the matrix.
    if 0 < hubs.size <= min(NARROW_BAND, matrix.nnz // size) and (bordered := _bordered(matrix, hubs, others)):
        return bordered
    band = narrowest_band(matrix)
    if band.width <= NARROW_BAND:
        return band
    if schur := schur_plan(matrix):
        return schur
    order, heights = minimum_degree(matrix, hubs, others)
    operations, fill = heights @ heights, heights.sum()
    is_thin = operations < _THIN * fill and has_qdldl()
    advantage = _LAPACK_OVER_QDLDL if is_thin else _LAPACK_OVER_SUPERLU
    if (size - 2 * band.width / 3) * band.width**2 < advantage * operations and size * band.width <= _LARGEST_BAND:
        return band
    return Qdldl(matrix) if is_thin else _SuperLU(matrix, order, fill)


def indefinite_plan(matrix: "csr_array") -> "_SuperLU | Qdldl":
    """For pivots of either sign. The pattern is symmetric, and has the whole diagonal."""
    if matrix.nnz > _SMALL_MATRIX:
        start_blas()
    order, heights = minimum_degree(matrix, *hubs_and_others(matrix))
    is_thin = heights @ (1.0 * heights) < _THIN * heights.sum() and has_qdldl()
    return Qdldl(matrix) if is_thin else _SuperLU(matrix, order, heights.sum())


def narrowest_band(matrix: "csr_array") -> "_Band":
    band = _Band(matrix, None)
    if band.width <= 2:
        return band
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return min(band, _Band(matrix, reverse_cuthill_mckee(matrix, True)), key=lambda plan: plan.width)


def _bordered(matrix: "csr_array", hubs: np.ndarray, others: np.ndarray) -> "_Bordered | None":
    """The plan for a matrix that is a narrow band but for its hubs."""
    inside = with_places(matrix)[others][:, others]
    band = narrowest_band(inside)
    if band.width > NARROW_BAND:
        return None
    order = np.concatenate([others if band.order is None else others[band.order], hubs])
    return _Bordered(matrix, order, band, inside.data)


def minimum_degree(matrix: "csr_array", hubs: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the variables that keeps the factors sparse, and about how many entries their columns then have."""
    if not others.size:
        return hubs, np.full(hubs.size, float(hubs.size))
    factors = dominant_lu(matrix[others][:, others].tocsc(), "MMD_AT_PLUS_A")
    inside = others[np.argsort(factors.perm_c)]
    # A column is counted with the hubs that its own variable meets, though it may inherit more.
    is_hub = np.isin(np.arange(matrix.shape[0]), hubs)
    heights = np.diff(factors.L.indptr) + (with_entries(matrix, np.ones(matrix.nnz)) @ is_hub)[inside]
    return np.r_[inside, hubs], np.r_[heights, hubs.size : 0 : -1]


class _Band:
    def __init__(self, matrix: "csr_array", order: np.ndarray | None) -> None:
        rows, columns = coordinates(matrix, order)
        self.order, self.size, self._entries = order, matrix.shape[0], np.flatnonzero(rows > columns)
        offsets = (rows - columns)[self._entries]
        self.width = int(offsets.max(initial=1))
        self._places = columns[self._entries].astype(np.int64) * (self.width + 1) + offsets

    def factor(self, entries: np.ndarray, diagonal: np.ndarray) -> Inverse | None:
        from scipy.linalg import lapack

        band = np.zeros((diagonal.size, self.width + 1))
        band.reshape(-1)[self._places] = entries[self._entries]
        if self.width == 1 and diagonal.size > 1:
            pivots, multipliers, failure = lapack.dpttrf(diagonal, band[:-1, 1])
            return None if failure else lambda vector: lapack.dpttrs(pivots, multipliers, vector)[0]
        band[:, 0] = diagonal
        lower, failure = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
        return None if failure else lambda vector: lapack.dpbtrs(lower, vector, lower=True)[0]


class _Bordered:
    """A band B, bordered by the columns C of a few hubs, which come last and have the corner D.

    It is positive definite if, and only if, B and Schur's complement D - C' B^-1 C are.
    """

    def __init__(self, matrix: "csr_array", order: np.ndarray, band: _Band, inside: np.ndarray) -> None:
        """``inside`` has the places of the band's entries among the matrix's."""
        self.order, self._band, self._inside = order, band, inside
        rows, columns = coordinates(matrix, order)
        self._entries = np.flatnonzero(rows >= band.size)
        self._places = rows[self._entries] - band.size, columns[self._entries]

    def factor(self, entries: np.ndarray, diagonal: np.ndarray) -> Inverse | None:
        size = self._band.size
        if (inverse := self._band.factor(entries[self._inside], diagonal[:size])) is None:
            return None
        hubs = np.zeros((diagonal.size - size, diagonal.size))
        hubs[self._places] = entries[self._entries]
        border, corner = hubs[:, :size], hubs[:, size:]
        np.fill_diagonal(corner, diagonal[size:])
        responses = np.array([inverse(column) for column in border])
        # NumPy's sum is pairwise. The terms cancel against the corner, and a running sum of millions loses the rest.
        complement = Symmetric(corner - [(border * response).sum(axis=1) for response in responses]).factor(0.0)
        if not complement.exists():
            return None

        def solve_bordered(vector: np.ndarray) -> np.ndarray:
            tail = complement.solve(vector[size:] - (responses * vector[:size]).sum(axis=1))
            return np.concatenate([inverse(vector[:size]) - np.einsum("k,ki", tail, responses), tail])

        return solve_bordered


class _SuperLU:
    def __init__(self, matrix: "csr_array", order: np.ndarray, fill: float) -> None:
        rows, columns = coordinates(matrix, order)
        self.order, self._fill, self._entries = order, fill, np.flatnonzero(rows != columns)
        everyone = np.arange(len(order))
        self._places = (
            np.concatenate([rows[self._entries], everyone]),
            np.concatenate([columns[self._entries], everyone]),
        )

    def factor(self, entries: np.ndarray, diagonal: np.ndarray) -> Inverse | None:
        return if_definite(self.pivoted(entries, diagonal))

    def pivoted(self, entries: np.ndarray, diagonal: np.ndarray) -> Pivoted | None:
        from scipy.sparse import csc_array

        matrix = csc_array((np.concatenate([entries[self._entries], diagonal]), self._places))
        factors = pivoted_lu(matrix, "NATURAL", 0.0, self._fill)
        if factors is None or (factors.perm_r != factors.perm_c).any():
            return None
        return factors.solve, factors.U.diagonal()[factors.perm_c], self.order
