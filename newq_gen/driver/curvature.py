"""A Hessian as the methods use it: restricted to the free variables, scaled, and factorised."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

EPSILON = 2.0**-52
Inverse = Callable[[np.ndarray], np.ndarray]

_BLOCK = 48


class Curvature(ABC):
    """W H W, where W is the diagonal of ``weights``. Weight 0 holds a variable: its row is the identity's."""

    matrix: Any

    @abstractmethod
    def factor(self, shift: float) -> Inverse | None:
        """A function that solves with ``matrix`` + shift I, if that is positive definite."""


Scaling = Callable[[Any, np.ndarray], Curvature]  # from a Hessian and the weights


class DenseCurvature(Curvature):
    def __init__(self, hessian: np.ndarray, weights: np.ndarray) -> None:
        self.matrix = weights[:, None] * hessian * weights
        self.matrix.flat[:: weights.size + 1] += weights == 0

    def factor(self, shift: float) -> Inverse | None:
        shifted = self.matrix.copy()
        shifted.flat[:: len(shifted) + 1] += shift
        try:
            lower = np.linalg.cholesky(shifted)
        except np.linalg.LinAlgError:
            return None
        return _substitution(lower) if np.isfinite(lower[-1, -1]) else None


def _substitution(lower: np.ndarray) -> Inverse:
    """Solves with L L^T. NumPy has no triangular solver, so the small diagonal blocks are inverted."""
    # LAPACK's elimination leaves an upper triangle as it is, where it would exchange the rows of a lower one.
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(lower), _BLOCK)]
    inverses = [np.linalg.inv(lower[block, block].T) for block in blocks]

    def solve_factored(vector: np.ndarray) -> np.ndarray:
        y = vector.copy()
        for block, inverse in zip(blocks, inverses, strict=True):
            y[block] = (y[block] - lower[block, : block.start] @ y[: block.start]) @ inverse
        for block, inverse in zip(blocks[::-1], inverses[::-1], strict=True):
            y[block] = inverse @ (y[block] - y[block.stop :] @ lower[block.stop :, block])
        return y

    return solve_factored
