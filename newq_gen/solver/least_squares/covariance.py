"""The covariance where J is sparse, and Huber's sandwich for a robust loss. This is not translated to C."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...linalg.arrays import EPSILON, Mask, Rows, Square, Variables, norm
from ...linalg.fronts import Fronts
from ...linalg.orthogonal import RANK_MARGIN
from ...linalg.patterns import symmetrised, with_entries
from ...result import Hessian
from ..objective import Objective
from .fit import MOST_LEAK

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The derivative of (H - t B)^-1 is the sandwich. A step this short along the imaginary axis finds it to rounding.
_COMPLEX_STEP = 1e-30


def dense_sandwich(objective: Objective, x: Variables, hessian: Hessian, inverse: Square, freedom: int) -> Square:
    """H^-1 (sum of g g') H^-1 over the terms' gradients g. The inverse of J'J tells what is fixed or undetermined."""
    assert objective.residuals
    (residuals, jacobian), free = objective.residuals(x), inverse.diagonal() != 0
    gradients = np.add.reduceat(2 * residuals[:, None] * jacobian[:, free], _first_rows(objective.loss_terms)[:-1])
    curvature = hessian[np.ix_(free, free)]
    if not np.isfinite(curvature).all():
        return np.nan * inverse
    units = 1 / np.sqrt(np.where(curvature.diagonal() > 0, curvature.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(units[:, None] * curvature * units)
    kept = np.argsort(-abs(values))[: residuals.size - freedom]
    directions = units[:, None] * vectors[:, kept]
    responses, sandwich = gradients @ (directions / values[kept]) @ directions.T, np.zeros_like(inverse)
    sandwich[np.ix_(free, free)] = responses.T @ responses
    return np.where(np.isfinite(inverse), sandwich, inverse)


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
        whole[is_lost], whole[:, is_lost], whole[is_lost, is_lost] = np.nan, np.nan, np.inf
        return whole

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
            by_term = csr_array((2 * self._residuals, np.arange(rows), _first_rows(self._terms)))
            gradients, links = by_term @ scaled, with_entries(by_term, np.ones(rows)) @ links
            curvature = csr_array(diags_array(units) @ csr_array(self._hess) @ diags_array(units))
        fronts = Fronts(symmetrised(csr_array(links.T @ links + (abs(curvature) if self._terms else 0))))
        # A dependence that is spread over all the columns leaves a pivot of this size.
        cutoff = (RANK_MARGIN + np.sqrt(rows)) * EPSILON * np.sqrt(size)
        pinned, null = fronts.eliminate_gram(scaled, cutoff)
        diagonal, null = fronts.inverse_diagonal(), null * (units > 0)
        is_lost = self._free & (pinned | (null**2 > norm(null) ** 2 * np.minimum(cutoff**2 * diagonal, MOST_LEAK)))
        if self._terms:
            try:
                fronts.eliminate(csr_array(curvature - 1j * _COMPLEX_STEP * (gradients.T @ gradients)), pinned)
            except np.linalg.LinAlgError:
                return None
            diagonal = fronts.inverse_diagonal()
        return fronts, ~pinned, is_lost, units * self._real(diagonal) * units

    def _real(self, entries: np.ndarray) -> np.ndarray:
        return entries.imag / _COMPLEX_STEP if self._terms else entries


def _first_rows(terms: Sequence[tuple[int, int]]) -> np.ndarray:
    """Of each term, and then the number of rows."""
    counts, lengths = zip(*terms, strict=True)
    return np.r_[0, np.cumsum(np.repeat(lengths, counts))]
