"""Sparse LU factorisation with pivoting, for square matrices that are unsymmetric or indefinite."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .arrays import EPSILON
from .elimination import NARROW_BAND, minimum_degree, narrowest_band
from .patterns import coordinates, hubs_and_others, symmetrised
from .superlu import pivoted_lu

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Solves with a matrix or, if the flag is set, with its transpose.
EitherInverse = Callable[[np.ndarray, bool], np.ndarray]
# Where each diagonal entry has this share of its row's largest, the order is that for a symmetric matrix. A pivot then
# leaves the diagonal only if it has less than the second share of its column's largest.
_STRONG_DIAGONAL, _WEAK_PIVOT = 0.1, 0.01


class Pivoting:
    """The plan for a pattern: LAPACK's band if it is narrow, and else SuperLU. No row may be empty."""

    def __init__(self, matrix: "csr_array") -> None:
        self._pattern, self._both = matrix, symmetrised(matrix)
        self._rows, self._columns = coordinates(matrix)
        self._diagonal, band = np.flatnonzero(self._rows == self._columns), narrowest_band(self._both)
        self._width = band.width
        if band.width <= NARROW_BAND:
            self._order = np.arange(matrix.shape[0]) if band.order is None else band.order
            rows, columns = coordinates(matrix, self._order)
            self._places = columns * (3 * band.width + 1) + 2 * band.width + rows - columns
        # A hub as a pivot's row would fill all that follow. It is scaled down, to be chosen only if there is no other.
        hubs, self._handicaps = hubs_and_others(matrix)[0], np.ones(matrix.shape[0])
        self._handicaps[hubs] = np.sqrt(EPSILON) / np.diff(matrix.indptr)[hubs]

    def factor(self, entries: np.ndarray) -> EitherInverse | None:
        """None if a pivot is 0. The columns should be of one size; the rows are made so."""
        largest = np.maximum.reduceat(abs(entries), self._pattern.indptr[:-1])
        if not largest.min() > 0:
            return None
        weights = self._handicaps / largest
        scaled = entries * weights[self._rows]
        if self._width <= NARROW_BAND:
            order, inverse = self._order, self._in_band(scaled)
        else:
            is_strong = abs(entries[self._diagonal]) >= _STRONG_DIAGONAL * largest[self._rows[self._diagonal]]
            is_strong |= self._handicaps[self._rows[self._diagonal]] < 1
            order, inverse = self._by_superlu(scaled, is_strong.sum() == largest.size)
        if inverse is None:
            return None

        def restored(vector: np.ndarray, is_transposed: bool) -> np.ndarray:
            solution = np.empty_like(vector)
            solution[order] = inverse((vector if is_transposed else weights * vector)[order], is_transposed)
            return weights * solution if is_transposed else solution

        return restored

    def _in_band(self, entries: np.ndarray) -> EitherInverse | None:
        from scipy.linalg import lapack

        width = self._width
        band = np.zeros((self._order.size, 3 * width + 1))
        band.reshape(-1)[self._places] = entries
        factors, pivots, failure = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)
        if failure:
            return None
        return lambda vector, is_transposed: lapack.dgbtrs(factors, width, width, vector, pivots, is_transposed)[0]

    def _by_superlu(self, entries: np.ndarray, is_diagonal: bool) -> tuple[np.ndarray, EitherInverse | None]:
        from scipy.sparse import csc_array

        order, places = self._symmetric_order if is_diagonal else (np.arange(self._both.shape[0]), None)
        matrix = csc_array((entries, places or (self._rows, self._columns)), self._both.shape)
        factors = pivoted_lu(matrix, "NATURAL", _WEAK_PIVOT) if is_diagonal else pivoted_lu(matrix, "COLAMD", 1.0)
        if factors is None:
            return order, None
        return order, lambda vector, is_transposed: factors.solve(vector, "T" if is_transposed else "N")

    @cached_property
    def _symmetric_order(self) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        order = minimum_degree(self._both, *hubs_and_others(self._both))[0]
        return order, coordinates(self._pattern, order)
