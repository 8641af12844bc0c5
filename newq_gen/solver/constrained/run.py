"""A whole constrained solve, in legs. Each begins with the units of its own start."""

import numpy as np

from ...linalg.arrays import Rows, Variables
from ..outcomes import CALLED_OFF, ON_PLATEAU, RAN_OFF, RUNNING, Outcome
from .barrier import FIRST_MU, MARGIN, Barrier
from .face import Face
from .finish import Finish
from .host import ProgrammeHost
from .leg import Leg
from .line_search import LineSearch
from .newton import Newton
from .outcomes import BAD_CONSTRAINED_START, IN_CONFLICT, NO_PROGRESS
from .path import Path
from .tips import tips_at
from .units import Units, inside, units_at
from .walk import Walk

# From an earlier answer a leg begins at a mu that is its error here, but at least the first of these. Where the last
# leg's units went stale it is the second. From a lower point the barrier is to be worth a tenth of the fall.
_WARM_MU, _FRESH_MU, _LEAST_ESCAPE_MU = 1e-4, 0.01, 1e-14
_MOST_LEGS, _MOST_STALLS = 40, 2
# A leg has so many steps, or as many as there were before it.
_FIRST_PATIENCE = 100
# In a second try, the barrier weighs so many times as much.
_CAUTION = 100.0


class InteriorRun(Walk):
    is_warm: bool
    fun: float
    gradient: Variables
    rows: Rows
    blame: Rows  # positive for the rows in conflict

    def __init__(self, host: ProgrammeHost, start: Variables, multipliers: Rows, is_warm: bool) -> None:
        self.host, self.is_warm, self.multipliers, self.blame = host, is_warm, multipliers, np.zeros(len(multipliers))
        self.nit, self.nfev, self.stalls, self.weight = 0, 0, 0, 1.0
        self.start = self.x = self.fault = self.refuge = host.lifted(np.clip(start, host.lower, host.upper))
        self.has_been_feasible, self.refuge_fun = False, np.inf
        self.cones = tips_at(self, np.where(self.is_added(), 0.0, self.start)).rows
        self._take_units()
        self.first_sizes = np.maximum(np.maximum(abs(self.start), self.units.variables), 1.0)
        self.first_rows, self.first_height = self.units.rows, max(abs(self.fun) + self.units.cost, 1.0)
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
        outcome, mu, is_first_try = RUNNING, FIRST_MU, True
        if self.is_warm:
            error = finish.begin_at_answer()
            mu = max(error, _WARM_MU) if error < FIRST_MU else FIRST_MU
            if finish.from_answer():
                outcome = finish.outcome
        for _ in range(_MOST_LEGS):
            if outcome is not RUNNING or not self.goes_on():
                break
            if finish.fall > 0:
                self._take_units()
                mu = min(max(finish.fall / self.units.cost / (10 * len(self.x)), _LEAST_ESCAPE_MU), _WARM_MU)
            outcome = self._follow_leg(mu, finish)
            if outcome is NO_PROGRESS and self.stalls < _MOST_STALLS and self.has_been_feasible:
                outcome, self.stalls = RUNNING, self.stalls + 1
            # The objective may have lured the path astray, so a second try looks for a feasible point first.
            is_lost = outcome in (IN_CONFLICT, NO_PROGRESS, ON_PLATEAU)
            if is_first_try and (is_lost or outcome is RAN_OFF and not self.has_been_feasible) and self.goes_on():
                is_first_try, self.weight, self.x = False, 0.0, self.start
                self._take_units()
                outcome = self._follow_leg(FIRST_MU, finish)
                self.weight, self.stalls = 1.0, min(self.stalls, 1)
                if outcome is RUNNING:
                    self._take_units()
                    self.units = Units(_CAUTION * self.units.cost, self.units.variables, self.units.rows)
                    mu = FIRST_MU
                    continue
            if outcome is RUNNING and finish.fall == 0 and self.goes_on():
                mu, self.multipliers = _FRESH_MU, np.zeros(len(self.multipliers))
                self._take_units()
        if outcome in (IN_CONFLICT, NO_PROGRESS) and self.refuge_fun < np.inf:
            outcome, self.x = NO_PROGRESS, self.refuge
        return NO_PROGRESS if outcome is RUNNING else outcome

    def _follow_leg(self, mu: float, finish: Finish) -> Outcome:
        newton = Newton(self.host.kkt)
        at = Barrier(self, newton, mu)
        search = LineSearch(at)
        path = Path(at, search)
        leg = Leg(path, finish)
        finish.fall = 0.0
        outcome = leg.follow(max(_FIRST_PATIENCE, self.nit))
        if outcome is IN_CONFLICT:
            self.blame = leg.blame()
        return outcome

    def _take_units(self) -> None:
        """From the latest point, once that is inside the bounds. Being on a bound says nothing of a variable's size."""
        lower, upper, x = self.host.lower, self.host.upper, self.x
        is_inside = (lower < x) & (x < upper)
        is_sized, x = is_inside & (x != 0), np.where(is_inside, x, inside(x, lower, upper, MARGIN, np.ones(len(x))))
        for _ in range(2):
            self.fun, self.gradient, rows, undefined = self.linearise(x, np.zeros(len(self.multipliers)))
            self.units = units_at(self.host, x, is_sized, self.weight, self.fun, self.gradient, rows)
            measured, x = x, inside(x, lower, upper, MARGIN, self.units.variables)
            if not (abs(x - measured) > abs(measured)).any():
                break
        self.reach = self.units.variables
