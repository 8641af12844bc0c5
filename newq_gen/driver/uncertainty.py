"""The covariance of fitted parameters."""

import numpy as np

from .linearisation import ScaledSvd, linearisation_at, movable
from .objective import Objective


def unit_covariance(objective: Objective, x: np.ndarray) -> tuple[np.ndarray, int]:
    """The inverse of J'J, and the degrees of freedom.

    A fixed parameter has zeros. One that takes part in a dependence among J's columns has an infinite variance and
    NaN for its covariances; the others keep what they would have if the dependent ones were merged.
    """
    model, free = linearisation_at(objective, x), movable(objective)
    if not model.is_finite():
        return np.full((x.size, x.size), np.nan), len(model.residuals) - int(np.sum(free))
    svd = ScaledSvd(model, model.lengths, free)
    spread = svd.right[: svd.rank] / svd.singular[: svd.rank, None]
    inverse = spread.T @ spread
    # Rounding alone leaks up to cutoff * spread of a null vector into the other parameters.
    is_lost = free & (np.sum(svd.right[svd.rank :] ** 2, axis=0) > np.minimum(svd.cutoff**2 * inverse.diagonal(), 1e-2))
    inverse *= np.outer(svd.units, svd.units)
    inverse[is_lost], inverse[:, is_lost] = np.nan, np.nan
    inverse[is_lost, is_lost] = np.inf
    return inverse, len(model.residuals) - svd.rank
