"""Where no step lowers |g|: widening circles that find either a lower point or the proof of a root.

By the argument principle, the mean of (z - centre) g'/g on a circle counts the roots inside, less the poles.
A positive count on the smallest circle that is clear of rounding cannot happen at a pole, on a plateau, or where
g is merely small.
"""

from typing import NamedTuple

import numpy as np

from .curvature import EPSILON
from .root_step import Jet, JetAt, moved

_CIRCLE_TURNS = np.arange(16) / 16
_GOLDEN_TURN = 0.381966


class Survey(NamedTuple):
    """A lower point to go on from, or a root and its order, or neither."""

    lower: Jet | None = None
    root: complex | None = None
    order: float = 0.0


def _circle(at: JetAt, centre: complex, radius: float, turns: np.ndarray) -> tuple[Jet, np.ndarray]:
    """The lowest jet on an arc, and the rows z - centre, g and g'."""
    jets = [at(z) for z in centre + radius * np.exp(2j * np.pi * turns)]
    z, g, slope, _ = np.array(jets).T
    return jets[int(np.fmin(abs(g), np.inf).argmin())], np.array([z - centre, g, slope])


def _moments(winding: np.ndarray) -> np.ndarray:
    """The sums over the roots inside of 1, u and u^2, where u = (root - centre) / (first sample - centre)."""
    return np.exp(2j * np.pi * np.outer(range(3), _CIRCLE_TURNS)) @ winding / len(winding)


def _is_accurate(samples: np.ndarray, height: float) -> bool:
    """Whether g' predicts changes in g far smaller than ``height``, which is then no rounding error."""
    offset, g, slope = samples
    change = np.diff(g)
    predicted = np.diff(offset) * (slope[1:] + slope[:-1]) / 2
    is_predicted = (abs(change - predicted) < abs(change) / 10) & (abs(change) < height / 100)
    return bool(is_predicted.sum() > len(g) / 2)


def survey_circles(at: JetAt, here: Jet, radius: float, reach: float) -> Survey:
    """Look around on circles from ``radius`` out to ``reach``, and further for as long as g is constant."""
    height, lowest, is_rootless, phase = abs(here.g), here, False, 0.0
    radius = max(radius, 1e-300)
    while radius < 1e300:
        # Each circle is turned, so that no symmetry of g hides the way down from all of them.
        phase += _GOLDEN_TURN
        low, samples = _circle(at, here.z, radius, _CIRCLE_TURNS + phase)
        lowest = low if abs(low.g) < abs(lowest.g) else lowest
        if abs(lowest.g) < 0.9 * height:
            return Survey(lower=lowest)
        is_rootless |= _is_accurate(samples, height)

        offset, g, slope = samples
        winding = offset * (slope / g)
        count, first, second = _moments(winding)
        order, wobble = count.real.round(), abs(winding - count).max()
        if height == 0 and count.real > 0.1 and abs(count - order) > 0.03 and wobble < count.real / 1000:
            return Survey(root=here.z, order=count.real)  # at a branch point, as for sqrt(z)
        is_lone = abs(first) < order / 4 and abs(second - first**2 / order) < 0.03 * order and wobble < order
        if is_lone and abs(count - order) < 0.03 and abs(low.g) > 2 * height:
            centre = _centroid(at, here.z, radius, order) if order > 1 else here.z
            if order > 1 and height > 0:
                low, is_ring = _inside_ring(at, centre, radius, order, height)
                if abs(low.g) < 0.9 * height:
                    return Survey(lower=low)
                is_rootless |= is_ring
            if not is_rootless:
                return Survey(root=centre, order=order)
        # Roots that were seen apart must not pass for one from further off.
        is_rootless |= bool(order > 0 and abs(count - order) < 1e-3)
        if radius > reach and not abs(g - here.g).max() <= height / 1000:
            break
        radius *= 4
    return Survey(lower=lowest if abs(lowest.g) < (1 - 1e-9) * height else None)


def _inside_ring(at: JetAt, centre: complex, radius: float, order: float, height: float) -> tuple[Jet, bool]:
    """From outside, a ring of roots like those of z^20 + 1 looks like one root. Unlike rounding, it is smooth inside.

    Gives the lowest point on the circle where (z - centre)^order is half of ``height``, and whether g is smooth there.
    """
    inner = radius * (height / abs(at(centre + radius).g) / 2) ** (1 / order)
    # These turns spread both z and its power evenly.
    low, _ = _circle(at, centre, inner, _CIRCLE_TURNS * (1 + 16 * np.floor(_GOLDEN_TURN * order)) / order)
    if inner < 4 * EPSILON * abs(centre):  # no double is nearer to the root, as for sin(z)^2 at pi
        return low, False
    return low, _is_accurate(_circle(at, centre, inner, _CIRCLE_TURNS / (100 * order))[1], height)


def _centroid(at: JetAt, centre: complex, radius: float, order: float) -> complex:
    """Rounding blurs a multiple root but not its centroid, which wider circles measure better, up to a point."""
    shift, least_error = 0j, np.inf
    for _ in range(100):
        _, (offset, g, slope) = _circle(at, centre, radius, _CIRCLE_TURNS)
        count, first, second = _moments(offset * (slope / g)) / order
        error = radius * (abs(count - 1) + abs(second - first**2) + EPSILON)
        if not error < 8 * least_error:
            break
        if error < least_error:
            shift, least_error = radius * first, error
        radius *= 2
    return moved(centre, shift) if abs(shift) > 4 * least_error else centre
