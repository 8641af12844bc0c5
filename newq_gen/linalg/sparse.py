"""Sparse symmetric matrices. A pattern is studied once, to choose between LAPACK's band and SuperLU."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ProblemError
from .arrays import Mask, Square, Variables
from .symmetric import Cholesky, Symmetric

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array
    from scipy.sparse.linalg import SuperLU

Inverse = Callable[[np.ndarray], np.ndarray]
LARGEST_DENSIFIED = 2000
_NARROW_BAND = 32
_LARGEST_BAND = 2**26  # entries
_LAPACK_ADVANTAGE = 16  # in operations a second, over SuperLU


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
        self._pattern = np.empty(0), np.empty(0)

    def factor(self, matrix: "csr_array", diagonal: np.ndarray) -> Inverse | None:
        """``diagonal`` stands in for the matrix's own."""
        if not all(map(np.array_equal, self._pattern, (matrix.indptr, matrix.indices))):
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


def _best_plan(matrix: "csr_array") -> "_Band | _SuperLU":
    band = _Band(matrix, None)
    if band.width > 2:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        band = min(band, _Band(matrix, reverse_cuthill_mckee(matrix, True)), key=lambda plan: plan.width)
    if band.width <= _NARROW_BAND:
        return band
    size, (order, operations) = matrix.shape[0], _minimum_degree(matrix)
    is_quicker = (size - 2 * band.width / 3) * band.width**2 < _LAPACK_ADVANTAGE * operations
    return band if is_quicker and size * band.width <= _LARGEST_BAND else _SuperLU(matrix, order)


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
        self.order, self._entries = order, np.flatnonzero(rows > columns)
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


class _SuperLU:
    def __init__(self, matrix: "csr_array", order: np.ndarray) -> None:
        rows, columns = _coordinates(matrix, order)
        self.order, self._entries = order, np.flatnonzero(rows != columns)
        everyone = np.arange(len(order))
        self._places = (
            np.concatenate([rows[self._entries], everyone]),
            np.concatenate([columns[self._entries], everyone]),
        )

    def factor(self, entries: np.ndarray, diagonal: np.ndarray) -> Inverse | None:
        from scipy.sparse import csc_array

        try:
            factors = _symmetric_lu(
                csc_array((np.concatenate([entries[self._entries], diagonal]), self._places)), "NATURAL"
            )
        except RuntimeError:  # exactly singular
            return None
        # Elimination on the diagonal meets positive pivots alone if, and only if, the matrix is positive definite.
        is_definite = (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all()
        return factors.solve if is_definite else None


def _minimum_degree(matrix: "csr_array") -> tuple[np.ndarray, float]:
    """An order of the variables that keeps the factors sparse, and about how many operations they then take."""
    from scipy.sparse import identity

    size = matrix.shape[0]
    # A variable that meets most others would make the search quadratic, and belongs at the end anyway.
    is_hub = np.diff(matrix.indptr) > 10 * math.sqrt(size)
    others = np.flatnonzero(~is_hub)
    if not others.size:
        return np.arange(size), math.inf
    pattern = type(matrix)((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)[others][:, others]
    factors = _symmetric_lu((pattern + size * identity(others.size)).tocsc(), "MMD_AT_PLUS_A")
    heights = np.diff(factors.L.indptr) + float(is_hub.sum())
    return np.concatenate([others[np.argsort(factors.perm_c)], np.flatnonzero(is_hub)]), float(heights @ heights)


def _symmetric_lu(matrix: "csc_array", ordering: str) -> "SuperLU":
    from scipy.sparse.linalg import splu

    # Some versions of SciPy give SuperLU no other type of index.
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True, "Equil": False})
