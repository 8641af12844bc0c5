"""Newton's method on a face: the bounds and rows that bind are held as equalities, and the others are left out.

A multiplier of the wrong sign lets go, and whatever is overstepped takes hold (the primal-dual active set method of
Hintermueller, Ito and Kunisch, SIAM J. Optimization 13, 2002). It has no line search, so it needs a good start.
"""

import numpy as np

from ...linalg.arrays import EPSILON, TINY, Mask, RowMask, Rows, Variables, dot
from .newton import Newton, largest_load
from .walk import Walk

# An error is a share of the terms that should cancel. One below the first is rounding, and one below the second may be.
EXACT, SETTLED = 8 * EPSILON, 1e-8
# The same for the rows alone.
_FEASIBLE = 1e-13
# Curvature that grows without bound, where a row's gradient vanishes, hides no more than this share of the forces.
_BALANCED = 1e-7
# Rounding in the multipliers reaches every variable, so each counts as bearing this share of the largest load.
_LEAST_LOAD = 1e-4
# In units of the loads: what keeps rounding from making long steps along a flat direction, and the first shift.
_FACE_DAMPING, _FACE_SHIFT = 1e-12, 1e-10
_FACE_ACCURACY = 1e-12
_MOST_CHANGES, _RESTORING_STEPS = 4, 5
# A step converges if it is shorter than this share of the last, and longer than this share of the sizes.
_CONTRACTION, _SHORTEST = 0.9, 1e-12
# The error may rise so many times where the face changes.
_SETBACK = 100.0


class Face:
    walk: Walk
    newton: Newton
    lower: Variables
    upper: Variables
    x: Variables
    multipliers: Rows
    held: Mask
    binds: RowMask
    changes: int  # of those two

    fun: float
    rows: Rows
    imbalance: Variables  # the Lagrangian's gradient
    forces: Variables  # the magnitudes of its terms, and of their change over the variables' sizes
    loads: Variables
    is_driven: Mask  # by the objective more than by the rows, whose multipliers may be rounding
    undefined: Mask
    primal: float
    dual: float
    error: float
    is_balanced: bool

    move: Variables  # Newton's latest step, whether or not it was taken
    distance: float  # its largest share of the sizes
    is_factored: bool  # for this face, at this point

    def __init__(self, walk: Walk, newton: Newton) -> None:
        self.walk, self.newton, self.lower, self.upper = walk, newton, walk.host.lower, walk.host.upper
        self.changes = 0

    def begin(self, x: Variables, multipliers: Rows, binds: RowMask) -> None:
        self.held, self.binds = np.full(len(x), False), binds
        self.arrive(x, multipliers)
        self.move, self.distance, self.changes = np.zeros(len(x)), 0.0, 0

    def settle(self, most_steps: int, are_counted: bool) -> bool:
        """Take steps for as long as they converge, and tell whether the point is then stationary."""
        self.newton.last_shift, last = 0.0, np.inf
        for _ in range(most_steps):
            if (
                not self.error < np.inf
                or self.changes > _MOST_CHANGES
                or self.error <= SETTLED
                and not self.is_balanced
            ):
                break
            # A variable of little effect can be far from its place where the error is rounding, so the step decides.
            is_exact = self.error <= EXACT
            if not self.factor():
                return False
            dy = self.find_step()
            x, multipliers, binds, error, changes = self.x, self.multipliers, self.binds, self.error, self.changes
            length, converges = self.distance, self.distance < _CONTRACTION * last
            share = 1.0 if length < 1 else self._share_to_block()
            if not share * length < 1 or error <= SETTLED and not converges or is_exact and length < SETTLED:
                break
            self.arrive(x + share * self.move, multipliers + share * dy)
            leeway = _SETBACK if self.changes > changes else 2.0 if converges and length > _SHORTEST else 1.0
            if not self.error < max(leeway * error, SETTLED if self.changes > changes else EXACT):
                if error <= SETTLED:
                    self.binds = binds
                    self.arrive(x, multipliers)
                break
            last = length if self.changes == changes else np.inf
            if are_counted and not self.walk.step_to(self.x, self.multipliers, self.free_imbalance()):
                return False
        return self.error <= SETTLED and self.is_balanced and (self.primal <= _FEASIBLE or self.holds_within(0.0))

    def restore(self) -> None:
        """Go back onto the rows that bind, and no more."""
        for _ in range(_RESTORING_STEPS):
            primal = self.primal
            if not EXACT < primal < np.inf or not self.factor():
                break
            dx = self.walk.host.kkt.solve(np.zeros(len(self.x)), np.where(self.binds, -self.rows, 0.0))[0]
            self.arrive(self.x + dx, self.multipliers)
            if not self.primal < primal / 2:
                break

    def holds_within(self, share: float) -> bool:
        """Whether every row holds within its rounding, and this share of the unit that it had at the start."""
        allowed = self.walk.host.rounding(self.x)[1] + _FEASIBLE * self.walk.host.kkt.magnitudes_times(abs(self.x))
        return bool((~self.binds | (abs(self.rows) <= allowed + share * self.walk.first_rows)).all())

    def find_step(self) -> Rows:
        """Sets ``move`` and ``distance``, and gives the step of the multipliers."""
        top, bottom = -self.free_imbalance(), np.where(self.binds, -self.rows, 0.0)
        self.move, dy = self.newton.solve(
            top, bottom, np.zeros(len(bottom)), 1.0 if self.error <= EXACT else _FACE_ACCURACY
        )
        self.distance = (abs(self.move) / self.walk.sizes(self.x)).max()
        return dy

    def _share_to_block(self) -> float:
        """Of the move, that which just oversteps the first bound or row in its way."""
        rise = self.walk.host.kkt.times(self.move)
        to_rows = np.where(~self.binds & (rise > 0), -self.rows / rise, np.inf).min()
        room = np.where(self.move > 0, self.upper, self.lower) - self.x
        return (1 + SETTLED) * max(min(to_rows, np.where(self.move != 0, room / self.move, np.inf).min()), 0.0)

    def factor(self) -> bool:
        damping = np.where(self.held, np.inf, _FACE_DAMPING * self.own_metric())
        give = np.where(self.binds, 0.0, np.inf)
        self.is_factored = self.newton.factor(damping, give, self.loads / self.walk.sizes(self.x), _FACE_SHIFT)
        return self.is_factored

    def own_metric(self) -> Variables:
        """The curvature that would undo each variable's own forces over its size, where they are more than rounding."""
        return np.maximum(self.forces, np.where(self.is_driven, 0.0, EPSILON * self.loads)) / self.walk.sizes(self.x)

    def free_imbalance(self) -> Variables:
        return np.where(self.held, 0.0, self.imbalance)

    def value(self) -> float:
        """The Lagrangian's, which what is left of the violation hardly changes."""
        return self.fun + dot(self.multipliers, self.rows)

    def noise(self) -> float:
        of_value, of_rows = self.walk.host.rounding(self.x)
        of_rows = np.where(np.isfinite(of_rows), of_rows, 0.0) + abs(self.rows)
        own = of_value if np.isfinite(of_value) else 0.0
        return 2 * (own + EPSILON * abs(self.fun) + dot(abs(self.multipliers), of_rows))

    def arrive(self, target: Variables, multipliers: Rows) -> None:
        walk, kkt, units = self.walk, self.walk.host.kkt, self.walk.units
        x, binds = np.clip(target, self.lower, self.upper), walk.host.is_equality | (self.binds & (multipliers >= 0))
        self.x, self.multipliers, sizes = x, np.where(binds, multipliers, 0.0), walk.sizes(x)
        self.fun, gradient, self.rows, self.undefined = walk.linearise(x, self.multipliers)
        self.imbalance = gradient + kkt.transposed_times(self.multipliers)
        held = ((x <= self.lower) & (self.imbalance >= 0)) | ((x >= self.upper) & (self.imbalance <= 0))
        terms = kkt.magnitudes_times(abs(x)) + np.minimum(kkt.magnitudes_times(sizes), walk.first_rows) + TINY
        binds = binds | (self.rows > EXACT * terms)
        if (held != self.held).any() or (binds != self.binds).any():
            self.changes += 1
        self.is_factored = False
        self.held, self.binds, free = held, binds, np.where(held, 0.0, sizes)
        pulls = abs(gradient) + kkt.transposed_magnitudes_times(abs(self.multipliers))
        self.is_balanced = (abs(self.imbalance) * free).max() <= _BALANCED * max((pulls * free).max(), units.cost)
        self.is_driven = 2 * abs(gradient) > pulls + TINY
        self.forces = pulls + kkt.hessian_magnitudes_times(free)
        self.loads = self.forces + _LEAST_LOAD * largest_load(self.forces, free, units.cost) / sizes
        self.primal = np.where(binds, abs(self.rows) / terms, 0.0).max() if np.isfinite(self.fun) else np.inf
        self.dual = (abs(self.free_imbalance()) / (self.loads + EPSILON * units.cost / sizes)).max()
        self.error = max(self.primal, self.dual)
