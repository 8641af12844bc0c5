"""The matrices of a programme at a point: the rows' Jacobian J and the Lagrangian's Hessian H. These are dense."""

import numpy as np

from .arrays import Mask, Rows, Square, Variables
from .symmetric import Symmetric

DIAGONAL_ROUNDING = 1e-15  # of a sum of squares, as a share of it


class Kkt:
    """Unlike the other matrices, it changes in place. Each of J, H and the factors lasts until it is set again."""

    # What ``factor`` needs on the diagonal to be stable, where the entries are about 1.
    pivot_floor: float

    def __init__(self) -> None:
        self.pivot_floor = 0.0

    def set_jacobian(self, jacobian: np.ndarray) -> Mask:
        """Entries that are not finite count as 0, and their variables are returned. So it is with the Hessian."""
        faults = ~np.isfinite(jacobian)
        self._jacobian = np.where(faults, 0.0, jacobian)
        self._magnitudes = abs(self._jacobian)
        self._transposed, self._transposed_magnitudes = self._jacobian.T, self._magnitudes.T
        return faults.any(axis=0)

    def set_hessian(self, hessian: np.ndarray) -> Mask:
        self._hessian = Symmetric(hessian)
        return self._hessian.drop_undefined(np.zeros(len(hessian)))

    def times(self, vector: Variables) -> Rows:
        return self._jacobian @ vector

    def transposed_times(self, vector: Rows) -> Variables:
        return self._transposed @ vector

    def magnitudes_times(self, vector: Variables) -> Rows:
        return self._magnitudes @ vector

    def transposed_magnitudes_times(self, vector: Rows) -> Variables:
        return self._transposed_magnitudes @ vector

    def row_maxima(self, weights: Variables) -> Rows:
        """Of the magnitudes of J's entries times their columns' weights, or 0."""
        return (self._magnitudes * weights).max(axis=1, initial=0.0)

    def column_maxima(self, weights: Rows) -> Variables:
        return (self._magnitudes * weights[:, None]).max(axis=0, initial=0.0)

    def column_reaches(self, amounts: Rows) -> Variables:
        """The farthest that each variable must go to change a row that reads it by its amount, or 0."""
        return (amounts[:, None] / np.where(self._magnitudes > 0, self._magnitudes, np.inf)).max(axis=0, initial=0.0)

    def hessian_times(self, vector: Variables) -> Variables:
        return self._hessian @ vector

    def hessian_magnitudes_times(self, vector: Variables) -> Variables:
        return self._hessian.magnitudes_times(vector)

    def factor(self, diagonal: Variables, give: Rows) -> bool:
        """Of [[H + diagonal, J'], [J, -give]]. Tells whether K = H + diagonal + J' J / give is positive definite.

        ``give`` is positive. An infinite entry of either argument takes out its variable or its row, whose part of
        every solution is then 0. K's diagonal is raised by its own rounding error.
        """
        self._moves, self._stiffness = moves, stiffness = diagonal < np.inf, 1 / give
        condensed = self._gram(stiffness)
        condensed += self._hessian.entries
        if not moves.all():
            condensed[~moves] = condensed[:, ~moves] = 0.0
        own = condensed.reshape(-1)[:: len(condensed) + 1]
        own[:] = (own + np.where(moves, diagonal, 1.0)) * (1 + DIAGONAL_ROUNDING)
        self._cholesky = Symmetric(condensed).factor(0.0)
        return self._cholesky.exists()

    def solve(self, top: Variables, bottom: Rows) -> tuple[Variables, Rows]:
        """With the latest factors, which must be definite, and the J that they were made from. It is not refined."""
        step = self._cholesky.solve(np.where(self._moves, top + self.transposed_times(self._stiffness * bottom), 0.0))
        return step, self._stiffness * (self.times(step) - bottom)

    def _gram(self, weights: Rows) -> Square:
        """J' W J, in a new array."""
        weighted = self._jacobian * np.sqrt(weights)[:, None]
        return weighted.T @ weighted  # NumPy sees that this is symmetric, and does half the work
