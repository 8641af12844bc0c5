"""A Hessian as the methods use it: restricted to the free variables, scaled, and factorised."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

EPSILON = 2.0**-52
Solver = Callable[[np.ndarray], np.ndarray]


class Curvature(ABC):
    """The matrix W H W for a diagonal W of ``weights``. A variable of weight 0 is held: its row is the identity's."""

    matrix: Any

    @abstractmethod
    def __init__(self, hessian: Any, weights: np.ndarray) -> None: ...

    @abstractmethod
    def factor(self, shift: float) -> Solver | None:
        """Solves with matrix + shift I, if that is positive definite."""


class DenseCurvature(Curvature):
    def __init__(self, hessian: np.ndarray, weights: np.ndarray) -> None:
        self.matrix = weights[:, None] * hessian * weights

    def factor(self, shift: float) -> Solver | None:
        matrix = self.matrix + shift * np.eye(len(self.matrix))
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return None
        return lambda vector: np.linalg.solve(matrix, vector)
