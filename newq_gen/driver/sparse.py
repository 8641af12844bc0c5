"""Solves with a sparse Hessian. Its pattern is studied once, to choose between LAPACK's band and SuperLU."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .curvature import Curvature, Inverse
from .loop import Method
from .objective import Objective
from .options import Options
from .result import Result
from .solve import METHODS, solve_with

_NARROW_BAND = 32
_LARGEST_BAND = 2**26  # entries
_LAPACK_ADVANTAGE = 16  # in operations a second, over SuperLU


def solve_sparse(
    objective: Objective, start: np.ndarray, options: Options, methods: Mapping[str, Method] = METHODS
) -> Result:
    """Minimise an objective whose Hessian is a CSR array."""
    return solve_with(functools.partial(SparseCurvature, Elimination()), objective, start, options, methods)


class SparseCurvature(Curvature):
    def __init__(self, elimination: "Elimination", hessian: Any, weights: np.ndarray) -> None:
        entries = hessian.data * np.repeat(weights, np.diff(hessian.indptr))
        entries *= weights[hessian.indices]
        self.matrix = type(hessian)((entries, hessian.indices, hessian.indptr), hessian.shape)
        self._elimination = elimination
        self._diagonal = hessian.diagonal() * weights * weights + (weights == 0)

    def factor(self, shift: float) -> Inverse | None:
        diagonal = self._diagonal + shift
        return self._elimination.factor(self.matrix, diagonal) if diagonal.min() > 0 else None


class Elimination:
    """Factorises symmetric matrices, keeping its plan for as long as their pattern stays the same."""

    def __init__(self) -> None:
        self._pattern = np.empty(0), np.empty(0)

    def factor(self, matrix: Any, diagonal: np.ndarray) -> Inverse | None:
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


def _best_plan(matrix: Any) -> "_Band | _SuperLU":
    band = _Band(matrix, None)
    if band.width > 2:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        band = min(band, _Band(matrix, reverse_cuthill_mckee(matrix, True)), key=lambda plan: plan.width)
    if band.width <= _NARROW_BAND:
        return band
    size, (order, operations) = matrix.shape[0], _minimum_degree(matrix)
    is_quicker = (size - 2 * band.width / 3) * band.width**2 < _LAPACK_ADVANTAGE * operations
    return band if is_quicker and size * band.width <= _LARGEST_BAND else _SuperLU(matrix, order)


def _coordinates(matrix: Any, order: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each entry, once the variables are put in this order."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    if order is None:
        return rows, matrix.indices
    places = np.argsort(order)
    return places[rows], places[matrix.indices]


class _Band:
    def __init__(self, matrix: Any, order: np.ndarray | None) -> None:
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
    def __init__(self, matrix: Any, order: np.ndarray) -> None:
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


def _minimum_degree(matrix: Any) -> tuple[np.ndarray, float]:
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


def _symmetric_lu(matrix: Any, ordering: str) -> Any:
    from scipy.sparse.linalg import splu

    # Some versions of SciPy give SuperLU no other type of index.
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True, "Equil": False})
