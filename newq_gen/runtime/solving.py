"""A whole solve in Python. ``templates/solve.c.jinja`` does the same in C."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..result import Result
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
    host, options = run.host, run.host.options
    method, constants = pick_method(options, methods, host.objective.bounds)
    with np.errstate(all="ignore"):
        while run.outcome is RUNNING:
            run.outcome = run.solve() if options.method == DEFAULT_METHOD else run.review(method(run, **constants))
        run.finish(run.outcome)
    x, fun, jac, hess, undefined = run.point
    entries = host.objective.derivatives(x)[2] if undefined.any() else hess.entries
    ending = run.outcome.status, describe(run.outcome, host.objective, run.fault), run.nit, run.nfev, options.method
    return Result(
        x, float(fun), jac, entries, *ending, time.perf_counter() - host.began, host.objective.layout, host.trace
    )


def describe(outcome: Outcome, objective: Objective, fault: np.ndarray) -> str:
    """The outcome's message, naming the sub-expression that is not finite at ``fault`` where it asks for one."""
    clause = objective.explain(fault) if objective.explain and "{culprit}" in outcome.message else ""
    return outcome.message.replace("{culprit}", f": {clause}" if clause else "")
