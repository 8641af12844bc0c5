"""A programme's matrices when either is sparse. [[H + diagonal, J'], [J, -give]] is factorised as it stands, as L D L'.

The pivots stay on the diagonal, in an order of minimum degree (Vanderbei, "Symmetric quasi-definite matrices", 1995).
By Sylvester's law of inertia, K is positive definite if, and only if, as many of them are negative as there are rows.
"""

from typing import TYPE_CHECKING

import numpy as np

from .arrays import Mask, Rows, Square, Variables, reciprocals
from .elimination import Elimination, indefinite_plan
from .kkt import DIAGONAL_ROUNDING, Kkt
from .patterns import Plans, coordinates, plan_for, with_entries
from .sparse import SparseSymmetric

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A variable's pivot may come before those of its rows, and then rounds them by epsilon over itself. On a cart-pole, a
# refinement gains four digits with this floor and one with 1e-11. Putting each row after a matched variable is no help.
SPARSE_PIVOT_FLOOR = 1e-8
_ROUNDINGS_IN_A_PIVOT = 100  # it inherits those of the pivots before it


class SparseKkt(Kkt):
    """J and H are each dense or CSR, and keep their patterns. A dense H leaves nothing to save, so K is then formed."""

    _jacobian: "csr_array"
    _magnitudes: "csr_array"

    def __init__(self, plans: Plans) -> None:
        """``plans`` are the model's."""
        self.pivot_floor, self._plans, self._elimination = SPARSE_PIVOT_FLOOR, plans, Elimination(plans)
        self._pattern: csr_array | None = None

    def set_jacobian(self, jacobian: "np.ndarray | csr_array") -> Mask:
        matrix = compressed(jacobian)
        faults = ~np.isfinite(matrix.data)
        self._jacobian = with_entries(matrix, np.where(faults, 0.0, matrix.data))
        self._magnitudes = with_entries(matrix, abs(self._jacobian.data))
        self._transposed, self._transposed_magnitudes = self._jacobian.T, self._magnitudes.T
        return np.bincount(matrix.indices[faults], minlength=matrix.shape[1]) > 0

    def set_hessian(self, hessian: "np.ndarray | csr_array") -> Mask:
        self._is_condensed = isinstance(hessian, np.ndarray)
        self.pivot_floor = 0.0 if self._is_condensed else SPARSE_PIVOT_FLOOR
        if isinstance(hessian, np.ndarray):
            return super().set_hessian(hessian)
        self._hessian = SparseSymmetric(self._elimination, hessian)
        return self._hessian.drop_undefined(np.zeros(hessian.shape[0]))

    def row_maxima(self, weights: Variables) -> Rows:
        matrix = self._magnitudes
        return _maxima(matrix.data * weights[matrix.indices], coordinates(matrix)[0], matrix.shape[0])

    def column_maxima(self, weights: Rows) -> Variables:
        matrix = self._magnitudes
        return _maxima(matrix.data * np.repeat(weights, np.diff(matrix.indptr)), matrix.indices, matrix.shape[1])

    def column_reaches(self, amounts: Rows) -> Variables:
        matrix = self._magnitudes
        reaches = np.repeat(amounts, np.diff(matrix.indptr)) / np.where(matrix.data > 0, matrix.data, np.inf)
        return _maxima(reaches, matrix.indices, matrix.shape[1])

    def factor(self, diagonal: Variables, give: Rows) -> bool:
        if self._is_condensed:
            return super().factor(diagonal, give)
        hessian: csr_array = self._hessian.entries
        jacobian = self._jacobian
        if self._pattern is None:
            self._pattern = kkt_pattern(hessian, jacobian)
            self._plan = plan_for(self._plans, self._pattern, indefinite_plan)
        pattern, size = self._pattern, len(diagonal)
        self._stays = stays = np.r_[diagonal, give] < np.inf
        entries = np.r_[0.0, hessian.data, jacobian.data].take(pattern.data)
        if not stays.all():
            entries *= np.repeat(stays, np.diff(pattern.indptr)) & stays.take(pattern.indices)
        signs = np.r_[np.ones(size), -np.ones(len(give))]
        own = np.where(stays, np.concatenate([self._hessian.diagonal() + diagonal, -give]), signs)
        pivots = self._eliminate(entries, own)
        if (is_odd := signs * pivots <= 0).any():
            # Rounding can swamp the give of a row that others imply, or the curvature where stiff rows leave none.
            terms = np.r_[np.zeros(1 + hessian.nnz), jacobian.data].take(pattern.data)
            terms *= entries * reciprocals(abs(own)).take(pattern.indices)
            noise = DIAGONAL_ROUNDING * (with_entries(pattern, terms) @ np.ones(len(own)))
            if (is_noise := is_odd & (abs(pivots) <= _ROUNDINGS_IN_A_PIVOT * noise)).any():
                is_raised = np.where(signs > 0, is_noise[:size].any(), is_noise[size:].any())
                pivots = self._eliminate(entries, own + is_raised * signs * noise)
        return bool(pivots.all() and (pivots < 0).sum() <= len(give))  # only rounding can make them fewer

    def solve(self, top: Variables, bottom: Rows) -> tuple[Variables, Rows]:
        if self._is_condensed:
            return super().solve(top, bottom)
        both, order = np.where(self._stays, np.concatenate([top, bottom]), 0.0), self._plan.order
        if order is None:
            both = self._inverse(both)
        else:
            both[order] = self._inverse(both[order])
        return both[: len(top)], both[len(top) :]

    def _gram(self, weights: Rows) -> Square:
        jacobian = self._jacobian
        weighted = with_entries(jacobian, jacobian.data * np.repeat(weights, np.diff(jacobian.indptr)))
        return (self._transposed @ weighted).toarray("C")

    def _eliminate(self, entries: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """The pivot of each variable and row, or zeros if the elimination breaks down."""
        vars(self).pop("_inverse", None)  # which hands its memory back to the plan
        order, pivots = self._plan.order, np.zeros(len(diagonal))
        if factors := self._plan.pivoted(entries, diagonal if order is None else diagonal[order]):
            self._inverse, in_turn, owners = factors
            pivots[owners] = in_turn if in_turn.all() and np.isfinite(in_turn).all() else 0.0
        return pivots


def compressed(matrix: "np.ndarray | csr_array") -> "csr_array":
    """A dense matrix keeps its zeros as entries, so that its pattern never changes."""
    if not isinstance(matrix, np.ndarray):
        return matrix
    from scipy.sparse import csr_array

    height, width = matrix.shape
    return csr_array((matrix.ravel(), np.tile(np.arange(width), height), np.arange(height + 1) * width), matrix.shape)


def kkt_pattern(hessian: "csr_array", jacobian: "csr_array") -> "csr_array":
    """Of [[H, J'], [J, I]]. An entry off the diagonal is its place among H's entries and then J's, counting from 1."""
    from scipy.sparse import csr_array

    (left, right), (rows, columns), size = coordinates(hessian), coordinates(jacobian), hessian.shape[0]
    off, everyone = np.flatnonzero(left != right), np.arange(size + jacobian.shape[0])
    places = 1 + hessian.nnz + np.arange(jacobian.nnz)
    where = np.r_[left[off], size + rows, columns, everyone], np.r_[right[off], columns, size + rows, everyone]
    return csr_array((np.r_[1 + off, places, places, 0 * everyone], where))


def _maxima(values: np.ndarray, owners: np.ndarray, count: int) -> np.ndarray:
    maxima = np.zeros(count)
    np.maximum.at(maxima, owners, values)
    return maxima
