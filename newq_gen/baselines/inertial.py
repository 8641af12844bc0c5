"""The inertial Newton method, which imitates damping by the Hessian with gradients alone."""

import numpy as np

from ..errors import ProblemError
from ..solver.outcomes import Outcome
from ..solver.run import Point, Run
from .loop import iterate


def inertial_newton(run: Run, *, alpha: float = 0.5, beta: float = 0.1) -> Outcome:
    """Euler steps of length (k + 1)^(-1/2) for x and an auxiliary variable psi, which starts at random."""
    if beta <= 0:
        raise ProblemError(f"beta must be positive, not {beta}")
    psi = run.host.random.uniforms(-1, 1, run.start.size)

    def advance(point: Point) -> np.ndarray:
        nonlocal psi
        gamma = (run.nit + 1) ** -0.5
        drift = (1 / beta - alpha) * point.x - psi / beta
        psi = psi + gamma * drift
        return point.x + gamma * (drift - beta * point.jac)

    return iterate(run, advance)
