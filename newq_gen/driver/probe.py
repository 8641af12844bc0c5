"""Looking for a way down where the derivatives show none: along straight lines, and along the floor of a valley."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from .curvature import EPSILON
from .descent import Descent
from .loop import Point

_NEAREST, _FARTHEST = 2.0**-130, 2.0**130
_RELAXATION_STEPS = 40
_MOST_STRIDES = 170


class Slope(Enum):
    """What the value does on the way out from a point."""

    FALLS = -1
    LEVEL = 0
    RISES = 1
    BLOCKED = 2  # level as far as a bound or the domain's edge


class Sighting(NamedTuple):
    """What a probe met, at ``x``, which is ``radius`` times its direction away."""

    slope: Slope
    radius: float
    x: np.ndarray


def walk_line(descent: Descent, direction: np.ndarray) -> Sighting:
    """Go outwards until the value changes by more than rounding, and on for as long as it falls."""
    here, run = descent.point, descent.run
    stiffness = _stiffness(descent, direction)
    radius, last = _NEAREST, here.x
    while radius <= _FARTHEST and not run.is_late():
        x = descent.clip(here.x + radius * direction)
        if (x != last).any():
            last, fun = x, run.value(x)
            if math.isnan(fun):
                return Sighting(Slope.BLOCKED, radius, x)
            change = fun - here.fun
            if abs(change) > descent.noise + stiffness * radius * radius and _is_real(descent, x, change, direction):
                return Sighting(Slope.RISES, radius, x) if change > 0 else _slide(descent, direction, radius, fun)
        radius *= 4
    return Sighting(Slope.LEVEL if (last == here.x + _FARTHEST * direction).all() else Slope.BLOCKED, radius, last)


def walk_valley(descent: Descent, direction: np.ndarray, pin: int, radius: float) -> Sighting:
    """As ``walk_line`` from ``radius`` on, but letting all variables other than ``pin`` settle at each stop."""
    farthest = max(radius, 1 / 16)
    pins = np.arange(direction.size) == pin
    # Along a family of minima, such as the rotations of a cluster, one look at the far end is enough.
    slope, point = relax(descent, descent.clip(descent.point.x + farthest * direction), pins)
    if slope is Slope.LEVEL or radius == farthest:
        return Sighting(slope, farthest, point.x)
    slope, point = relax(descent, descent.clip(descent.point.x + radius * direction), pins)
    while slope is Slope.LEVEL and radius < farthest:
        radius = min(32 * radius, farthest)
        slope, point = relax(descent, descent.clip(descent.point.x + radius * direction), pins)
    while slope is Slope.FALLS and radius < farthest:
        further = relax(descent, descent.clip(descent.point.x + 8 * radius * direction), pins)[1]
        if not further.fun < point.fun:
            break
        radius, point = 8 * radius, further
    return Sighting(slope, radius, point.x)


def relax(descent: Descent, x: np.ndarray, pins: np.ndarray, is_keen: bool = False) -> tuple[Slope, Point]:
    """Descend from ``x`` with ``pins`` fixed, and compare the value reached with that of the descent's own point.

    A keen comparison makes no allowance for rounding in the Hessian, which would hide any slope along a long and
    narrow valley.
    """
    here, run = descent.point, descent.run
    start = run.evaluate(x)
    if not math.isfinite(start.fun):
        return Slope.BLOCKED, start
    lower, upper = descent.box or (-np.inf, np.inf)
    inner = Descent(run, start, (np.where(pins, x, lower), np.where(pins, x, upper)), descent.reach)
    is_moved = (x != here.x).any()
    gain = math.inf
    for count in range(_RELAXATION_STEPS + 1):
        fun, step = inner.point.fun, inner.point.x - here.x
        change = fun - here.fun
        tolerance = descent.noise + inner.noise
        tolerance += 15 * tolerance if is_keen else min(_stiffness(descent, step), _stiffness(inner, step))
        is_settled = (is_moved and abs(change) <= tolerance) or (inner.is_convex and gain < 1e-4 * abs(change))
        if is_settled or count == _RELAXATION_STEPS or inner.has_run_off() or run.is_late() or not inner.advance():
            break
        gain = fun - inner.point.fun
    if change < -tolerance and (is_keen or _is_real(descent, inner.point.x, change, descent.sizes())):
        return Slope.FALLS, inner.point
    return Slope.RISES if change > tolerance else Slope.LEVEL, inner.point


def leap(descent: Descent, earlier: np.ndarray) -> tuple[np.ndarray, int]:
    """A lower point far up or down a valley along which the descent has crawled since ``earlier``.

    With it comes the number of fourfold strides that led there: 0 if there is no such point, and 1 for the way back.
    """
    lowest = descent.point
    growth = np.where(earlier != 0, abs(lowest.x / earlier), 0.0)
    if not growth.max() > 1.01:
        return lowest.x, 0
    pins = np.arange(earlier.size) == growth.argmax()
    slope, point = relax(descent, descent.run.start, pins, is_keen=True)
    if slope is Slope.FALLS:
        return point.x, 1
    for strides in range(_MOST_STRIDES):
        slope, point = relax(descent, descent.clip(np.where(pins, 4 * lowest.x, lowest.x)), pins, is_keen=True)
        if slope is not Slope.FALLS or not point.fun < lowest.fun - descent.noise:
            return lowest.x, strides
        lowest = point
    return lowest.x, _MOST_STRIDES


def is_asymptote(descent: Descent, direction: np.ndarray, radius: float) -> bool:
    """Whether the rise that a walk met at ``radius`` sets in gradually, like exp(x), or at an edge, like a hinge."""
    here = descent.point

    def place(distance: float) -> np.ndarray:
        return descent.clip(here.x + distance * direction)

    def rise(distance: float) -> float:
        return descent.run.value(place(distance)) - here.fun

    level = max(descent.noise + _stiffness(descent, direction) * radius * radius, 1e-290)
    far = next((radius * 2**k for k in range(24) if not rise(radius * 2**k) <= 1e4 * level), None)
    if far is None:
        return True
    crossings = []
    for height in level, 1e2 * level, 1e4 * level:
        low, high = 0.0, far
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if rise(middle) <= height else (low, middle)
        crossings.append(low)
    if crossings[0] == crossings[2]:
        # The value jumps. If there is a slope ahead of the jump, rounding made it, as in 1 - tanh(x).
        return low > 0 and bool(descent.run.evaluate(place(0.99 * low)).jac @ direction * far > level)
    # Each hundredfold rise takes an exponential the same distance, and a power of the distance ever more.
    return crossings[1] - crossings[0] > max((crossings[2] - crossings[1]) / 2, 1e-9 * far)


def _stiffness(descent: Descent, step: np.ndarray) -> float:
    """The change in value over ``step`` that rounding in the Hessian could account for."""
    return 16 * EPSILON * float(abs(step) @ (descent.magnitudes @ abs(step)))


def _is_real(descent: Descent, x: np.ndarray, change: float, stride: np.ndarray) -> bool:
    """Cancellation near 0, as in sin(x) - x, makes changes that the slope does not show and a long stride dwarfs."""
    here, step = descent.point, x - descent.point.x
    if not descent.run.evaluate(x).jac[step != 0] @ step[step != 0] / change < 0.25:
        return True
    return not abs(change) <= 1e-10 * abs(descent.run.value(descent.clip(here.x + stride)) - here.fun) < math.inf


def _slide(descent: Descent, direction: np.ndarray, radius: float, fun: float) -> Sighting:
    """Go on along a falling line while it falls."""
    x = descent.point.x
    while radius < _FARTHEST:
        further = descent.run.value(descent.clip(x + 2 * radius * direction))
        if not further < fun:
            break
        radius, fun = 2 * radius, further
    return Sighting(Slope.FALLS, radius, descent.clip(x + radius * direction))
