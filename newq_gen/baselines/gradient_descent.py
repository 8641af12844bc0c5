"""Gradient descent with unbounded two-way backtracking."""

import numpy as np

from ..errors import ProblemError
from ..linalg.arrays import norm
from ..solver.outcomes import Outcome
from ..solver.run import Point, Run
from .loop import iterate


def backtracking_gd(run: Run, *, delta0: float = 1.0, armijo: float = 0.5, factor: float = 0.7) -> Outcome:
    """x <- x - delta g. The search for delta starts from the last one, and may shrink it or grow it."""
    if not (delta0 > 0 and 0 < armijo < 1 and 0 < factor < 1):
        raise ProblemError(
            f"delta0 must be positive, and armijo and factor between 0 and 1, not {delta0}, {armijo} and {factor}"
        )
    delta = delta0

    def advance(point: Point) -> np.ndarray | None:
        nonlocal delta
        slope = norm(point.jac)
        if slope == 0:
            return None

        def suffices(rate: float) -> bool:
            return run.value(point.x - rate * point.jac) - point.fun <= -armijo * rate * slope * slope

        most = delta0 * max(1.0, slope**-0.5)
        delta = min(delta, most)
        if suffices(delta):
            while delta / factor <= most and suffices(delta / factor):
                delta /= factor
            return point.x - delta * point.jac
        while delta > np.finfo(float).tiny and (point.x - delta * point.jac != point.x).any():
            delta *= factor
            if suffices(delta):
                return point.x - delta * point.jac
        return None

    return iterate(run, advance)
