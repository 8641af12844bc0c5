"""The verdict on a stationary point, in the directions that its bounds and rows leave open."""

import numpy as np

from ...linalg.arrays import TINY, Mask, RowMask, Rows, Variables, dot
from ..minimise.curvature import generic
from ..minimise.profile import Trend
from ..outcomes import ON_PLATEAU, RAN_OFF, RUNNING, Outcome
from .face import EXACT, SETTLED, Face
from .outcomes import AT_CONSTRAINED_MINIMUM, AT_CONSTRAINED_SADDLE, AT_FLAT_CONSTRAINED_MINIMUM, NO_PROGRESS
from .walk import ASTRAY, GONE

# A bound or a row whose force is less than this share of its variables' loads holds nothing back.
_IDLE_FORCE = 1e-10
# The Hessian's change is measured over this share of the sizes, and well beyond what is in doubt.
_ASIDE = 1e-6
# A gradient that changes by so many times what the Hessians on both sides allow has crossed a kink.
_KINKED = 4.0
# A curvature must outweigh its rounding, which is this share of the forces, and so many times its change over the
# distance that is in doubt, which is at least the last.
_CURVATURE_ROUNDING, _STEADY, _LEAST_DOUBT = 1e-12, 100.0, 1e-14
# A smaller shift is one of rounding, and a curvature is negative below the second, both in units of the loads.
_CLEAR_SHIFT, _CLEARLY_NEGATIVE = 1e-8, -1e-7
_FEW_ITERATIONS, _MANY_ITERATIONS = 2, 30
# Newton's steps are still on their way if they lead farther than this share of the sizes.
_ON_THE_WAY = 1e-6
# Rounding along a flat direction makes shorter ones than this.
_ON_A_SLOPE = 1e-3
# An asymptote is level at so many times the sizes, and at the square of that.
_BEYOND = 8.0
_HALVINGS_TO_AN_EDGE, _UNDERFLOWING = 30, 1e-250
# The looks along a direction, in units of the sizes.
_NEAREST_LOOK, _FARTHEST_LOOK, _LOOK_STRIDE, _LOOK_STEPS = 2.0**-20, 0.07, 16.0, 12
# Problems in up to so many variables get so many soft directions, and others one.
_FEW_VARIABLES, _LOOKS = 16, 3
# Negative curvature that idle bounds or rows block is sought again on at most so many of their faces.
_MOST_CORNER_FACES = 8


class Inspection:
    face: Face
    other: Face  # for looking around
    spread: float  # how many times their present sizes the variables may really be
    is_idle: RowMask
    is_loose: Mask
    height: float
    noise: float
    found: Variables  # a lower point
    found_multipliers: Rows
    fall: float  # to it
    has_levelled: bool  # the latest sample was just as low

    def __init__(self, face: Face, other: Face, spread: float) -> None:
        self.face, self.other, self.spread, self.fall = face, other, spread, 0.0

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
        doubt = _CURVATURE_ROUNDING * face.own_metric()
        doubt = doubt + _STEADY * max(face.distance, face.error, _LEAST_DOUBT) * variation / walk.sizes(face.x)
        doubt = np.where(is_own, doubt, 0.0)
        is_there = is_smooth and newton.shift <= _CLEAR_SHIFT and face.distance < _ON_THE_WAY
        if is_there and newton.softest(doubt, 0, _FEW_ITERATIONS)[1] > 1:
            return AT_CONSTRAINED_MINIMUM
        # Where the objective is quadratic and the rows are linear, there is nothing more to see.
        is_quadratic = is_smooth and not (variation > 0).any() and newton.shift <= _CLEAR_SHIFT and face.error <= EXACT
        is_unseen = is_own & (face.forces == 0)
        is_plain = is_quadratic and face.distance < _ON_A_SLOPE and not is_unseen.any()
        outcome = AT_FLAT_CONSTRAINED_MINIMUM if is_plain else self._look_around(doubt)
        if outcome is not AT_FLAT_CONSTRAINED_MINIMUM:
            return outcome
        if walk.growth(face.x) > ASTRAY:
            return RAN_OFF
        for share in 0.0, 1.0:
            if is_unseen.any() and self._has_underflowed(is_unseen, share * walk.start):
                return ON_PLATEAU
        return outcome if is_smooth else NO_PROGRESS

    def _has_underflowed(self, is_unseen: Mask, towards: Variables) -> bool:
        """Whether the slope of variables that have none sets in by underflow on the way to a point, unlike a hinge's."""
        face, low, high, slope = self.face, 0.0, 1.0, 0.0
        way = np.where(is_unseen, np.clip(towards, face.lower, face.upper) - face.x, 0.0)
        for count in range(_HALVINGS_TO_AN_EDGE):
            middle = 1.0 if count == 0 else (low + high) / 2
            gradient = face.walk.linearise(face.x + middle * way, face.multipliers)[1]
            found = np.where(is_unseen, abs(gradient), 0.0).max()
            if found > 0:
                high, slope = middle, found
            elif count == 0:
                return False
            else:
                low = middle
        return slope < _UNDERFLOWING

    def _let_go_of_idle(self) -> None:
        """What binds with no force behind it does not close a direction."""
        face, host = self.face, self.face.walk.host
        is_inequality = ~host.is_equality & (face.binds | (face.rows >= -SETTLED * face.walk.units.rows))
        self.is_idle = is_inequality & (face.multipliers * host.kkt.row_maxima(1 / face.loads) <= _IDLE_FORCE)
        is_on_bound = ((face.x <= face.lower) | (face.x >= face.upper)) & (face.lower < face.upper)
        self.is_loose = is_on_bound & (abs(face.imbalance) <= _IDLE_FORCE * face.loads)
        if (self.is_idle & face.binds).any() or (self.is_loose & face.held).any():
            face.held, face.binds, face.is_factored = face.held & ~self.is_loose, face.binds & ~self.is_idle, False
            face.multipliers = np.where(self.is_idle, 0.0, face.multipliers)

    def _variation(self) -> tuple[Variables, bool]:
        """How fast the Hessian's rows change with the point and the multipliers, and whether they tell the truth.

        They do not where they are undefined, or beside a kink, where the gradient changes by more than they allow.
        """
        face, walk, kkt = self.face, self.face.walk, self.face.walk.host.kkt
        probe, variation = np.where(face.held, 0.0, generic(walk.sizes(face.x), 0)), np.zeros(len(face.x))
        share, here, is_rough = (
            _ASIDE + _STEADY * min(face.distance, _ON_THE_WAY),
            kkt.hessian_times(probe),
            face.undefined,
        )
        for sign in 1.0, -1.0:
            x, multipliers = (
                np.clip(face.x + sign * share * probe, face.lower, face.upper),
                (1 + share) * face.multipliers,
            )
            fun, gradient, rows, undefined = walk.linearise(x, multipliers)
            if np.isfinite(fun):
                variation = np.maximum(
                    variation, np.where(undefined, 0.0, abs(kkt.hessian_times(probe) - here) / share)
                )
                allowed = _KINKED * share * (face.loads + kkt.hessian_magnitudes_times(abs(probe)))
                change = abs(gradient + kkt.transposed_times(multipliers) - face.imbalance)
                is_rough = is_rough | (~undefined & (change > allowed))
        walk.linearise(face.x, face.multipliers)
        return np.where(face.held, 0.0, variation), not (is_rough & ~face.held).any()

    def _look_around(self, doubt: Variables) -> Outcome:
        """Where Newton's steps were leading, and then along the soft directions."""
        face, walk, newton = self.face, self.face.walk, self.face.newton
        self.height, self.noise, is_saddle = face.value(), face.noise(), False
        if face.distance >= _ON_THE_WAY:
            # Steps that do not shrink, with nothing to meet them ahead, are on an asymptote.
            is_curved = dot(face.move, walk.host.kkt.hessian_times(face.move)) > -dot(face.move, face.imbalance) / 2 > 0
            is_sloping = is_curved and _ON_A_SLOPE < face.distance < 1
            ahead = self._look(face.move, 1.0)
            if is_sloping and ahead in (Trend.FALLS, Trend.LEVEL) and self._is_level_beyond():
                behind = Trend.RISES if ahead is Trend.FALLS else self._look(-face.move, 1.0)
                if behind is Trend.RISES:
                    return ON_PLATEAU
            if self.fall > 0:
                return RUNNING
            if ahead in (Trend.BLOCKED, Trend.UNSETTLED) and face.distance >= 1:
                return NO_PROGRESS
        draws = _LOOKS if len(face.x) <= _FEW_VARIABLES else 1
        for draw in range(draws + _MOST_CORNER_FACES):
            if draw > 0 or face.distance >= _ON_THE_WAY:
                walk.linearise(face.x, face.multipliers)
                face.factor()
            is_bent = newton.shift > _CLEAR_SHIFT
            if draw >= draws and not is_bent:
                break
            metric = newton.metric if is_bent else doubt if draw == 0 else np.where(doubt > 0, face.own_metric(), 0.0)
            direction, curvature = newton.softest(metric, draw, _MANY_ITERATIONS if is_bent else _FEW_ITERATIONS + 1)
            is_negative = is_bent and curvature < _CLEARLY_NEGATIVE
            # With dependent rows a negative curvature need not lead down. The values tell, unless rounding hides them.
            stride = _FARTHEST_LOOK / _LOOK_STRIDE / (abs(direction) / walk.sizes(face.x)).max()
            is_hidden = is_negative and -curvature * stride * stride < self.noise
            is_open = not (is_negative and self._close_in_the_way(direction))
            for sign in 1.0, -1.0:
                trend = self._look(sign * direction, _FARTHEST_LOOK)
                if trend is Trend.FALLS:
                    return RUNNING
                is_saddle = is_saddle or is_hidden and is_open and trend is Trend.LEVEL
            if is_open and draw + 1 >= draws:
                break
        return AT_CONSTRAINED_SADDLE if is_saddle else AT_FLAT_CONSTRAINED_MINIMUM

    def _is_level_beyond(self) -> bool:
        """Whether the profile stays as low as the lowest point, far along Newton's step."""
        face = self.face
        for radius in _BEYOND, _BEYOND * _BEYOND:
            origin, stride = self.found if self.fall > 0 else face.x, radius / face.distance * face.move
            self.has_levelled = False
            self._sample(origin, face.multipliers, stride)
            if not (self.has_levelled and (abs(self.other.x - origin) / face.walk.sizes(face.x)).max() > radius / 2):
                return False
        return True

    def _close_in_the_way(self, direction: Variables) -> bool:
        """Hold again the idle bounds and rows that block a direction, or its reverse if fewer do. Were there any?"""
        face, kkt = self.face, self.face.walk.host.kkt
        outwards = np.where(self.is_loose, np.where(face.x <= face.lower, -direction, direction), 0.0)
        strain = np.where(self.is_idle, kkt.times(direction), 0.0)
        is_reversed = (outwards < 0).sum() + (strain < 0).sum() < (outwards > 0).sum() + (strain > 0).sum()
        bounds, rows = (outwards < 0 if is_reversed else outwards > 0), (strain < 0 if is_reversed else strain > 0)
        face.held, self.is_loose = face.held | bounds, self.is_loose & ~bounds
        face.binds, self.is_idle = face.binds | rows, self.is_idle & ~rows
        return bool(bounds.any() or rows.any())

    def _look(self, direction: Variables, farthest: float) -> Trend:
        """The first clear trend on the way out. A fall is followed in ever longer strides."""
        face, walk, radius, trend = self.face, self.face.walk, _NEAREST_LOOK, Trend.LEVEL
        unit = direction / max((abs(direction) / walk.sizes(face.x)).max(), TINY)
        while trend is Trend.LEVEL and radius <= farthest * self.spread and walk.goes_on():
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
        trend = self._trend()
        is_settled = other.settle(_LOOK_STEPS, False)
        settled = self._trend()
        if trend is Trend.FALLS or settled is Trend.BLOCKED and trend is Trend.LEVEL:
            return trend
        return Trend.UNSETTLED if settled is Trend.RISES and not is_settled else settled

    def _trend(self) -> Trend:
        """To where ``other`` is. A fall is one below all earlier ones, and is kept."""
        other = self.other
        if not other.primal <= SETTLED:
            return Trend.BLOCKED
        rise, noise = other.value() - self.height, self.noise + other.noise()
        self.has_levelled = abs(rise + self.fall) <= noise
        if rise < -self.fall - noise:
            self.found, self.found_multipliers, self.fall = other.x, other.multipliers, -rise
            return Trend.FALLS
        return Trend.LEVEL if rise <= noise else Trend.RISES
