"""Newton's equations for a programme, with the Hessian shifted until the step leads downhill."""

import numpy as np

from ...linalg.arrays import TINY, Rows, Variables, dot
from ...linalg.kkt import Kkt
from ..minimise.curvature import generic

# The search for a shift is that of Waechter and Biegler (Mathematical Programming 106, 2006, section 3.1).
_FIRST_GROWTH, _LATER_GROWTH, _SHIFT_DECAY, _LEAST_SHIFT, _MOST_SHIFT = 100.0, 8.0, 3.0, 1e-12, 1e40
_MOST_CORRECTIONS = 8
# The lowest eigenvector is found by so many inverse iterations, and its step grows by at most this factor.
_REFLECTING_ITERATIONS, _MOST_STRETCH = 4, 8.0
# Forces of less than this share of the objective's unit are none.
_NO_FORCE = 1e-150
# A row that is stiffer than this allows, beside its variables, rounds their curvature away. Refinement makes up for it.
_STABLE_GIVE = 1e-9


def largest_load(forces: Variables, free_sizes: Variables, cost: float) -> float:
    """``forces`` are the gradient's terms, and their change over the sizes. With none, ``cost`` stands in."""
    largest = (forces * free_sizes).max()
    return largest if largest > _NO_FORCE * cost else cost


class Newton:
    """Solves [[H + diagonal, J'], [J, -give]]. An infinite entry of either takes out its variable or its row."""

    kkt: Kkt
    metric: Variables  # the loads over the sizes, which is the curvature that a shift of 1 adds
    diagonal: Variables  # with the shift
    give: Rows  # as it is wanted
    factored_give: Rows
    lowest: Variables
    lowest_forces: Rows
    stretch: float
    shift: float
    looseness: float  # how many times the stable give the rows get, for so many more digits of the curvature
    last_shift: float  # the latest that was not 0

    def __init__(self, kkt: Kkt) -> None:
        self.kkt, self.shift, self.last_shift, self.looseness = kkt, 0.0, 0.0, 1.0

    def factor(self, diagonal: Variables, give: Rows, metric: Variables, first_shift: float) -> bool:
        """With about the least shift that makes H + diagonal + J' J / give positive definite, if there is one."""
        softness = self.kkt.row_maxima(1 / np.sqrt(diagonal + metric))
        stable = np.maximum(give, _STABLE_GIVE * self.looseness * softness * softness)
        self.metric, self.give, self.factored_give, shift = metric, give, np.where(stable > 0, stable, np.inf), 0.0
        while shift < _MOST_SHIFT:
            is_definite = self.kkt.factor(
                diagonal + (shift + self.kkt.pivot_floor / self.looseness) * metric, self.factored_give
            )
            if is_definite:
                self.diagonal, self.shift = diagonal + shift * metric, shift
                self.last_shift = shift if shift > 0 else self.last_shift
                self._find_reflection()
                return True
            if shift > 0:
                shift *= _LATER_GROWTH if self.last_shift > 0 else _FIRST_GROWTH
            else:
                shift = max(self.last_shift / _SHIFT_DECAY, _LEAST_SHIFT) if self.last_shift > 0 else first_shift
        return False

    def solve(self, top: Variables, bottom: Rows, spare: Rows, accuracy: float) -> tuple[Variables, Rows]:
        """Refined for as long as that gains, up to a relative ``accuracy``.

        Where rows depend on one another, the multipliers' step takes off what is ``spare``.
        """
        dx, dy = self.kkt.solve(top, bottom + np.where(spare != 0, (self.factored_give - self.give) * spare, 0.0))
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
        if self.stretch != 0:
            amount = self.stretch * dot(self.metric * self.lowest, dx)
            dx, dy = dx + amount * self.lowest, dy + amount * self.lowest_forces
        return dx, dy

    def _find_reflection(self) -> None:
        """New Q-Newton's step divides by the size of a negative eigenvalue, where the shift leaves anything above 0."""
        self.stretch = 0.0
        if self.shift == 0:
            return
        self.lowest, shifted = np.where(self.diagonal < np.inf, generic(1 / np.sqrt(self.metric), 0), 0.0), 0.0
        for _ in range(_REFLECTING_ITERATIONS):
            dx, dy = self.kkt.solve(self.metric * self.lowest, np.zeros(len(self.give)))
            shifted = 1 / max(np.sqrt(dot(self.metric * dx, dx)), TINY)
            self.lowest, self.lowest_forces = shifted * dx, shifted * dy
        if shifted < self.shift:
            self.stretch = min(shifted / (self.shift - shifted), _MOST_STRETCH) - 1

    def softest(self, metric: Variables, draw: int, iterations: int) -> tuple[Variables, float]:
        """By inverse iteration, a direction in which H and the rows resist least, and how much, in this metric."""
        direction = np.where((self.diagonal < np.inf) & (metric > 0), generic(1 / np.sqrt(metric), draw), 0.0)
        for _ in range(iterations):
            direction = self.kkt.solve(metric * direction, np.zeros(len(self.give)))[0]
            direction = direction / max(np.sqrt(dot(metric * direction, direction)), TINY)
        strain, square = self.kkt.times(direction), dot(metric * direction, direction)
        energy = dot(direction, self.kkt.hessian_times(direction)) + dot(strain, strain / self.factored_give)
        return direction, energy / square if square > 0 else np.inf

    def _length(self, dx: Variables, dy: Rows) -> float:
        strain = np.where(self.factored_give < np.inf, self.factored_give * dy, 0.0)
        return np.sqrt(dot(self.metric * dx, dx) + dot(strain, dy))
