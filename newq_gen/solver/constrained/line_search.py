"""How far to go along a step of the interior method."""

import numpy as np

from ...linalg.arrays import TINY, Rows, Variables, norm
from .barrier import Barrier

_SUFFICIENT_FALL = 1e-4
# A step is at most this many times a variable's size. The limit doubles for as long as it is met.
_LEAST_RADIUS = 3.0
_MOST_BENDS = 3
# A smaller departure from the linearised rows, in their units, is rounding, and one above the second is not.
_LEAST_BEND, _CURVED = 1e-14, 1e-9
# The violation never exceeds this many times the first, and the funnel shrinks by the second at each use.
CEILING, _FUNNEL_DECAY = 100.0, 0.8
# A step has gained in feasibility if it leaves less than this share of the violation.
_LESS_VIOLATED = 0.9
# An inequality that holds with this share of its slack to spare takes that for its slack.
_SPARE = 0.5
# A cone keeps at least this share of its slack.
_INSIDE = 0.05
# However much the violation falls, the rest of the merit rises by at most so many times its size.
_MOST_RISE = 1e5


class LineSearch:
    barrier: Barrier
    first_violation: float  # and at least 1
    funnel: float
    radius: float
    length: float  # of the latest step, as a share of the whole
    has_met_curves: bool  # in equalities
    trials: int  # that the latest search took

    def __init__(self, barrier: Barrier) -> None:
        self.barrier, self.radius, self.trials, self.has_met_curves = barrier, _LEAST_RADIUS, 0, False
        self.first_violation = self.funnel = max(1.0, barrier.violation)

    def backtrack(self, dx: Variables, ds: Rows, change: Rows, slope: float, allowance: float, halvings: int) -> bool:
        """Move to a point whose merit passes Armijo's test with this allowance, and tell whether there is one.

        A rejected trial is first bent back onto the linearised rows, which it is to alter by ``change``.
        """
        at, walk, share = self.barrier, self.barrier.walk, self.barrier.share_to_bound()
        farthest = self.radius / max((abs(dx) / walk.sizes(at.x)).max(), TINY)
        length, self.trials = min(share / max(share, at.closing(dx, ds)), farthest), 0
        for _ in range(halvings):
            x, slacks, last = at.x + length * dx, at.slacks + length * ds, np.inf
            for bends in range(_MOST_BENDS + 1):
                fun, rows = walk.values(x)
                self.trials += 1
                departure = rows + slacks - at.rows - at.slacks - length * change
                # Near its tip a cone is far from linear, so its slack is kept true and the trial inside it.
                kept = np.where(walk.cones, slacks - departure, slacks)
                if self._takes(x, fun, rows, kept, _SUFFICIENT_FALL * length * slope, allowance):
                    self.radius = 2 * self.radius if length == farthest else max(_LEAST_RADIUS, self.radius / 2)
                    curve = norm(np.where(at.has_slack, 0.0, departure) / walk.units.rows)
                    self.length, self.has_met_curves = length, self.has_met_curves or curve > _CURVED
                    return True
                size = norm(departure / walk.units.rows)
                if bends == _MOST_BENDS or not _LEAST_BEND < size < last / 2:
                    break
                ex, ey = walk.host.kkt.solve(np.zeros(len(x)), -departure)
                x, slacks, last = x + ex, slacks - at.slack_give * ey, size
                if not at.closing(x - at.x, slacks - at.slacks) <= 1 - (1 - share) / 10:
                    break
            length /= 2
        return False

    def _takes(self, x: Variables, fun: float, rows: Rows, given: Rows, needed: float, allowance: float) -> bool:
        """Within a funnel on the violation, a gain in either part of the merit will do."""
        at = self.barrier
        if (at.walk.cones & (given < _INSIDE * at.slacks)).any():
            return False
        slacks = np.where(at.has_slack & (-rows > _SPARE * given), at.penalty_give * at.multipliers - rows, given)
        violation, rounding = at.violation_of(rows, slacks), at.rho * at.least_give
        smooth = fun - at.fun + at.barrier_change(x, rows, slacks)
        penalty = at.rho * at.walk.units.cost * (np.hypot(violation, rounding) - np.hypot(at.violation, rounding))
        is_lower = smooth + penalty <= needed + allowance and violation <= CEILING * self.first_violation
        is_gain = needed < 0 and (violation < _LESS_VIOLATED * at.violation or smooth < needed)
        is_tame = -np.inf < smooth <= _MOST_RISE * (abs(at.fun) + at.walk.units.cost * max(1.0, at.mu) * len(x))
        if not (is_tame and (is_lower or is_gain and violation <= self.funnel)):
            return False
        self.funnel *= 1.0 if is_lower else _FUNNEL_DECAY
        at.x, at.slacks, at.fun, at.rows, at.violation = x, slacks, fun, rows, violation
        return True
