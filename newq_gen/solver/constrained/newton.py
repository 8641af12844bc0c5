"""Newton's equations for a programme, with the Hessian shifted until the step leads downhill."""

import numpy as np

from ...linalg.arrays import TINY, Rows, Variables, dot
from ...linalg.kkt import Kkt
from ..minimise.curvature import generic

# The search for a shift is that of Waechter and Biegler (Mathematical Programming 106, 2006, section 3.1).
_FIRST_SHIFT, _FIRST_GROWTH, _LATER_GROWTH, _SHIFT_DECAY, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 100.0, 8.0, 3.0, 1e-12, 1e40
_MOST_REFINEMENTS = 8


class Newton:
    """Solves [[H + diagonal, J'], [J, -give]]. An infinite entry of either takes out its variable or its row."""

    kkt: Kkt
    metric: Variables  # the curvature that a shift of 1 adds
    diagonal: Variables  # with the shift
    give: Rows
    shift: float
    last_shift: float  # the latest that was not 0

    def __init__(self, kkt: Kkt) -> None:
        self.kkt, self.shift, self.last_shift = kkt, 0.0, 0.0

    def factor(self, diagonal: Variables, give: Rows, metric: Variables, first_shift: float) -> bool:
        """With about the least shift that makes the condensed matrix positive definite, if there is one."""
        self.metric, self.give, shift = metric, give, 0.0
        while shift < _MOST_SHIFT:
            is_definite = self.kkt.factor(diagonal + (shift + self.kkt.pivot_floor) * metric, give)
            if is_definite:
                self.diagonal, self.shift = diagonal + shift * metric, shift
                self.last_shift = shift if shift > 0 else self.last_shift
                return True
            if shift > 0:
                shift *= _LATER_GROWTH if self.last_shift > 0 else _FIRST_GROWTH
            else:
                shift = max(self.last_shift / _SHIFT_DECAY, _LEAST_SHIFT) if self.last_shift > 0 else first_shift
        return False

    def solve(self, top: Variables, bottom: Rows, give: Rows, accuracy: float) -> tuple[Variables, Rows]:
        """Refined against the equations with this ``give``, while that gains, up to a relative ``accuracy``."""
        moves, binds = self.diagonal < np.inf, self.give < np.inf
        dx, dy = self.kkt.solve(top, bottom)
        last = self._length(dx, dy)
        whole = last
        for _ in range(_MOST_REFINEMENTS):
            upper = top - self.kkt.hessian_times(dx) - self.kkt.transposed_times(dy)
            upper = np.where(moves, upper - self.diagonal * dx, 0.0)
            lower = np.where(binds, bottom - self.kkt.times(dx) + give * dy, 0.0)
            ex, ey = self.kkt.solve(upper, lower)
            change = self._length(ex, ey)
            if not change < last:
                break
            dx, dy = dx + ex, dy + ey
            if change * change <= accuracy * last * whole or change > last / 2:
                break
            last = change
        return dx, dy

    def softest(self, metric: Variables, draw: int, iterations: int) -> tuple[Variables, float]:
        """By inverse iteration, a direction in which the condensed matrix curves least, and its unshifted curvature."""
        moves = self.diagonal < np.inf
        direction = np.where(moves, generic(1 / np.sqrt(metric), draw), 0.0)
        for _ in range(iterations):
            direction, forces = self.kkt.solve(metric * direction, np.zeros(len(self.give)))
            direction = direction / max(np.sqrt(dot(metric * direction, direction)), TINY)
        strain, own = self.kkt.times(direction), np.where(moves, self.diagonal - self.shift * self.metric, 0.0)
        return direction, dot(direction, self.kkt.hessian_times(direction) + own * direction) + dot(
            strain, strain / self.give
        )

    def _length(self, dx: Variables, dy: Rows) -> float:
        return np.sqrt(dot(self.metric * dx, dx) + dot(np.where(self.give < np.inf, self.give * dy, 0.0), dy))
