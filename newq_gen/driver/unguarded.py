"""What the paper's methods have in common: no bounds, a test on the gradient's norm, and a verdict afterwards."""

import math
from collections.abc import Callable

import numpy as np

from .descent import has_run_off
from .errors import ProblemError
from .loop import Point, Run, Steps, norm
from .options import PAPER_GTOL
from .outcomes import BAD_STEP, NO_DESCENT, RAN_OFF
from .verdict import judge

LARGEST_DENSIFIED = 2000


def iterate(run: Run, advance: Callable[[Point], np.ndarray | None]) -> Steps:
    """Step to ``advance(point)`` until the gradient is below ``gtol``, or until that is None: no step is left."""
    refuse_bounds(run)
    gtol = PAPER_GTOL if run.options.gtol is None else run.options.gtol
    point = run.point
    while True:
        if has_run_off(run, point):
            return RAN_OFF
        if not point.is_finite():
            run.fault = point.x
            return BAD_STEP
        if norm(point.jac) < gtol:
            return judge(run, point)
        x = advance(point)
        if x is None:
            outcome = judge(run, point)
            return outcome if outcome.success else NO_DESCENT
        if not math.isfinite(x.sum()):
            return RAN_OFF
        point = run.evaluate(x)
        yield point


def refuse_bounds(run: Run) -> None:
    if run.objective.bounds is not None and np.isfinite(run.objective.bounds).any():
        raise ProblemError(f"{run.options.method} cannot honour bounds; use newq-safe, or remove them")


def dense_hessian(run: Run, point: Point) -> np.ndarray:
    """The Hessian as an array, for a step that is defined by all its eigenvalues."""
    if isinstance(point.hess, np.ndarray):
        return point.hess
    if point.x.size > LARGEST_DENSIFIED:
        raise ProblemError(
            f"{run.options.method} needs the whole Hessian for this step, which is out of reach "
            f"with {point.x.size} variables (the limit is {LARGEST_DENSIFIED}); use newq-safe"
        )
    return point.hess.toarray()
