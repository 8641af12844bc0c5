"""The step of ``newq-safe`` for a scaled Hessian A and gradient b, and the direction in which A is softest."""

from typing import Any

import numpy as np

from .curvature import Curvature, Inverse
from .loop import dot, norm

LEAST_SHIFT = 2.0**-50
KRYLOV_SIZE = 12
_LARGEST_REORTHOGONALISED = 2000


def reflected_step(curvature: Curvature, gradient: np.ndarray, damping: float) -> tuple[np.ndarray, float, bool]:
    """The step -(|A| + damping)^-1 b, the damping that it took, and whether A + damping was positive definite."""
    if solver := curvature.factor(damping):
        return -solver(gradient), damping, True
    length = norm(gradient)
    basis, tridiagonal, remainder = _lanczos(curvature.matrix, gradient / length)
    eigenvalues, vectors = np.linalg.eigh(tridiagonal)
    # Where the curvature is of both signs, an eigenvalue near 0 is chance and no reason for a long step.
    sizes = np.maximum(abs(eigenvalues), -0.1 * eigenvalues[0]) + damping
    coefficients = vectors @ (vectors[0] / sizes)
    step = np.einsum("k,ki", -length * coefficients, basis)
    if (eigenvalues[0] < -0.01 or remainder * abs(coefficients[-1]) < 0.01) and dot(gradient, step) < 0:
        return step, damping, False
    # Lanczos is slow on a large, ill-conditioned and barely indefinite matrix; there a small shift does as well.
    damping = max(4 * damping, -2 * eigenvalues[0], 1e-12)
    while not (solver := curvature.factor(damping)):
        damping *= 8
    return -solver(gradient), damping, False


def _lanczos(matrix: Any, first: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """A basis of the Krylov space of a unit vector, the matrix in that basis, and the size of what lies outside."""
    basis = np.empty((min(first.size, KRYLOV_SIZE), first.size))
    tridiagonal = np.zeros((len(basis), len(basis)))
    basis[0] = first
    for k in range(len(basis)):
        product = matrix @ basis[k]
        tridiagonal[k, k] = dot(basis[k], product)
        recent = slice(max(k - 1, 0), k + 1)
        product -= np.einsum("k,ki", tridiagonal[k, recent], basis[recent])
        if first.size <= _LARGEST_REORTHOGONALISED:
            product -= (basis[: k + 1] @ product) @ basis[: k + 1]
        remainder = norm(product)
        if k + 1 == len(basis) or remainder <= LEAST_SHIFT:
            break
        tridiagonal[k + 1, k] = tridiagonal[k, k + 1] = remainder
        np.divide(product, remainder, out=basis[k + 1])
    return basis[: k + 1], tridiagonal[: k + 1, : k + 1], remainder


def nearest_factor(curvature: Curvature) -> tuple[Inverse, float]:
    """A solver for A + shift, and that shift: the least power of 2 that makes it positive definite, or a tiny one."""
    if solver := curvature.factor(0.0):
        return solver, 0.0
    if solver := curvature.factor(2.0**-44):
        return solver, 2.0**-44
    # The scaling leaves no eigenvalue below -1.
    failing, working = -44, 2
    while working - failing > 1:
        middle = (failing + working) // 2
        failing, working = (failing, middle) if curvature.factor(2.0**middle) else (middle, working)
    solver = curvature.factor(2.0**working)
    assert solver is not None
    return solver, 2.0**working


def softest_direction(
    curvature: Curvature, solver: Inverse, shift: float, start: np.ndarray
) -> tuple[np.ndarray, float]:
    """A unit vector of least curvature, by inverse iteration from ``start``, and that curvature."""
    vector = start
    for count in range(60):
        vector = solver(vector)
        vector /= norm(vector)
        if count > 0:
            value = dot(vector, curvature.matrix @ vector)
            if shift <= 2.0**-44 or value < -shift / 4:
                break
    return vector, value
