"""A whole solve in Python. ``templates/solve.c.jinja`` does the same in C."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..result import Hessian, Result
from ..solver.minimise.safe import newq_safe
from ..solver.objective import Objective
from ..solver.options import DEFAULT_METHOD, Options
from ..solver.outcomes import RUNNING, Outcome
from ..solver.paper import least_gap, newq, newq_backtracking, newq_random
from ..solver.run import Run

# A method takes a run. Its keyword-only arguments are the constants that users may set.
Method = Callable[..., Outcome]
Methods = Mapping[str, Method]
METHODS: Methods = {
    "newq-safe": newq_safe,
    "newq": newq,
    "newq-random": newq_random,
    "newq-backtracking": newq_backtracking,
}


def pick_method(
    options: Options, methods: Methods, bounds: tuple[np.ndarray, np.ndarray] | None
) -> tuple[Method, dict[str, Any]]:
    """The chosen method and its constants, once they are seen to make sense."""
    method, constants = options.pick(methods)
    if options.method != DEFAULT_METHOD and bounds is not None and np.isfinite(bounds).any():
        raise ProblemError(f"{options.method} cannot honour bounds; use newq-safe, or remove them")
    if method is newq_backtracking:
        deltas, armijo, factor = constants["deltas"], constants["armijo"], constants["factor"]
        if not 0 < least_gap(deltas) < np.inf:
            raise ProblemError(f"newq-backtracking needs two or more deltas, all different, not {deltas.tolist()}")
        if not (0 < armijo < 1 and 0 < factor < 1):
            raise ProblemError(f"armijo and factor must lie between 0 and 1, not {armijo} and {factor}")
    return method, constants


def complete(run: Run, methods: Methods) -> Result:
    """Follow the method that the options name, from a run that has just begun."""
    follow_method(run, methods)
    return Result(**result_fields(run), hess=final_hessian(run))


def follow_method(run: Run, methods: Methods) -> None:
    options = run.host.options
    method, constants = pick_method(options, methods, run.host.objective.bounds)
    with np.errstate(all="ignore"):
        while run.outcome is RUNNING:
            run.outcome = run.solve() if options.method == DEFAULT_METHOD else run.review(method(run, **constants))
        run.finish(run.outcome)


def result_fields(run: Run) -> dict[str, Any]:
    """All but the Hessian."""
    host, point = run.host, run.point
    ending = {"status": run.outcome.status, "message": describe(run.outcome, host.objective, run.fault)}
    effort = {"nit": run.nit, "nfev": run.nfev, "method": host.options.method, "trace": host.trace}
    place = {"x": point.x, "fun": float(point.fun), "jac": point.jac, "layout": host.objective.layout}
    return {**ending, **effort, **place, "seconds": time.perf_counter() - host.began}


def final_hessian(run: Run) -> Hessian:
    """With any entries that are not finite, which the solver has dropped."""
    return run.host.objective.derivatives(run.point.x)[2] if run.point.undefined.any() else run.point.hess.entries


def describe(outcome: Outcome, objective: Objective, fault: np.ndarray) -> str:
    """The outcome's message, naming the sub-expression that is not finite at ``fault`` where it asks for one."""
    clause = objective.explain(fault) if objective.explain and "{culprit}" in outcome.message else ""
    return outcome.message.replace("{culprit}", f": {clause}" if clause else "")
