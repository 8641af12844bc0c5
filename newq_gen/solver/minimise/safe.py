"""``newq-safe``: descend until no step is left, examine the point, and go on from any lower one that turns up."""

import numpy as np

from ...linalg.arrays import Variables, norm
from ..outcomes import AT_SADDLE, NO_DESCENT, RAN_OFF, RUNNING, STOPPED_SHORT, Outcome
from ..run import Point, Run
from .descent import Descent
from .profile import Trend, follow, settle
from .verdict import Examination

# At this step and at each doubling of it, the descent asks whether it is crawling along a valley.
_FIRST_MILESTONE = 64
# A slope is clear of its noise if it is this many times as large.
_CLEAR_SLOPE = 1e3
# Each escape from a saddle may free one variable only; along a crease they would go on for ever.
_ESCAPES, _ESCAPES_PER_VARIABLE, _MOST_ESCAPES = 30, 4, 300
# A point where a method stopped is judged by a descent of at most so many steps, which is to stay this near.
_TRIAL_STEPS, _NEAR = 300, 0.01


class MinimumRun(Run):
    def solve(self) -> Outcome:
        return newq_safe(self)


def newq_safe(run: Run) -> Outcome:
    """From ``run.point``, which it leaves at its last point."""
    descent = Descent(run, run.point, run.host.lower, run.host.upper, abs(run.start))
    escapes = min(_ESCAPES + _ESCAPES_PER_VARIABLE * len(run.start), _MOST_ESCAPES)
    gtol, count, milestone, earlier, outcome = run.host.gtol, 0, _FIRST_MILESTONE, run.start, RUNNING
    while not descent.has_run_off():
        if gtol > 0 and norm(np.where(descent.active_set(descent.point.jac), 0.0, descent.point.jac)) < gtol:
            gtol, outcome = 0.0, judge(run, descent.point)
            if outcome.is_success():
                break
        count, outcome, has_leapt = count + 1, RUNNING, False
        if count == milestone:
            # A crawl far out, where rounding is most of the slope, has followed its valley as far as doubles go.
            farthest = abs(descent.point.x).argmax()
            if descent.is_far_off() and abs(descent.gradient[farthest]) < _CLEAR_SLOPE * descent.gradient_noise[farthest]:
                break
            has_leapt = count > _FIRST_MILESTONE and _leap(descent, earlier)
            milestone, earlier = count + (_FIRST_MILESTONE if has_leapt else count), descent.point.x
        if not has_leapt and not descent.advance():
            outcome, escapes = _examine(descent), escapes - 1
        if outcome is not RUNNING or not run.step_to(descent.point.x, descent.point.fun, descent.point.jac):
            break
        if escapes < 0:
            outcome = RAN_OFF if descent.is_far_off() else NO_DESCENT
            break
    run.point = descent.point
    return run.outcome if run.outcome is not RUNNING else RAN_OFF if outcome is RUNNING else outcome


def judge(run: Run, point: Point) -> Outcome:
    """The verdict on a point where a test on the gradient stopped a method: what a descent from there runs into."""
    descent = Descent(run, point, run.host.lower, run.host.upper, abs(run.start))
    weights = descent.weights(~point.undefined, 0 * point.x)
    scales = np.where(weights > 0, 1 / weights, 0.0)
    # By the scaled length alone, a variable of little effect could go any distance.
    near, leeway = _NEAR * norm(scales * descent.reach), _NEAR * np.maximum(descent.reach, 1.0)
    is_convex = is_near = True
    for _ in range(_TRIAL_STEPS):
        if not descent.advance():
            outcome = _examine(descent)
            if not run.goes_on():
                break
            if outcome is not RUNNING:
                return STOPPED_SHORT if outcome.is_success() and not is_near else outcome
            if is_near:
                return AT_SADDLE
        is_convex = is_convex and (descent.is_convex or not is_near)
        moved = descent.point.x - point.x
        is_near = norm(scales * moved) <= near and bool((abs(moved) <= leeway).all())
        if not is_near and not is_convex:
            return AT_SADDLE
        if descent.has_run_off():
            return RAN_OFF
        if not run.goes_on():
            break
    return STOPPED_SHORT if run.outcome is RUNNING else run.outcome


def _examine(descent: Descent) -> Outcome:
    """The verdict, or RUNNING once the descent has been moved to a lower point."""
    examination = Examination(descent)
    outcome = examination.conclude()
    if outcome is RUNNING and not descent.settle_on_zeros():
        follow(descent, examination.found, examination.pinned)
    return outcome


def _leap(descent: Descent, earlier: Variables) -> bool:
    """Follow the valley that the descent has crawled along since ``earlier``, if its floor falls."""
    if descent.settle_on_zeros():
        return True
    x = descent.point.x
    pinned = np.arange(len(x)) == np.where(x != earlier, abs(x - earlier) / (abs(x) + abs(earlier)), 0.0).argmax()
    sample = settle(descent, 2 * x - earlier, pinned)
    if sample.trend is Trend.FALLS:
        follow(descent, sample.x, pinned)
    return sample.trend is Trend.FALLS
