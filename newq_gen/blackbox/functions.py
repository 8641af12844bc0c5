"""The user's functions as an ``Objective`` needs them: quiet, NaN outside the domain, and sharing no array."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ProblemError
from ..layout import Layout
from ..linalg.arrays import EPSILON
from ..result import Hessian
from ..solver.objective import Objective
from .bounds import Box
from .matrices import as_vector

# From a point and the gradient there.
Curvature = Callable[[np.ndarray, np.ndarray], Hessian]
OUTSIDE = ArithmeticError, ValueError  # what a function raises outside its domain
_MATERIAL = EPSILON**0.5  # of the value; a smaller bound on its rounding error hides nothing of note
# The noise is sampled at so many points, this share of the variables away: thousands of units in their last place.
_PROBES, _PROBE = 3, 2.0**-40
_FOLLOWS, _MARGIN = 1 / 8, 64


class Functions:
    def __init__(self, fun: Any, jac: Any, args: tuple[Any, ...]) -> None:
        self._fun, self._jac, self._args, self.gradients = fun, jac, args, 0
        if jac is True:  # ``minimize`` takes the pair apart before it calls a method, but other callers may not
            self._fun, self._jac = lambda *given: fun(*given)[0], lambda *given: fun(*given)[1]

    def value(self, x: np.ndarray) -> float:
        value = np.asarray(self._fun(x.copy(), *self._args))
        if value.size != 1:
            raise ProblemError(f"the objective must return one number, not an array of shape {value.shape}")
        return np.nan if value.imag.any() else float(value.real.item())

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self.gradients += 1
        return as_vector(self._jac(x.copy(), *self._args), x.size, "jac")


@dataclass
class _Point:
    x: np.ndarray
    fun: float
    jac: np.ndarray
    share: float | None = None  # of the presumed rounding error that the values close by bear out


class BlackBox:
    """An exception at the start is the user's to see. After that it marks the edge of the domain."""

    def __init__(self, functions: Functions, curvature: Curvature, start: np.ndarray, box: Box | None) -> None:
        self._functions, self._curvature, self._box = functions, curvature, box
        self.hessians, self._least_sizes = 0, np.minimum(abs(start), 1.0)
        self._outside: tuple[type[Exception], ...] = ()
        self._latest: Hessian = None
        self._first: tuple[np.ndarray, tuple[float, np.ndarray, Hessian]] | None = None
        self._first = start, self._derivatives(start)
        self._outside, self.is_sparse = OUTSIDE, sparse.issparse(self._latest)
        self.objective = Objective(
            layout=Layout({"x": (start.size,)}),
            value=self._value,
            derivatives=self._derivatives,
            rounding=self._rounding,
            bounds=box,
        )

    def _value(self, x: np.ndarray) -> float:
        try:
            with np.errstate(all="ignore"):
                return self._functions.value(x)
        except self._outside:
            return np.nan

    def _derivatives(self, x: np.ndarray) -> tuple[float, np.ndarray, Hessian]:
        first, self._first = self._first, None
        if first is not None and np.array_equal(first[0], x):
            return first[1]
        self.hessians += 1
        value = self._value(x)
        try:
            with np.errstate(all="ignore"):
                gradient = self._functions.gradient(x).real
                hessian = self._curvature(x, gradient)
                hessian = (hessian + hessian.T) / 2
        except self._outside:
            return value, np.full(x.size, np.nan), self._latest * np.nan
        # The solver is chosen for the form of the first.
        if self._latest is not None and sparse.issparse(hessian) != self.is_sparse:
            hessian = sparse.csr_array(hessian) if self.is_sparse else hessian.toarray()
        self._latest, self._point = hessian, _Point(x.copy(), value, gradient)
        return value, gradient, hessian

    def _rounding(self, x: np.ndarray) -> np.ndarray:
        """A black box has no formula to bound, so its terms are taken to be as large as its Hessian makes them.

        That is so if it is multiplied out, and far too much for (x - 1e8)^2. Where it matters, the values are asked.
        """
        point = self._point
        if point.share is None:
            presumed = self._presumed(point.x)
            point.share = min(self._noise() / presumed, 1.0) if presumed > _MATERIAL * abs(point.fun) else 1.0
        return np.array([point.share * self._presumed(x)])

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(abs(x), self._least_sizes)

    def _presumed(self, x: np.ndarray) -> float:
        sizes = self._sizes(x)
        return EPSILON * sizes @ (abs(self._latest) @ sizes)

    def _noise(self) -> float:
        """How far the values close by stray from Taylor's prediction; infinite unless they clearly follow it."""
        point, errors = self._point, []
        sizes = self._sizes(point.x)
        for share in np.random.default_rng(0).uniform(-1, 1, (_PROBES, sizes.size)):
            moved = point.x + _PROBE * np.copysign(1 + abs(share), share) * sizes
            moved = np.clip(moved, *self._box) if self._box else moved
            move = moved - point.x
            change = point.jac @ move + move @ (self._latest @ move) / 2
            errors.append(abs(self._value(moved) - point.fun - change))
            if not errors[-1] < _FOLLOWS * abs(change):
                return np.inf
        return _MARGIN * (max(errors) + EPSILON * abs(point.fun))
