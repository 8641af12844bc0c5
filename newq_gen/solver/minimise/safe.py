"""``newq-safe``: descend until no step is left, examine the point, and go on from any lower one that turns up."""

import numpy as np

from ...linalg.arrays import Variables, norm
from ...result import Status
from ..outcomes import AT_SADDLE, NO_DESCENT, RAN_OFF, RUNNING, STOPPED_SHORT, Outcome
from ..run import Point, Run
from .descent import FAR_OFF, Descent, has_outgrown_start
from .profile import Trend, follow, settle
from .verdict import examine

# At this step and at each doubling of it, the descent asks whether it is crawling along a valley.
_FIRST_MILESTONE = 64
# A slope is clear of its noise if it is this many times as large.
_CLEAR_SLOPE = 1e3
# The other side of infinity is looked at from this many times as far out as the start.
_OTHER_SIDE = 100.0
# Each escape from a saddle may free one variable only; along a crease they would go on for ever.
_ESCAPES, _ESCAPES_PER_VARIABLE, _MOST_ESCAPES = 30, 4, 300
# A point where a method stopped is judged by a descent of at most so many steps, which is to stay this near.
_TRIAL_STEPS, NEAR = 300, 0.01


class MinimumRun(Run):
    def solve(self) -> Outcome:
        return newq_safe(self)


def newq_safe(run: Run) -> Outcome:
    """From ``run.point``, which it leaves at its last point."""
    descent = Descent(run, run.point, run.host.lower, run.host.upper, abs(run.start))
    descent.anchor = run.earlier_place()
    outcome = _descend(descent)
    if outcome.status is Status.DIVERGED:
        # A valley that leads to infinity often comes back from the other side.
        x, far = descent.point.x, _OTHER_SIDE * max(abs(run.start).max(), 1.0)
        pinned = np.arange(len(x)) == abs(x).argmax()
        sample = settle(descent, np.where(pinned | (abs(x) > far), -far * x / abs(x).max(), x), pinned)
        if sample.trend is Trend.FALLS:
            descent = Descent(run, run.evaluate(sample.x), run.host.lower, run.host.upper, abs(sample.x))
            outcome = _descend(descent) if _count_step(descent) else outcome
    run.point = descent.point
    return outcome if run.outcome is RUNNING else run.outcome


def _descend(descent: Descent) -> Outcome:
    escapes, gtol = min(_ESCAPES + _ESCAPES_PER_VARIABLE * len(descent.reach), _MOST_ESCAPES), descent.run.host.gtol
    count, milestone, earlier = 0, _FIRST_MILESTONE, descent.point.x
    while not descent.has_run_off():
        if gtol > 0 and norm(np.where(descent.active_set(descent.point.jac), 0.0, descent.point.jac)) < gtol:
            gtol, outcome = 0.0, judge(descent.run, descent.point)
            if outcome.is_success():
                return outcome
        count, has_leapt = count + 1, False
        if count == milestone:
            # A crawl far out, where rounding is most of the slope, has followed its valley as far as doubles go.
            x = descent.point.x
            is_noise = abs(descent.gradient) < _CLEAR_SLOPE * descent.gradient_noise
            if has_outgrown_start(descent.run, np.where(is_noise, x, 0.0), FAR_OFF):
                return RAN_OFF
            has_leapt = count > _FIRST_MILESTONE and (descent.settle_on_zeros() or _leap(descent, earlier))
            milestone, earlier = count + (_FIRST_MILESTONE if has_leapt else count), descent.point.x
        if not has_leapt and not descent.advance():
            outcome, escapes = examine(descent), escapes - 1
            if outcome is not RUNNING:
                return outcome
        if not _count_step(descent) or escapes < 0:
            return RAN_OFF if has_outgrown_start(descent.run, descent.point.x, FAR_OFF) else NO_DESCENT
    return RAN_OFF


def _count_step(descent: Descent) -> bool:
    return descent.run.step_to(descent.point.x, descent.point.fun, descent.point.jac)


def judge(run: Run, point: Point) -> Outcome:
    """The verdict on a point where a test on the gradient stopped a method: what a descent from there runs into."""
    evident = run.evident_minimum(point)
    if evident is not RUNNING:
        return evident
    descent = Descent(run, point, run.host.lower, run.host.upper, abs(run.start))
    weights = descent.weights(~point.undefined, 0 * point.x)
    scales = np.where(weights > 0, 1 / weights, 0.0)
    # By the scaled length alone, a variable of little effect could go any distance.
    near, leeway = NEAR * norm(scales * descent.reach), NEAR * np.maximum(descent.reach, 1.0)
    is_convex = is_near = True
    for _ in range(_TRIAL_STEPS):
        if not descent.advance():
            outcome = examine(descent)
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


def _leap(descent: Descent, earlier: Variables) -> bool:
    """Follow the valley that the descent has crawled along since ``earlier``, if its floor falls."""
    x = descent.point.x
    pinned = np.arange(len(x)) == np.where(x != earlier, abs(x - earlier) / (abs(x) + abs(earlier)), 0.0).argmax()
    # A slow crawl may show no fall over its own length, so the leading variable is first doubled or halved.
    far = np.where(pinned, np.where(abs(x) > abs(earlier), x, -x / 2), 0.0)
    has_leapt = follow(descent, far, pinned) or follow(descent, x - earlier, pinned)
    descent.has_crawled = descent.has_crawled or has_leapt
    return has_leapt
