"""The New Q-Newton family by name, and a whole solve."""

from collections.abc import Mapping

import numpy as np

from .curvature import DenseCurvature, Scaling
from .loop import Method, Run
from .newq import newq, newq_backtracking, newq_random
from .objective import Objective
from .options import Options
from .result import Result
from .safe import newq_safe

METHODS: dict[str, Method] = {
    "newq-safe": newq_safe,
    "newq": newq,
    "newq-random": newq_random,
    "newq-backtracking": newq_backtracking,
}


def solve_dense(
    objective: Objective, start: np.ndarray, options: Options, methods: Mapping[str, Method] = METHODS
) -> Result:
    """Minimise an objective whose Hessian is an array."""
    return solve_with(DenseCurvature, objective, start, options, methods)


def solve_with(
    curvature: Scaling, objective: Objective, start: np.ndarray, options: Options, methods: Mapping[str, Method]
) -> Result:
    method, constants = options.pick(methods)
    run = Run(objective, start, options, curvature)
    return run.result(run.follow(method(run, **constants)))
