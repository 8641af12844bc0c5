"""A whole constrained solve, in legs. Each takes its units, follows the central path, and tries to finish on a face."""

import numpy as np

from ...linalg.arrays import Rows, Variables
from ..outcomes import CALLED_OFF, ON_PLATEAU, RAN_OFF, RUNNING, Outcome
from .barrier import FIRST_MU, FIRST_PENALTY, MARGIN, Barrier
from .face import Face
from .finish import Finish
from .host import ProgrammeHost
from .line_search import LineSearch
from .newton import Newton
from .outcomes import BAD_CONSTRAINED_START, IN_CONFLICT, NO_PROGRESS
from .path import HOLDS, Path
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
    first_height: float
    is_warm: bool
    has_been_feasible: bool
    patience: int
    stalls: int
    refuge: Variables  # the lowest point at which every row has held
    refuge_fun: float
    fun: float
    gradient: Variables
    rows: Rows
    blame: Rows  # positive for the rows in conflict

    def __init__(self, host: ProgrammeHost, start: Variables, multipliers: Rows, is_warm: bool) -> None:
        self.host, self.is_warm, self.has_been_feasible, self.patience = host, is_warm, False, _FIRST_PATIENCE
        self.nit, self.nfev, self.weight, self.blame = 0, 0, 1.0, np.zeros(len(multipliers))
        self.start = self.x = self.fault = host.lifted(np.clip(start, host.lower, host.upper))
        self.multipliers, self.refuge, self.refuge_fun = multipliers, self.start, np.inf
        self._take_units()
        self.first_sizes = np.maximum(np.maximum(abs(self.start), self.units.variables), 1.0)
        self.first_rows, self.first_height = self.units.rows, abs(self.fun) + self.units.cost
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
        outcome, mu, is_first_try, self.stalls = RUNNING, _WARM_MU if self.is_warm else FIRST_MU, True, 0
        if self.is_warm and finish.from_answer():
            outcome = finish.outcome
        for _ in range(_MOST_LEGS):
            if outcome is not RUNNING or not self.goes_on():
                break
            if finish.fall > 0:
                mu = min(max(finish.fall / self.units.cost / (10 * len(self.x)), _LEAST_ESCAPE_MU), _WARM_MU)
            finish.fall = 0.0
            outcome = self._follow_path(mu, finish)
            if outcome is NO_PROGRESS and self.stalls < _MOST_STALLS and self.has_been_feasible:
                outcome, self.stalls = RUNNING, self.stalls + 1
            # The objective may have lured the path astray, so a second try looks for a feasible point first.
            is_lost = (
                outcome in (IN_CONFLICT, NO_PROGRESS, ON_PLATEAU) or outcome is RAN_OFF and not self.has_been_feasible
            )
            if is_lost and is_first_try and self.goes_on():
                is_first_try, self.weight, self.x = False, 0.0, self.start
                self._take_units()
                outcome = self._follow_path(FIRST_MU, finish)
                self.weight, self.stalls = 1.0, min(self.stalls, 1)
            if outcome is RUNNING and finish.fall == 0 and self.goes_on():
                mu, self.multipliers = _FRESH_MU, np.zeros(len(self.multipliers))
                self._take_units()
        if outcome is IN_CONFLICT and self.refuge_fun < np.inf:
            outcome, self.x = NO_PROGRESS, self.refuge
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
            if at.violation < HOLDS and self.weight > 0 and at.fun < self.refuge_fun:
                self.refuge, self.refuge_fun = at.x, at.fun
            if at.primal < _FOUND_FEASIBLE if self.weight == 0 else self._is_stale(at, self.nit - began):
                return RUNNING
            least, waited = (
                min(least, 2 * error) if error > least / 2 else error,
                waited + 1 if error > least / 2 else 0,
            )
            is_waiting = waited > 0 and waited % _SPENT_WAITING == 0 and error < 10 * _LATE_TRY
            is_spent = (
                (path.idle >= _SPENT_IDLE or is_waiting) and at.primal < _FOUND_FEASIBLE and not path.has_given_up
            )
            is_near = self.weight > 0 and error < threshold
            if is_spent or is_near and (error < _LATE_TRY or newton.shift == 0 and finish.is_clear(at)):
                if finish.from_path(at, is_spent, self.stalls > 0):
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
                is_own = np.arange(len(shares)) < self.host.own_rows
                return IN_CONFLICT if (is_own & (self.blame > 0)).any() else NO_PROGRESS
            elif path.advance():
                self.step_to(at.x, at.multipliers, at.imbalance)
        return RAN_OFF if self.growth(at.x) > ASTRAY or at.fun < -GONE * self.first_height else NO_PROGRESS

    def _is_stale(self, at: Barrier, steps: int) -> bool:
        if at.primal > _NEARLY_HOLDS:
            return bool((abs(at.x) > _OUTGROWN * self.units.variables).any())
        if steps >= self.patience:
            self.patience *= 2
            return True
        if at.rho <= _OVERDONE * FIRST_PENALTY * len(self.blame) ** 2:
            return False
        return _OVERDONE * abs(at.multipliers * self.units.rows).max() < at.rho * self.units.cost
