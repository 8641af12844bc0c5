"""Newton's method with random damping."""

from ..solver.outcomes import Outcome
from ..solver.paper import is_under_way, newton_step
from ..solver.run import Run


def newton_random_damping(run: Run) -> Outcome:
    """x <- x - delta H^-1 g, with delta uniform on (0, 2) at every step."""
    while is_under_way(run):
        newton_step(run, run.host.random.uniform(0, 2))
    return run.outcome
