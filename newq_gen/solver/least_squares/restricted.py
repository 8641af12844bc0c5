"""The covariance in the directions that the active constraints leave open. This is not translated to C.

The columns are those of a programme: the user's variables, and then any that stand for kinks, which no residual reads.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...linalg.arrays import EPSILON, Mask, Rows, Square, Variables, reciprocals
from ...linalg.orthogonal import RANK_MARGIN, column_lengths, triangularise
from ...result import Hessian
from ..objective import Objective
from .covariance import SparseCovariance, UnformedCovariance, dense_sandwich, without_lost
from .fit import MOST_LEAK

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A constraint counts as a residual that is so many times as steep. The covariance is then off by about its reciprocal
# squared, and rounding costs that many times the last place: or its square, where a loss calls for the Hessian.
_STEEPNESS, _STEEPNESS_WITH_LOSS = 1e6, 1e4
_LONGEST_PIECE = 100  # entries in a row of the constraints, all of which meet in J'J


def restricted_inverse(
    objective: Objective, x: Variables, active: np.ndarray, free: Mask, hessian: Square | None
) -> tuple[Square, int]:
    """Z (Z'J'J Z)^-1 Z' for a basis Z of those directions, or with a loss the sandwich; and the degrees of freedom.

    Fixed and undetermined variables have the entries that ``FitRun.unit_covariance`` gives them.
    """
    assert objective.residuals
    residuals, jacobian = objective.residuals(x)
    jacobian, active = np.where(free[: x.size], jacobian, 0.0), np.where(free, active, 0.0)
    if not (np.isfinite(jacobian).all() and np.isfinite(active).all()):
        return np.full((x.size, x.size), np.nan), residuals.size - max(free.sum() - len(active), 0)
    triangle, cutoff = triangularise(jacobian, residuals)[0], (RANK_MARGIN + np.sqrt(residuals.size)) * EPSILON
    units = _column_units(column_lengths(triangle), abs(active))[0]
    basis = _open_directions(active * units, free, x.size)
    _, singular, turn = np.linalg.svd(triangle * units[: x.size] @ basis)
    directions, is_seen = basis @ turn.T, singular > cutoff * np.sqrt(x.size)
    roots, freedom = directions[:, is_seen] / singular[is_seen], residuals.size - is_seen.sum()
    leak = np.minimum(cutoff**2 * x.size * (roots**2).sum(axis=1), MOST_LEAK)
    is_lost, roots = (directions[:, ~is_seen] ** 2).sum(axis=1) > leak, units[: x.size, None] * roots
    if hessian is None or not is_seen.any():
        return without_lost(roots @ roots.T, is_lost), freedom
    along, middle = replace(objective, residuals=lambda _: (residuals, jacobian @ roots)), np.eye(is_seen.sum())
    middle = dense_sandwich(along, x, roots.T @ hessian @ roots, middle, freedom)
    is_level = np.isinf(middle.diagonal())
    is_lost |= (directions[:, is_seen][:, is_level] ** 2).sum(axis=1) > np.sqrt(EPSILON)
    return without_lost(roots @ np.where(is_level | is_level[:, None], 0.0, middle) @ roots.T, is_lost), freedom


def _column_units(lengths: Variables, magnitudes: Hessian) -> tuple[Variables, Rows]:
    """Those in which J's columns have length 1, or else move the constraints as others do; and the rows' sizes."""
    units = np.r_[reciprocals(lengths), np.zeros(magnitudes.shape[1] - lengths.size)]
    sizes = magnitudes @ units
    units = np.where(units > 0, units, reciprocals(reciprocals(sizes) @ magnitudes))
    units = np.where(units > 0, units, 1.0)
    return units, magnitudes @ units


def _open_directions(active: np.ndarray, free: Mask, size: int) -> np.ndarray:
    """An orthonormal basis, in the first ``size`` variables, of the moves that leave these rows as they are."""
    rows = active[:, free] * reciprocals(np.linalg.norm(active, axis=1))[:, None]
    _, singular, vectors = np.linalg.svd(rows)
    cutoff = RANK_MARGIN * EPSILON * max(rows.shape)
    kept = singular[singular > cutoff]
    basis = np.zeros((free.size, free.sum() - kept.size))
    basis[free], noise = vectors[kept.size :].T, min(cutoff / kept.min(initial=1.0), np.sqrt(EPSILON))
    if size < free.size:
        vectors, singular, _ = np.linalg.svd(basis[:size], full_matrices=False)
        basis = vectors[:, singular > noise]
    return basis * (np.linalg.norm(basis, axis=1) > noise)[:, None]


class RestrictedCovariance:
    """Stands in for a ``SparseCovariance``, by the method of weighting: the active rows join J as steep residuals."""

    def __init__(
        self,
        residuals: Rows,
        jacobian: Hessian,
        active: Hessian,
        free: Mask,
        terms: Sequence[tuple[int, int]],
        hessian: "Hessian | None",
        can_form: bool,
    ) -> None:
        self._residuals, self._jacobian, self._active, self._free = residuals, jacobian, active, free
        self._terms, self._hessian, self._can_form, self._size = terms, hessian, can_form, jacobian.shape[1]

    def degrees_of_freedom(self) -> int:
        """A redundant constraint takes nothing away."""
        whole, constraints = self._sources
        return whole.degrees_of_freedom() - (constraints.degrees_of_freedom() if self._can_form else 0)

    def diagonal(self) -> Variables:
        return self._sources[0].diagonal()[: self._size]

    def matrix(self) -> Square:
        return self._sources[0].matrix()[: self._size, : self._size]

    @cached_property
    def _sources(self) -> tuple[SparseCovariance, SparseCovariance]:
        """Of all the rows, and of the active ones alone."""
        from scipy.sparse import csr_array, diags_array, vstack

        active = _stretched(csr_array(self._active))
        free = np.r_[self._free, np.full(active.shape[1] - self._free.size, True)]
        jacobian = _widened(self._jacobian, self._residuals.size, free.size)
        jacobian.data[~free[jacobian.indices]], active.data[~free[active.indices]] = 0.0, 0.0
        sizes = _column_units(np.sqrt((jacobian * jacobian).sum(axis=0)), abs(active))[1]
        steepness = _STEEPNESS_WITH_LOSS if self._terms else _STEEPNESS
        active, zeros = csr_array(diags_array(steepness * reciprocals(sizes)) @ active), np.zeros(sizes.size)
        terms, hessian = [*self._terms, (zeros.size, 1)] if self._terms else (), None
        if terms and self._can_form:
            hessian = _widened(self._hessian, free.size, free.size) + 2 * (active.T @ active)
        source = SparseCovariance if self._can_form else UnformedCovariance
        whole = source(np.r_[self._residuals, zeros], csr_array(vstack([jacobian, active])), free, terms, hessian)
        return whole, source(zeros, active, free, (), None)


def _stretched(rows: "csr_array") -> "csr_array":
    """The same constraints with each long row in pieces, which new variables for its partial sums join."""
    from scipy.sparse import csr_array, hstack, identity

    counts = np.maximum(-(-np.diff(rows.indptr) // _LONGEST_PIECE), 1)
    owners = np.repeat(np.arange(counts.size), counts)
    places = np.arange(owners.size) - (np.cumsum(counts) - counts)[owners]
    starts = np.r_[rows.indptr[owners] + _LONGEST_PIECE * places, rows.nnz]
    pieces, later = csr_array((rows.data, rows.indices, starts), (owners.size, rows.shape[1])), np.flatnonzero(places)
    each = csr_array(identity(owners.size))
    return csr_array(hstack([pieces, (each[later] - each[later - 1]).T]))


def _widened(matrix: "Hessian | None", rows: int, columns: int) -> "csr_array":
    from scipy.sparse import csr_array

    wide = csr_array(matrix, copy=True)
    wide.resize(rows, columns)
    return wide
