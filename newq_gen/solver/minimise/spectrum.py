"""The low end of a scaled Hessian's spectrum, from its factorisations."""

from ...linalg.arrays import Variables, dot, norm
from ...linalg.symmetric import Cholesky, Symmetric

# A scaled Hessian is semi-definite within 2 to this power.
LEAST_POWER = -44
# Inverse iteration for a negative eigenvalue ends when that changes by less than this share.
_MOST_INVERSE_ITERATIONS, _CONVERGED = 60, 1e-3


def least_shift(matrix: Symmetric) -> float:
    """0 for a positive definite matrix, and else the least power of 2 that makes it so."""
    if matrix.factor(0.0).exists():
        return 0.0
    failing, working, middle = LEAST_POWER - 1, 2, LEAST_POWER  # the scaling leaves no eigenvalue below -1
    while working - failing > 1:
        is_enough = matrix.factor(2.0**middle).exists()
        failing, working = failing if is_enough else middle, middle if is_enough else working
        middle = (failing + working) // 2
    return 2.0**working


def inverse_iteration(matrix: Symmetric, shift: float, cholesky: Cholesky, start: Variables) -> tuple[Variables, float]:
    """A unit vector of least curvature, and that curvature. ``cholesky`` is that of the shifted matrix."""
    vector, least = start, 1.0
    for count in range(_MOST_INVERSE_ITERATIONS if (start != 0).any() else 0):
        vector = cholesky.solve(vector)
        vector = vector / norm(vector)
        before, least = least, dot(vector, matrix @ vector)
        if count > 0 and (shift <= 2.0**LEAST_POWER or before - least < -_CONVERGED * least):
            break
    return vector, least
