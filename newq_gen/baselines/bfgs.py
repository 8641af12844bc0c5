"""SciPy's BFGS, given the exact gradient."""

import warnings

import numpy as np

from ..result import Status
from ..solver.minimise.descent import has_run_off
from ..solver.outcomes import NO_DESCENT, Outcome
from ..solver.paper import PAPER_GTOL
from ..solver.run import Run
from .loop import iterate

LINE_SEARCH_FAILED = Outcome(
    67,
    Status.STALLED,
    "SciPy's line search gave up before the gradient vanished: the objective may be unbounded, noisy or not smooth. "
    "Try newq-safe.",
)


def bfgs(run: Run) -> Outcome:
    """SciPy owns the loop, so its callback hands each step to the run. The verdict on its last point is ours."""
    from scipy.optimize import minimize

    run.point.hess.array()  # BFGS keeps a matrix of that size
    latest, is_random = run.point, run.host.objective.resample is not None

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal latest
        latest = Run.evaluate(run, x.copy())  # on the batch of the last step
        return latest.fun, latest.jac

    def take(x: np.ndarray) -> None:
        run.point = latest if not is_random and np.array_equal(x, latest.x) else run.evaluate(x.copy())
        if not run.step_to(run.point.x, run.point.fun, run.point.jac) or has_run_off(run, x, run.point.fun):
            raise StopIteration

    settings = {
        "gtol": PAPER_GTOL if run.host.gtol < 0 else run.host.gtol,
        "norm": 2,
        "maxiter": run.host.max_iterations + 1,
    }
    if np.isfinite(run.point.jac).all():
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            minimize(value_and_gradient, run.point.x, jac=True, method="BFGS", callback=take, options=settings)
    ending = iterate(run, lambda point: None)
    return LINE_SEARCH_FAILED if ending is NO_DESCENT else ending
