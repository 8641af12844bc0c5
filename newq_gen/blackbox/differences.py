"""A Hessian from differences of the gradient.

The verdict takes a Hessian at its word, so these are more careful than a step alone would need.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..linalg.arrays import EPSILON
from ..result import Hessian
from .bounds import Box
from .functions import OUTSIDE
from .matrices import from_rows

Gradient = Callable[[np.ndarray], np.ndarray]

# Over the length in which the Hessian changes. It balances truncation against rounding, and leaves its square as error.
_STEP = EPSILON ** (1 / 3)
_ERROR = 10 * _STEP**2
# The multiples of the step at which to look. The first are uneven, so that symmetry cannot hide a step that is too
# long. The others are for when a bound or the edge of the domain is in the way.
_STENCILS = (1, -1.5), (1, 2), (-1, -2)
# A step is shortened while its two slopes differ by more than this share.
_AGREEMENT, _SHORTER, _MOST_SHORTENINGS = 10 * _STEP, 32, 16
_FEWEST_UNITS = 64  # in the last place of the variable, for a step
_COMPLEX_STEP = 1e-100


def by_complex_steps(gradient: Gradient, box: Box | None, x: np.ndarray, here: np.ndarray) -> Hessian:
    """Exact to rounding, if the gradient is analytic. One that drops imaginary parts would seem to be constant."""
    moved = (gradient(x + 1j * _COMPLEX_STEP * np.eye(1, x.size, k)[0]) for k in range(x.size))
    if not np.iscomplexobj(first := next(moved)):
        return by_real_steps(gradient, box, x, here)
    return from_rows((row.imag / _COMPLEX_STEP for row in itertools.chain([first], moved)), x.size)


def by_real_steps(gradient: Gradient, box: Box | None, x: np.ndarray, here: np.ndarray) -> Hessian:
    """Of second order: one-sided differences are so coarse that they make a saddle of a flat minimum."""
    lower, upper = box or np.full((2, x.size), [[-np.inf], [np.inf]])
    axes = (_Axis(gradient, x, here, k, lower[k], upper[k]) for k in range(x.size))
    hessian = from_rows((axis.derivative() for axis in axes), x.size)
    return _without_noise(hessian) if isinstance(hessian, np.ndarray) else hessian


class _Axis:
    """The gradient as one variable moves within its bounds."""

    def __init__(self, gradient: Gradient, x: np.ndarray, here: np.ndarray, k: int, low: float, high: float) -> None:
        self._gradient, self._x, self._here, self._k, self._low, self._high = gradient, x, here, k, low, high

    def derivative(self) -> np.ndarray:
        step = min(_STEP * max(abs(self._x[self._k]), 1.0), (self._high - self._low) / 4)
        row, spread = self._estimate(step)
        for _ in range(_MOST_SHORTENINGS):
            if np.isfinite(spread) and spread <= _AGREEMENT * abs(row).max():
                break
            step /= _SHORTER
            closer, own = self._estimate(step)
            # They agree better outright or, as beside a pole, for their size. If not, rounding has taken over.
            is_better = 0 < 2 * own < spread or 2 * own * abs(row).max() < spread * abs(closer).max()
            if np.isfinite(spread) and not is_better:
                break
            row, spread = closer, own
        # Far from 0 a step can jump over a whole feature, and leave no trace. One that is as short as near 0 shows it.
        if _SHORTER * (shortest := max(_STEP, _FEWEST_UNITS * np.spacing(abs(self._x[self._k])))) < step:
            closer, own = self._estimate(shortest)
            change = abs(closer - row).max()
            if change > _AGREEMENT * abs(row).max() and _SHORTER * own < min(change, abs(closer).max()):
                return closer
        return row

    def _estimate(self, step: float) -> tuple[np.ndarray, float]:
        """The slope of a parabola through three gradients, and how far its two chords disagree."""
        origin, row = self._x[self._k], np.zeros(self._x.size)
        for stencil in _STENCILS:
            places = origin + step * np.array(stencil)
            a, b = places - origin
            if self._low <= places.min() and places.max() <= self._high and 0 != a != b != 0:
                first, second = map(self._chord, places)
                row = (b * first - a * second) / (b - a)
                if np.isfinite(row).all():
                    return row, abs(first - second).max()
        return row, np.inf

    def _chord(self, place: float) -> np.ndarray:
        """A variable with no slope here is left out, so that it does not spoil the others."""
        moved = self._x.copy()
        moved[self._k] = place
        try:
            change = self._gradient(moved).real - self._here
        except OUTSIDE:
            change = np.nan * moved
        return np.where(np.isfinite(self._here), change / (place - self._x[self._k]), 0.0)


def _without_noise(hessian: np.ndarray) -> np.ndarray:
    """Curvature within the error of the differences becomes 0, so that the solver explores it and does not trust it."""
    lengths = np.sqrt(abs(hessian.diagonal()))
    lengths[lengths == 0] = 1.0
    scaled = hessian / lengths / lengths[:, None]
    if not np.isfinite(scaled).all():
        return hessian
    scaled = (scaled + scaled.T) / 2
    values, vectors = linalg.eigh(scaled, subset_by_value=(-_ERROR, _ERROR), check_finite=False)
    vectors = vectors * lengths[:, None]
    return hessian - (vectors * values) @ vectors.T
