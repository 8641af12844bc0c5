"""Widening circles around a point where no step lowers |g|: they prove a root, or find a way down."""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import EPSILON, TINY
from .jet import ComplexRun, Jet, moved, number, turned

_CIRCLE_POINTS = 16
_WIDENING, _LEAST_WIDENING = 4.0, 1.001
# Steps of this share of a turn spread both z and its powers evenly, so that no symmetry of g hides the way down.
_GOLDEN_TURN = 0.381966
# g is clear of rounding where it is this many times its error.
_CLEAR_OF_ROUNDING = 16
# A point that leaves this share of |g| ends the search for a lower one. The second share will do if there is no such.
_MUCH_LOWER, _LOWER = 0.9, 1 - 1e-9
# The least count that shows a root, which may be a branch point such as that of z^(1/3).
_LEAST_ORDER = 0.1
_MOST_CENTROID_CIRCLES = 100


class Moments(NamedTuple):
    """The sums over the roots inside a circle of 1, u and u^2, where u = (root - centre) / radius."""

    order: complex
    first: complex
    second: complex


def enclosed_root(run: ComplexRun, here: Jet, first_radius: float, reach: float) -> tuple[float, complex]:
    """The order and place of the root at a point where g is within its error. The order is 0 if there is none.

    By the argument principle, the mean of (z - centre) g'/g on a circle counts the roots inside. A circle that is
    clear of rounding all round cannot be found on a plateau, or where g only fades.
    """
    radius = max(first_radius, TINY)
    while radius < reach and not _is_clear(run, here.z, radius):
        radius *= _WIDENING
    order = _moments(run, here.z, radius).order.real
    if not (radius < reach and order > _LEAST_ORDER):
        return 0.0, here.z
    centre = run.jet(_centroid(run, here.z, radius, np.floor(order + 0.5))) if order > 1.5 else here
    return order, centre.z if abs(centre.g) <= run.error(centre) else here.z


def lower_point(run: ComplexRun, here: Jet, first_radius: float, reach: float) -> Jet:
    """A lower point out to ``reach``, or further for as long as g is constant; else ``here``."""
    height, lowest, radius = abs(here.g), here, max(first_radius, TINY)
    while (
        abs(here.z) == 0 and radius > TINY and abs(run.jet(number(radius, 0.0)).g - here.g) > (1 - _MUCH_LOWER) * height
    ):
        radius *= EPSILON
    widening, turns, was_level = _WIDENING, 0.0, False
    while radius < 1 / TINY and abs(lowest.g) >= _MUCH_LOWER * height:
        is_level = is_high = True
        for _ in range(_CIRCLE_POINTS):
            turns += _GOLDEN_TURN
            jet = run.jet(here.z + radius * turned(turns))
            lowest = jet if abs(jet.g) < abs(lowest.g) else lowest
            is_level = is_level and abs(jet.g - here.g) <= (1 - _MUCH_LOWER) * height
            is_high = is_high and not abs(jet.g) < 2 * height
        if was_level and is_high and widening > _LEAST_WIDENING:
            # A high power, as in z^100 + 1, has passed between two circles.
            radius, widening = radius / widening, np.sqrt(widening)
        elif radius > reach and not is_level:
            break
        else:
            was_level, widening = is_level, widening if is_level else _WIDENING
        radius *= widening
    return lowest if abs(lowest.g) < _LOWER * height - run.error(here) else here


def _is_clear(run: ComplexRun, centre: complex, radius: float) -> bool:
    for k in range(_CIRCLE_POINTS):
        jet = run.jet(centre + radius * turned(k / _CIRCLE_POINTS))
        if not abs(jet.g) > _CLEAR_OF_ROUNDING * run.error(jet):
            return False
    return True


def _moments(run: ComplexRun, centre: complex, radius: float) -> Moments:
    order = first = second = number(0.0, 0.0)
    for k in range(_CIRCLE_POINTS):
        turn = turned(k / _CIRCLE_POINTS)
        jet = run.jet(centre + radius * turn)
        winding = (jet.z - centre) * (jet.slope / jet.g) / _CIRCLE_POINTS
        order, first, second = order + winding, first + winding * turn, second + winding * turn * turn
    return Moments(order, first, second)


def _centroid(run: ComplexRun, centre: complex, first_radius: float, order: float) -> complex:
    """Rounding blurs a multiple root but not its centroid, which wider circles measure better, up to a point."""
    shift, least_error, radius = number(0.0, 0.0), np.inf, first_radius
    for _ in range(_MOST_CENTROID_CIRCLES):
        moments = _moments(run, centre, radius)
        mean = moments.first / order
        error = radius * (abs(moments.order / order - 1) + abs(moments.second / order - mean * mean) + EPSILON)
        if not error < 8 * least_error:
            break
        if error < least_error:
            shift, least_error = radius * mean, error
        radius *= 2
    return moved(centre, shift) if abs(shift) > 4 * least_error else centre
