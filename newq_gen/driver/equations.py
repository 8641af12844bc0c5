"""Systems of equations, as sums of squares whose minimum must be zero."""

import itertools
import math
from collections.abc import Generator

import numpy as np

from .curvature import EPSILON
from .descent import has_run_off
from .gauss_newton import GaussNewton
from .linearisation import Linearisation, ScaledSvd, movable
from .loop import Point, Run, Steps
from .outcomes import STOPPED_SHORT, Outcome, Status
from .rounding import inherited_rounding, linearise, measured_rounding, within_bounds
from .safe import newq_safe
from .zeros import UNDERFLOW, has_underflowed, holds_farther_on, is_within

# Equations whose sizes differ by less than this are first taken as given.
_WORST_BALANCE = 1e6
# Weights that are out of date leave a narrow, curved valley to crawl along.
_STEPS_PER_WEIGHING = 100
# New weights can undo what the old ones gained, for ever. A round is barren if no residual falls to a new low.
_MOST_BARREN_ROUNDS = 8

AT_SOLUTION = Outcome(Status.MINIMUM, "Every equation holds to within its rounding error.")
AT_SINGULAR_SOLUTION = Outcome(
    Status.FLAT,
    "Every equation holds to within its rounding error. The Jacobian is singular: the solution is multiple, "
    "or one of many.",
)
AT_NEAR_SOLUTION = Outcome(Status.MINIMUM, "The gradient is below gtol, next to a solution of the equations.")
NO_SOLUTION = Outcome(
    Status.NOT_A_ROOT,
    "The sum of squared residuals has a minimum here, but it is not zero. "
    "The equations may have no real solution, or none within the bounds; try another start, or search.",
)
FADES_AWAY = Outcome(
    Status.DIVERGED,
    "The residuals only fade away as a variable runs off, as in exp(-x) = 0, so there is no solution this way. "
    "Try another start, or add bounds.",
)


def equation_steps(run: Run) -> Steps:
    """Gauss-Newton for a solution; failing that, New Q-Newton for a way on, or for a verdict."""
    is_first = may_nudge = True
    origin = run.point.x
    first_slopes = np.zeros(origin.size)  # of each variable, the steepest at the outset of any round
    while True:
        verdict = yield from _seek_solution(run, origin, first_slopes)
        if verdict is not None:
            return verdict
        # Weighted descents may have ended higher than they began.
        if run.point.fun > run.best.fun:
            yield run.best
        before = run.point = run.best = run.evaluate(run.point.x)
        outcome = yield from newq_safe(run)
        origin = run.point.x
        has_moved = (origin != before.x).any() and (is_first or run.point.fun < 0.99 * before.fun)
        is_first = False
        if has_moved:
            continue
        if not outcome.success:
            return outcome
        if not may_nudge or (nudged := _nudged(run)) is None:
            return NO_SOLUTION
        origin, may_nudge = nudged, False


def _seek_solution(run: Run, origin: np.ndarray, first_slopes: np.ndarray) -> Generator[Point, None, Outcome | None]:
    """Descend on the equations, each divided by the size of its terms, for as long as that pays.

    The weights make the result independent of each equation's units, and let a multiple root converge beside the
    rounding errors of other equations.
    """
    model = linearise(run, origin)
    np.maximum(first_slopes, abs(model.jacobian).max(axis=0), out=first_slopes)
    rounding = inherited_rounding(model)
    # The largest that each variable has been, and the smallest that each residual has.
    reach, lowest = np.maximum(abs(origin), abs(run.start)), abs(model.residuals)
    is_first, barren_rounds = True, 0
    while True:
        origin, balance, old_reach = model.x, _weights(model, rounding), reach
        weights = None if is_first and balance.max() < _WORST_BALANCE * balance.min() else balance
        descent = GaussNewton(run, origin, weights)
        for point in itertools.islice(descent.steps(), _STEPS_PER_WEIGHING):
            reach = np.maximum(reach, abs(point.x))
            yield point
        model = descent.model if weights is None else linearise(run, descent.model.x)
        is_under_way = descent.has_plunged and model.residuals.any()
        if (at_zero := _snap_to_zero(run, model, origin, (1e-20 if is_under_way else 1e-3) * reach)) is not None:
            model, is_under_way = at_zero, False
        rounding = inherited_rounding(model)
        if not is_under_way and not is_within(model, rounding):
            rounding = np.maximum(rounding, measured_rounding(run, model))
        if has_underflowed(run, model) or has_run_off(run, run.point):
            return FADES_AWAY
        if not is_under_way and is_within(model, rounding):
            if (model.x != run.point.x).any():
                yield Point(model.x, model.fun, np.zeros(model.x.size), None)
            return _solution(run, model, rounding, first_slopes)
        barren_rounds += not (abs(model.residuals) < lowest / 2).any()
        has_paid = descent.model.fun < 1e-2 * descent.first_fun and barren_rounds <= _MOST_BARREN_ROUNDS
        if weights is not None and not has_paid and not (abs(model.x) > 10 * old_reach).any():
            return None
        lowest, is_first = np.minimum(lowest, abs(model.residuals)), False


def _nudged(run: Run) -> np.ndarray | None:
    """The point with a slight change in each variable that has no slope, if there is one.

    Its equation may be at a maximum, as x^2 = 4 is at 0, and yet be lost in the rounding errors of larger equations.
    """
    x = run.point.x
    is_idle = ~linearise(run, x).jacobian.any(axis=0)
    nudged = within_bounds(run, x + np.where(is_idle, 1e-3 * np.where(x == 0, 1, x), 0))
    return nudged if (nudged != x).any() else None


def _weights(model: Linearisation, rounding: np.ndarray) -> np.ndarray:
    sizes = rounding / EPSILON + abs(model.residuals)
    # An equation with no terms yet, such as x - y at the origin, is made as steep as the steepest of the others.
    known = sizes > 0
    steepest = np.max(abs(model.jacobian[known]) / sizes[known, None], axis=0, initial=0.0)
    borrowed = np.max(abs(model.jacobian) / np.where(steepest > 0, steepest, np.inf), axis=1)
    sizes = np.where(known, sizes, np.where(borrowed > 0, borrowed, abs(model.jacobian).max(axis=1)))
    return 1 / np.where(sizes > 0, np.maximum(sizes, 1e-10 * UNDERFLOW), 1)


def _snap_to_zero(run: Run, model: Linearisation, origin: np.ndarray, small: np.ndarray) -> Linearisation | None:
    """The point with its dwindling variables at zero, if that is a solution: no relative test is met on the way there.

    They are below ``small``, and either all count, or only those that still shrank from ``origin``.
    """
    dwindling = (model.x != 0) & (abs(model.x) < small)
    for chosen in dwindling & (abs(model.x) < 0.9 * abs(origin)), dwindling:
        if chosen.any():
            snapped = linearise(run, within_bounds(run, np.where(chosen, 0.0, model.x)))
            if is_within(snapped, inherited_rounding(snapped)):
                return snapped
    return None


def _solution(run: Run, model: Linearisation, rounding: np.ndarray, first_slopes: np.ndarray) -> Outcome:
    """The verdict on a model whose residuals are within their rounding errors."""
    if holds_farther_on(run, model, first_slopes):
        return FADES_AWAY
    weighted = Linearisation(model.x, model.residuals, model.jacobian, _weights(model, rounding))
    if not weighted.is_finite():
        return AT_SOLUTION
    svd = ScaledSvd(weighted, weighted.lengths, movable(run.objective))
    return AT_SOLUTION if svd.has_full_rank else AT_SINGULAR_SOLUTION


def judge_solution(run: Run) -> Outcome:
    """The verdict on another method's minimum: a solution is next to it if Newton's step all but is one."""
    model = linearise(run, run.point.x)
    rounding = np.maximum(inherited_rounding(model), measured_rounding(run, model))
    if has_underflowed(run, model):
        return FADES_AWAY
    if is_within(model, rounding):
        return _solution(run, model, rounding, np.full(model.x.size, math.inf))
    weights = _weights(model, rounding)
    weighted = Linearisation(model.x, model.residuals, model.jacobian, weights)
    if not weighted.is_finite():
        return NO_SOLUTION
    step = ScaledSvd(weighted, weighted.lengths, movable(run.objective)).step(0.0)
    after = linearise(run, within_bounds(run, model.x + step), weights)
    if after.fun < 1e-4 * weighted.fun or is_within(after, weights * rounding):
        return AT_NEAR_SOLUTION
    return STOPPED_SHORT if after.fun < 0.5 * weighted.fun else NO_SOLUTION
