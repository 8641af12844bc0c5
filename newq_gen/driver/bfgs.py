"""SciPy's BFGS, given the exact gradient."""

import warnings

import numpy as np

from .descent import has_run_off
from .loop import Point, Run, Steps
from .options import PAPER_GTOL
from .outcomes import NO_DESCENT, Outcome, Status
from .unguarded import dense_hessian, iterate, refuse_bounds

LINE_SEARCH_FAILED = Outcome(
    Status.STALLED,
    "SciPy's line search gave up before the gradient vanished: the objective may be unbounded, noisy or not smooth. "
    "Try newq-safe.",
)


def bfgs(run: Run) -> Steps:
    """SciPy owns the loop, so its callback hands each step to the run. The verdict on its last point is ours."""
    from scipy.optimize import minimize

    refuse_bounds(run)
    dense_hessian(run, run.point)  # BFGS keeps a matrix of that size
    latest, limit = run.point, None

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal latest
        run.nfev += 1
        latest = Point(x.copy(), *run.objective.derivatives(x))
        return latest.fun, latest.jac

    def take(x: np.ndarray) -> None:
        nonlocal limit
        is_current = run.objective.resample is None and np.array_equal(x, latest.x)
        outcome = run.follow(_single_step(latest if is_current else run.evaluate(x.copy())))
        limit = None if outcome is NO_DESCENT else outcome
        if limit or has_run_off(run, run.point):
            raise StopIteration

    gtol = PAPER_GTOL if run.options.gtol is None else run.options.gtol
    settings = {"gtol": gtol, "norm": 2, "maxiter": run.options.max_iterations + 1}
    if np.isfinite(run.point.jac).all():
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            minimize(value_and_gradient, run.point.x, jac=True, method="BFGS", callback=take, options=settings)
    ending: Outcome = limit or (yield from iterate(run, lambda point: None))
    return LINE_SEARCH_FAILED if ending is NO_DESCENT else ending


def _single_step(point: Point) -> Steps:
    yield point
    return NO_DESCENT
