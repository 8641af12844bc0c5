"""What the Hessian says of the point where a descent has ended, and whether it can be believed."""

import numpy as np

from ...linalg.arrays import Mask, Variables, Vector, dot
from ...linalg.symmetric import Cholesky, Symmetric
from ..run import Point
from .descent import Descent
from .spectrum import LEAST_POWER

# In units of each variable's size: a move that only a kink would notice.
NUDGE = 2.0**-36
# A variable's size is at least this many times the move that changes the value by its noise.
_RESOLVED = 1e6
# A slope counts as none if it is this share of its change over the variables' sizes.
_NEGLIGIBLE = 1e-10
# A scaled Hessian is definite if its least eigenvalue is above this.
_SINGULAR = 1e-14
# A share so small that Hessians which are all rounding do not agree to it by chance.
_SAME_HESSIAN = 1e-3
# The faces of a corner that are tried. That is all of them, for up to so many bounds that hold nothing back.
WHOLE_CORNER, _MOST_CORNER_FACES = 10, 1024
_GOLDEN_RATIO = 1.618033988749895


class Curvature:
    descent: Descent
    x: Variables
    sizes: Variables
    negligible: Variables
    held: Mask  # by a bound whose multiplier is not negligible
    weights: Variables
    unseen: Mask  # the Hessian says nothing of these
    matrix: Symmetric  # scaled by the weights
    shift: float  # that makes it positive definite
    cholesky: Cholesky  # with that shift
    softest: Variables  # a direction of least curvature, which is ``least``
    least: float
    draws: int

    def __init__(self, descent: Descent) -> None:
        point, diagonal = descent.point, abs(descent.point.hess.diagonal())
        self.descent, self.x, self.draws = descent, point.x, 0
        # A variable that has come in from far away need not be as large as it was. One that only rounding has moved
        # off 0 is not as small as it looks.
        resolved = np.where(diagonal > 0, np.minimum(_RESOLVED * np.sqrt(descent.noise / diagonal), 1.0), 0.0)
        self.sizes = np.maximum(np.minimum(descent.sizes(), np.maximum(abs(point.x), 1.0)), resolved)
        self.negligible = _NEGLIGIBLE * point.hess.magnitudes_times(self.sizes)
        self.held = descent.active_set(np.where(abs(point.jac) > self.negligible, point.jac, 0.0))
        self.weights = descent.weights(~(self.held | point.undefined), 0 * self.sizes)
        self.unseen, self.matrix = ~self.held & (self.weights == 0), point.hess.scaled(self.weights)
        self.measure()

    def measure(self) -> None:
        self.shift = self.descent.run.least_shift(self.matrix)
        self.cholesky = self.matrix.factor(self.shift)
        self.draw_softest()

    def is_definite(self) -> bool:
        return self.shift == 0 and self.least > _SINGULAR and not self.unseen.any()

    def is_regular(self) -> bool:
        """Whether Newton's step is negligible, and the Hessian holds around it."""
        descent = self.descent
        step = self.weights * self.cholesky.solve(self.weights * descent.gradient)
        is_level = (self.held | (abs(descent.gradient) <= self.negligible)).all()
        return self.holds_around(step, 0.0, 0.0) and is_level and dot(descent.gradient, step) <= descent.noise

    def holds_around(self, step: Variables, along_softest: float, fall: float) -> bool:
        """Kantorovich's condition: the Hessian holds on both sides beyond the end of a step that gains ``fall``.

        It must also hold as far as rounding hides the rise, since rounding may be all that has made the gradient 0.
        """
        descent = self.descent
        nudge = NUDGE * abs(self.x) + 4 * abs(step) + np.sqrt(descent.noise) * self.weights
        nudge = self.generic(np.maximum(nudge, NUDGE * NUDGE * self.sizes * (self.x == 0)))
        nudge = nudge + (np.sqrt(descent.noise / self.least) + 4 * along_softest) * self.softest
        for sign in 1.0, -1.0:
            point = self.beside(sign * nudge)
            is_higher = descent.point.fun - point.fun <= 2 * descent.noise + fall
            holds = np.where(self.held, descent.active_set(point.jac), self._holds_at(point))
            if not (holds.all() and is_higher and self._bends(point)):
                return False
        return True

    def is_steady(self) -> bool:
        """Whether the curvature along ``softest`` is much the same close by. If not, it is rounding or is fading."""
        nudge = self.generic(NUDGE * self.sizes)
        return self._bends(self.beside(nudge)) and self._bends(self.beside(-nudge))

    def is_indefinite(self) -> bool:
        """Whether the curvature is clearly negative along a direction that the bounds allow, which is then ``softest``.

        At bounds that hold nothing back, that asks for copositivity: the direction is the softest one of some face.
        """
        descent, place = self.descent, np.arange(len(self.x))
        inwards = np.where(self.x <= descent.lower, 1.0, np.where(self.x >= descent.upper, -1.0, 0.0))
        corner, closed = (self.weights > 0) & (inwards != 0), np.full(len(self.x), False)
        for _ in range(_MOST_CORNER_FACES if self.shift > 2.0**LEAST_POWER else 0):
            if self._is_face_indefinite(np.where(closed, 0.0, self.weights), inwards):
                return True
            if (closed == corner).all() or not descent.run.tries_another_face(corner.sum()):
                self.draw_softest()
                break
            first = (corner & ~closed).argmax()
            closed = (closed & (place > first)) | (place == first)
        return False

    def draw_softest(self) -> None:
        """Where several directions are equally soft, each call finds another."""
        self._soften(self.matrix, self.shift, self.cholesky, self.weights)

    def generic(self, sizes: Variables) -> Variables:
        self.draws += 1
        return generic(sizes, self.draws)

    def beside(self, move: Variables) -> Point:
        return self.descent.run.evaluate(self.descent.clip(self.x + move))

    def surprise(self, point: Point) -> Variables:
        """The part of the gradient at a point close by that the Hessian here does not account for."""
        return point.jac - self.descent.point.hess @ (point.x - self.x)

    def differs(self, point: Point) -> Mask:
        diagonal = self.descent.point.hess.diagonal()
        return ~(abs(point.hess.diagonal() - diagonal) <= abs(diagonal) / 4)

    def _holds_at(self, point: Point) -> Mask:
        """Where the Hessian is the same at a point close by, and accounts for the change in the gradient."""
        here, move = self.descent.point, point.x - self.x
        change, leeway = here.hess @ move, _SAME_HESSIAN * here.hess.magnitudes_times(abs(move))
        drift = abs(point.hess @ move - change)
        return (drift <= leeway) & (abs(point.jac - here.jac - change) <= np.minimum(leeway, self.negligible) + drift)

    def _bends(self, point: Point) -> bool:
        curvature = dot(self.softest, point.hess @ self.softest)
        return not (self.softest != 0).any() or abs(curvature - self.least) <= abs(self.least) / 2

    def _is_face_indefinite(self, weights: Variables, inwards: Variables) -> bool:
        """Bounds that the softest direction would cross are closed in turn, as a large corner has too many faces."""
        while self.descent.run.goes_on():
            face = self.descent.point.hess.scaled(weights)
            shift = self.descent.run.least_shift(face)
            if shift <= 2.0**LEAST_POWER:
                return False
            self._soften(face, shift, face.factor(shift), weights)
            self.softest = self.softest if dot(self.softest, inwards) >= 0 else -self.softest
            if not (self.softest * inwards < 0).any():
                return self.least < 0 and self.is_steady()
            weights = np.where(self.softest * inwards < 0, 0.0, weights)
        return False

    def _soften(self, matrix: Symmetric, shift: float, cholesky: Cholesky, weights: Variables) -> None:
        vector, self.least = self.descent.run.softest(matrix, shift, cholesky, self.generic(1.0 * (weights > 0)))
        self.softest = weights * vector


def generic(sizes: Vector, draw: int) -> Vector:
    """These sizes times numbers of either sign between 1/2 and 1: for each draw, a direction that nothing favours."""
    place = np.arange(len(sizes)) + (draw + 1) * np.sqrt(2.0)
    turns = _GOLDEN_RATIO * place * (place + draw)
    share = turns - np.floor(turns)
    return sizes * (share - 1.0 * (share < 0.5))
