"""The covariance where J is sparse, and Huber's sandwich for a robust loss. This is not translated to C."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from ...errors import ProblemError
from ...linalg.arrays import EPSILON, Mask, Rows, Square, Variables, norm
from ...linalg.fronts import Fronts
from ...linalg.orthogonal import RANK_MARGIN
from ...linalg.patterns import symmetrised, with_entries
from ...result import Hessian
from ..objective import Objective
from .fit import MOST_LEAK
from .losses import term_starts

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The derivative of (H - t B)^-1 is the sandwich. A step this short along the imaginary axis finds it to rounding.
_COMPLEX_STEP = 1e-30
# A scaled Hessian's eigenvalue below this is 0, as where Huber's loss takes all of a variable's rows for outliers.
# Nothing balances the terms of a variable that is level in this way, so they are left out of the others' errors.
_LEVEL = 64 * EPSILON


def dense_sandwich(objective: Objective, x: Variables, hessian: Hessian, inverse: Square, freedom: int) -> Square:
    """H^-1 (sum of g g') H^-1 over the terms' gradients g. The inverse of J'J tells what is fixed or undetermined."""
    assert objective.residuals
    (residuals, jacobian), free = objective.residuals(x), inverse.diagonal() != 0
    gradients = np.add.reduceat(2 * residuals[:, None] * jacobian[:, free], term_starts(objective.loss_terms)[:-1])
    curvature = hessian[np.ix_(free, free)]
    if not np.isfinite(curvature).all():
        return np.nan * inverse
    lengths = np.linalg.norm(jacobian[:, free], axis=0)
    units = 1 / np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(units[:, None] * curvature * units)
    order = np.argsort(-abs(values))
    kept = order[: min(residuals.size - freedom, (abs(values) > _LEVEL).sum())]
    directions, is_lost = units[:, None] * vectors[:, kept], np.isinf(inverse.diagonal())
    is_level = ~is_lost[free] & ((vectors[:, order[kept.size :]] ** 2).sum(axis=1) > np.sqrt(EPSILON))
    gradients = gradients[~gradients[:, is_level].any(axis=1)]
    is_lost[free] |= is_level
    responses, sandwich = gradients @ (directions / values[kept]) @ directions.T, np.zeros_like(inverse)
    sandwich[np.ix_(free, free)] = responses.T @ responses
    return without_lost(sandwich, is_lost)


def without_lost(covariance: Square, is_lost: Mask) -> Square:
    covariance[is_lost], covariance[:, is_lost], covariance[is_lost, is_lost] = np.nan, np.nan, np.inf
    return covariance


class SparseCovariance:
    """The inverse of J'J, or with a loss the sandwich, made when it is asked for. It holds only arrays, and pickles.

    Fixed and undetermined variables have the entries that ``FitRun.unit_covariance`` gives them.
    """

    def __init__(
        self,
        residuals: Rows,
        jacobian: "csr_array",
        free: Mask,
        terms: Sequence[tuple[int, int]],
        hess: "Hessian | None",
    ) -> None:
        """``terms`` are those of a loss, and only with them is the Hessian needed."""
        self._residuals, self._jacobian, self._free, self._terms, self._hess = residuals, jacobian, free, terms, hess

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def degrees_of_freedom(self) -> int:
        return int(self._residuals.size - (self._free if self._factors is None else self._factors[1]).sum())

    def diagonal(self) -> Variables:
        if self._factors is None:
            return np.full(self._free.size, np.nan)
        return np.where(self._factors[2], np.inf, self._factors[3])

    def matrix(self) -> Square:
        if self._factors is None:
            return np.full((self._free.size,) * 2, np.nan)
        (fronts, _, is_lost, _), units = self._factors, self._units
        whole = units[:, None] * self._real(fronts.inverse()) * units
        whole = (whole + whole.T) / 2
        np.fill_diagonal(whole, self._factors[3])
        return without_lost(whole, is_lost)

    @cached_property
    def _units(self) -> Variables:
        lengths = np.sqrt(np.bincount(self._jacobian.indices, self._jacobian.data**2, self._free.size))
        return np.divide(1, lengths, out=np.zeros(lengths.size), where=self._free & (lengths > 0))

    @cached_property
    def _factors(self) -> tuple[Fronts, Mask, Mask, Variables] | None:
        """With the variables that are a basis, those that are undetermined, and the diagonal."""
        from scipy.sparse import csr_array, diags_array

        if not (np.isfinite(self._jacobian.data).all() and np.isfinite(self._residuals).all()):
            return None
        units, (rows, size) = self._units, self._jacobian.shape
        scaled = with_entries(self._jacobian, self._jacobian.data * units[self._jacobian.indices])
        links = with_entries(scaled, np.ones(scaled.nnz))
        if self._terms:
            by_term = csr_array((2 * self._residuals, np.arange(rows), term_starts(self._terms)))
            gradients, links = by_term @ scaled, with_entries(by_term, np.ones(rows)) @ links
            curvature = csr_array(diags_array(units) @ csr_array(self._hess) @ diags_array(units))
        fronts = Fronts(symmetrised(csr_array(links.T @ links + (abs(curvature) if self._terms else 0))))
        # A dependence that is spread over all the columns leaves a pivot of this size.
        cutoff = (RANK_MARGIN + np.sqrt(rows)) * EPSILON * np.sqrt(size)
        pinned, null = fronts.eliminate_gram(scaled, cutoff)
        diagonal, null = fronts.gram_inverse_diagonal(), null * (units > 0)
        is_lost = self._free & (pinned | (null**2 > norm(null) ** 2 * np.minimum(cutoff**2 * diagonal, MOST_LEAK)))
        if self._terms:
            scatter = 1j * _COMPLEX_STEP * (gradients.T @ gradients)
            diagonal = _inverse_diagonal(fronts, curvature - scatter, pinned)
            if not _LEVEL * abs(diagonal).sum() < 1:
                # Along a level direction, the inverse grows as a shift shrinks.
                shift = diags_array(np.full(size, 16 * _LEVEL))
                weak, strong = (_inverse_diagonal(fronts, curvature + each * shift, pinned) for each in (1, 16))
                is_level = ~(abs(weak) <= 2 * abs(strong))
                gradients, is_lost = gradients[abs(gradients) @ is_level == 0], is_lost | is_level
                scatter = 1j * _COMPLEX_STEP * (gradients.T @ gradients)
                diagonal = _inverse_diagonal(fronts, curvature - scatter, pinned, _LEVEL * size)
        return fronts, ~pinned, is_lost, units * np.maximum(self._real(diagonal), 0.0) * units

    def _real(self, entries: np.ndarray) -> np.ndarray:
        return entries.imag / _COMPLEX_STEP if self._terms else entries


class UnformedCovariance(SparseCovariance):
    """Where J'J is too large to form, as it is if one residual reads very many variables."""

    def degrees_of_freedom(self) -> int:
        return int(self._residuals.size - self._free.sum())

    @property
    def _factors(self) -> NoReturn:
        raise ProblemError(
            f"the errors of these {self._free.size:,} variables need a matrix that is too large to form, "
            "since some residual reads too many of them"
        )


def _inverse_diagonal(fronts: Fronts, matrix: "csr_array", pinned: Mask, least: float = 0.0) -> np.ndarray:
    try:
        fronts.eliminate(matrix.tocsr(), pinned, least)
    except np.linalg.LinAlgError:
        return np.full(pinned.size, np.nan, complex)
    return fronts.inverse_diagonal()
