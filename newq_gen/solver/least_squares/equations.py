"""Systems of equations: Gauss-Newton for a solution; failing that, New Q-Newton for a way on or for a verdict."""

import numpy as np

from ...linalg.arrays import Variables
from ..minimise.descent import has_run_off
from ..minimise.safe import newq_safe
from ..outcomes import AT_NEAR_SOLUTION, FADES_AWAY, NO_SOLUTION, RUNNING, STOPPED_SHORT, Outcome
from .gauss_newton import GaussNewton
from .linearisation import balanced_svd
from .solution import is_within_rounding, judge_as_a_whole, judge_solution
from .system import SystemRun

# Equations whose sizes differ by less than this are first taken as given.
_WORST_BALANCE = 1e6
# Weights that are out of date leave a narrow, curved valley to crawl along. They are renewed after so many steps,
# or once the sum of squares has fallen by this factor.
_STEPS_PER_WEIGHING, _PLUNGE = 100, 1e-4
# A round has paid if it leaves this share of the sum.
_PAID = 1e-2
# New weights can undo what the old ones gained, for ever. This many rounds may pass with no residual halved.
_MOST_IDLE_ROUNDS = 8
# A variable is tried at 0 or on its bound once it is this near, in units of its size; sooner if the descent has ended.
_WHILE_UNDER_WAY, _AT_THE_END = 1e-20, 1e-3
# The undamped steps that are tried from the start, once the descent has found no solution. They go on while
# they gain, up to one more for each variable: a front, as where a membrane meets an obstacle, moves one node a step.
_NEWTON_STEPS = 50
# New Q-Newton has found a way on if it leaves this share of the sum.
_PROGRESS = 0.99


class EquationsRun(SystemRun):
    def solve(self) -> Outcome:
        outcome = self._seek(self.start)
        if outcome is RUNNING:
            outcome = self._seek_by_newton()
        is_first = True
        while outcome is RUNNING:
            # Weighted steps may have ended higher than they began.
            if (self.best != self.x).any() and not self.move_to(self.best):
                return self.outcome
            self.point = self.evaluate(self.x)
            before, fun = self.x, self.point.fun
            minimum = newq_safe(self)
            if self.outcome is RUNNING and (self.x != before).any() and (is_first or self.point.fun < _PROGRESS * fun):
                outcome = self._seek(self.x)
            else:
                outcome = judge_as_a_whole(self, self.x, np.maximum(abs(self.start), abs(self.x)))
                if outcome is RUNNING:
                    outcome = NO_SOLUTION if minimum.is_success() else minimum
            is_first = False
        return outcome if self.outcome is RUNNING else self.outcome

    def review(self, outcome: Outcome) -> Outcome:
        """A solution is next to another method's minimum if Newton's step all but reaches one."""
        if not outcome.is_success():
            return outcome
        self.outcome = RUNNING
        if is_within_rounding(self, self.x):
            return judge_solution(self, self.x, np.maximum(abs(self.start), abs(self.x)))
        self.balance(self.x)
        model = self.linearise(self.x)
        end = self.clip(self.x + balanced_svd(model, self.host.lower < self.host.upper).step(0.0))
        left = self.linearise(end).fun
        if left < _PLUNGE * model.fun or is_within_rounding(self, end):
            return AT_NEAR_SOLUTION
        return STOPPED_SHORT if left < model.fun / 2 else NO_SOLUTION

    def _seek(self, origin: Variables) -> Outcome:
        """Descend in rounds, each with new weights, for as long as that pays. RUNNING if no solution is found."""
        x, reach, lowest = origin, np.maximum(abs(origin), abs(self.start)), abs(self.residuals(origin)[0])
        self.balance(x)
        is_plain, idle_rounds = self.weights.max() < _WORST_BALANCE * self.weights.min(), 0
        if is_plain:
            self.weights = np.full(len(lowest), self.weights.max())
        descent = GaussNewton(self, self.linearise(x))
        while True:
            has_plunged = False
            for _ in range(_STEPS_PER_WEIGHING):
                if has_plunged or not descent.advance():
                    break
                if not self.step_to_model(descent.model):
                    return self.outcome
                reach = np.maximum(reach, abs(descent.model.x))
                has_plunged = not is_plain and 0 < descent.model.fun < _PLUNGE * descent.first_fun
            end = self._snapped(descent.model.x, x, (_WHILE_UNDER_WAY if has_plunged else _AT_THE_END) * reach)
            if has_run_off(self, end, 0.0):
                return FADES_AWAY
            if (not has_plunged or (end != descent.model.x).any()) and is_within_rounding(self, end):
                if (end != self.x).any() and not self.move_to(end):
                    return self.outcome
                return judge_solution(self, end, reach)
            residuals = abs(self.residuals(end)[0])
            idle_rounds += int(not (residuals < lowest / 2).any())
            has_paid = descent.model.fun < _PAID * descent.first_fun and idle_rounds <= _MOST_IDLE_ROUNDS
            if not (is_plain or has_paid):
                outcome = judge_as_a_whole(self, end, reach)
                return outcome if outcome is RUNNING or (end == self.x).all() or self.move_to(end) else self.outcome
            x, lowest, is_plain = end, np.minimum(lowest, residuals), False
            self.balance(x)
            descent.restart(self.linearise(x))

    def _seek_by_newton(self) -> Outcome:
        """Newton's undamped steps heed no merit function, and so pass the local minima that trap a descent."""
        x, free, fun = self.start, self.host.lower < self.host.upper, np.inf
        for count in range(_NEWTON_STEPS + len(x)):
            before, fun = fun, self.value(x)
            if not self.goes_on() or (count >= _NEWTON_STEPS and not fun < before):
                break
            self.balance(x)
            model = self.linearise(x)
            if not model.is_finite():
                break
            if model.fun < _PLUNGE**4:
                return self._seek(x)
            x = self.step_end(x, balanced_svd(model, free).step(0.0))
        return self.outcome

    def _snapped(self, x: Variables, origin: Variables, near: Variables) -> Variables:
        """x with the variables that dwindle to 0 or to a bound put there, if that is a solution.

        No relative test is met on the way. Either all that are near count, or only those that are still on their way.
        """
        limit = np.where(
            x - self.host.lower < near,
            self.host.lower,
            np.where(self.host.upper - x < near, self.host.upper, self.clip(0 * x)),
        )
        is_near = (x != limit) & (abs(x - limit) < near)
        for is_choosy in True, False:
            chosen = is_near & (abs(x - limit) < abs(origin - limit) / 2) if is_choosy else is_near
            if chosen.any() and is_within_rounding(self, np.where(chosen, limit, x)):
                return np.where(chosen, limit, x)
        return x
