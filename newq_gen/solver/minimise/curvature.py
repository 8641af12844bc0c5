"""The direction in which a scaled Hessian is softest."""

import numpy as np

from ...linalg.arrays import Variables, Vector, dot, norm
from ...linalg.symmetric import Symmetric

# A scaled Hessian that needs no greater shift than 2 to this power is semi-definite, as far as rounding can tell.
_LEAST_POWER = -44
SEMIDEFINITE = 2.0**_LEAST_POWER
_MOST_INVERSE_ITERATIONS = 60
_GOLDEN_RATIO = 1.618033988749895


def generic(sizes: Vector, draw: int) -> Vector:
    """These sizes times numbers of either sign between 1/2 and 1: for each draw, a direction that nothing favours."""
    place = np.arange(len(sizes)) + (draw + 1) * np.sqrt(2.0)
    turns = _GOLDEN_RATIO * place * (place + draw)
    share = turns - np.floor(turns)
    return sizes * np.where(share < 0.5, share - 1, share)


def least_shift(matrix: Symmetric) -> float:
    """0 for a positive definite matrix, and else the least power of 2 that makes it so."""
    if matrix.factor(0.0).exists():
        return 0.0
    failing, working = _LEAST_POWER, 2  # the scaling leaves no eigenvalue below -1
    if matrix.factor(SEMIDEFINITE).exists():
        return SEMIDEFINITE
    while working - failing > 1:
        middle = failing + (working - failing) // 2
        if matrix.factor(2.0**middle).exists():
            working = middle
        else:
            failing = middle
    return 2.0**working


def softest_direction(matrix: Symmetric, shift: float, start: Variables) -> tuple[Variables, float]:
    """A unit vector of least curvature, by inverse iteration, and that curvature."""
    if not (start != 0).any():
        return start, 1.0
    cholesky, vector, curvature = matrix.factor(shift), start, np.inf
    for count in range(_MOST_INVERSE_ITERATIONS):
        vector = cholesky.solve(vector)
        vector = vector / norm(vector)
        before, curvature = curvature, dot(vector, matrix @ vector)
        if count > 0 and (shift <= SEMIDEFINITE or before - curvature < SEMIDEFINITE**0.25 * -curvature):
            break
    return vector, curvature
