"""New Q-Newton's step for a scaled Hessian A and gradient b (Truong and others, arXiv:2006.01512)."""

import numpy as np

from ...linalg.arrays import Variables, Vector, dot, norm
from ...linalg.symmetric import Symmetric

# Added to A at the least, so that rounding does not make a singular matrix look indefinite.
LEAST_DAMPING = 2.0**-50
# Beside a negative eigenvalue, one near 0 is chance and no reason for a long step: it counts as this share of that.
_EIGENVALUE_FLOOR = 0.1
# Lanczos's step is taken if it has met an eigenvalue below minus this, or leaves less than this share of b.
_KRYLOV_TOLERANCE = 0.01
# A faster growth saves factorisations, but overshoots, and that slows the crawl along an ill-conditioned valley.
_SHIFT_GROWTH = 8.0


def reflected_step(matrix: Symmetric, gradient: Variables, damping: float) -> tuple[Variables, float, bool]:
    """The step -(|A| + damping)^-1 b, the damping that it took, and whether A + damping is positive definite."""
    cholesky = matrix.factor(damping)
    if cholesky.exists():
        return cholesky.solve(-gradient), damping, True
    length = norm(gradient)
    basis, values, vectors, residuals = matrix.lanczos(gradient / length)
    least = values.min()
    amounts = reflected_amounts(values, vectors[0], damping)
    step = basis @ (vectors @ (-length * amounts))
    if (least < -_KRYLOV_TOLERANCE or abs(dot(residuals, amounts)) < _KRYLOV_TOLERANCE) and dot(gradient, step) < 0:
        return step, damping, False
    # Lanczos is slow on a large, ill-conditioned and barely indefinite matrix; there a small shift does as well.
    damping = max(_SHIFT_GROWTH / 2 * damping, -2 * least)
    cholesky = matrix.factor(damping)
    while not cholesky.exists() and damping < _SHIFT_GROWTH:
        damping *= _SHIFT_GROWTH
        cholesky = matrix.factor(damping)
    return cholesky.solve(-gradient), damping, False


def reflected_amounts(values: Vector, shares: Vector, damping: float) -> Vector:
    """The step along each eigenvector, given the gradient's ``shares`` of them."""
    return shares / (np.maximum(abs(values), -_EIGENVALUE_FLOOR * values.min()) + damping)
