"""Newton's equations for a programme, with the Hessian shifted until the step leads downhill."""

import numpy as np

from ...linalg.arrays import TINY, Rows, Variables, dot
from ...linalg.kkt import Kkt
from ..minimise.curvature import generic

# The search for a shift is that of Waechter and Biegler (Mathematical Programming 106, 2006, section 3.1).
_FIRST_GROWTH, _LATER_GROWTH, _SHIFT_DECAY, _LEAST_SHIFT, _MOST_SHIFT = 100.0, 8.0, 3.0, 1e-12, 1e40
_MOST_CORRECTIONS = 8
# Rounding in the multipliers reaches every variable, so each counts as bearing this share of the largest force.
_LEAST_LOAD = 1e-4
# Forces below this share of the objective's unit are none.
_LEAST_FORCE = 1e-12
# A row that is stiffer than this allows, beside its variables, rounds their curvature away. Refinement makes up for it.
_STABLE_GIVE = 1e-9


def loads_of(forces: Variables, free_sizes: Variables, sizes: Variables, cost: float) -> Variables:
    """What a gradient is measured against. ``forces`` are its terms, and their change over the variables' sizes."""
    return forces + _LEAST_LOAD * max((forces * free_sizes).max(), _LEAST_FORCE * cost) / sizes


class Newton:
    """Solves [[H + diagonal, J'], [J, -give]]. An infinite entry of either takes out its variable or its row."""

    kkt: Kkt
    metric: Variables  # the loads over the sizes, which is the curvature that a shift of 1 adds
    diagonal: Variables  # with the shift
    give: Rows  # as it is wanted
    factored_give: Rows
    shift: float
    last_shift: float  # the latest that was not 0

    def __init__(self, kkt: Kkt) -> None:
        self.kkt, self.shift, self.last_shift = kkt, 0.0, 0.0

    def factor(self, diagonal: Variables, give: Rows, metric: Variables, first_shift: float) -> bool:
        """With about the least shift that makes H + diagonal + J' J / give positive definite, if there is one."""
        softness = self.kkt.row_maxima(1 / np.sqrt(diagonal + metric))
        stable = np.maximum(give, _STABLE_GIVE * softness * softness)
        self.metric, self.give, self.factored_give, shift = metric, give, np.where(stable > 0, stable, np.inf), 0.0
        while shift < _MOST_SHIFT:
            is_definite = self.kkt.factor(diagonal + (shift + self.kkt.pivot_floor) * metric, self.factored_give)
            if is_definite:
                self.diagonal, self.shift = diagonal + shift * metric, shift
                self.last_shift = shift if shift > 0 else self.last_shift
                return True
            if shift > 0:
                shift *= _LATER_GROWTH if self.last_shift > 0 else _FIRST_GROWTH
            else:
                shift = max(self.last_shift / _SHIFT_DECAY, _LEAST_SHIFT) if self.last_shift > 0 else first_shift
        return False

    def solve(self, top: Variables, bottom: Rows, accuracy: float) -> tuple[Variables, Rows]:
        """Refined for as long as that gains, up to a relative ``accuracy``."""
        dx, dy = self.kkt.solve(top, bottom)
        whole = last = self._length(dx, dy) if accuracy < 1 else 0.0
        for _ in range(_MOST_CORRECTIONS if whole > 0 else 0):
            upper = top - self.kkt.hessian_times(dx) - self.kkt.transposed_times(dy)
            upper = np.where(self.diagonal < np.inf, upper - self.diagonal * dx, 0.0)
            lower = np.where(self.factored_give < np.inf, bottom - self.kkt.times(dx) + self.give * dy, 0.0)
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
        """By inverse iteration, a direction of length 1 in this metric that curves least, and that curvature."""
        moves, no_rows = self.diagonal < np.inf, np.zeros(len(self.give))
        direction = np.where(moves & (metric > 0), generic(1 / np.sqrt(metric), draw), 0.0)
        for _ in range(iterations):
            direction = self.kkt.solve(metric * direction, no_rows)[0]
            direction = direction / max(np.sqrt(dot(metric * direction, direction)), TINY)
        strain, own = self.kkt.times(direction), np.where(moves, self.diagonal - self.shift * self.metric, 0.0)
        bend = self.kkt.hessian_times(direction) + own * direction
        return direction, dot(direction, bend) + dot(strain, strain / self.factored_give)

    def _length(self, dx: Variables, dy: Rows) -> float:
        strain = np.where(self.factored_give < np.inf, self.factored_give * dy, 0.0)
        return np.sqrt(dot(self.metric * dx, dx) + dot(strain, dy))
