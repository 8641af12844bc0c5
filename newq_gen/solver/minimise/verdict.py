"""The verdict on the point where a descent has no step left. A success needs evidence for it."""

import numpy as np

from ...linalg.arrays import EPSILON, Mask, Variables, dot
from ..outcomes import (
    AT_BOUNDED_MINIMUM,
    AT_DOMAIN_EDGE,
    AT_FLAT_MINIMUM,
    AT_KINK,
    AT_MINIMUM,
    AT_SADDLE,
    AT_SHARP_MINIMUM,
    NO_DESCENT,
    RAN_OFF,
    RUNNING,
    Outcome,
)
from .curvature import NUDGE, Curvature
from .descent import FAR_OFF, Descent, has_outgrown_start
from .profile import Trend, follow, walk_line
from .survey import NEARBY, Survey

# A slope counts as none if it is this share of its change nearby, or up to the second where noise hides its effect.
_SMOOTH, _ROUGH = 1e-8, 1e-3
_MOST_KINKS = 256
# A cusp may be as sharp as this root of the distance. What lies deeper than that is a pole.
_SHARPEST = 8


def examine(descent: Descent) -> Outcome:
    """The verdict, or RUNNING once the descent has been moved to a lower point."""
    curvature = Curvature(descent)
    minimum = AT_BOUNDED_MINIMUM if curvature.held.any() else AT_MINIMUM
    if curvature.is_definite() and curvature.is_regular():
        return minimum
    if descent.run.host.is_brief:
        return NO_DESCENT
    is_saddle = curvature.is_indefinite()
    if is_saddle and (_leaves_saddle(curvature, 1.0) or _leaves_saddle(curvature, -1.0)):
        return RUNNING
    if descent.settle_on_zeros():
        return RUNNING

    # The slopes on both sides tell a stationary point from a kink, and from the edge of the domain.
    nudge, tolerance, defined_sides = curvature.generic(NUDGE * curvature.sizes), _slope_tolerance(curvature), 0
    is_sloping = is_kinked = np.full(len(nudge), False)
    is_unsteady = curvature.unseen
    for side in 0, 1, -1:
        point = curvature.beside(side * nudge)
        counts, slope = np.isfinite(point.fun) & ~descent.active_set(point.jac), curvature.surprise(point)
        is_sloping = is_sloping | (counts & (abs(slope) > tolerance))
        is_kinked = is_kinked | (counts & (abs(slope - descent.gradient) > tolerance))
        is_unsteady = is_unsteady | (counts & curvature.differs(point))
        if np.isfinite(point.fun) and (curvature.held | np.isfinite(point.jac)).all():
            defined_sides += abs(side)
        elif side != 0:
            descent.run.fault = point.x
    is_kinked = is_kinked | (descent.point.undefined & is_sloping)
    is_rough = is_kinked | is_unsteady

    survey = Survey(curvature)
    if is_sloping.any() and is_rough.any():
        survey.glance(curvature.x, is_rough)
    survey.explore(is_rough | is_sloping)
    if survey.outcome is RUNNING:
        descent.restart(descent.run.evaluate(survey.found))
        follow(descent, 2 * (survey.found - curvature.x), survey.pinned)
    if survey.outcome is not AT_FLAT_MINIMUM:
        return survey.outcome
    if not is_sloping.any() and defined_sides > 0 and (is_saddle or survey.is_settled):
        is_regular = curvature.is_definite() and not is_rough.any() and curvature.is_steady()
        return AT_SADDLE if is_saddle else minimum if is_regular else AT_FLAT_MINIMUM
    if descent.poles > 0 or has_outgrown_start(descent.run, curvature.x, FAR_OFF):
        return RAN_OFF
    if defined_sides < 2 or not is_kinked.any():
        return AT_DOMAIN_EDGE if defined_sides < 2 else NO_DESCENT
    is_sharp = not is_saddle and (is_kinked | ~is_sloping).all() and _is_sharp(curvature, is_kinked, tolerance)
    return AT_SHARP_MINIMUM if is_sharp else AT_KINK


def _leaves_saddle(curvature: Curvature, sign: float) -> bool:
    """Follow negative curvature by the values or, where a large constant hides their fall, by the slopes."""
    descent, direction = curvature.descent, sign * curvature.softest / (abs(curvature.softest) / curvature.sizes).max()
    trend, radius = walk_line(descent, direction)
    radius = 4.0 if trend is Trend.LEVEL else radius
    while trend in (Trend.RISES, Trend.LEVEL) and radius > NUDGE:
        radius /= 4
        point = curvature.beside(radius * direction)
        move = point.x - curvature.x
        if dot(point.jac, move) < dot(move, descent.point.hess @ move) / 2 < 0:
            trend = Trend.FALLS
    if trend is Trend.FALLS:
        descent.restart(curvature.beside(radius * direction))
    return trend is Trend.FALLS


def _slope_tolerance(curvature: Curvature) -> Variables:
    descent, change, reach = curvature.descent, 0 * curvature.sizes, NEARBY
    while not (change > 0).any() and reach > NUDGE:
        move, reach = curvature.generic(reach * curvature.sizes), reach * NEARBY * NEARBY
        for sign in 1.0, -1.0:
            difference = abs(curvature.beside(sign * move).jac - descent.gradient)
            change = np.where(np.isfinite(difference), np.maximum(change, difference), change)
    unresolved = np.sqrt(descent.noise / curvature.sizes) * np.sqrt(change)
    return np.maximum(_SMOOTH * change, np.minimum(unresolved, _ROUGH * change))


def _is_sharp(curvature: Curvature, is_kinked: Mask, tolerance: Variables) -> bool:
    """Whether each kink belongs to one variable and is lowest at its crease, like those of a sum of Abs(x[i])."""
    here, left = curvature.descent.point, is_kinked
    while 0 < left.sum() <= _MOST_KINKS:
        own = np.arange(len(left)) == left.argmax()
        for sign in 1.0, -1.0:
            point = curvature.beside(sign * NUDGE * curvature.sizes * own)
            is_rising = (point.x == here.x) | (sign * point.jac >= -tolerance)
            if not np.where(own, is_rising, curvature.held | (abs(point.jac - here.jac) <= tolerance)).all():
                return False
            rise = dot(np.where(own, abs(point.jac), 0.0), abs(point.x - here.x))
            noise = 4 * (curvature.descent.run.rounding(point.x) + EPSILON * abs(point.fun))
            if point.fun - here.fun > _SHARPEST * rise + noise:
                return False
        left = left & ~own
    return not left.any()
