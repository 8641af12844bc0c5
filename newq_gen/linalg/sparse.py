"""Sparse symmetric matrices. A pattern is studied once, to choose LAPACK's band, a bordered one or SuperLU."""

import contextlib
import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ProblemError
from .arrays import Mask, Square, Variables
from .superlu import dominant_lu, symmetric_lu
from .symmetric import Cholesky, Symmetric

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Inverse = Callable[[np.ndarray], np.ndarray]
LARGEST_DENSIFIED = 2000
_NARROW_BAND = 32
_LARGEST_BAND = 2**26  # entries
_LAPACK_ADVANTAGE = 16  # in operations a second, over SuperLU
_SMALL_MATRIX = 2**15  # entries
_ROOM_FOR_BLAS = 2**28  # bytes of address space, for SciPy's libraries and the buffers of a few threads


class SparseSymmetric(Symmetric):
    """``held`` marks the rows that count as the identity's."""

    entries: "csr_array"

    def __init__(self, elimination: "Elimination", entries: "csr_array", held: Mask | bool = False) -> None:
        self.entries, self._elimination, self._held = entries, elimination, held

    def diagonal(self) -> Variables:
        return self._diagonal

    def is_within_reach(self) -> bool:
        return len(self._diagonal) <= LARGEST_DENSIFIED

    def array(self) -> Square:
        if not self.is_within_reach():
            raise ProblemError(
                f"this method needs the whole Hessian for its step, which is out of reach with {len(self._diagonal)} "
                f"variables (the limit is {LARGEST_DENSIFIED}); use newq-safe"
            )
        return self.entries.toarray()

    def scaled(self, weights: Variables) -> Symmetric:
        values = self.entries.data * np.repeat(weights, np.diff(self.entries.indptr))
        values *= weights[self.entries.indices]
        scaled = SparseSymmetric(self._elimination, self._with(values), weights == 0)
        scaled._diagonal = self._diagonal * weights * weights
        return scaled

    def drop_undefined(self, gradient: Variables) -> Mask:
        undefined = ~(np.isfinite(gradient) & np.isfinite(self._diagonal))
        if (faults := ~np.isfinite(self.entries.data)).any():
            self.entries = self._with(np.where(faults, 0.0, self.entries.data))
            self._diagonal = self.entries.diagonal()
            undefined |= self._with(1.0 * faults) @ ~undefined > 0
        return undefined

    def factor(self, shift: float) -> Cholesky:
        diagonal = self._diagonal + self._held + shift
        return Cholesky(self._elimination.factor(self.entries, diagonal) if diagonal.min() > 0 else None)

    @cached_property
    def _diagonal(self) -> Variables:
        return self.entries.diagonal()

    @cached_property
    def _magnitudes(self) -> "csr_array":
        return self._with(abs(self.entries.data))

    def _with(self, values: np.ndarray) -> "csr_array":
        return type(self.entries)((values, self.entries.indices, self.entries.indptr), self.entries.shape)


class Elimination:
    """Factorises symmetric matrices, keeping its plan for as long as their pattern stays the same."""

    def __init__(self) -> None:
        with contextlib.suppress(MemoryError):  # a small matrix leaves it whatever room there is
            _start_blas()
        self._pattern = np.empty(0), np.empty(0)

    def factor(self, matrix: "csr_array", diagonal: np.ndarray) -> Inverse | None:
        """``diagonal`` stands in for the matrix's own."""
        if not all(map(np.array_equal, self._pattern, (matrix.indptr, matrix.indices))):
            if matrix.nnz > _SMALL_MATRIX:
                _start_blas()
            self._pattern, self._plan = (matrix.indptr, matrix.indices), _best_plan(matrix)
        plan = self._plan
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
def _start_blas() -> None:
    """OpenBLAS spins or exits if it cannot get its buffers, so it takes them before a factorisation takes the rest."""
    try:
        np.empty(_ROOM_FOR_BLAS, np.uint8)
    except MemoryError:
        raise MemoryError("there is too little memory left for a sparse factorisation") from None
    from scipy.linalg import lapack

    # SciPy and NumPy may each have a copy of it.
    lapack.dpotrf(np.eye(2))
    np.linalg.cholesky(np.eye(2))


def _best_plan(matrix: "csr_array") -> "_Band | _Bordered | _SuperLU":
    # A hub meets so many others that it would widen any band, and make the search for an order quadratic.
    size = matrix.shape[0]
    is_hub = np.diff(matrix.indptr) > 10 * math.sqrt(size)
    hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
    # A border is held dense, which pays if it has no more entries than the matrix.
    if 0 < hubs.size <= min(_NARROW_BAND, matrix.nnz // size) and (bordered := _bordered(matrix, hubs, others)):
        return bordered
    band = _narrowest_band(matrix)
    if band.width <= _NARROW_BAND:
        return band
    order, heights = _minimum_degree(matrix, hubs, others)
    is_quicker = (size - 2 * band.width / 3) * band.width**2 < _LAPACK_ADVANTAGE * (heights @ heights)
    return band if is_quicker and size * band.width <= _LARGEST_BAND else _SuperLU(matrix, order, heights.sum())


def _narrowest_band(matrix: "csr_array") -> "_Band":
    band = _Band(matrix, None)
    if band.width <= 2:
        return band
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return min(band, _Band(matrix, reverse_cuthill_mckee(matrix, True)), key=lambda plan: plan.width)


def _bordered(matrix: "csr_array", hubs: np.ndarray, others: np.ndarray) -> "_Bordered | None":
    """The plan for a matrix that is a narrow band but for its hubs."""
    inside = type(matrix)((np.arange(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)[others][:, others]
    band = _narrowest_band(inside)
    if band.width > _NARROW_BAND:
        return None
    order = np.concatenate([others if band.order is None else others[band.order], hubs])
    return _Bordered(matrix, order, band, inside.data)


def _minimum_degree(matrix: "csr_array", hubs: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the variables that keeps the factors sparse, and about how many entries their columns then have."""
    if not others.size:
        return hubs, np.full(hubs.size, float(hubs.size))
    factors = dominant_lu(matrix[others][:, others].tocsc(), "MMD_AT_PLUS_A")
    return np.concatenate([others[np.argsort(factors.perm_c)], hubs]), np.diff(factors.L.indptr) + float(hubs.size)


def _coordinates(matrix: "csr_array", order: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each entry, once the variables are put in this order."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    if order is None:
        return rows, matrix.indices
    places = np.argsort(order)
    return places[rows], places[matrix.indices]


class _Band:
    def __init__(self, matrix: "csr_array", order: np.ndarray | None) -> None:
        rows, columns = _coordinates(matrix, order)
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
        rows, columns = _coordinates(matrix, order)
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
        rows, columns = _coordinates(matrix, order)
        self.order, self._fill, self._entries = order, fill, np.flatnonzero(rows != columns)
        everyone = np.arange(len(order))
        self._places = (
            np.concatenate([rows[self._entries], everyone]),
            np.concatenate([columns[self._entries], everyone]),
        )

    def factor(self, entries: np.ndarray, diagonal: np.ndarray) -> Inverse | None:
        from scipy.sparse import csc_array

        matrix = csc_array((np.concatenate([entries[self._entries], diagonal]), self._places))
        if (factors := symmetric_lu(matrix, "NATURAL", self._fill)) is None:
            return None
        # Elimination on the diagonal meets positive pivots alone if, and only if, the matrix is positive definite.
        is_definite = (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all()
        return factors.solve if is_definite else None
