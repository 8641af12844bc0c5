"""A point near the central path, and Newton's step for the merit f - mu sum(log(gaps)) + rho |c + slacks|.

The penalty is exact (Chen and Goldfarb, Mathematical Programming 108, 2006). It gives every row some give in Newton's
equations, so the Jacobian may have any rank.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import EPSILON, Mask, RowMask, Rows, Variables, Vector, dot, norm
from .newton import Newton, largest_load
from .units import inside
from .walk import Walk

FIRST_MU = 0.1
# At that mu, the start is moved this share of its size inside the bounds.
MARGIN = 0.01
# Times the square of the number of rows: multipliers grow with that where the rows are steps of a fine grid.
FIRST_PENALTY = 1e4
# The penalty's norm is rounded off near 0, where the rows then have mu for their give, within these limits.
_LEAST_GIVE, _FIRST_GIVE = 1e-14, 1e-10
# A barrier would push for ever where nothing pushes back. A pull on each gap stops that at its first width over this.
_TETHER = 0.01
# A multiplier stays within this factor of mu over its gap.
_OFF_CENTRE = 1e10
# A step goes at most this share of the way to a bound, or 1 - mu up to the second.
_TO_BOUND, _NEAREST_TO_BOUND = 0.99, 1 - 1e-8
_BARRIER_SHIFT = 1e-4
# Each variable counts as bearing this share of the largest load, so that a shift holds back those that bear none.
_SHARED_LOAD = 0.03
# Every slack begins at this share of the worst violation or more, so that none blocks the way to feasibility.
_SLACK_OF_WORST = 0.3
# A row's error is measured against this share of its terms, and the gradient's against that of the rows' forces,
# where those are larger than their units.
_OF_TERMS, _OF_FORCES = 1e-6, 1e-3


class Move(NamedTuple):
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
    bound_tether: Variables
    row_tether: Rows
    mu: float
    rho: float

    x: Variables
    slacks: Rows
    multipliers: Rows
    below: Variables  # the multipliers of the lower bounds
    above: Variables
    fun: float
    rows: Rows
    violation: float  # the length of the rows with their slacks, in their units

    # What ``linearise`` finds there
    gradient: Variables
    imbalance: Variables  # the Lagrangian's gradient
    tether: Variables
    least_give: float
    penalty_give: Rows
    slack_give: Rows
    noise: float  # of the merit
    primal: float
    dual: float
    size: float  # of the forces, in the objective's unit, and at least 1

    def __init__(self, walk: Walk, newton: Newton, mu: float) -> None:
        """From the walk's latest point. Its multipliers are used unless mu is the first."""
        host, units, margin = walk.host, walk.units, MARGIN * mu / FIRST_MU
        self.walk, self.newton, self.mu, self.rho = walk, newton, mu, FIRST_PENALTY * len(units.rows) ** 2
        self.moves, self.has_slack = host.lower < host.upper, ~host.is_equality
        self.lower, self.upper = np.where(self.moves, host.lower, -np.inf), np.where(self.moves, host.upper, np.inf)
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        self.pairs = has_lower.sum() + has_upper.sum() + self.has_slack.sum()
        self.x = inside(walk.x, host.lower, host.upper, margin, units.variables)
        self.fun, self.rows = walk.values(self.x)
        worst = _SLACK_OF_WORST * np.where(self.has_slack, self.rows / units.rows, 0.0).max()
        self.slacks = np.where(self.has_slack, np.maximum(abs(self.rows), max(margin, worst) * units.rows), 0.0)
        self.violation = self.violation_of(self.rows, self.slacks)
        gaps = np.maximum(np.minimum(self.x - self.lower, self.upper - self.x), units.variables)
        self.bound_tether = _TETHER * (1.0 * has_lower - 1.0 * has_upper) / gaps
        self.row_tether = _TETHER * self.has_slack / np.maximum(self.slacks, units.rows)
        if mu < FIRST_MU:
            target = mu * units.cost
            self.multipliers = np.where(
                self.has_slack, np.maximum(walk.multipliers, target / self.slacks), walk.multipliers
            )
            self.below, self.above = target / (self.x - self.lower), target / (self.upper - self.x)
        else:
            self.multipliers = self.has_slack * units.cost / units.rows
            self.below, self.above = has_lower * units.cost / units.variables, has_upper * units.cost / units.variables

    def violation_of(self, rows: Rows, slacks: Rows) -> float:
        return norm((rows + slacks) / self.walk.units.rows)

    def linearise(self) -> bool:
        """Measure the errors, and factorise. This fails where something is not finite."""
        walk, kkt, units, x, y = self.walk, self.walk.host.kkt, self.walk.units, self.x, self.multipliers
        self.fun, self.gradient, self.rows, undefined = walk.linearise(x, y)
        sizes, residuals, terms = walk.sizes(x), abs(self.rows + self.slacks), kkt.magnitudes_times(abs(x))
        free, pulls = np.where(self.moves, sizes, 0.0), kkt.transposed_magnitudes_times(abs(y))
        self.imbalance = np.where(self.moves, self.gradient + kkt.transposed_times(y) - self.below + self.above, 0.0)
        self.tether = self.bound_tether - kkt.transposed_times(self.row_tether) if self.pairs > 0 else self.bound_tether
        self.size = max(1.0, _OF_FORCES * (pulls * free).max() / units.cost)
        self.dual = abs((self.imbalance / units.cost + self.mu * self.tether) * free).max() / self.size
        self.primal = (residuals / np.maximum(units.rows, _OF_TERMS * terms)).max()

        self.least_give = min(max(self.mu, _LEAST_GIVE), _FIRST_GIVE) / max(1.0, abs(y * units.rows).max() / units.cost)
        self.penalty_give = np.hypot(self.violation / self.rho, self.least_give) / units.cost * units.rows * units.rows
        self.slack_give = np.where(self.has_slack, self.slacks / y, 0.0)
        self.noise = 50 * EPSILON * (abs(self.fun) + self.mu * units.cost * self.pairs)
        self.noise += 5 * EPSILON * dot(residuals / self.penalty_give, terms + abs(self.rows))
        stiffness = np.where(self.moves, self.below / (x - self.lower) + self.above / (self.upper - x), np.inf)
        forces = abs(self.gradient) + pulls + kkt.hessian_magnitudes_times(free)
        loads = forces + _SHARED_LOAD * largest_load(forces, free, units.cost) / sizes
        give = self.penalty_give + self.slack_give
        return np.isfinite(self.fun) and self.newton.factor(stiffness, give, loads / sizes, _BARRIER_SHIFT)

    def error(self, mu: float) -> float:
        """How far the point is from the central path at this mu."""
        target, x, farthest = mu * self.walk.units.cost, self.x, 0.0
        if self.pairs > 0:
            of_lower = np.where(self.below > 0, abs((x - self.lower) * self.below - target), 0.0).max()
            of_upper = np.where(self.above > 0, abs((self.upper - x) * self.above - target), 0.0).max()
            of_rows = np.where(self.has_slack, abs(self.slacks * self.multipliers - target), 0.0).max()
            farthest = max(of_lower, of_upper, of_rows)
        return max(self.primal, self.dual, farthest / self.walk.units.cost / self.size)

    def direction(self, mu: float, guess: Move, accuracy: float) -> Move:
        """Newton's step to the central path at this mu, corrected for the products of a ``guess`` at that step."""
        x, y, target = self.x, self.multipliers, mu * self.walk.units.cost
        low, high = x - self.lower, self.upper - x
        below, above = (target - guess.x * guess.below) / low, (target + guess.x * guess.above) / high
        top = below - above - target * self.tether - self.imbalance - self.below + self.above
        widening = np.where(self.has_slack, (target - guess.slacks * guess.multipliers) / y - self.slacks, 0.0)
        bottom = self.penalty_give * y - self.rows - self.slacks - widening
        dx, dy = self.newton.solve(top, bottom, np.where(self.has_slack | (accuracy >= 1), 0.0, y), accuracy)
        below, above = below - self.below * (1 + dx / low), above - self.above * (1 - dx / high)
        return Move(dx, widening - self.slack_give * dy, dy, below, above)

    def no_move(self) -> Move:
        none, no_rows = np.zeros(len(self.x)), np.zeros(len(self.slacks))
        return Move(none, no_rows, no_rows, none, none)

    def slope(self, move: Move, change: Rows) -> float:
        """Of the merit, along a move that makes this ``change`` in the rows with their slacks."""
        pushes = dot(1 / (self.x - self.lower) - 1 / (self.upper - self.x) - self.tether, move.x)
        pushes += dot(np.where(self.has_slack, 1 / self.slacks, 0.0), move.slacks)
        penalty = dot((self.rows + self.slacks) / self.penalty_give, change)
        return dot(self.gradient, move.x) - self.mu * self.walk.units.cost * pushes + penalty

    def barrier_change(self, x: Variables, rows: Rows, slacks: Rows) -> float:
        """From the present point to another. It is not finite beyond a bound."""
        if self.pairs == 0:
            return 0.0
        low, high = (x - self.lower) / (self.x - self.lower), (self.upper - x) / (self.upper - self.x)
        shares = np.where(np.isfinite(self.lower), low, 1.0) * np.where(np.isfinite(self.upper), high, 1.0)
        of_bounds = np.log(shares) - self.bound_tether * (x - self.x)
        of_rows = np.where(self.has_slack, np.log(slacks / self.slacks) + self.row_tether * (rows - self.rows), 0.0)
        total = dot(of_bounds, np.ones(len(x))) + dot(of_rows, np.ones(len(rows)))
        return -self.mu * self.walk.units.cost * total

    def closing(self, dx: Variables, ds: Rows) -> float:
        """The largest share of a gap that a move closes."""
        if self.pairs == 0:
            return 0.0
        of_bounds = np.maximum(-dx / (self.x - self.lower), dx / (self.upper - self.x)).max()
        return max(of_bounds, _shrinking(ds, self.slacks))

    def fading(self, move: Move) -> float:
        """The same for the gaps' multipliers."""
        if self.pairs == 0:
            return 0.0
        of_rows = _shrinking(move.multipliers, self.has_slack * self.multipliers)
        return max(_shrinking(move.below, self.below), _shrinking(move.above, self.above), of_rows)

    def share_to_bound(self) -> float:
        return min(max(_TO_BOUND, 1 - self.mu), _NEAREST_TO_BOUND)

    def mean_product(self, move: Move, length: float, dual_length: float) -> float:
        """Of a gap and its multiplier, after parts of a move: the mu that the point is at."""
        x = self.x + length * move.x
        total = dot(np.where(self.below > 0, x - self.lower, 0.0), self.below + dual_length * move.below)
        total += dot(np.where(self.above > 0, self.upper - x, 0.0), self.above + dual_length * move.above)
        total += dot(self.slacks + length * move.slacks, self.multipliers + dual_length * move.multipliers)
        return total / self.pairs / self.walk.units.cost

    def move_multipliers(self, move: Move, longest: float) -> None:
        """They have a step length of their own, which for equalities is at most ``longest``."""
        share, target = self.share_to_bound(), self.mu * self.walk.units.cost
        length = share / max(share, self.fading(move))
        moved = self.multipliers + np.where(self.has_slack, length, min(length, longest)) * move.multipliers
        self.multipliers = np.where(self.has_slack, _near(moved, target / self.slacks), moved)
        self.below = _near(self.below + length * move.below, target / (self.x - self.lower))
        self.above = _near(self.above + length * move.above, target / (self.upper - self.x))


def _shrinking(changes: Vector, amounts: Vector) -> float:
    return np.where(amounts > 0, -changes / amounts, 0.0).max()


def _near(multipliers: Vector, central: Vector) -> Vector:
    return np.clip(multipliers, central / _OFF_CENTRE, central * _OFF_CENTRE)
