"""The loop of a method that is given by its step."""

from collections.abc import Callable

import numpy as np

from ..solver.outcomes import Outcome
from ..solver.paper import is_under_way, take_step, without_step
from ..solver.run import Point, Run


def iterate(run: Run, advance: Callable[[Point], np.ndarray | None]) -> Outcome:
    """Step to ``advance(point)`` until the gradient is below ``gtol``, or until that is None: no step is left."""
    while is_under_way(run):
        if (x := advance(run.point)) is None:
            return without_step(run)
        take_step(run, x)
    return run.outcome
