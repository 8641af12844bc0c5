"""The value and two derivatives along some directions, by differences that are exact to far beyond double precision."""

from collections.abc import Mapping
from typing import NamedTuple

import mpmath
import numpy as np

from ..problem.specification import Specification
from .precise import precise, precise_objective, precise_outputs

# Second differences are then right to about 30 digits, unless the value exceeds the curvature by as many.
BITS = 400
_STEP = 2.0**-100
_MOVES = np.array([-2, -1, 1, 2])
# Beyond these, the second differences on the two sides of a point disagree: it is on a kink.
_RELATIVE_JUMP, _ABSOLUTE_JUMP = 1e-12, 1e-20
_OFFSET = 1e-40  # of the value: derivatives below it are lost in the rounding of a large constant


class Differences(NamedTuple):
    """For each direction d (a row), the slope g'd and the curvature d'Hd. NaN where the formula is not real.

    For a vector function, all but the directions have one more axis, along its outputs.
    """

    directions: np.ndarray
    value: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray
    uncertainty: np.ndarray  # of the slopes and the curvatures

    @property
    def is_smooth(self) -> bool:
        parts = np.array([*self.slopes, *self.curvatures, _OFFSET * self.value])
        allowed = np.maximum(_RELATIVE_JUMP * abs(parts).max(axis=0), _ABSOLUTE_JUMP)
        return bool(np.isfinite(parts).all() and np.all(self.uncertainty <= allowed))


def take_differences(
    problem: Specification, parameters: Mapping[str, np.ndarray], x: np.ndarray, directions: np.ndarray
) -> Differences:
    offsets = np.vstack([np.zeros(x.size), np.kron(directions, _STEP * _MOVES[:, None])])
    evaluate = precise_objective if problem.traits.solve else precise_outputs
    with mpmath.workprec(BITS):
        values = evaluate(problem, parameters, (precise(x) + precise(offsets)).T).T
        centre, (far_left, left, right, far_right) = values[:1], (values[k::4] for k in range(1, 5))
        slopes = _real((right - left) / (2 * _STEP))
        central = (left + right - 2 * centre) / _STEP**2
        one_sided = np.array([far_left - 2 * left + centre, far_right - 2 * right + centre]) / _STEP**2
        rounding = _real(abs(centre) * (16 * mpmath.eps / _STEP**2))[0]
        uncertainty = _real(abs(one_sided - central)).max(axis=(0, 1)) + rounding
        return Differences(directions, _real(centre)[0], slopes, _real(central), uncertainty)


def _real(numbers: np.ndarray) -> np.ndarray:
    rounded = numbers.astype(complex)
    return np.where(abs(rounded.imag) <= _RELATIVE_JUMP * abs(rounded.real) + _ABSOLUTE_JUMP, rounded.real, np.nan)
