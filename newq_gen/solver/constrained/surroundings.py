"""The profile of a programme around a stationary point: one variable is moved, and the others settle on a face."""

import numpy as np

from ...linalg.arrays import TINY, Rows, Variables
from ..minimise.profile import Trend
from .face import SETTLED, Face
from .walk import GONE, OUTGROWN

# The first look along a direction, in units of the sizes, and the factor by which each next one is farther.
_NEAREST_LOOK, LOOK_STRIDE = 2.0**-20, 16.0
_LOOK_STEPS = 12
# An asymptote is level at so many times the sizes, and at the square of that.
_FAR_BEYOND = 8.0
# Rounding has swamped a fall that is less than so many times it.
_SWAMPING = 16.0


class Surroundings:
    face: Face
    other: Face  # which does the looking
    height: float
    noise: float
    found: Variables  # the lowest point so far
    found_multipliers: Rows
    fall: float  # to it
    has_levelled: bool  # the latest sample was just as low
    last_noise: float  # within this
    last_fall: float  # from the lowest point before

    def __init__(self, face: Face, other: Face) -> None:
        self.face, self.other, self.fall = face, other, 0.0

    def begin(self) -> None:
        face = self.face
        self.height, self.noise = face.value(), face.noise()
        self.found, self.found_multipliers, self.has_levelled = face.x, face.multipliers, False

    def falls_when_tight(self) -> bool:
        """Whether the kinks' own values are lower than their variables, which may have wandered onto a plateau."""
        face, walk = self.face, self.face.walk
        if walk.host.own_size == len(face.x):
            return False
        x = walk.host.lifted(face.x)
        fall = face.fun - walk.values(x)[0]
        if not fall > face.noise() + SETTLED * (abs(face.fun) + walk.units.cost):
            return False
        self.found, self.found_multipliers, self.fall = x, face.multipliers, fall
        return True

    def look(self, direction: Variables, farthest: float) -> Trend:
        """The first clear trend on the way out. A fall is followed in ever longer strides."""
        face, walk, radius, trend = self.face, self.face.walk, _NEAREST_LOOK, Trend.LEVEL
        unit = direction / max((abs(direction) / walk.sizes(face.x)).max(), TINY)
        while trend is Trend.LEVEL and radius <= farthest and walk.goes_on():
            trend = self._sample(face.x, face.multipliers, radius * unit)
            radius *= LOOK_STRIDE
        if trend is Trend.FALLS:
            self.follow(2 * (self.found - face.x))
        return trend

    def follow(self, first: Variables) -> None:
        """From the lowest point, in strides that double for as long as they fall."""
        walk, stride = self.face.walk, first
        while walk.growth(self.found) < GONE and walk.goes_on():
            last = self.found
            trend = self._sample(last, self.found_multipliers, stride)
            if trend is not Trend.FALLS:
                break
            stride = 2 * (self.found - last)

    def has_run_off(self) -> bool:
        """Whether a fall went on out of sight, or far out until rounding swamped it."""
        growth = self.face.walk.growth(self.found)
        return (
            growth >= GONE or growth > OUTGROWN and self.has_levelled and self.last_fall < _SWAMPING * self.last_noise
        )

    def is_level_beyond(self) -> bool:
        """Whether the profile stays as low as the lowest point, far along Newton's step."""
        face = self.face
        for radius in _FAR_BEYOND, _FAR_BEYOND * _FAR_BEYOND:
            origin, self.has_levelled = self.found, False
            self._sample(origin, face.multipliers, radius / face.distance * face.move)
            if not (self.has_levelled and (abs(self.other.x - origin) / face.walk.sizes(face.x)).max() > radius / 2):
                return False
        return True

    def _sample(self, origin: Variables, multipliers: Rows, stride: Variables) -> Trend:
        """The variable that leads the stride is the one that stays."""
        face, other = self.face, self.other
        x = np.clip(origin + stride, face.lower, face.upper)
        if (x == origin).all():
            return Trend.BLOCKED
        pinned = np.arange(len(x)) == (abs(x - origin) / face.walk.sizes(origin)).argmax()
        other.lower, other.upper = np.where(pinned, x, face.lower), np.where(pinned, x, face.upper)
        other.begin(x, multipliers, face.binds | (multipliers > 0))
        # Newton's steps may go uphill, so the feasible place where they begin counts too.
        other.restore()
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
        self.has_levelled, self.last_noise = abs(rise + self.fall) <= noise, noise
        if rise < -self.fall - noise:
            self.last_fall = -rise - self.fall
            self.found, self.found_multipliers, self.fall = other.x, other.multipliers, -rise
            return Trend.FALLS
        return Trend.LEVEL if rise <= noise else Trend.RISES
