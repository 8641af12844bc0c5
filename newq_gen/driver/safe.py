"""``newq-safe``: descend until no step is left, examine the point, and go on from any lower one that turns up."""

import numpy as np

from .descent import Descent
from .loop import Run, Steps, norm
from .outcomes import NO_DESCENT, RAN_OFF, Outcome
from .verdict import Examination, judge


def newq_safe(run: Run) -> Steps:
    """Reflected Newton steps that respect bounds and the domain, and an end only where no way down is found."""
    descent = Descent(run, run.point, run.objective.bounds, abs(run.start))
    gtol = run.options.gtol or 0.0
    # Each escape from a saddle may free one variable only; along a crease they would go on for ever.
    escapes = min(30 + 4 * run.start.size, 300)
    while not descent.has_run_off():
        if gtol and norm(np.where(descent.pressed(0.0), 0.0, descent.point.jac)) < gtol:
            gtol = 0.0
            if (outcome := judge(run, descent.point)).success:
                return outcome
        if not descent.advance():
            ending = Examination(descent).conclude()
            if isinstance(ending, Outcome):
                return ending
            if not escapes:
                return NO_DESCENT
            escapes -= 1
            descent.restart(run.evaluate(ending))
        yield descent.point
    return RAN_OFF
