"""The orthogonal factorisations of least squares."""

import numpy as np

from .arrays import Jacobian, Rows, Square, Variables, reserve
from .symmetric import Symmetric

# A dependent column leaves a singular value of this many rounding errors, and of more with many rows.
RANK_MARGIN = 16
_QR_BLOCK = 8192  # rows at a time, which keeps the work in the processor's cache


def triangularise(jacobian: Jacobian, residuals: Rows) -> tuple[Square, Variables]:
    """R and Q'r, where J = Q R."""
    size = jacobian.shape[1]
    top = np.zeros((size + 1, size + 1))
    for first in range(0, len(residuals), _QR_BLOCK):
        rows = slice(first, first + _QR_BLOCK)
        block = np.empty((size + 1 + len(residuals[rows]), size + 1), order="F")
        block[: size + 1] = top
        block[size + 1 :, :size], block[size + 1 :, size] = jacobian[rows], residuals[rows]
        reserve(block, 2)
        top[:] = np.linalg.qr(block, mode="r")
    return top[:size, :size], top[:size, size]


def column_lengths(matrix: Square) -> Variables:
    return np.sqrt(np.sum(matrix**2, axis=0))


def finite_sizes(jacobian: Jacobian) -> Jacobian:
    """The entries' sizes, with 0 for those that are not finite."""
    if isinstance(jacobian, np.ndarray):
        return np.where(np.isfinite(jacobian), abs(jacobian), 0.0)
    return jacobian.finite_sizes()


def decompose(triangle: Square, right: Variables, similar: Square) -> tuple[Variables, Square, Variables]:
    """The singular values s, in no order, V and U' ``right``, where ``triangle`` = U s V'.

    The V of a similar matrix saves sweeps of Jacobi's method in C. LAPACK has no use for it.
    """
    reserve(triangle, 9)
    left, singular, vectors = np.linalg.svd(np.nan_to_num(triangle))
    return singular, vectors.T, right @ left


def gram(matrix: Square) -> Symmetric:
    """A'A."""
    return Symmetric(matrix.T @ matrix)
