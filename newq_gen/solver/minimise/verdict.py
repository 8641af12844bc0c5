"""The verdict on the point where a descent has no step left. A success needs evidence for it."""

import numpy as np

from ...linalg.arrays import Mask, Variables, dot
from ...linalg.symmetric import Symmetric
from ..outcomes import (
    AT_BOUNDED_MINIMUM,
    AT_DOMAIN_EDGE,
    AT_FLAT_MINIMUM,
    AT_KINK,
    AT_MINIMUM,
    AT_SADDLE,
    AT_SHARP_MINIMUM,
    NO_DESCENT,
    ON_BOUNDED_PLATEAU,
    ON_PLATEAU,
    RAN_OFF,
    RUNNING,
    Outcome,
)
from .curvature import SEMIDEFINITE, generic, least_shift, softest_direction
from .descent import Descent, outermost, start_size
from .profile import FARTHEST, Onset, Trend, settle, walk_line, walk_profile

# In units of each variable's size: a move that only a kink would notice, and how far a profile is followed.
_NUDGE, NEARBY = 2.0**-36, 0.06
# A slope counts as none if it is this share of its change over the variables' sizes.
_NEGLIGIBLE = 1e-10
# The same for a slope beside the point, which may be as much as the second share where noise hides its effect.
_SMOOTH, _ROUGH = 1e-8, 1e-3
# A variable's size is at least this many times the move that changes the value by its noise.
_RESOLVED = 1e6
# The least eigenvalue of a scaled Hessian that counts as positive, and the largest that counts as soft.
_SINGULAR, _SOFT = 1e-14, 1e-6
# The faces of a corner that are tried. That is all of them, for up to 10 bounds that hold nothing back.
_MOST_CORNER_FACES = 1024
# Small problems get this many looks at the soft directions, and large ones one.
_DRAWS, _SMALL = 3, 16
_MOST_AXES, _MOST_KINKS = 32, 256
# A point this many times as far out as the start gets a look back. It has run off if its whole fall is less than
# the second number times its noise.
_RUNAWAY, _SWAMPED = 1e3, 1e4


class Examination:
    """Its methods give RUNNING if they have found a way on, which is then at ``found``."""

    descent: Descent
    x: Variables
    sizes: Variables
    negligible: Variables
    held: Mask  # by a bound with a multiplier that is not negligible
    weights: Variables
    unseen: Mask  # the Hessian says nothing of these
    matrix: Symmetric
    shift: float
    softest: Variables
    least: float
    draws: int
    is_settled: bool  # every profile has given evidence
    has_level: bool  # some profile is level
    found: Variables
    pinned: Mask  # what leads the way on from there, if that is along a profile

    def __init__(self, descent: Descent) -> None:
        point = descent.point
        self.descent, self.x, self.found, self.draws, self.is_settled = descent, point.x, point.x, 0, True
        self.pinned, self.has_level = np.full(len(point.x), False), False
        # A variable that has come in from far away need not be as large as it was. One that only rounding has moved
        # off 0 is not as small as it looks.
        diagonal = abs(point.hess.diagonal())
        resolved = np.where(diagonal > 0, np.minimum(_RESOLVED * np.sqrt(descent.noise / diagonal), 1.0), 0.0)
        self.sizes = np.maximum(np.minimum(descent.sizes(), np.maximum(abs(point.x), 1.0)), resolved)
        self.negligible = _NEGLIGIBLE * point.hess.magnitudes_times(self.sizes)
        self.held = descent.active_set(np.where(abs(point.jac) > self.negligible, point.jac, 0.0))
        self.weights = descent.weights(~(self.held | point.undefined), 0 * self.sizes)
        self.unseen = ~self.held & (self.weights == 0)
        self.matrix = point.hess.scaled(self.weights)
        self.shift = least_shift(self.matrix)
        self.softest, self.least = self._soft_direction()

    def conclude(self) -> Outcome:
        descent = self.descent
        is_definite = self.shift == 0 and self.least > _SINGULAR and not self.unseen.any()
        minimum = AT_BOUNDED_MINIMUM if self.held.any() else AT_MINIMUM
        if is_definite and self._is_regular():
            return minimum
        is_saddle = self.shift > SEMIDEFINITE and self._finds_negative_curvature()
        if is_saddle and (self._leaves_saddle(self.softest) or self._leaves_saddle(-self.softest)):
            return RUNNING

        nudge, tolerance = self._generic(_NUDGE * self.sizes), self._slope_tolerance()
        is_sloping = is_kinked = np.full(len(self.x), False)
        is_unsteady = self.unseen
        defined_sides = 0
        for side in 0, 1, -1:
            point = descent.run.evaluate(descent.clip(self.x + side * nudge))
            if np.isfinite(point.fun):
                counts = ~descent.active_set(point.jac)
                is_sloping = is_sloping | (counts & (abs(point.jac) > tolerance))
                is_kinked = is_kinked | (counts & (abs(point.jac - descent.gradient) > tolerance))
                is_unsteady = is_unsteady | (counts & self._differs(point.hess))
            if np.isfinite(point.fun) and (self.held | np.isfinite(point.jac)).all():
                defined_sides += abs(side)
            elif side != 0:
                descent.run.fault = point.x
        is_kinked = is_kinked | (descent.point.undefined & is_sloping)
        is_rough = is_kinked | is_unsteady
        if is_sloping.any() and is_rough.any():
            sample = settle(descent, self.x, is_rough)
            if sample.trend is Trend.FALLS:
                return self._go_on(sample.x)
        outcome = self.explore(is_rough | is_sloping)
        if outcome is not AT_FLAT_MINIMUM:
            return outcome

        if not is_sloping.any() and defined_sides > 0:
            if is_saddle:
                return AT_SADDLE
            if is_definite and not is_rough.any() and self._keeps_curvature(nudge):
                return minimum
            if self.is_settled:
                return AT_FLAT_MINIMUM
        if descent.poles > 0 or descent.is_far_off():
            return RAN_OFF
        if defined_sides < 2:
            return AT_DOMAIN_EDGE
        if not is_kinked.any():
            return NO_DESCENT
        is_sharp = not is_saddle and (is_kinked | ~is_sloping).all() and self._is_sharp(is_kinked, tolerance)
        return AT_SHARP_MINIMUM if is_sharp else AT_KINK

    def explore(self, is_suspect: Mask) -> Outcome:
        """Look along every direction for which the Hessian does not vouch. AT_FLAT_MINIMUM if nothing is amiss."""
        descent, size, outcome = self.descent, len(self.x), AT_FLAT_MINIMUM
        for count in range(_DRAWS if size <= _SMALL else 1):
            if count > 0:
                self.softest, self.least = self._soft_direction()
            direction = self._generic(np.where(is_suspect, self.sizes, 0.0))
            if (self.softest != 0).any() and (self.least < _SOFT or not is_suspect.any()):
                direction = np.where(self.unseen, direction, self.softest / (abs(self.softest) / self.sizes).max())
            outcome = self._look(direction, NEARBY, outcome)
        # Of many suspects, an even sample.
        is_suspect = is_suspect | (~self.held & ((self.x <= descent.lower) | (self.x >= descent.upper)))
        every, count = is_suspect.sum() // _MOST_AXES + 1, 0
        for pin in range(size):
            if is_suspect[pin]:
                if count % every == 0:
                    outcome = self._look(np.where(np.arange(size) == pin, self.sizes, 0.0), NEARBY, outcome)
                count += 1
        # A fall of high order, as where a rate of 0 makes an exponential one more constant, shows only far off.
        for pin in range(size if size <= _SMALL and self.has_level else 0):
            outcome = self._glance(pin, self.x[pin] + self.sizes[pin], outcome)
            outcome = self._glance(pin, self.x[pin] - self.sizes[pin], outcome)
        # A plateau is likeliest to go on in the direction that led onto it, or away from the origin.
        if (abs(self.x - descent.anchor) > NEARBY * self.sizes).any():
            outcome = self._look(self.x - descent.anchor, 1.0, outcome)
        if outermost(descent.run, self.x) > _RUNAWAY * start_size(descent.run):
            outcome = self._look(self.x - descent.run.start, 1.0, outcome)
            # Far enough down a valley, the noise is as large as the whole fall, and everything looks level.
            if (
                outcome is not RUNNING
                and descent.run.value(descent.run.start) - descent.point.fun < _SWAMPED * descent.noise
            ):
                outcome = RAN_OFF
        if self.unseen.any():
            outcome = self._look(np.where(self.unseen, self.x, 0.0), NEARBY, outcome)
        if outcome is ON_PLATEAU:
            # A valley that leads to infinity often comes back from the other side.
            farthest = abs(self.x).argmax()
            return self._glance(farthest, -self.x[farthest], outcome)
        return outcome

    def _glance(self, pin: int, place: float, so_far: Outcome) -> Outcome:
        pinned = np.arange(len(self.x)) == pin
        if so_far is RUNNING:
            return so_far
        sample = settle(self.descent, np.where(pinned, place, self.x), pinned)
        return self._go_on(sample.x) if sample.trend is Trend.FALLS else so_far

    def _look(self, direction: Variables, reach: float, so_far: Outcome) -> Outcome:
        """Walk both ways along a line and along its profile, and add what they show to the outcome so far."""
        descent = self.descent
        if so_far is RUNNING or not (direction != 0).any():
            return so_far
        ahead, ahead_radius = walk_line(descent, direction)
        if ahead is Trend.FALLS:
            return self._go_on(self.x + ahead_radius * direction)
        behind, behind_radius = walk_line(descent, -direction)
        if behind is Trend.FALLS:
            return self._go_on(self.x - behind_radius * direction)
        pinned = np.arange(len(direction)) == (abs(direction) / self.sizes).argmax()
        if Trend.RISES not in (ahead, behind) and self._has_underflowed(direction, pinned):
            is_open = (pinned & (np.isinf(descent.lower) | np.isinf(descent.upper))).any()
            so_far = ON_PLATEAU if is_open or so_far is ON_PLATEAU else ON_BOUNDED_PLATEAU
        so_far = self._compare(
            direction,
            np.full(len(direction), True),
            ahead,
            behind,
            2 * (ahead_radius if ahead is Trend.RISES else behind_radius),
            so_far,
        )
        if so_far is RUNNING or len(direction) == 1:
            return so_far
        far = reach
        for sign in 1.0, -1.0:
            trend, radius = ahead if sign > 0 else behind, ahead_radius if sign > 0 else behind_radius
            near = radius if trend is Trend.RISES else reach
            if (pinned & (descent.clip(self.x + sign * reach * direction) != self.x)).any():
                sample = walk_profile(descent, sign * direction, pinned, near, max(near, reach))
                if sample.trend is Trend.FALLS:
                    self.pinned = pinned
                    return self._go_on(sample.x)
                trend, far = sample.trend, max(near, far) if sample.trend is Trend.RISES else far
                self.is_settled = self.is_settled and trend is not Trend.UNSETTLED
                self.has_level = self.has_level or trend is Trend.LEVEL
            else:
                trend = Trend.BLOCKED
            if sign > 0:
                ahead = trend
            else:
                behind = trend
        return self._compare(direction, pinned, ahead, behind, far, so_far)

    def _compare(
        self, direction: Variables, pinned: Mask, ahead: Trend, behind: Trend, radius: float, so_far: Outcome
    ) -> Outcome:
        """An asymptote has no minimum, unless a bound cuts it off. Then that is the place to go on from."""
        descent = self.descent
        if Trend.LEVEL not in (ahead, behind) or Trend.RISES not in (ahead, behind) or so_far is ON_PLATEAU:
            return so_far
        level = direction if ahead is Trend.LEVEL else -direction
        onset = Onset(descent, -level, pinned)
        is_asymptote = onset.is_gradual(radius)
        if onset.has_fallen:
            return self._go_on(onset.lowest)
        if not is_asymptote:
            return so_far
        if (pinned & (level != 0) & np.isinf(np.where(level > 0, descent.upper, descent.lower))).any():
            return ON_PLATEAU
        end = settle(descent, np.where(pinned, self.x + FARTHEST * level, self.x), pinned)
        return self._go_on(end.x) if end.trend in (Trend.LEVEL, Trend.FALLS) else so_far

    def _has_underflowed(self, direction: Variables, pinned: Mask) -> bool:
        """Whether the formula reads a variable that has no slope, here or anywhere around."""
        run = self.descent.run
        if not ((direction != 0) == (pinned & self.unseen)).all():
            return False
        for sign in 1.0, -1.0:
            around = run.evaluate(self.descent.clip(self.x + sign * generic(NEARBY * self.sizes, 0)))
            if (pinned & (around.jac != 0)).any():
                return False
        return bool(np.isnan(run.evaluate(np.where(pinned, np.nan, self.x)).fun))

    def _is_regular(self) -> bool:
        """Kantorovich's condition: Newton's step is negligible, and the Hessian holds on both sides beyond its end.

        The Hessian of x^3 is positive at any x > 0, but does not hold.
        """
        descent = self.descent
        step = self.weights * self.matrix.factor(0.0).solve(self.weights * descent.gradient)
        nudge = _NUDGE * abs(self.x) + 4 * abs(step)
        nudge = self._generic(np.where(nudge > 0, nudge, _NUDGE * _NUDGE * self.sizes))
        for sign in 1.0, -1.0:
            point = descent.run.evaluate(descent.clip(self.x + sign * nudge))
            is_predicted = abs(point.jac - descent.point.hess @ (point.x - self.x)) <= self.negligible
            if not np.where(self.held, descent.active_set(point.jac), is_predicted & ~self._differs(point.hess)).all():
                return False
            if not (descent.point.fun - point.fun <= 2 * descent.noise and self._bends_alike(point.hess)):
                return False
        return dot(descent.gradient, step) <= descent.noise

    def _finds_negative_curvature(self) -> bool:
        """Whether the curvature is clearly negative along a direction that the bounds allow, which is then ``softest``.

        At bounds that hold nothing back, that is copositivity: the direction is the softest one of some face.
        """
        descent, place = self.descent, np.arange(len(self.x))
        inwards = np.where(self.x <= descent.lower, 1.0, np.where(self.x >= descent.upper, -1.0, 0.0))
        corner = (self.weights > 0) & (inwards != 0)
        closed = np.full(len(self.x), False)
        for _ in range(_MOST_CORNER_FACES):
            weights = np.where(closed, 0.0, self.weights)
            # Bounds that the direction would cross are closed in turn, since a large corner has too many faces.
            while (weights > 0).any():
                face = descent.point.hess.scaled(weights)
                shift = least_shift(face)
                if shift <= SEMIDEFINITE:
                    break
                vector, self.least = softest_direction(face, shift, self._generic(1.0 * (weights > 0)))
                self.softest = weights * (vector if dot(vector, inwards) >= 0 else -vector)
                if not (self.softest * inwards < 0).any():
                    if self.least < 0 and self._keeps_curvature(self._generic(_NUDGE * self.sizes)):
                        return True
                    break
                weights = np.where(self.softest * inwards < 0, 0.0, weights)
            if (closed == corner).all():
                break
            first = (corner & ~closed).argmax()
            closed = (closed & (place > first)) | (place == first)
        self.softest, self.least = self._soft_direction()
        return False

    def _leaves_saddle(self, direction: Variables) -> bool:
        """Follow negative curvature by the values or, where a large constant hides their fall, by the slopes."""
        descent = self.descent
        direction = direction / (abs(direction) / self.sizes).max()
        trend, end = walk_line(descent, direction)
        radius = end if trend is Trend.FALLS else 0.0
        while trend is Trend.RISES and end > _NUDGE and radius == 0:
            end /= 4
            point = descent.run.evaluate(descent.clip(self.x + end * direction))
            move = point.x - self.x
            if dot(point.jac, move) < min(0.0, dot(move, descent.point.hess @ move) / 2) < 0:
                radius = end
        self.found = descent.clip(self.x + radius * direction)
        return radius > 0

    def _is_sharp(self, is_kinked: Mask, tolerance: Variables) -> bool:
        """Whether each kink belongs to one variable and is lowest at its crease, like those of a sum of Abs(x[i])."""
        descent, size = self.descent, len(self.x)
        if is_kinked.sum() > _MOST_KINKS:
            return False
        for i in range(size):
            for sign in 1.0, -1.0:
                if is_kinked[i]:
                    own = np.arange(size) == i
                    point = descent.run.evaluate(descent.clip(self.x + sign * _NUDGE * self.sizes * own))
                    is_rising = (point.x == self.x) | (sign * point.jac >= -tolerance)
                    if not np.where(
                        own, is_rising, self.held | (abs(point.jac - descent.point.jac) <= tolerance)
                    ).all():
                        return False
        return True

    def _slope_tolerance(self) -> Variables:
        """The slope that counts as none: a sliver of its change nearby, or one whose effect is lost in the noise."""
        descent = self.descent
        change, reach = 0 * self.sizes, NEARBY
        while not (change > 0).any() and reach > _NUDGE:
            move, reach = self._generic(reach * self.sizes), reach * NEARBY * NEARBY
            for sign in 1.0, -1.0:
                difference = abs(descent.run.evaluate(descent.clip(self.x + sign * move)).jac - descent.gradient)
                change = np.where(np.isfinite(difference), np.maximum(change, difference), change)
        unresolved = np.sqrt(descent.noise / self.sizes) * np.sqrt(change)
        return np.maximum(_SMOOTH * change, np.minimum(unresolved, _ROUGH * change))

    def _keeps_curvature(self, nudge: Variables) -> bool:
        descent = self.descent
        ahead = self._bends_alike(descent.run.evaluate(descent.clip(self.x + nudge)).hess)
        return ahead and self._bends_alike(descent.run.evaluate(descent.clip(self.x - nudge)).hess)

    def _bends_alike(self, hessian: Symmetric) -> bool:
        """Whether the softest direction has much the same curvature in another Hessian."""
        curvature = dot(self.softest, hessian @ self.softest)
        return not (self.softest != 0).any() or abs(curvature - self.least) <= abs(self.least) / 2

    def _differs(self, hessian: Symmetric) -> Mask:
        diagonal = self.descent.point.hess.diagonal()
        return ~(abs(hessian.diagonal() - diagonal) <= abs(diagonal) / 4)

    def _soft_direction(self) -> tuple[Variables, float]:
        vector, least = softest_direction(self.matrix, self.shift, self._generic(1.0 * (self.weights > 0)))
        return self.weights * vector, least

    def _generic(self, sizes: Variables) -> Variables:
        self.draws += 1
        return generic(sizes, self.draws)

    def _go_on(self, x: Variables) -> Outcome:
        self.found = self.descent.clip(x)
        return RUNNING
