"""One leg of a constrained solve: it follows the central path in fixed units, and tries to finish on a face."""

import numpy as np

from ...linalg.arrays import Rows
from ..outcomes import RAN_OFF, RUNNING, Outcome
from .barrier import FIRST_PENALTY, Barrier
from .finish import Finish
from .outcomes import IN_CONFLICT, NO_PROGRESS
from .path import HOLDS, Path
from .walk import ASTRAY, GONE, OUTGROWN

# The units are stale when the penalty has risen so many times, and is so many times what the multipliers now need.
_OVERDONE = 1e3
# So they are when the objective's slope is so many times its unit.
_STEEPER = 1e10
# In their units, the rows nearly hold within the first, and a search for a feasible point is over within the second.
_NEARLY_HOLDS, _FOUND_FEASIBLE = 1e-4, 1e-6
# A face is tried below the first error if the path shows it, again after each fall by the second, and below the third
# in any case.
_FIRST_TRY, _BETWEEN_TRIES, _LATE_TRY = 1e-3, 30.0, 1e-7
# A path is spent after so many idle steps, and it has stalled after the second.
_SPENT_IDLE, _MOST_IDLE = 3, 10
# It is also spent at an error below the first, once so many steps have not halved that.
_SMALL_ERROR, _SPENT_WAITING = 1e-5, 5
# A row is not to blame for a conflict if its violation is less than this share of the largest.
_BLAMELESS = 1e-6


class Leg:
    at: Barrier
    path: Path
    finish: Finish
    threshold: float  # the error below which a face is next tried
    least: float  # the error when it was last halved
    waited: int  # steps since then, or since the path was last spent

    def __init__(self, path: Path, finish: Finish) -> None:
        self.at, self.path, self.finish = path.at, path, finish
        self.threshold, self.least, self.waited = _FIRST_TRY, np.inf, 0

    def follow(self, patience: int) -> Outcome:
        """RUNNING asks for another leg, as it does after ``patience`` steps once the rows nearly hold."""
        at, path, walk = self.at, self.path, self.at.walk
        origin, last = at.x, walk.nit + patience
        while walk.goes_on() and walk.growth(at.x) < GONE and path.idle <= _MOST_IDLE and at.linearise():
            walk.has_been_feasible = walk.has_been_feasible or at.violation < _FOUND_FEASIBLE
            if walk.weight == 0 and at.primal < _FOUND_FEASIBLE:
                return RUNNING
            if walk.weight > 0 and at.violation < HOLDS and at.fun < walk.refuge_fun:
                walk.refuge, walk.refuge_fun = at.x, at.fun
            if walk.refuge_fun < -GONE * GONE * walk.first_height:
                return RAN_OFF
            is_outgrown = walk.weight > 0 and bool((abs(at.x) > OUTGROWN * walk.units.variables).any())
            if at.primal < _NEARLY_HOLDS and walk.weight > 0 and (is_outgrown or walk.nit >= last):
                return self.finish.leap(at, at.x - origin)
            is_steeper = (
                abs(at.gradient) * np.where(at.moves, walk.units.variables, 0.0)
            ).max() > _STEEPER * walk.units.cost
            if is_outgrown or is_steeper or at.primal < _NEARLY_HOLDS and self._has_overdone_penalty():
                return RUNNING
            if walk.weight > 0 and self._finishes():
                return self.finish.outcome
            is_in_conflict = path.is_in_conflict()
            if (is_in_conflict or path.idle > 0 and at.newton.shift > 0) and path.escape():
                walk.step_to(at.x, at.multipliers, at.imbalance)
            elif is_in_conflict:
                is_own = np.arange(len(at.rows)) < walk.host.own_rows
                return IN_CONFLICT if (is_own & (self.blame() > 0)).any() else NO_PROGRESS
            elif walk.outcome is RUNNING and path.advance():
                walk.step_to(at.x, at.multipliers, at.imbalance)
        return RAN_OFF if walk.growth(at.x) > ASTRAY else NO_PROGRESS

    def blame(self) -> Rows:
        """Each row's share in a conflict."""
        shares = np.where(self.at.has_slack, self.at.rows, abs(self.at.rows)) / self.at.walk.units.rows
        return np.where(shares > _BLAMELESS * shares.max(), shares, 0.0)

    def _has_overdone_penalty(self) -> bool:
        at, units = self.at, self.at.walk.units
        if at.rho <= _OVERDONE * FIRST_PENALTY * len(at.rows) ** 2:
            return False
        return _OVERDONE * abs(at.multipliers * units.rows).max() < at.rho * units.cost

    def _finishes(self) -> bool:
        """If not, the barrier's point is still linearised."""
        at, error = self.at, self.at.error(0.0)
        self.waited += 1
        if error <= self.least / 2:
            self.least, self.waited = error, 0
        is_spent = self.path.idle >= _SPENT_IDLE or self.waited >= _SPENT_WAITING and error < _SMALL_ERROR
        is_spent = is_spent and at.primal < _FOUND_FEASIBLE and not self.path.has_given_up
        if not is_spent and error >= self.threshold:
            return False
        if not (is_spent or error < _LATE_TRY or at.newton.shift == 0 and self.finish.is_clear(at)):
            return False
        if self.finish.from_path(at, is_spent):
            return True
        self.threshold, self.waited = error / _BETWEEN_TRIES, 0
        at.linearise()
        return False
