"""The value and two derivatives along some directions, by differences that are exact to far beyond double precision."""

from collections.abc import Mapping
from typing import NamedTuple

import mpmath
import numpy as np

from ..problem.problem import Problem
from .precise import precise, precise_objective

# Second differences are then right to about 30 digits, unless the value exceeds the curvature by as many.
BITS = 400
_STEP = 2.0**-100
_MOVES = np.array([-2, -1, 1, 2])
# Beyond these, the second differences on the two sides of a point disagree: it is on a kink.
_RELATIVE_JUMP, _ABSOLUTE_JUMP = 1e-12, 1e-20
_OFFSET = 1e-40  # of the value: derivatives below it are lost in the rounding of a large constant


class Differences(NamedTuple):
    """For each direction d (a row), the slope g'd and the curvature d'Hd. NaN where the formula is not real."""

    directions: np.ndarray
    value: float
    slopes: np.ndarray
    curvatures: np.ndarray
    uncertainty: float  # of the slopes and the curvatures

    @property
    def is_smooth(self) -> bool:
        size = float(np.abs([*self.slopes, *self.curvatures, _OFFSET * self.value]).max())
        is_finite = np.isfinite([self.value, *self.slopes, *self.curvatures]).all()
        return bool(is_finite and self.uncertainty <= max(_RELATIVE_JUMP * size, _ABSOLUTE_JUMP))


def take_differences(
    problem: Problem, parameters: Mapping[str, np.ndarray], x: np.ndarray, directions: np.ndarray
) -> Differences:
    offsets = np.vstack([np.zeros(x.size), np.kron(directions, _STEP * _MOVES[:, None])])
    with mpmath.workprec(BITS):
        values = precise_objective(problem, parameters, (precise(x) + precise(offsets)).T)
        centre, (far_left, left, right, far_right) = values[0], values[1:].reshape(-1, 4).T
        slopes = _real((right - left) / (2 * _STEP))
        central = (left + right - 2 * centre) / _STEP**2
        one_sided = np.array([far_left - 2 * left + centre, far_right - 2 * right + centre]) / _STEP**2
        uncertainty = _real(abs(one_sided - central)).max() + float(16 * abs(centre) * mpmath.eps / _STEP**2)
        return Differences(directions, float(_real(values[:1])[0]), slopes, _real(central), uncertainty)


def _real(numbers: np.ndarray) -> np.ndarray:
    rounded = numbers.astype(complex)
    return np.where(abs(rounded.imag) <= _RELATIVE_JUMP * abs(rounded.real) + _ABSOLUTE_JUMP, rounded.real, np.nan)
