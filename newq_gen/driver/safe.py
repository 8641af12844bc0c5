"""``newq-safe``: descend until no step is left, examine the point, and go on from any lower one that turns up."""

import itertools

import numpy as np

from .descent import Descent
from .loop import Run, Steps, norm
from .outcomes import AT_FLAT_MINIMUM, NO_DESCENT, RAN_OFF, Outcome
from .probe import leap
from .verdict import Examination, judge

# From this step on, each doubling of the count is a time to ask whether the descent crawls along a valley.
_FIRST_MILESTONE = 64


def newq_safe(run: Run) -> Steps:
    """Reflected Newton steps that respect bounds and the domain, and an end only where no way down is found."""
    descent = Descent(run, run.point, run.objective.bounds, abs(run.start))
    gtol = run.options.gtol or 0.0
    # Each escape from a saddle may free one variable only; along a crease they would go on for ever.
    escapes = min(30 + 4 * run.start.size, 300)
    milestone, earlier, has_leapt_far = _FIRST_MILESTONE, run.start, False
    for count in itertools.count(1):
        if descent.has_run_off():
            break
        if gtol and norm(np.where(descent.pressed(0.0), 0.0, descent.point.jac)) < gtol:
            gtol = 0.0
            if (outcome := judge(run, descent.point)).success:
                return outcome
        strides = 0
        if count == milestone:
            if count > _FIRST_MILESTONE:
                lower, strides = leap(descent, earlier)
            milestone, earlier, has_leapt_far = 2 * count, descent.point.x, has_leapt_far or strides >= 3
        if strides:
            descent.restart(run.evaluate(lower))
        elif not descent.advance():
            ending = Examination(descent).conclude()
            if isinstance(ending, Outcome):
                # Far down a valley that fell all the way, it is only rounding that makes the floor look level.
                return RAN_OFF if ending is AT_FLAT_MINIMUM and has_leapt_far else ending
            if not escapes:
                return NO_DESCENT
            escapes -= 1
            descent.restart(run.evaluate(ending))
        yield descent.point
    return RAN_OFF
