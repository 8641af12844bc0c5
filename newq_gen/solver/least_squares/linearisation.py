"""Residuals to first order, reduced by a QR factorisation and solved by an SVD.

The normal equations are never formed: they square the condition number, which loses a line through timestamps.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import EPSILON, Jacobian, Mask, Rows, Square, Variables, dot, norm
from ...linalg.orthogonal import column_lengths, decompose, triangularise
from ..run import Run

# A dependent column leaves a singular value of this many rounding errors, and of more with many rows.
_RANK_MARGIN = 16
# A damped step may be this much longer than was asked.
_RADIUS_SLACK, _MOST_DAMPING_ITERATIONS = 1.1, 50


class Linearisation(NamedTuple):
    """The residuals r + J p around ``x``, where J = Q R."""

    x: Variables
    fun: float
    triangle: Square  # R
    projected: Variables  # Q' r
    lengths: Variables  # of J's columns
    slope: Variables  # J' r, which is half the gradient
    rows: int

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.fun) and np.isfinite(self.lengths).all())

    def predicted_reduction(self, step: Variables) -> float:
        change = self.triangle @ step
        return -dot(change, 2 * self.projected + change)


class Svd(NamedTuple):
    """Of J / scale, with zero columns for the variables that are not free."""

    free: Mask
    units: Variables
    singular: Variables  # 0 for those that rounding could account for
    right: Square
    projections: Variables  # of the residuals on the left vectors that count
    cutoff: float

    def rank(self) -> int:
        return (self.singular > 0).sum()

    def has_full_rank(self) -> bool:
        return self.rank() == self.free.sum()

    def reduction(self) -> float:
        """What the full Gauss-Newton step would take off the sum of squares."""
        return dot(self.projections, self.projections)

    def length(self) -> float:
        """The scaled length of that step."""
        return norm(np.where(self.singular > 0, self.projections / self.singular, 0.0))

    def step(self, damping: float) -> Variables:
        """Levenberg and Marquardt's step; with no damping, the shortest Gauss-Newton step."""
        return self._solved(self.singular * self.projections, damping)

    def step_for(self, slope: Variables, damping: float) -> Variables:
        """The same for other residuals, which are given as J' r."""
        return self._solved((slope * self.units) @ self.right, damping)

    def damping_for(self, radius: float) -> float:
        """The damping that makes the step about this long, by Moré's iteration: Newton's method on 1 / length."""
        damping = 0.0
        for _ in range(_MOST_DAMPING_ITERATIONS):
            shifted = np.where(self.singular > 0, self.singular * self.singular + damping, 1.0)
            parts = self.singular * self.projections / shifted
            length = norm(parts)
            if not length > _RADIUS_SLACK * radius:
                break
            damping += (length / radius - 1) / dot(parts / length, parts / length / shifted)
        return damping

    def _solved(self, slopes: Variables, damping: float) -> Variables:
        amounts = np.where(self.singular > 0, slopes / (self.singular * self.singular + damping), 0.0)
        return -self.units * (self.right @ amounts)


class SquaresRun(Run):
    def clip(self, x: Variables) -> Variables:
        return np.clip(x, self.host.lower, self.host.upper)

    def residuals(self, x: Variables) -> tuple[Rows, Jacobian]:
        self.nfev += 1
        return self.host.residuals(x)

    def linearise(self, x: Variables) -> Linearisation:
        residuals, jacobian = self.residuals(x)
        return linearisation_of(x, residuals, jacobian)

    def step_to_model(self, model: Linearisation) -> bool:
        return self.step_to(model.x, model.fun, 2 * model.slope)

    def model_rounding(self, x: Variables) -> float:
        """The bound on the rounding error of a linearisation's value."""
        return self.rounding(x)

    def step_end(self, x: Variables, step: Variables) -> Variables:
        return self.clip(x + step)


def linearisation_of(x: Variables, residuals: Rows, jacobian: Jacobian) -> Linearisation:
    triangle, projected = triangularise(jacobian, residuals)
    lengths, slope = column_lengths(triangle), projected @ triangle
    return Linearisation(x, dot(residuals, residuals), triangle, projected, lengths, slope, len(residuals))


def svd_of(model: Linearisation, scale: Variables, free: Mask, similar: Square) -> Svd:
    units = np.where(free & (scale > 0), 1 / scale, 0.0)
    singular, right, projections = decompose(model.triangle * units, model.projected, similar)
    cutoff = (_RANK_MARGIN + np.sqrt(model.rows)) * EPSILON * singular.max()
    projections = np.where(singular > cutoff, projections, 0.0)
    singular = np.where(singular > cutoff, singular, 0.0)
    return Svd(free, units, singular, right, projections, cutoff)


def balanced_svd(model: Linearisation, free: Mask) -> Svd:
    """With every column scaled to length 1."""
    return svd_of(model, model.lengths, free, np.eye(len(free)))
