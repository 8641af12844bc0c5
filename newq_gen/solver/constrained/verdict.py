"""The verdict on a stationary point, in the directions that its bounds and rows leave open."""

import numpy as np

from ...linalg.arrays import TINY, Rows, Variables, dot
from ..minimise.curvature import generic
from ..minimise.profile import Trend
from ..outcomes import ON_PLATEAU, RAN_OFF, RUNNING, Outcome
from .face import SETTLED, Face
from .outcomes import AT_CONSTRAINED_MINIMUM, AT_CONSTRAINED_SADDLE, AT_FLAT_CONSTRAINED_MINIMUM, NO_PROGRESS
from .walk import ASTRAY, GONE

# A bound or a row whose force is less than this share of its variables' loads holds nothing back.
_IDLE_FORCE = 1e-10
# The Hessian's change is measured over this share of the sizes.
_ASIDE = 1e-6
# A curvature must outweigh its rounding, which is this share of the forces, and so many times its change over the
# distance that is in doubt, which is at least the last.
_CURVATURE_ROUNDING, _STEADY, _LEAST_DOUBT = 1e-12, 100.0, 1e-14
# A smaller shift is one of rounding, and a curvature is negative below the second, both in units of the loads.
_CLEAR_SHIFT, _CLEARLY_NEGATIVE = 1e-8, -1e-7
_FEW_ITERATIONS, _MANY_ITERATIONS = 2, 30
# Newton's steps are still on their way if they lead farther than this share of the sizes.
_ON_THE_WAY = 1e-6
# The looks along a direction, in units of the sizes.
_NEAREST_LOOK, _FARTHEST_LOOK, _LOOK_STRIDE, _LOOK_STEPS = 2.0**-20, 0.07, 16.0, 12
# Problems in up to so many variables get so many soft directions, and others one.
_FEW_VARIABLES, _LOOKS = 16, 3


class Inspection:
    face: Face
    other: Face  # for looking around
    height: float
    noise: float
    found: Variables  # a lower point
    found_multipliers: Rows
    fall: float  # to it

    def __init__(self, face: Face, other: Face) -> None:
        self.face, self.other, self.fall = face, other, 0.0

    def verdict(self) -> Outcome:
        """RUNNING if a lower point has been found."""
        face, walk, newton = self.face, self.face.walk, self.face.newton
        self._let_go_of_idle()
        is_own = ~face.held & ~walk.is_added()
        if face.held.all():
            return AT_CONSTRAINED_MINIMUM
        if not (face.is_factored or face.factor()):
            return NO_PROGRESS
        variation, is_smooth = self._variation()
        # Kantorovich's test. An added variable that nothing reads may float.
        doubt = _CURVATURE_ROUNDING * face.forces + _STEADY * max(face.distance, face.error, _LEAST_DOUBT) * variation
        doubt = np.where(is_own, (doubt + _CURVATURE_ROUNDING**2 * face.loads) / walk.sizes(face.x), 0.0)
        if is_smooth and newton.shift <= _CLEAR_SHIFT and face.distance < _ON_THE_WAY:
            curvature = newton.softest(doubt, 0, _FEW_ITERATIONS)[1] if is_own.any() else np.inf
            if curvature > 1:
                return AT_CONSTRAINED_MINIMUM
            # Where the objective is quadratic and the rows are linear, there is nothing more to see.
            if not (variation > 0).any() and face.error < _CURVATURE_ROUNDING and walk.growth(face.x) < ASTRAY:
                return AT_FLAT_CONSTRAINED_MINIMUM
        outcome = self._look_around(doubt)
        if outcome is AT_FLAT_CONSTRAINED_MINIMUM and walk.growth(face.x) > ASTRAY:
            return RAN_OFF
        return NO_PROGRESS if outcome is AT_FLAT_CONSTRAINED_MINIMUM and not is_smooth else outcome

    def _let_go_of_idle(self) -> None:
        """What binds with no force behind it does not close a direction."""
        face, host = self.face, self.face.walk.host
        is_idle = face.binds & ~host.is_equality
        is_idle = is_idle & (face.multipliers * host.kkt.row_maxima(1 / face.loads) <= _IDLE_FORCE)
        is_loose = face.held & (face.lower < face.upper) & (abs(face.imbalance) <= _IDLE_FORCE * face.loads)
        if is_idle.any() or is_loose.any():
            face.held, face.binds, face.is_factored = face.held & ~is_loose, face.binds & ~is_idle, False
            face.multipliers = np.where(is_idle, 0.0, face.multipliers)

    def _variation(self) -> tuple[Variables, bool]:
        """How fast the Hessian's rows change with the point and the multipliers, and whether they exist."""
        face, host = self.face, self.face.walk.host
        probe = np.where(face.held, 0.0, generic(face.walk.sizes(face.x), 0))
        ahead, here = face.x + _ASIDE * probe, host.kkt.hessian_times(probe)
        aside = np.where((face.lower <= ahead) & (ahead <= face.upper), ahead, face.x - _ASIDE * probe)
        undefined = host.curve(np.clip(aside, face.lower, face.upper), 1.0, (1 + _ASIDE) * face.multipliers)
        variation = np.where(face.held, 0.0, abs(host.kkt.hessian_times(probe) - here) / _ASIDE)
        host.curve(face.x, 1.0, face.multipliers)
        return variation, not ((undefined | face.undefined) & ~face.held).any()

    def _look_around(self, doubt: Variables) -> Outcome:
        """Along the soft directions, and then where Newton's steps were leading."""
        face, walk, newton = self.face, self.face.walk, self.face.newton
        self.height, self.noise, is_saddle = face.value(), face.noise(), False
        for draw in range(_LOOKS if len(face.x) <= _FEW_VARIABLES else 1):
            if draw > 0:
                walk.linearise(face.x, face.multipliers)
                face.factor()
            is_bent = newton.shift > _CLEAR_SHIFT
            metric = newton.metric if is_bent else doubt
            direction, curvature = newton.softest(metric, draw, _MANY_ITERATIONS if is_bent else _FEW_ITERATIONS + 1)
            is_negative = curvature < _CLEARLY_NEGATIVE * dot(newton.metric * direction, direction)
            for sign in 1.0, -1.0:
                trend = self._look(sign * direction, _FARTHEST_LOOK)
                if trend is Trend.FALLS:
                    return RUNNING
                # With dependent rows, the curvature need not show in the values. Here rounding hides whether it does.
                is_saddle = is_saddle or is_negative and trend is Trend.LEVEL
        if face.distance >= _ON_THE_WAY:
            ahead = self._look(face.move, 1.0)
            if ahead is Trend.FALLS:
                return RUNNING
            if ahead is Trend.LEVEL and face.distance > _FARTHEST_LOOK**2 / 5:
                behind = self._look(-face.move, 1.0)
                if behind is Trend.RISES:
                    return ON_PLATEAU
        return AT_CONSTRAINED_SADDLE if is_saddle else AT_FLAT_CONSTRAINED_MINIMUM

    def _look(self, direction: Variables, farthest: float) -> Trend:
        """The first clear trend on the way out. A fall is followed in ever longer strides."""
        face, walk, radius, trend = self.face, self.face.walk, _NEAREST_LOOK, Trend.LEVEL
        unit = direction / max((abs(direction) / walk.sizes(face.x)).max(), TINY)
        while trend is Trend.LEVEL and radius <= farthest and walk.goes_on():
            trend = self._sample(face.x, face.multipliers, radius * unit)
            radius *= _LOOK_STRIDE
        last, further = face.x, trend
        while further is Trend.FALLS and walk.growth(self.found) < GONE and walk.goes_on():
            stride, last = 2 * (self.found - last), self.found
            further = self._sample(last, self.found_multipliers, stride)
        return trend

    def _sample(self, origin: Variables, multipliers: Rows, stride: Variables) -> Trend:
        """The profile's trend: the variable that leads the stride stays, and the others settle."""
        face, other = self.face, self.other
        x = np.clip(origin + stride, face.lower, face.upper)
        if (x == origin).all():
            return Trend.BLOCKED
        pinned = np.arange(len(x)) == (abs(x - origin) / face.walk.sizes(origin)).argmax()
        other.lower, other.upper = np.where(pinned, x, face.lower), np.where(pinned, x, face.upper)
        other.begin(x, multipliers, face.binds | (multipliers > 0))
        is_settled = other.settle(_LOOK_STEPS, False)
        if not other.primal <= SETTLED:
            return Trend.BLOCKED
        rise, noise = other.value() - self.height, self.noise + other.noise()
        if rise < -self.fall - noise:
            self.found, self.found_multipliers, self.fall = other.x, other.multipliers, -rise
            return Trend.FALLS
        return Trend.LEVEL if rise <= noise else Trend.RISES if is_settled else Trend.UNSETTLED
