"""Newton's method with random damping."""

from .loop import Run, Steps
from .newton import damped_newton


def newton_random_damping(run: Run) -> Steps:
    """x <- x - delta H^-1 g, with delta uniform on (0, 2) at every step."""
    return damped_newton(run, lambda: run.random.uniform(0, 2))
