"""The types of arrays, and a few functions of them.

A type names its lengths: n is the number of variables, m that of residuals, and k is any length. The translator to C
checks them, and lays out the workspace by them.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np

Vector = Annotated[np.ndarray, "k"]
Variables = Annotated[np.ndarray, "n"]
Mask = Annotated[np.ndarray, "n", bool]
Square = Annotated[np.ndarray, "n", "n"]
Rows = Annotated[np.ndarray, "m"]
RowMask = Annotated[np.ndarray, "m", bool]
Jacobian = Annotated[np.ndarray, "m", "n"]
Times = Callable[[np.ndarray], np.ndarray]  # a matrix, as its products with vectors

EPSILON = 2.0**-52
TINY = 1e-300
# For a longer vector BLAS would wake its threads, which on a busy machine takes longer than the product.
_LONGEST_FOR_BLAS = 10_000
# Between this and its reciprocal, a square neither underflows nor overflows.
_SAFE_TO_SQUARE = 1e-140


def reserve(matrix: np.ndarray, copies: int) -> None:
    """Raise MemoryError unless there is room for so many. Where LAPACK's workspace fails, older NumPy does not."""
    np.empty((copies, *matrix.shape))


def dot(a: Vector, b: Vector) -> float:
    if a.size <= _LONGEST_FOR_BLAS:
        return a @ b
    return sum(a[k : k + _LONGEST_FOR_BLAS] @ b[k : k + _LONGEST_FOR_BLAS] for k in range(0, a.size, _LONGEST_FOR_BLAS))


def reciprocals(weights: Vector) -> Vector:
    """With 0 for a weight of 0. This is not for code that is translated to C."""
    return np.divide(1.0, weights, out=np.zeros(weights.size), where=weights > 0)


def norm(vector: Vector) -> float:
    length = np.sqrt(dot(vector, vector))
    return length if _SAFE_TO_SQUARE < length < 1 / _SAFE_TO_SQUARE else np.hypot.reduce(vector, initial=0.0)
