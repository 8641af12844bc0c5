"""Newton's steps on g/g' where g looks like a power of z - root, and New Q-Newton's on |g|^2 elsewhere.

They depend on ratios of g alone, so its scale is immaterial.
"""

import numpy as np

from ...linalg.arrays import EPSILON, Variables
from ...result import Status
from ..host import Host
from ..outcomes import (
    AT_BRANCH_CUT,
    AT_MULTIPLE_ROOT,
    AT_ROOT,
    AT_ROOTLESS_SADDLE,
    BAD_START,
    MERELY_SMALL,
    NO_ROOT_AHEAD,
    RUNNING,
    STOPPED_SHORT,
    Outcome,
)
from .circles import enclosed_root, lower_point
from .jet import ComplexRun, Jet, moved, number, turned

# In units of |z| at the start, or of 1: how far to look around for a way down, and where to give up the chase.
_ROOT_REACH, _FAR_AWAY = 1e3, 1e50
# The first circle is this many rounding errors of z wide.
_FIRST_CIRCLE = 64
# Along a branch cut, or where g' has overflowed, every look around would find a point that is slightly lower.
_MOST_LOOKS = 30
# An apparent order is believed this near to 1, or within this range if the root that it points at stays put.
_NEARLY_SIMPLE, _LEAST_APPARENT, _MOST_APPARENT = 0.3, 0.1, 1e4
# Much shorter steps would creep along a cut.
_ROOT_HALVINGS = 12
# Another method has ended at a root if so many steps from there stay within this share of its size.
_CONFIRMING_STEPS, _SAME_ROOT = 100, 1e-6
# A direction, in turns, that is special for no function; and a share of a step that rounding could have turned.
_OBLIQUE, _ON_THE_RIDGE = 0.15, 1e-9


class RootRun(ComplexRun):
    def __init__(self, host: Host, start: Variables) -> None:
        super().__init__(host, start)
        # |g|^2 may overflow where g does not, and that is no bad start.
        if self.outcome is BAD_START and np.isfinite(abs(self.jet(number(start[0], start[1])).g)):
            self.outcome = RUNNING

    def solve(self) -> Outcome:
        descent = RootDescent(self, number(self.x[0], self.x[1]))
        outcome = RUNNING
        while outcome is RUNNING:
            outcome = descent.advance()
            x, half = self.place(descent.here.z), descent.here.g * descent.here.slope.conjugate()
            fun = abs(descent.here.g) * abs(descent.here.g)
            if (x != self.x).any() and not self.step_to(x, fun, self.place(2 * half)):
                outcome = self.outcome
        self.best = self.x
        return outcome

    def review(self, outcome: Outcome) -> Outcome:
        """Another method's end is a root if the default method, set off from there, stays."""
        if outcome.status in (Status.NOT_FINITE, Status.MAX_ITERATIONS, Status.STOPPED):
            return outcome
        end = number(self.x[0], self.x[1])
        tolerance = _SAME_ROOT * max(abs(end), min(abs(number(self.start[0], self.start[1]) - end), 1.0))
        descent = RootDescent(self, end)
        for _ in range(_CONFIRMING_STEPS):
            verdict = descent.advance()
            if abs(descent.here.z - end) > tolerance:
                break
            if verdict.is_success():
                return verdict
            if verdict is not RUNNING:
                break
        if outcome.status is Status.SADDLE:
            return AT_ROOTLESS_SADDLE
        return MERELY_SMALL if outcome.is_success() or outcome is STOPPED_SHORT else outcome


class RootDescent:
    run: ComplexRun
    here: Jet
    scale: float
    last_target: complex
    last_step: float
    looks: int

    def __init__(self, run: ComplexRun, z: complex) -> None:
        self.run, self.scale, self.last_step, self.looks = run, max(abs(z), 1.0), 1.0, 0
        self.last_target = number(np.nan, np.nan)
        self.here = run.jet(z)

    def advance(self) -> Outcome:
        """RUNNING after a step, or else the verdict."""
        run, here = self.run, self.here
        newton, size = -here.g / here.slope, abs(here.z)
        if abs(newton) <= EPSILON * size / 4 and self._is_simple_root():
            return AT_ROOT
        if size > _FAR_AWAY * self.scale and not abs(newton) < size / _ROOT_REACH:
            return NO_ROOT_AHEAD
        # The m of the power c (z - root)^m that matches g here. Newton's step on g/g' is m times that on g.
        order = 1 / (1 + newton * (here.bend / here.slope))
        target, there = moved(here.z, order * newton), here
        is_credible = abs(order - 1) < _NEARLY_SIMPLE or abs(target - self.last_target) < self.last_step / 2
        if abs(here.g) > 0 and is_credible and _LEAST_APPARENT < order.real < _MOST_APPARENT:
            there = run.jet(target)
        step = _reflected_root_step(here)
        for _ in range(_ROOT_HALVINGS):
            if abs(there.g) < abs(here.g) or not EPSILON * size / 4 < abs(step) < np.inf:
                break
            there, step = run.jet(moved(here.z, step)), step / 2
        if not abs(there.g) < abs(here.g):
            if self._is_simple_root():
                return AT_ROOT
            radius = _FIRST_CIRCLE * EPSILON * (size if size > 0 else EPSILON * min(self.last_step, 1.0))
            reach = max(self.scale, size)
            if abs(here.g) <= run.error(here):
                count, root = enclosed_root(run, here, radius, reach)
                self.here = run.jet(root)
                return AT_MULTIPLE_ROOT if count > 1.5 else AT_ROOT if count > 0 else NO_ROOT_AHEAD
            there, self.looks = lower_point(run, here, radius, _ROOT_REACH * reach), self.looks + 1
            if not abs(there.g) < abs(here.g) or self.looks > _MOST_LOOKS:
                return AT_BRANCH_CUT if abs(newton) < _ROOT_REACH * reach else NO_ROOT_AHEAD
        self.last_target, self.last_step, self.here = target, abs(there.z - here.z), there
        return RUNNING

    def _is_simple_root(self) -> bool:
        """Kantorovich's condition: g is within its error, and g' holds over the distance within which that leaves z."""
        here = self.here
        error = self.run.error(here)
        radius = 4 * error / abs(here.slope)
        if not (abs(here.g) <= error and radius * abs(here.bend) < abs(here.slope) / 2):
            return False
        return abs(self.run.jet(here.z + radius * turned(_OBLIQUE)).slope - here.slope) < abs(here.slope) / 2


def _reflected_root_step(here: Jet) -> complex:
    """New Q-Newton's step on |g|^2, never longer than Newton's on g.

    With w = g'/g and s = g''/g, the Hessian is a multiple of one with the eigenvalues |w|^2 + |s| and |w|^2 - |s|.
    """
    w, s = here.slope / here.g, here.bend / here.g
    unit = max(abs(w), np.sqrt(abs(s)))
    w, s = w / unit, s / unit / unit
    axis = turned(-np.arctan2(s.imag + 0.0, s.real) / (4 * np.pi))
    gradient, square = (w * axis).conjugate(), abs(w) * abs(w)
    along, across = -gradient.real / (square + abs(s)), -gradient.imag / max(abs(s) - square, square)
    # For a real g the real axis can be a ridge, which the gradient alone never leaves.
    if abs(s) > square and abs(across) < abs(along) / 2:
        across = abs(along) / 2 if across >= -_ON_THE_RIDGE * abs(along) else -abs(along) / 2
    return number(along, across) * axis / unit
