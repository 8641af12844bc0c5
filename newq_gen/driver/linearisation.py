"""Residuals to first order, reduced by a QR factorisation and solved by an SVD.

The normal equations are never formed: they square the condition number, which loses a line through timestamps.
"""

import math
from functools import cached_property

import numpy as np

from .curvature import EPSILON
from .loop import norm
from .objective import Objective

_QR_BLOCK = 8192


class Linearisation:
    """The weighted residuals r + J p around ``x``."""

    def __init__(
        self, x: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        self.x = x
        self.residuals = residuals if weights is None else weights * residuals
        self.jacobian = jacobian if weights is None else weights[:, None] * jacobian
        self.fun = float(self.residuals @ self.residuals)

    @cached_property
    def reduced(self) -> np.ndarray:
        """The square [R c], where J = Q R and c = Q' r. Going by blocks keeps the work in the processor's cache."""
        size = self.x.size
        top = np.zeros((size + 1, size + 1))
        for first in range(0, len(self.residuals), _QR_BLOCK):
            rows = slice(first, first + _QR_BLOCK)
            block = np.empty((size + 1 + len(self.residuals[rows]), size + 1), order="F")
            block[: size + 1] = top
            block[size + 1 :, :size], block[size + 1 :, size] = self.jacobian[rows], self.residuals[rows]
            top[:] = np.linalg.qr(block, mode="r")
        return top[:size]

    @cached_property
    def lengths(self) -> np.ndarray:
        """Of the Jacobian's columns."""
        return np.sqrt(np.sum(self.reduced[:, :-1] ** 2, axis=0))

    @cached_property
    def slope(self) -> np.ndarray:
        """J' r, which is half the gradient."""
        return self.reduced[:, -1] @ self.reduced[:, :-1]

    def is_finite(self) -> bool:
        return math.isfinite(self.fun) and math.isfinite(self.lengths.sum())

    def gain(self, step: np.ndarray) -> float:
        """By how much the sum of squares would fall if the residuals were linear."""
        change = self.reduced[:, :-1] @ step
        return float(-change @ (2 * self.reduced[:, -1] + change))


def movable(objective: Objective) -> np.ndarray:
    """Which variables are not fixed by their bounds."""
    return np.ones(objective.layout.size, bool) if objective.bounds is None else np.less(*objective.bounds)


def linearisation_at(objective: Objective, x: np.ndarray, weights: np.ndarray | None = None) -> Linearisation:
    assert objective.residuals is not None
    residuals, jacobian = objective.residuals(x)
    if objective.bounds is not None:
        jacobian[:, ~movable(objective)] = 0  # a fixed variable's slope does not matter, even where it is undefined
    return Linearisation(x, residuals, jacobian, weights)


class ScaledSvd:
    """The SVD of J / scale, with zero columns for the variables that are not ``free``."""

    def __init__(self, model: Linearisation, scale: np.ndarray, free: np.ndarray) -> None:
        self.free = free
        self.units = np.divide(1, scale, out=np.zeros_like(scale), where=free & (scale > 0))
        left, self.singular, self.right = np.linalg.svd(model.reduced[:, :-1] * self.units)
        # Below this, a singular value cannot be told from the rounding errors of a dependent column.
        self.cutoff = (16 + math.sqrt(len(model.residuals))) * EPSILON * self.singular[0]
        self.rank = int(np.sum(self.singular > self.cutoff))
        self.projections = model.reduced[:, -1] @ left[:, : self.rank]
        # What the full Gauss-Newton step would take off the sum of squares, and its scaled length.
        self.gain = float(self.projections @ self.projections)
        self.length = norm(self.projections / self.singular[: self.rank])

    @property
    def has_full_rank(self) -> bool:
        return self.rank == np.sum(self.free)

    def step(self, damping: float) -> np.ndarray:
        """Levenberg and Marquardt's step; with no damping, the shortest Gauss-Newton step."""
        singular = self.singular[: self.rank]
        return -(singular * self.projections / (singular**2 + damping)) @ self.right[: self.rank] * self.units

    def answer(self, slope: np.ndarray, damping: float) -> np.ndarray:
        """As ``step``, for other residuals that are given as J' r."""
        right = self.right[: self.rank]
        return -(right @ (slope * self.units) / (self.singular[: self.rank] ** 2 + damping)) @ right * self.units

    def damping_for(self, radius: float) -> float:
        """The damping that makes the step about this long, by Newton's method on 1 / length, which is almost linear."""
        singular, damping = self.singular[: self.rank], 0.0
        for _ in range(50):
            shifted = singular**2 + damping
            parts = singular * self.projections / shifted
            length = norm(parts)
            if not length > 1.1 * radius:
                break
            damping += (length / radius - 1) / np.sum((parts / length) ** 2 / shifted)
        return damping
