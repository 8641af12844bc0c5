"""The verdict on a stationary point, in the directions that its bounds and rows leave open."""

import numpy as np

from ...linalg.arrays import TINY, Rows, Variables, dot
from ..minimise.curvature import generic
from ..minimise.profile import Trend
from ..outcomes import ON_PLATEAU, RAN_OFF, RUNNING, Outcome
from .face import SETTLED, Face
from .outcomes import AT_CONSTRAINED_MINIMUM, AT_CONSTRAINED_SADDLE, AT_FLAT_CONSTRAINED_MINIMUM, NO_PROGRESS

_IDLE_FORCE = 1e-10
_ASIDE = 1e-6
_NEAREST_LOOK, _FARTHEST_LOOK, _LOOK_STRIDE = 2.0**-20, 0.07, 16.0
_LOOK_STEPS = 12
GONE = 1e20


class Inspection:
    face: Face
    other: Face  # for looking around
    height: float
    noise: float
    found: Variables
    found_multipliers: Rows
    fall: float

    def __init__(self, face: Face, other: Face) -> None:
        self.face, self.other, self.fall = face, other, 0.0

    def verdict(self) -> Outcome:
        """RUNNING if a lower point has been ``found``."""
        face, walk, newton, kkt = self.face, self.face.walk, self.face.newton, self.face.walk.host.kkt
        x, sizes = face.x, walk.sizes(face.x)
        # What binds with no force behind it does not close a direction.
        is_idle = (
            face.binds & ~walk.host.is_equality & (face.multipliers * kkt.row_maxima(1 / face.loads) <= _IDLE_FORCE)
        )
        is_loose = face.held & (face.lower < face.upper) & (abs(face.imbalance) <= _IDLE_FORCE * face.loads)
        if is_idle.any() or is_loose.any():
            face.held, face.binds, face.is_factored = face.held & ~is_loose, face.binds & ~is_idle, False
            face.multipliers = np.where(is_idle, 0.0, face.multipliers)
        if face.held.all():
            return AT_CONSTRAINED_MINIMUM
        if not face.is_factored and not face.factor():
            return NO_PROGRESS

        # Kantorovich's test: the curvature must outweigh its own change over the distance that is in doubt.
        probe = np.where(face.held, 0.0, generic(sizes, 0))
        aside = np.where((x + _ASIDE * probe > face.upper) | (x + _ASIDE * probe < face.lower), -probe, probe)
        here = kkt.hessian_times(probe)
        undefined = walk.host.curve(
            np.clip(x + _ASIDE * aside, face.lower, face.upper), walk.weight, (1 + _ASIDE) * face.multipliers
        )
        variation = np.where(face.held, 0.0, abs(kkt.hessian_times(probe) - here) / _ASIDE)
        walk.host.curve(x, walk.weight, face.multipliers)
        is_smooth = not ((undefined | face.undefined) & ~face.held).any()
        reach = max(face.error, 1e-14, face.length * min(1.0, 1.0) if face.length < np.inf else 0.0)
        doubt = (
            1e-12 * face.forces
            + min(100 * reach, 1e4 * max(reach * reach, face.error, 1e-14) + 100 * reach * 0) * variation
            + 1e-20 * face.loads
        ) / sizes
        direction, curvature = newton.softest(doubt, 0, 2)
        if is_smooth and newton.shift == 0 and curvature > 1 and face.length * (face.length < np.inf) < 1e-3:
            return AT_CONSTRAINED_MINIMUM
        if is_smooth and newton.shift == 0 and curvature > 1 and face.length == np.inf:
            return AT_CONSTRAINED_MINIMUM

        self.height, self.noise = face.value(), face.noise()
        is_saddle = False
        for draw in range(3 if len(x) <= 16 else 1):
            if draw > 0:
                walk.linearise(x, face.multipliers)
                face.factor()
            metric = newton.metric if newton.shift > 1e-8 else doubt
            direction, curvature = newton.softest(metric, draw, 30 if newton.shift > 1e-8 else 3)
            is_saddle = is_saddle or curvature < -1e-7 * dot(newton.metric * direction, direction)
            if is_smooth and not is_saddle and not (variation > 0).any() and face.error < 1e-12:
                return AT_FLAT_CONSTRAINED_MINIMUM
            direction = direction / max((abs(direction) / sizes).max(), TINY)
            for sign in 1.0, -1.0:
                trend = self._look(sign * direction, _FARTHEST_LOOK)
                if trend is Trend.FALLS:
                    return RUNNING
        if 1e-3 < face.length < np.inf:
            ahead = self._look(face.move / face.length, 1.0)
            if ahead is Trend.FALLS:
                return RUNNING
            behind = self._look(-face.move / face.length, 1.0)
            if ahead is Trend.LEVEL and behind is Trend.RISES:
                return ON_PLATEAU
        if walk.growth(x) > 1e10:
            return RAN_OFF
        if is_saddle and not (is_idle.any() or is_loose.any()):
            return AT_CONSTRAINED_SADDLE
        return AT_FLAT_CONSTRAINED_MINIMUM if is_smooth else NO_PROGRESS

    def _look(self, direction: Variables, farthest: float) -> Trend:
        """The first clear trend on the way out. A fall is followed in ever longer strides."""
        face, radius, trend = self.face, _NEAREST_LOOK, Trend.LEVEL
        while trend is Trend.LEVEL and radius <= farthest and face.walk.goes_on():
            trend = self._sample(face.x, face.multipliers, radius * direction)
            radius *= _LOOK_STRIDE
        last = face.x
        while trend is Trend.FALLS and face.walk.growth(self.found) < GONE and face.walk.goes_on():
            stride, last = 2 * (self.found - last), self.found
            further = self._sample(last, self.found_multipliers, stride)
            if further is not Trend.FALLS:
                break
        return trend

    def _sample(self, origin: Variables, multipliers: Rows, stride: Variables) -> Trend:
        """The profile's trend: the variable that leads the stride stays, and the others settle."""
        face, other = self.face, self.other
        x = np.clip(origin + stride, face.lower, face.upper)
        pinned = np.arange(len(x)) == (abs(x - origin) / face.walk.sizes(origin)).argmax()
        if (x == origin).all():
            return Trend.BLOCKED
        other.lower, other.upper = np.where(pinned, x, face.lower), np.where(pinned, x, face.upper)
        other.begin(x, multipliers, face.held | pinned, face.binds | (multipliers > 0))
        is_settled = other.settle(_LOOK_STEPS, False)
        if not other.primal <= SETTLED:
            return Trend.BLOCKED
        rise, noise = other.value() - self.height, self.noise + other.noise()
        if rise < -self.fall - noise:
            self.found, self.found_multipliers, self.fall = other.x, other.multipliers, -rise
            return Trend.FALLS
        return Trend.LEVEL if rise <= noise else Trend.RISES if is_settled else Trend.UNSETTLED
