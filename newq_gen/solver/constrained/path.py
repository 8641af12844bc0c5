"""Steps along the central path: how mu falls, when the penalty rises, and what shows that the rows conflict."""

import numpy as np

from ...linalg.arrays import EPSILON, TINY, norm
from .barrier import FIRST_MU, Barrier, Move
from .line_search import LineSearch

# Once the error is below _CENTRED times mu, that falls by a factor, or to a power (Waechter and Biegler, section 2.1).
_CENTRED, _MU_DECAY, _MU_POWER, _LEAST_MU = 10.0, 0.2, 1.5, 1e-100
# Below this it falls once a step, and it waits for no smaller error of the rows.
_SMALL_MU = 1e-9
# Mehrotra's rule keeps mu above this share of the other errors. His corrector needs a predictor at least this long.
_AHEAD_OF_ERRORS, _LEAST_PREDICTOR = 0.01, 0.1
_STEP_ACCURACY, _MOST_BACKTRACKS = 1e-9, 40
# A step is idle if its slope is within this many times the noise, or it moves by less than this share of the sizes.
_IDLE_SLOPE, _IDLE_MOVE = 10.0, 1e-14
_PENALTY_GROWTH, _MOST_PENALTY = 10.0, 1e30
# The penalty rises if the merit's slope is less than this share of it. The barrier then keeps the second share of it.
_STUCK, _BARRIER_SHARE = 0.1, 1e-3
# The rows conflict if the slope, and all that the barrier and the objective can do, are this share of the penalty.
_CONFLICT = 1e-8
# In their units, rows within this of holding are never said to conflict.
HOLDS = 1e-9
_ESCAPE_ITERATIONS, _ESCAPE_BACKTRACKS = 30, 12
# An escape must gain this many times the noise, and this share of the objective's unit.
_CLEAR_OF_NOISE, _LEAST_ESCAPE = 100.0, 1e-10


class Path:
    at: Barrier
    search: LineSearch
    slope: float  # of the latest step
    has_given_up: bool  # it left most of the violation
    idle: int  # how many steps in a row have gained nothing
    escapes: int

    def __init__(self, at: Barrier, search: LineSearch) -> None:
        self.at, self.search, self.slope, self.has_given_up, self.idle, self.escapes = at, search, -np.inf, False, 0, 0

    def advance(self) -> bool:
        """Take a step from a point that has been linearised, and tell whether there was one."""
        at, kkt, units = self.at, self.at.walk.host.kkt, self.at.walk.units
        self._lower_mu()
        move = self._predicted_move()
        change, before, violation = kkt.times(move.x) + move.slacks, at.x, at.violation
        self.slope, left = at.slope(move, change), norm((at.rows + at.slacks + change) / units.rows)
        has_moved = self.search.backtrack(move.x, move.slacks, change, self.slope, at.noise, _MOST_BACKTRACKS)
        if has_moved:
            # Those of curved rows shape the Hessian, and would feed on its shifts unless they kept pace with x.
            at.move_multipliers(move, self.search.length if self.search.has_met_curves else 1.0)
        is_idle = (
            -self.slope <= _IDLE_SLOPE * at.noise or (abs(at.x - before) / at.walk.sizes(before)).max() < _IDLE_MOVE
        )
        self.has_given_up = left > violation / 2 and at.primal > HOLDS and violation > at.rho * at.least_give
        self.idle = self.idle + 1 if is_idle else 0
        is_stuck = -self.slope < _STUCK * at.rho * violation * units.cost
        is_lured = at.violation > max(2 * violation, self.search.first_violation)
        if self.has_given_up and (is_stuck or is_lured) and at.rho < _MOST_PENALTY:
            at.rho *= _PENALTY_GROWTH
            at.mu = max(at.mu, min(_PENALTY_GROWTH * at.mu, self._mu_beside_penalty()))
        return has_moved

    def is_in_conflict(self) -> bool:
        """Whether the point is stationary for the violation alone."""
        at = self.at
        slope = max(abs(self.slope) - _IDLE_SLOPE * at.noise, 0.0) / at.walk.units.cost
        others = slope + at.mu * at.pairs + at.walk.weight * at.violation
        return self.has_given_up and others < _CONFLICT * at.rho * at.violation

    def escape(self) -> bool:
        """Look both ways along the softest direction for a clearly lower merit, and tell whether it moved there."""
        at, newton, cost = self.at, self.at.newton, self.at.walk.units.cost
        self.escapes += 1
        dx = newton.softest(newton.metric, self.escapes, _ESCAPE_ITERATIONS)[0]
        dx = dx / max((abs(dx) / at.walk.sizes(at.x)).max(), TINY)
        strain = at.walk.host.kkt.times(dx)
        ds = -at.slack_give / newton.factored_give * strain
        gain = _CLEAR_OF_NOISE * at.noise + cost * (_LEAST_ESCAPE + _CONFLICT * at.rho * at.violation)
        for sign in 1.0, -1.0:
            if self.search.backtrack(sign * dx, sign * ds, sign * (strain + ds), 0.0, -gain, _ESCAPE_BACKTRACKS):
                self.idle, self.slope = 0, -np.inf
                return True
        return False

    def _lower_mu(self) -> None:
        at = self.at
        if self.has_given_up:
            # The rows' error will not vanish, so it is Newton's decrement that shows a point of the path.
            is_centred = self.idle > 0 or -self.slope <= at.mu * at.walk.units.cost * at.pairs
            if is_centred and at.mu > EPSILON:
                at.mu, self.idle = _MU_DECAY * at.mu, 0
            return
        at.mu = min(at.mu, max(FIRST_MU, self._mu_beside_penalty()))
        while at.mu > _LEAST_MU and at.primal <= _CENTRED * max(at.mu, _SMALL_MU):
            if (self.idle < 2 or at.mu < EPSILON) and at.error(at.mu) > _CENTRED * at.mu:
                break
            at.mu, self.idle = max(_LEAST_MU, min(_MU_DECAY * at.mu, at.mu**_MU_POWER)), 0
            if at.mu < _SMALL_MU:
                break

    def _mu_beside_penalty(self) -> float:
        return _BARRIER_SHARE * self.at.rho * self.at.violation / max(1, self.at.pairs)

    def _predicted_move(self) -> Move:
        """Where the steps are going well, by Mehrotra's predictor and corrector (SIAM J. Optimization 2, 1992)."""
        at = self.at
        if at.pairs > 0 and at.newton.shift == 0 and self.search.trials == 1 and not self.has_given_up:
            guess = at.direction(0.0, at.no_move(), 1.0)
            length, dual_length = 1 / max(1.0, at.closing(guess.x, guess.slacks)), 1 / max(1.0, at.fading(guess))
            now = at.mean_product(guess, 0.0, 0.0)
            mu = now * (at.mean_product(guess, length, dual_length) / now) ** 3
            at.mu = min(at.mu, max(mu, _AHEAD_OF_ERRORS * max(at.dual, at.primal), _LEAST_MU))
            if min(length, dual_length) > _LEAST_PREDICTOR:
                move = at.direction(at.mu, guess, _STEP_ACCURACY)
                if at.slope(move, at.walk.host.kkt.times(move.x) + move.slacks) < 0:
                    return move
        return at.direction(at.mu, at.no_move(), _STEP_ACCURACY)
