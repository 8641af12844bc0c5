"""A primal-dual interior method on one merit function: f - mu sum(log(gaps)) + rho |r|, where r = c + slacks.

The penalty is exact (Chen and Goldfarb, Mathematical Programming 108, 2006). It gives every row some give in Newton's
equations, so the Jacobian may have any rank, and there is no restoration phase.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import EPSILON, TINY, Mask, RowMask, Rows, Variables, Vector, dot, norm
from .newton import Newton
from .walk import Walk

FIRST_MU, LEAST_MU = 0.1, 1e-16
_MU_DECAY, _MU_POWER, _CENTRED = 0.2, 1.5, 10.0
_FIRST_PENALTY, _PENALTY_GROWTH, _MOST_PENALTY = 1e3, 10.0, 1e20
_LEAST_GIVE = 1e-10
_TETHER = 1e-5
MARGIN = 0.01
_TO_BOUNDARY = 0.99
_FIRST_RADIUS = 10.0
_SUFFICIENT_FALL, _MOST_BACKTRACKS, _CORRECTIONS = 1e-4, 40, 3
_FUNNEL_DECAY, _CEILING = 0.8, 100.0
_OFF_CENTRE = 1e10
_STEP_ACCURACY = 1e-9
_BARRIER_SHIFT = 1e-4


class Step(NamedTuple):
    x: Variables
    slacks: Rows
    multipliers: Rows
    below: Variables
    above: Variables


class Barrier:
    """Its numbers are in the user's units, but for mu, rho and the errors."""

    walk: Walk
    newton: Newton
    moves: Mask
    lower: Variables  # without those of fixed variables
    upper: Variables
    has_slack: RowMask
    pairs: int  # of a gap and its multiplier
    tether: Variables
    x: Variables
    slacks: Rows
    multipliers: Rows
    below: Variables  # the multipliers of the lower bounds
    above: Variables
    fun: float
    gradient: Variables
    rows: Rows
    imbalance: Variables  # the Lagrangian's gradient
    mu: float
    rho: float
    least_give: float
    penalty_give: Rows
    funnel: float
    ceiling: float
    radius: float
    primal: float
    error: float
    noise: float
    slope: float
    idle: int  # how many steps in a row have gained nothing

    def __init__(self, walk: Walk, newton: Newton, start: Variables, multipliers: Rows, mu: float) -> None:
        host, units = walk.host, walk.units
        self.walk, self.newton, self.mu, self.idle, self.radius = walk, newton, mu, 0, _FIRST_RADIUS
        self.moves, self.has_slack = host.lower < host.upper, ~host.is_equality
        self.lower, self.upper = np.where(self.moves, host.lower, -np.inf), np.where(self.moves, host.upper, np.inf)
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        self.pairs = has_lower.sum() + has_upper.sum() + self.has_slack.sum()
        self.tether = _TETHER * (1.0 * has_lower - 1.0 * has_upper) / units.variables
        margin = MARGIN * mu / FIRST_MU
        self.x = inside(start, host.lower, host.upper, margin, units.variables)
        self.fun, self.rows = walk.values(self.x)
        self.slacks = np.where(self.has_slack, np.maximum(-self.rows, margin * units.rows), 0.0)
        if mu < FIRST_MU:
            central = mu * units.cost / self.slacks
            self.multipliers = np.where(self.has_slack, np.maximum(multipliers, central), multipliers)
            self.below, self.above = mu * units.cost / (self.x - self.lower), mu * units.cost / (self.upper - self.x)
        else:
            self.multipliers = self.has_slack * units.cost / units.rows
            self.below, self.above = has_lower * units.cost / units.variables, has_upper * units.cost / units.variables
        self.rho, self.slope = _FIRST_PENALTY * len(multipliers), -np.inf
        self.funnel = max(1.0, self.violation(self.rows, self.slacks))
        self.ceiling = _CEILING * self.funnel

    def violation(self, rows: Rows, slacks: Rows) -> float:
        return norm((rows + slacks) / self.walk.units.rows)

    def prepare(self) -> bool:
        """Measure the errors, choose mu and factorise. This fails where something is not finite."""
        walk, kkt, units, x, y = self.walk, self.walk.host.kkt, self.walk.units, self.x, self.multipliers
        self.fun, self.gradient, self.rows, undefined = walk.linearise(x, y)
        self.imbalance = np.where(self.moves, self.gradient + kkt.transposed_times(y) - self.below + self.above, 0.0)
        terms, violation = kkt.magnitudes_times(abs(x)), self.violation(self.rows, self.slacks)
        forces = (kkt.transposed_magnitudes_times(abs(y)) * units.variables).max() / units.cost
        size = max(1.0, 1e-3 * forces)
        dual = abs((self.imbalance + self.mu * units.cost * self.tether) * units.variables).max() / units.cost / size
        self.primal = (abs(self.rows + self.slacks) / np.maximum(units.rows, 1e-6 * terms)).max()
        self.error = max(dual, self.primal, self._off_centre(0.0) / size)
        while self.mu > LEAST_MU and (
            self.idle > 1 or max(dual, self.primal, self._off_centre(self.mu) / size) <= _CENTRED * self.mu
        ):
            if self.primal > max(_CENTRED * self.mu, 1e-8):
                break
            self.mu, self.idle = max(LEAST_MU, min(_MU_DECAY * self.mu, self.mu**_MU_POWER)), 0
            if self.mu < 1e-9:
                break
        self.least_give = _LEAST_GIVE / max(1.0, abs(y * units.rows).max() / units.cost)
        self.penalty_give = np.hypot(violation / self.rho, self.least_give) * units.rows * units.rows / units.cost
        forces_on_rows = abs(self.rows + self.slacks) / self.penalty_give
        self.noise = 50 * EPSILON * (abs(self.fun) + self.mu * units.cost * self.pairs)
        self.noise += 5 * EPSILON * dot(forces_on_rows, terms + abs(self.rows))
        stiffness = np.where(self.moves, self.below / (x - self.lower) + self.above / (self.upper - x), np.inf)
        give, sizes = self.penalty_give + np.where(self.has_slack, self.slacks / y, 0.0), walk.sizes(x)
        return self.newton.factor(stiffness, give, units.cost / (sizes * sizes), _BARRIER_SHIFT)

    def _off_centre(self, mu: float) -> float:
        cost, x = self.walk.units.cost, self.x
        of_rows = np.where(self.has_slack, abs(self.slacks * self.multipliers / cost - mu), 0.0).max()
        of_lower = np.where(self.below > 0, abs((x - self.lower) * self.below / cost - mu), 0.0).max()
        return max(
            of_rows, of_lower, np.where(self.above > 0, abs((self.upper - x) * self.above / cost - mu), 0.0).max()
        )

    def direction(self, mu: float) -> Step:
        """Newton's step towards the point of the central path at this mu."""
        units, x, y, target = self.walk.units, self.x, self.multipliers, mu * self.walk.units.cost
        low, high = x - self.lower, self.upper - x
        top = target * (1 / low - 1 / high - self.tether) - self.imbalance - self.below + self.above
        widening = np.where(self.has_slack, target * (1 - _TETHER * self.slacks / units.rows) / y - self.slacks, 0.0)
        bottom = self.penalty_give * y - self.rows - self.slacks - widening
        dx, dy = self.newton.solve(top, bottom, self.newton.give, _STEP_ACCURACY)
        slacks = np.where(self.has_slack, widening - self.slacks / y * dy, 0.0)
        below, above = (target - self.below * dx) / low - self.below, (target + self.above * dx) / high - self.above
        return Step(dx, slacks, dy, below, above)

    def advance(self) -> bool:
        """Take a step, and tell whether there was one."""
        walk, units, before, target = self.walk, self.walk.units, self.x, self.mu * self.walk.units.cost
        step, residuals, violation = (
            self.direction(self.mu),
            self.rows + self.slacks,
            self.violation(self.rows, self.slacks),
        )
        change = walk.host.kkt.times(step.x) + step.slacks
        pushes = 1 / (self.x - self.lower) - 1 / (self.upper - self.x) - self.tether
        self.slope = dot(self.gradient - target * pushes, step.x) + dot(residuals / self.penalty_give, change)
        self.slope -= target * dot(np.where(self.has_slack, 1 / self.slacks - _TETHER / units.rows, 0.0), step.slacks)
        has_moved = self.search(step.x, step.slacks, self.slope, self.noise, _MOST_BACKTRACKS)
        is_idle = (
            not has_moved or -self.slope <= 10 * self.noise or (abs(self.x - before) / walk.sizes(before)).max() < 1e-14
        )
        self.idle = self.idle + 1 if is_idle else 0
        if has_moved:
            self._move_multipliers(step)
        is_stuck = -self.slope < 0.1 * self.rho * violation * units.cost
        is_stuck = is_stuck or self.violation(self.rows, self.slacks) > max(2 * violation, self.ceiling / _CEILING)
        has_given_up = norm((residuals + change) / units.rows) > violation / 2
        if self.primal > 1e-9 and violation > self.rho * self.least_give and has_given_up and is_stuck:
            self.rho = min(_PENALTY_GROWTH * self.rho, _MOST_PENALTY)
            self.mu = max(self.mu, min(10 * self.mu, 1e-3 * self.rho * violation / max(1, self.pairs)))
        return has_moved

    def _move_multipliers(self, step: Step) -> None:
        """They have a length of their own, and stay within a factor of their central values."""
        fastest = max(_shrinking(step.below, self.below), _shrinking(step.above, self.above))
        fastest = max(fastest, _shrinking(step.multipliers, self.has_slack * self.multipliers))
        share, target = max(_TO_BOUNDARY, 1 - self.mu), self.mu * self.walk.units.cost
        length = share / max(share, fastest)
        self.below = _near(self.below + length * step.below, target / (self.x - self.lower))
        self.above = _near(self.above + length * step.above, target / (self.upper - self.x))
        moved = self.multipliers + length * step.multipliers
        self.multipliers = np.where(self.has_slack, _near(moved, target / self.slacks), moved)

    def escape(self, draw: int) -> bool:
        """Look both ways along the softest direction for a clearly lower merit, and tell whether it moved there."""
        newton, units = self.newton, self.walk.units
        direction, curvature = newton.softest(newton.metric, draw, 30 if newton.shift > 0 else 3)
        direction = direction / max((abs(direction) / self.walk.sizes(self.x)).max(), TINY)
        slacks = np.where(
            self.has_slack, (self.penalty_give / newton.give - 1) * self.walk.host.kkt.times(direction), 0.0
        )
        gain = 100 * self.noise + units.cost * (1e-10 + 1e-8 * self.rho * self.violation(self.rows, self.slacks))
        for sign in 1.0, -1.0:
            has_moved = self.search(sign * direction, sign * slacks, 0.0, -gain, 12)
            if has_moved:
                self.idle = 0
                return True
        return False

    def search(self, dx: Variables, ds: Rows, slope: float, allowance: float, backtracks: int) -> bool:
        """Backtrack, and bend each rejected trial back onto the linearised rows."""
        walk, units, x, slacks = self.walk, self.walk.units, self.x, self.slacks
        low, high, share = x - self.lower, self.upper - x, min(max(_TO_BOUNDARY, 1 - self.mu), 1 - 1e-8)
        change, violation = walk.host.kkt.times(dx) + ds, self.violation(self.rows, slacks)
        fastest = max(np.maximum(-dx / low, dx / high).max(), _shrinking(ds, slacks))
        reach = self.radius / max((abs(dx) / walk.sizes(x)).max(), TINY)
        length, rounding = min(share / max(share, fastest), reach), self.rho * self.least_give
        for _ in range(backtracks):
            trial, widened, previous = x + length * dx, slacks + length * ds, np.inf
            gain = _SUFFICIENT_FALL * length * slope + allowance
            for corrections in range(_CORRECTIONS + 1):
                fun, rows = walk.values(trial)
                smooth, now = fun - self.fun + self._barrier_change(trial, widened), self.violation(rows, widened)
                rise = smooth + self.rho * units.cost * (np.hypot(now, rounding) - np.hypot(violation, rounding))
                is_lower = rise <= gain and now <= self.ceiling
                # Within a funnel that shrinks at each use, a gain in either part of the merit will do.
                is_excused = slope < 0 and now <= self.funnel and (now < 0.9 * violation or smooth < gain - allowance)
                if np.isfinite(rise) and (is_lower or is_excused):
                    self.funnel *= 1.0 if is_lower else _FUNNEL_DECAY
                    self.radius = 2 * self.radius if length == reach else max(_FIRST_RADIUS, self.radius / 2)
                    self.x, self.slacks, self.fun, self.rows = trial, widened, fun, rows
                    return True
                error = rows + widened - self.rows - slacks - length * change
                size = norm(error / units.rows)
                if corrections == _CORRECTIONS or not 1e-14 < size < previous / 2:
                    break
                ex, ey = walk.host.kkt.solve(np.zeros(len(x)), -error)
                trial, widened, previous = trial + ex, widened - (self.newton.give - self.penalty_give) * ey, size
                nearest = np.maximum((x - trial) / low, (trial - x) / high).max()
                if not max(nearest, _shrinking(widened - slacks, slacks)) <= 1 - (1 - share) / 10:
                    break
            length /= 2
        return False

    def _barrier_change(self, x: Variables, slacks: Rows) -> float:
        if self.pairs == 0:
            return 0.0
        move, widening = x - self.x, slacks - self.slacks
        of_bounds = np.log((1 + move / (self.x - self.lower)) * (1 - move / (self.upper - self.x))) - self.tether * move
        of_bounds = np.where((x > self.lower) & (x < self.upper), of_bounds, -np.inf)
        of_rows = np.where(
            self.has_slack, np.log(slacks / self.slacks) - _TETHER * widening / self.walk.units.rows, 0.0
        )
        return -self.mu * self.walk.units.cost * (dot(of_bounds, np.ones(len(x))) + dot(of_rows, np.ones(len(slacks))))


def inside(x: Variables, lower: Variables, upper: Variables, margin: float, units: Variables) -> Variables:
    """The nearest point that is this share of its size, or of their width, inside the bounds."""
    floor = np.where(
        np.isfinite(lower), lower + margin * np.minimum(np.maximum(units, abs(lower)), upper - lower), lower
    )
    ceiling = np.where(
        np.isfinite(upper), upper - margin * np.minimum(np.maximum(units, abs(upper)), upper - lower), upper
    )
    return np.clip(x, floor, ceiling)


def _shrinking(changes: Vector, amounts: Vector) -> float:
    """The largest share of itself that a positive amount loses."""
    return np.where(amounts > 0, -changes / amounts, 0.0).max()


def _near(multipliers: Vector, central: Vector) -> Vector:
    return np.clip(multipliers, central / _OFF_CENTRE, central * _OFF_CENTRE)
