"""A whole constrained solve, in legs. Each takes its units, follows the central path, and tries to finish on a face."""

import numpy as np

from ...linalg.arrays import Rows, Variables
from ..outcomes import CALLED_OFF, RAN_OFF, RUNNING, Outcome
from .barrier import FIRST_MU, FIRST_PENALTY, MARGIN, Barrier
from .face import Face
from .finish import Finish
from .host import ProgrammeHost
from .line_search import LineSearch
from .newton import Newton
from .outcomes import BAD_CONSTRAINED_START, IN_CONFLICT, NO_PROGRESS
from .path import Path
from .units import inside, units_at
from .walk import ASTRAY, GONE, Walk

# A leg begins at the first of these from an earlier answer, and at the second where the last one's units went stale.
# From a lower point it begins where the barrier is worth a tenth of the fall, and at least at the third.
_WARM_MU, _FRESH_MU, _LEAST_ESCAPE_MU = 1e-4, 0.01, 1e-12
_MOST_LEGS, _MOST_STALLS = 40, 2
# The units are stale after so many steps, which double each time; when a variable has outgrown its unit so many times;
# or when the penalty has risen so many times, and is so many times what the multipliers now need.
_FIRST_PATIENCE, _OUTGROWN, _OVERDONE = 100, 1e4, 1e3
# In their units, the rows nearly hold within the first, and a search for a feasible point is over within the second.
_NEARLY_HOLDS, _FOUND_FEASIBLE = 1e-4, 1e-6
# A face is tried below the first error if the path shows it, again after each fall by the second, and below the third
# in any case.
_FIRST_TRY, _BETWEEN_TRIES, _LATE_TRY = 1e-3, 30.0, 1e-7
# A path is spent after so many idle steps, or so many that do not halve a small error. After the last, it has stalled.
_SPENT_IDLE, _SPENT_WAITING, _MOST_IDLE = 3, 5, 10
# A row is not to blame for a conflict if its violation is less than this share of the largest.
_BLAMELESS = 1e-6


class InteriorRun(Walk):
    start: Variables
    is_warm: bool
    has_been_feasible: bool
    patience: int
    fun: float
    gradient: Variables
    rows: Rows
    blame: Rows  # positive for the rows in conflict

    def __init__(self, host: ProgrammeHost, start: Variables, multipliers: Rows, is_warm: bool) -> None:
        self.host, self.is_warm, self.has_been_feasible, self.patience = host, is_warm, False, _FIRST_PATIENCE
        self.nit, self.nfev, self.weight, self.blame = 0, 0, 1.0, np.zeros(len(multipliers))
        self.start = self.x = self.fault = host.lifted(np.clip(start, host.lower, host.upper))
        self.multipliers = multipliers
        self._take_units()
        self.first_sizes = np.maximum(np.maximum(abs(self.start), self.units.variables), 1.0)
        self.outcome = RUNNING if np.isfinite(self.fun) else BAD_CONSTRAINED_START
        if host.report(self.start, self.gradient, 0):
            self.outcome = CALLED_OFF

    def solve(self) -> Outcome:
        outcome = self._take_legs() if self.outcome is RUNNING else self.outcome
        self.outcome = outcome if self.outcome is RUNNING else self.outcome
        self.x = self.host.lifted(self.x)
        self.fun, self.gradient, self.rows, undefined = self.host.linearise(self.x)
        return self.outcome

    def _take_legs(self) -> Outcome:
        newton = Newton(self.host.kkt)
        face = Face(self, newton)
        other = Face(self, newton)
        finish = Finish(face, other)
        outcome, mu, stalls, has_sought = RUNNING, _WARM_MU if self.is_warm else FIRST_MU, 0, False
        if self.is_warm and finish.from_answer():
            outcome = finish.outcome
        for _ in range(_MOST_LEGS):
            if outcome is not RUNNING or not self.goes_on():
                return outcome
            if finish.fall > 0:
                mu = min(max(finish.fall / self.units.cost / (10 * len(self.x)), _LEAST_ESCAPE_MU), _WARM_MU)
            finish.fall = 0.0
            outcome = self._follow_path(mu, finish)
            # The objective may have lured the path away from where the rows can hold, so they get their own search.
            is_lost = outcome is IN_CONFLICT or outcome in (RAN_OFF, NO_PROGRESS) and not self.has_been_feasible
            if is_lost and not has_sought:
                has_sought, self.weight, self.x = True, 0.0, self.start
                self._take_units()
                outcome = self._follow_path(FIRST_MU, finish)
                self.weight = 1.0
            if outcome is NO_PROGRESS and stalls < _MOST_STALLS:
                outcome, stalls = RUNNING, stalls + 1
            if outcome is RUNNING and finish.fall == 0 and self.goes_on():
                mu, self.multipliers = _FRESH_MU, np.zeros(len(self.multipliers))
                self._take_units()
        return NO_PROGRESS if outcome is RUNNING else outcome

    def _take_units(self) -> None:
        """From the latest point, once that is inside the bounds. Being on a bound says nothing of a variable's size."""
        lower, upper, x = self.host.lower, self.host.upper, self.x
        x = np.where((lower < x) & (x < upper), x, inside(x, lower, upper, MARGIN, np.ones(len(x))))
        for _ in range(2):
            self.fun, self.gradient, rows, undefined = self.linearise(x, np.zeros(len(self.multipliers)))
            self.units = units_at(self.host.kkt, x, self.fun, self.gradient, rows, upper - lower)
            measured, x = x, inside(x, lower, upper, MARGIN, self.units.variables)
            if not (abs(x - measured) > abs(measured)).any():
                break
        self.reach = self.units.variables

    def _follow_path(self, mu: float, finish: Finish) -> Outcome:
        """RUNNING asks for another leg."""
        newton = Newton(self.host.kkt)
        at = Barrier(self, newton, mu)
        search = LineSearch(at)
        path = Path(at, search)
        threshold, least, waited, began = _FIRST_TRY, np.inf, 0, self.nit
        while self.goes_on() and self.growth(at.x) < GONE and path.idle <= _MOST_IDLE and at.linearise():
            error = at.error(0.0)
            self.has_been_feasible = self.has_been_feasible or at.violation < _FOUND_FEASIBLE
            if at.primal < _FOUND_FEASIBLE if self.weight == 0 else self._is_stale(at, error, self.nit - began):
                return RUNNING
            least, waited = (
                min(least, 2 * error) if error > least / 2 else error,
                waited + 1 if error > least / 2 else 0,
            )
            is_waiting = waited > 0 and waited % _SPENT_WAITING == 0 and error < 10 * _LATE_TRY
            is_spent = (path.idle >= _SPENT_IDLE or is_waiting) and at.primal < _FOUND_FEASIBLE
            if is_spent or error < threshold and (error < _LATE_TRY or newton.shift == 0 and finish.is_clear(at)):
                if finish.from_path(at, is_spent):
                    return finish.outcome
                threshold = error / _BETWEEN_TRIES
                if not (self.goes_on() and at.linearise()):
                    break
            is_in_conflict = path.is_in_conflict()
            if (is_in_conflict or path.idle > 0 and newton.shift > 0) and path.escape():
                self.step_to(at.x, at.multipliers, at.imbalance)
            elif is_in_conflict:
                shares = np.where(at.has_slack, at.rows, abs(at.rows)) / self.units.rows
                self.blame = np.where(shares > _BLAMELESS * shares.max(), shares, 0.0)
                return IN_CONFLICT
            elif path.advance():
                self.step_to(at.x, at.multipliers, at.imbalance)
        return RAN_OFF if self.growth(at.x) > ASTRAY else NO_PROGRESS

    def _is_stale(self, at: Barrier, error: float, steps: int) -> bool:
        if at.primal > _NEARLY_HOLDS:
            return bool((abs(at.x) > _OUTGROWN * self.units.variables).any())
        if steps >= self.patience and error > 10 * _LATE_TRY:
            self.patience *= 2
            return True
        if at.rho <= _OVERDONE * FIRST_PENALTY * len(self.blame) ** 2:
            return False
        return _OVERDONE * abs(at.multipliers * self.units.rows).max() < at.rho * self.units.cost
