"""Residuals to first order, reduced by a QR factorisation and solved by an SVD.

The normal equations are never formed: they square the condition number, which loses a line through timestamps.
``sparse`` has classes that stand in for these where the Jacobian is sparse.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import EPSILON, Jacobian, Mask, Rows, Square, Variables, dot, norm
from ...linalg.orthogonal import RANK_MARGIN, column_lengths, decompose, gram, triangularise
from ...linalg.symmetric import Symmetric
from ..run import Run

# A step that is lost in the noise is taken if it leaves at most this share of the reduction.
CONTRACTION = 0.7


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

    def damped_length(self, damping: float) -> float:
        """The scaled length of the damped step."""
        return norm(self.singular * self.projections / self._shifted(damping))

    def shrinkage(self, damping: float) -> float:
        """The share of that length which it loses for each further unit of damping."""
        shifted = self._shifted(damping)
        parts = self.singular * self.projections / shifted
        parts = parts / norm(parts)
        return dot(parts, parts / shifted)

    def is_nearer_than(self, before: "Svd") -> bool:
        """Whether clearly less is left to do, other than by a loss of rank."""
        has_lost_rank = self.rank() < before.rank() and (self.free == before.free).all()
        return not has_lost_rank and self.reduction() < CONTRACTION * before.reduction()

    def _shifted(self, damping: float) -> Variables:
        return np.where(self.singular > 0, self.singular * self.singular + damping, 1.0)

    def _solved(self, slopes: Variables, damping: float) -> Variables:
        amounts = np.where(self.singular > 0, slopes / (self.singular * self.singular + damping), 0.0)
        return -self.units * (self.right @ amounts)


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

    def error(self) -> float:
        """What the rounding of x does to the length of the residuals."""
        return EPSILON * (dot(self.lengths, abs(self.x)) + np.sqrt(self.fun))

    def inexactness(self) -> float:
        """The share by which a step may miss its aim, other than by rounding."""
        return 0.0

    def slope_after(self, step: Variables) -> Variables:
        """J' (r + J p)."""
        return (self.projected + self.triangle @ step) @ self.triangle

    def hessian(self) -> Symmetric:
        """2 J'J."""
        return gram(np.sqrt(2.0) * self.triangle)

    def svd(self, scale: Variables, free: Mask) -> Svd:
        return self._decomposed(scale, free, np.eye(len(free)))

    def svd_like(self, scale: Variables, free: Mask, similar: Svd) -> Svd:
        """The same, where that of a similar matrix is at hand."""
        return self._decomposed(scale, free, similar.right)

    def _decomposed(self, scale: Variables, free: Mask, similar: Square) -> Svd:
        units = np.where(free & (scale > 0), 1 / scale, 0.0)
        singular, right, projections = decompose(self.triangle * units, self.projected, similar)
        cutoff = (RANK_MARGIN + np.sqrt(self.rows)) * EPSILON * singular.max()
        projections = np.where(singular > cutoff, projections, 0.0)
        singular = np.where(singular > cutoff, singular, 0.0)
        return Svd(free, units, singular, right, projections, cutoff)


class SquaresRun(Run):
    def clip(self, x: Variables) -> Variables:
        return np.clip(x, self.host.lower, self.host.upper)

    def residuals(self, x: Variables) -> tuple[Rows, Jacobian]:
        self.nfev += 1
        return self.host.residuals(x)

    def linearise(self, x: Variables) -> Linearisation:
        residuals, jacobian = self.residuals(x)
        return self.linearisation_of(x, residuals, jacobian)

    def linearisation_of(self, x: Variables, residuals: Rows, jacobian: Jacobian) -> Linearisation:
        triangle, projected = triangularise(jacobian, residuals)
        lengths, slope = column_lengths(triangle), projected @ triangle
        return Linearisation(x, dot(residuals, residuals), triangle, projected, lengths, slope, len(residuals))

    def first_radius(self, model: Linearisation, svd: Svd, size: float) -> float:
        """Of the trust region. ``size`` is the scaled length of x."""
        return size if size > 0 else np.sqrt(model.fun)

    def step_to_model(self, model: Linearisation) -> bool:
        return self.step_to(model.x, model.fun, 2 * model.slope)

    def model_rounding(self, x: Variables) -> float:
        """The bound on the rounding error of a linearisation's value."""
        return self.rounding(x)

    def step_end(self, x: Variables, step: Variables) -> Variables:
        return self.clip(x + step)


def balanced_svd(model: Linearisation, free: Mask) -> Svd:
    """With every column scaled to length 1."""
    return model.svd(model.lengths, free)
