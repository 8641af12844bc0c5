"""Newton's method on a face: the bounds and rows that bind are held as equalities, and the others are left out.

A multiplier of the wrong sign lets go, and whatever is overstepped takes hold (the primal-dual active set method of
Hintermueller, Ito and Kunisch, SIAM Journal on Optimization 13, 2002). It has no line search, so it needs a good start.
"""

import numpy as np

from ...linalg.arrays import EPSILON, TINY, Mask, RowMask, Rows, Variables, dot
from .newton import Newton
from .walk import Walk

# Errors are shares of the terms that should cancel. One below the first is rounding, and the second may be.
EXACT, SETTLED = 8 * EPSILON, 1e-8
# Rounding in the multipliers reaches every variable, so each counts as having this share of the largest force.
_LEAST_FORCE = 1e-4
_FACE_GIVE, _FACE_DAMPING, _FACE_SHIFT = 1e-10, 1e-13, 1e-10
_FACE_ACCURACY = 1e-12
_MOST_CHANGES = 4


class Face:
    walk: Walk
    newton: Newton
    lower: Variables
    upper: Variables
    x: Variables
    multipliers: Rows
    held: Mask
    binds: RowMask
    fun: float
    gradient: Variables
    rows: Rows
    imbalance: Variables  # the Lagrangian's gradient
    forces: Variables  # the magnitudes of its terms, and of their change over the variables' sizes
    loads: Variables  # the same, but not less than rounding elsewhere makes them
    terms: Rows
    undefined: Mask
    primal: float
    error: float
    move: Variables  # the latest step
    length: float  # its largest share of a variable's size
    is_factored: bool  # for this face, at this point or the one before
    changes: int

    def __init__(self, walk: Walk, newton: Newton, lower: Variables, upper: Variables) -> None:
        self.walk, self.newton, self.lower, self.upper = walk, newton, lower, upper

    def begin(self, x: Variables, multipliers: Rows, held: Mask, binds: RowMask) -> None:
        self.held, self.binds, self.move, self.length, self.changes = held, binds, np.zeros(len(x)), np.inf, 0
        self.is_factored = False
        self._arrive(x, multipliers)

    def settle(self, most_steps: int, counts: bool) -> bool:
        """Take steps for as long as they converge, and tell whether the point is then stationary."""
        self.newton.last_shift = 0.0
        for _ in range(most_steps):
            if not EXACT < self.error < np.inf or self.changes > _MOST_CHANGES or not self.factor():
                break
            top, bottom = np.where(self.held, 0.0, -self.imbalance), np.where(self.binds, -self.rows, 0.0)
            dx, dy = self.newton.solve(top, bottom, np.zeros(len(bottom)), _FACE_ACCURACY)
            length, error, changes = (abs(dx) / self.walk.sizes(self.x)).max(), self.error, self.changes
            x, multipliers, held, binds = self.x, self.multipliers, self.held, self.binds
            is_shorter = length < 0.9 * self.length
            self.move, self.length = dx, length
            if error <= SETTLED and not is_shorter or not length < 1:
                break
            self._arrive(x + dx, multipliers + dy)
            if not self.error < (error if changes == self.changes else 100 * error) and not (
                is_shorter and length > 1e-12 and self.error < 2 * error
            ):
                if error <= SETTLED:
                    self.held, self.binds = held, binds
                    self._arrive(x, multipliers)
                break
            if counts and not self.walk.step_to(self.x, self.multipliers, np.where(self.held, 0.0, self.imbalance)):
                return False
        return self.error <= SETTLED

    def factor(self) -> bool:
        sizes = self.walk.sizes(self.x)
        metric = self.loads / sizes
        softness = self.walk.host.kkt.row_maxima(np.where(self.held, 0.0, 1 / np.sqrt(metric)))
        give = np.where(self.binds & (softness > 0), _FACE_GIVE * softness * softness, np.inf)
        damping = np.where(self.held, np.inf, _FACE_DAMPING * np.maximum(self.forces, EPSILON * self.loads) / sizes)
        self.is_factored = self.newton.factor(damping, give, metric, _FACE_SHIFT)
        return self.is_factored

    def value(self) -> float:
        """The Lagrangian's, which what is left of the violation hardly changes."""
        return self.fun + dot(self.multipliers, self.rows)

    def noise(self) -> float:
        of_value, of_rows = self.walk.host.rounding(self.x)
        of_rows = np.where(np.isfinite(of_rows), of_rows, 0.0) + abs(self.rows)
        own = self.walk.weight * of_value if np.isfinite(of_value) else 0.0
        return 2 * (own + EPSILON * abs(self.fun) + dot(abs(self.multipliers), of_rows))

    def _arrive(self, target: Variables, multipliers: Rows) -> None:
        walk, kkt, is_equality = self.walk, self.walk.host.kkt, self.walk.host.is_equality
        x, binds = np.clip(target, self.lower, self.upper), is_equality | (self.binds & (multipliers >= 0))
        self.x, self.multipliers, sizes = x, np.where(binds, multipliers, 0.0), walk.sizes(x)
        self.fun, self.gradient, self.rows, self.undefined = walk.linearise(x, self.multipliers)
        self.imbalance = self.gradient + kkt.transposed_times(self.multipliers)
        is_pressed = ((x <= self.lower) & (self.imbalance >= 0)) | ((x >= self.upper) & (self.imbalance <= 0))
        held = is_pressed | (self.lower == self.upper)
        free = np.where(held, 0.0, sizes)
        self.forces = abs(self.gradient) + kkt.transposed_magnitudes_times(abs(self.multipliers))
        self.forces = self.forces + kkt.hessian_magnitudes_times(free)
        largest = max((self.forces * free).max(), 1e-12 * walk.units.cost)
        self.loads = self.forces + _LEAST_FORCE * largest / sizes
        self.terms = kkt.magnitudes_times(abs(x)) + np.minimum(kkt.magnitudes_times(sizes), walk.units.rows) + TINY
        binds = binds | (self.rows > EXACT * self.terms)
        if (held != self.held).any() or (binds != self.binds).any():
            self.changes, self.length, self.is_factored = self.changes + 1, np.inf, False
        self.held, self.binds = held, binds
        self.primal = np.where(binds, abs(self.rows) / self.terms, 0.0).max()
        self.error = max(self.primal, np.where(held, 0.0, abs(self.imbalance) / self.loads).max())
        if not np.isfinite(self.fun):
            self.primal = self.error = np.inf
