"""Whole solves of the two kinds of sums of squares: fits and systems of equations."""

from collections.abc import Mapping

import numpy as np

from .equations import (
    AT_NEAR_SOLUTION,
    AT_SINGULAR_SOLUTION,
    AT_SOLUTION,
    FADES_AWAY,
    NO_SOLUTION,
    equation_steps,
    judge_solution,
)
from .fit_result import finish_fit
from .fitting import fit_steps
from .loop import Method, Run
from .objective import Objective
from .options import DEFAULT_METHOD, Options
from .outcomes import Outcome
from .result import Result
from .solve import METHODS

# In the order of the C solver's causes.
LEAST_SQUARES_OUTCOMES = (AT_SOLUTION, AT_SINGULAR_SOLUTION, AT_NEAR_SOLUTION, NO_SOLUTION, FADES_AWAY)


def solve_fit(
    objective: Objective, start: np.ndarray, options: Options, methods: Mapping[str, Method] = METHODS
) -> Result:
    """Fit a model, and find its parameters' errors."""
    method, constants = options.pick({**methods, DEFAULT_METHOD: fit_steps})
    run = Run(objective, start, options)
    return finish_fit(objective, _completed(run, run.follow(method(run, **constants))))


def solve_equations(
    objective: Objective, start: np.ndarray, options: Options, methods: Mapping[str, Method] = METHODS
) -> Result:
    """Solve equations, which may be more or fewer than the unknowns."""
    method, constants = options.pick({**methods, DEFAULT_METHOD: equation_steps})
    run = Run(objective, start, options)
    outcome = run.follow(method(run, **constants))
    if outcome.success and method is not equation_steps:
        with np.errstate(all="ignore"):
            outcome = judge_solution(run)
    return _completed(run, outcome)


def _completed(run: Run, outcome: Outcome) -> Result:
    """The result, with the Hessian that Gauss-Newton steps leave out."""
    result = run.result(outcome)
    if result.hess is None:
        _, result.jac, result.hess = run.objective.derivatives(result.x)
    return result
