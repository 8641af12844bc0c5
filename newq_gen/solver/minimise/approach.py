"""The descent's first part on a large problem. This is not translated to C."""

import numpy as np

from ...linalg.arrays import TINY, Mask, Variables, dot, norm, reciprocals
from ..run import Point
from .descent import CLEAR_FALL, RUNAWAY, Descent, has_outgrown_start

# It ends once a step gains less than this share of the value, well before rounding could matter. A value that
# is on its way to 0 counts as this share of the largest.
_CLEAR_GAIN = 1e-10
_MOST_STEPS = 64
_ONE_FACTOR = 2.0  # weights within this of each other's count as the same


class Approach(Descent):
    """Goes without the bounds on rounding and the watch on each variable, which cost more than a rough step does.

    It ends at the first sign of anything but plain progress, and the whole descent goes on from there.
    """

    _factor = _largest = 0.0

    def follow(self) -> Variables:
        """Leaves the run at the last point, and gives the last place that was clearly higher."""
        run, self.gradient_noise = self.run, np.zeros(self.reach.size)
        for _ in range(_MOST_STEPS):
            free = ~self.active_set(self.point.jac)
            if self.point.undefined.any() or norm(self.gradient * free) < run.host.gtol or not self._advance(free):
                break
            run.point = self.point
            if not run.step_to(self.point.x, self.point.fun, self.point.jac) or self.is_spent:
                break
        return self.anchor

    def _advance(self, free: Mask) -> bool:
        """A variable whose own curvature is not positive needs its trust region after all."""
        if not self.point.hess.diagonal().min() >= TINY:
            return self.advance()
        x, weights = self.point.x, self._weights(free)
        step, self.is_convex = self._step(weights)
        if not dot(self.gradient, step) < 0:
            return False
        scales = reciprocals(weights)
        length = norm(scales * step)
        longest = self.radius * (norm(scales * x) or norm(scales)) / length
        taken = self._search(step, longest, longest)
        self._adapt(step, length, taken, longest, longest)
        return taken > 0

    def _weights(self, free: Mask) -> Variables:
        """Once they have come out as the diagonal's times one factor, that factor is kept."""
        diagonal = self.point.hess.diagonal()
        if self._factor:
            return self._factor * free / np.sqrt(diagonal)
        weights = self.weights(free, 0 * diagonal)
        factors = (weights * np.sqrt(diagonal))[free]
        self._factor = factors.min() if factors.size and factors.max() < _ONE_FACTOR * factors.min() else 0.0
        return weights

    def _rounding(self, x: Variables) -> float:
        return 0.0

    def _update(self, origin: Variables, before: float, rounding: float) -> None:
        self.reach, self.gradient = np.maximum(self.reach, abs(self.point.x)), self.point.jac
        self._largest = max(self._largest, abs(self.point.fun))
        self.noise = _CLEAR_GAIN * max(abs(self.point.fun), _CLEAR_GAIN * self._largest)
        self.anchor = origin if before - self.point.fun > CLEAR_FALL * self.noise else self.anchor
        self.is_spent = self.poles > 0 or has_outgrown_start(self.run, self.point.x, RUNAWAY)

    def _try_by_slopes(self, trial: Point, length: float) -> bool:
        self._arrive(trial)
        self.is_spent = True
        return True
