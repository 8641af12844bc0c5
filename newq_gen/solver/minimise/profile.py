"""The profile of the objective: what is left of it along a direction, once the other variables have settled."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Mask, Variables
from .descent import RUNAWAY, Descent, has_outgrown_start

# The range of a walk along a line, in units of its direction.
NEAREST, FARTHEST = 2.0**-130, 2.0**130
# A walk along a profile lengthens its stride by this factor.
_STRIDE = 16.0
_SETTLING_STEPS = 40
# The others have settled once a convex step gains less than this share of the height.
_SETTLED = 1e-4
# The shape of a rise is measured from where it is this many times the noise, with so many bisections.
_MEASURABLE, _BISECTIONS = 100.0, 45
# Crossings that are nearer than this share of the way are those of a jump.
_LEAST_GAP = 1e-10
# A rise within the last sliver of the way back is the start of a long asymptote, too sharp to be measured from here.
# But if other variables have to settle and none is far out, it is a pole of their valley, as x = 0 is for x*y = 1.
_SHORT_OF = 1 - 1e-6
# A rise that sets in more gently than a power of this order is an asymptote's.
_HIGHEST_ORDER = 16


class Trend(Enum):
    """What the value does on the way out from a point, beyond the bounds on its rounding."""

    FALLS = 0
    LEVEL = 1
    RISES = 2
    BLOCKED = 3  # by a bound or the domain's edge
    UNSETTLED = 4  # it is higher, but the other variables are still on their way down


class Sample(NamedTuple):
    """A place on a profile, with its height over the descent's point."""

    trend: Trend
    x: Variables
    height: float


def settle(descent: Descent, start: Variables, pinned: Mask) -> Sample:
    """Descend from ``start`` in the variables that are not pinned."""
    run, x = descent.run, descent.clip(start)
    lower, upper = np.where(pinned, x, descent.lower), np.where(pinned, x, descent.upper)
    inner = Descent(run, run.evaluate(x), lower, upper, descent.reach)
    trend = Trend.UNSETTLED if np.isfinite(inner.point.fun) else Trend.BLOCKED
    for _ in range(_SETTLING_STEPS):
        if trend is not Trend.UNSETTLED or inner.has_run_off() or not run.goes_on():
            break
        before = inner.point.fun
        has_moved = inner.advance()
        gain, height = before - inner.point.fun, abs(inner.point.fun - descent.point.fun)
        if not has_moved or (inner.is_convex and gain < _SETTLED * height) or max(gain, height) <= inner.noise:
            # A rough step can miss a weak way down, so a rise needs the evidence of exact ones.
            is_rough = inner.point.fun - descent.point.fun > descent.noise + inner.noise and run.makes_steps_exact(True)
            trend = Trend.UNSETTLED if is_rough else Trend.RISES
    run.makes_steps_exact(False)
    height, noise = inner.point.fun - descent.point.fun, descent.noise + inner.noise
    if trend is not Trend.BLOCKED and height <= noise:
        trend = Trend.FALLS if height < -noise else Trend.LEVEL
    return Sample(trend, inner.point.x, height)


def walk_line(descent: Descent, direction: Variables) -> tuple[Trend, float]:
    """Go straight out until the value clearly changes, and on while it falls. With the trend comes the distance."""
    run, last, radius = descent.run, descent.point.x, NEAREST
    while radius < FARTHEST and run.goes_on():
        x = descent.clip(descent.point.x + radius * direction)
        if (x != last).any():
            last, fun = x, run.value(x)
            change = abs(fun - descent.point.fun)
            if np.isnan(fun) or fun == -np.inf:
                return Trend.BLOCKED, radius
            if change > descent.noise and change > descent.noise + 2 * run.rounding(x):
                if fun > descent.point.fun:
                    return Trend.RISES, radius
                while radius < FARTHEST:
                    further = run.value(descent.clip(descent.point.x + 2 * radius * direction))
                    if not -np.inf < further < fun:
                        break
                    radius, fun = 2 * radius, further
                return Trend.FALLS, radius
        radius *= 4
    return Trend.LEVEL if (last != descent.point.x).any() else Trend.BLOCKED, radius


def walk_profile(descent: Descent, direction: Variables, pinned: Mask, near: float, far: float) -> Sample:
    """The first clear trend between two distances. Along a family of minima, one look at the far end is enough.

    Bounds can cut a family short, and the others then creep along them. It is enough that it is level at each look
    before that, if there are several.
    """
    end, levels = settle(descent, descent.point.x + far * direction, pinned), 0
    is_cut_short = end.trend is Trend.UNSETTLED and descent.is_bounded
    while end.trend not in (Trend.LEVEL, Trend.FALLS) and near < far:
        sample = settle(descent, descent.point.x + near * direction, pinned)
        if sample.trend in (Trend.FALLS, Trend.RISES):
            return sample
        levels, near = levels + 1, near * _STRIDE
        is_cut_short = is_cut_short and sample.trend is Trend.LEVEL
        if is_cut_short and levels > 1 and near >= far:
            return sample
    return end


def follow(descent: Descent, stride: Variables, pinned: Mask) -> bool:
    """Move the descent down a profile in ever longer strides, and tell whether it took any.

    A stride must gain twice what settling on the spot does. Else a slow descent would drift along every symmetry.
    """
    has_moved = False
    while pinned.any() and not descent.has_run_off():
        x = descent.point.x
        sample = settle(descent, x + stride, pinned)
        if sample.trend is not Trend.FALLS or not sample.height < 2 * settle(descent, x, pinned).height:
            break
        descent.restart(descent.run.evaluate(sample.x))
        stride, has_moved = 2 * (sample.x - x), True
    return has_moved


class Onset:
    """How a rise sets in, on a profile that is level the other way. The search for it may come on a fall."""

    descent: Descent
    direction: Variables
    pinned: Mask
    has_fallen: bool
    lowest: Variables

    def __init__(self, descent: Descent, direction: Variables, pinned: Mask) -> None:
        self.descent, self.direction, self.pinned, self.has_fallen = descent, direction, pinned, False

    def is_gradual(self, rising: float) -> bool:
        """Whether it shows no edge, as a hinge does, short of a distance at which it has risen.

        Each tenfold rise takes a power of the distance from an edge ever farther, and an exponential equally far.
        """
        far = rising
        while not self._is_above(_SHORT_OF * far, 100 * _MEASURABLE):
            if far >= max(rising, 1.0):
                return bool(self.pinned.all()) or has_outgrown_start(self.descent.run, self.descent.point.x, RUNAWAY)
            far *= 2
        first, second = self._crossing(far, _MEASURABLE), self._crossing(far, 10 * _MEASURABLE)
        gap = second - first - _LEAST_GAP * far
        return self._crossing(far, 100 * _MEASURABLE) - second < gap * 10 ** (1 / _HIGHEST_ORDER)

    def _crossing(self, far: float, level: float) -> float:
        low, high = 0.0, far
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self._is_above(middle, level):
                high = middle
            else:
                low = middle
        return high

    def _is_above(self, distance: float, level: float) -> bool:
        if self.has_fallen:
            return True
        sample = settle(self.descent, self.descent.point.x + distance * self.direction, self.pinned)
        self.has_fallen, self.lowest = sample.trend is Trend.FALLS, sample.x
        return sample.trend is not Trend.LEVEL and not sample.height <= level * self.descent.noise
