"""The terms of a robust loss, each of which is scale^2 rho(z) of a few residuals. This is not translated to C."""

from collections.abc import Sequence

import numpy as np

from ...linalg.arrays import Rows

# rho'(z)
LOSS_SLOPES = {
    "huber": lambda z: 1 / np.sqrt(np.maximum(z, 1.0)),
    "soft_l1": lambda z: 1 / np.sqrt(1 + z),
    "cauchy": lambda z: 1 / (1 + z),
    "arctan": lambda z: 1 / (1 + z * z),
}


def term_starts(terms: Sequence[tuple[int, int]]) -> np.ndarray:
    """The first row of each term, and then the number of rows."""
    counts, lengths = zip(*terms, strict=True)
    return np.r_[0, np.cumsum(np.repeat(lengths, counts))]


def loss_weights(loss: tuple[str, float], starts: np.ndarray, residuals: Rows) -> Rows:
    """Those of iteratively reweighted least squares. The weighted squares have the loss's gradient, and lie above it.

    Gauss-Newton steps on the roots of the terms aim at a zero that an outlier is not to reach, and overshoot.
    """
    name, scale = loss
    z = np.add.reduceat((residuals / scale) ** 2, starts[:-1])
    return np.repeat(np.sqrt(LOSS_SLOPES[name](z)), np.diff(starts))
