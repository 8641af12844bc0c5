"""From a point near the end of the central path, or an earlier answer, to a face and the verdict on it."""

import numpy as np

from ...linalg.arrays import EPSILON, RowMask, Rows, Variables
from ..outcomes import RAN_OFF, RUNNING, Outcome
from .barrier import Barrier
from .face import EXACT, SETTLED, Face
from .outcomes import NO_PROGRESS
from .surroundings import Surroundings
from .tips import Tips, tips_at, tips_hold
from .verdict import Inspection

_FACE_STEPS, _LEAP_STEPS = 100, 12
# As a share of a variable's size. Its place there is known once mu is the square of this.
_ALL_BUT_ON_BOUND = 1e-7
# A variable has come from far out if it was so many times its size, or 1.
_FROM_FAR_OUT = 100.0
# Newton's step to the path's end closes the gaps that bind, and leaves the others (El-Bakry, Tapia and Zhang, SIAM
# Review 36, 1994). One with no force behind it is halved. A guess is clear if no share is within the second of that.
_CLOSES, _CLEAR_GUESS = 0.45, 0.2
# A face is not tried from a point with a larger error than this.
_NEAR_FACE = 1e-2
# Where the face has no multipliers, as when a row's gradient vanishes on it, the path's own end will do within these
# limits on its error, its violation and Newton's step.
_ROUGHLY_STATIONARY, _ROUGHLY_FEASIBLE, _ROUGHLY_THERE = 1e-7, 2e-10, 1e-3


class Finish:
    face: Face
    other: Face
    tips: Tips
    outcome: Outcome  # the verdict, or RUNNING if the walk has been moved to a lower point
    fall: float  # to that

    def __init__(self, face: Face, other: Face) -> None:
        self.face, self.other, self.outcome, self.fall = face, other, RUNNING, 0.0

    def begin_at_answer(self) -> float:
        """Gives the error of the walk's point, with its multipliers."""
        walk = self.face.walk
        self._begin(walk.x, walk.multipliers, walk.multipliers > 0)
        return self.face.error

    def from_answer(self) -> bool:
        """This and ``from_path`` tell whether they came to an ``outcome``. If not, the walk stays where it was."""
        walk = self.face.walk
        x, multipliers = walk.x, walk.multipliers
        if self.face.settle(_FACE_STEPS, True) and self._judge():
            return True
        walk.x, walk.multipliers = x, multipliers
        return False

    def is_clear(self, at: Barrier) -> bool:
        """Whether the path shows what binds at its end."""
        if at.pairs == 0:
            return True
        move = at.direction(0.0, at.no_move(), 1.0)
        of_bounds = abs(np.maximum(-move.x / (at.x - at.lower), move.x / (at.upper - at.x)) - 0.5).min()
        return min(of_bounds, abs(np.where(at.has_slack, -move.slacks / at.slacks, 0.0) - 0.5).min()) > _CLEAR_GUESS

    def from_path(self, at: Barrier, is_spent: bool) -> bool:
        """One that ``is_spent`` has no better point to offer."""
        face, walk = self.face, self.face.walk
        move = at.direction(0.0, at.no_move(), SETTLED)
        on_lower, on_upper = -move.x > _CLOSES * (at.x - at.lower), move.x > _CLOSES * (at.upper - at.x)
        x = np.where(on_lower, at.lower, np.where(on_upper, at.upper, at.x))
        binds = at.has_slack & (-move.slacks > _CLOSES * at.slacks)
        self._begin(np.where(on_lower | on_upper, x, x + move.x), at.multipliers + move.multipliers, binds)
        if (face.undefined & (on_lower | on_upper)).any():
            self._stay_off_steep_bounds(at, np.where(on_lower | on_upper, x, x + move.x), binds)
        if face.error < _NEAR_FACE:
            is_step = (abs(face.x - at.x) > EXACT * walk.sizes(x)).any()
            goes_on = not is_step or walk.step_to(face.x, face.multipliers, face.free_imbalance())
            if goes_on and face.settle(_FACE_STEPS, True) and self._judge():
                return True
        # The barrier keeps multipliers up where the objective needs none, so 0 is tried too.
        for share in 1.0, 0.0:
            if is_spent and walk.goes_on() and self._is_roughly_there(x, share * at.multipliers, binds):
                if walk.stalls == 0:  # it may be only the start's units that make it look so
                    walk.x, self.outcome = at.x, NO_PROGRESS
                    return True
                if self._judge():
                    return True
        walk.x, walk.multipliers = at.x, at.multipliers
        return False

    def leap(self, at: Barrier, way: Variables) -> Outcome:
        """Go on along the ``way`` that a long or far leg has come, in ever longer strides, while the profile falls."""
        face, walk, units = self.face, self.face.walk, self.face.walk.units
        binds = at.has_slack & (at.slacks * units.cost < at.multipliers * units.rows * units.rows)
        pinned = np.arange(len(way)) == (abs(way) / units.variables).argmax()
        face.lower, face.upper = np.where(pinned, at.x, walk.host.lower), np.where(pinned, at.x, walk.host.upper)
        face.begin(at.x, at.multipliers, binds)
        face.settle(_LEAP_STEPS, False)
        face.lower, face.upper = walk.host.lower, walk.host.upper
        around = Surroundings(face, self.other)
        if face.primal <= SETTLED:
            around.begin()
            around.follow(way)
        if not around.fall > 0:
            return RUNNING
        walk.step_to(around.found, around.found_multipliers, face.free_imbalance())
        return RAN_OFF if around.has_run_off() else RUNNING

    def _begin(self, x: Variables, multipliers: Rows, binds: RowMask) -> None:
        face, host = self.face, self.face.walk.host
        self.tips = tips_at(face.walk, x)
        held = self.tips.variables
        face.lower, face.upper = np.where(held, 0.0, host.lower), np.where(held, 0.0, host.upper)
        face.begin(x, multipliers, binds & ~self.tips.rows)

    def _stay_off_steep_bounds(self, at: Barrier, x: Variables, binds: RowMask) -> None:
        """Where a slope is infinite on the bound, as an entropy's is, a variable that is all but there stays put."""
        face, sizes = self.face, self.face.walk.sizes(x)
        on_bound = np.where(at.x - at.lower < at.upper - at.x, at.lower, at.upper)
        is_near = abs(at.x - on_bound) < _ALL_BUT_ON_BOUND * sizes
        is_steep = face.walk.linearise(np.where(is_near, on_bound, at.x), at.multipliers)[3] & is_near
        x = np.where(is_steep | face.undefined, at.x, x)
        if at.mu < _ALL_BUT_ON_BOUND**2 and at.dual < _ROUGHLY_STATIONARY:
            face.lower, face.upper = np.where(is_steep, x, face.lower), np.where(is_steep, x, face.upper)
        face.begin(x, at.multipliers, binds & ~self.tips.rows)

    def _is_roughly_there(self, x: Variables, multipliers: Rows, binds: RowMask) -> bool:
        face = self.face
        self._begin(x, multipliers, binds)
        if not (face.dual <= _ROUGHLY_STATIONARY and face.is_balanced and face.holds_within(_ROUGHLY_FEASIBLE)):
            return False
        if not face.factor():
            return False
        face.find_step()
        return face.distance < _ROUGHLY_THERE

    def _judge(self) -> bool:
        face, walk = self.face, self.face.walk
        # A variable that has come from far out is polished to the rounding of where it is.
        reach = np.minimum(walk.reach, np.maximum(abs(face.x), 1.0))
        spread = (walk.reach / reach).max()
        if spread > _FROM_FAR_OUT:
            walk.reach = reach
            face.begin(face.x, face.multipliers, face.binds)
            face.settle(_FACE_STEPS, True)
            if not face.error <= _ROUGHLY_STATIONARY:
                return False
        self._round_to_zero()
        if not tips_hold(walk, face.x, self.tips, face.imbalance):
            return False
        around = Surroundings(face, self.other)
        inspection = Inspection(around, spread if spread > _FROM_FAR_OUT else 1.0)
        self.outcome = inspection.verdict()
        if self.outcome is NO_PROGRESS:
            return False
        walk.x, walk.multipliers, self.fall = face.x, face.multipliers, around.fall
        if self.outcome is RUNNING:
            walk.step_to(around.found, around.found_multipliers, face.free_imbalance())
        return True

    def _round_to_zero(self) -> None:
        """A variable that rows hold at 0, as in the lasso, is left with their rounding."""
        face = self.face
        x, multipliers, binds, error = face.x, face.multipliers, face.binds, face.error
        is_dust = (x != 0) & (abs(x) < 4 * EPSILON * face.walk.sizes(x))
        if is_dust.any():
            face.arrive(np.where(is_dust, 0.0, x), multipliers)
            if not face.error <= max(error, EXACT) or face.undefined.any():
                face.binds = binds
                face.arrive(x, multipliers)
