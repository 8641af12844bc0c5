"""Newton's method, which is drawn to any stationary point."""

from collections.abc import Callable

import numpy as np

from .loop import Run, Steps
from .outcomes import SINGULAR_HESSIAN
from .unguarded import dense_hessian, iterate


def newton(run: Run) -> Steps:
    """x <- x - H^-1 g."""
    return damped_newton(run, lambda: 1.0)


def damped_newton(run: Run, damping: Callable[[], float]) -> Steps:
    """x <- x - delta H^-1 g, with delta from ``damping`` at every step."""
    try:
        return (
            yield from iterate(
                run, lambda point: point.x - damping() * np.linalg.solve(dense_hessian(run, point), point.jac)
            )
        )
    except np.linalg.LinAlgError:
        return SINGULAR_HESSIAN
