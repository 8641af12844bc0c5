"""The user's functions as an ``Objective`` needs them: quiet, NaN outside the domain, and sharing no array."""

from collections.abc import Callable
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


class BlackBox:
    """An exception at the start is the user's to see. After that it marks the edge of the domain."""

    def __init__(self, functions: Functions, curvature: Curvature, start: np.ndarray, box: Box | None) -> None:
        self._functions, self._curvature = functions, curvature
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
        self._latest = hessian
        return value, gradient, hessian

    def _rounding(self, x: np.ndarray) -> np.ndarray:
        """A black box has no formula to bound, so its terms are taken to be as large as its Hessian makes them."""
        sizes = np.maximum(abs(x), self._least_sizes)
        return np.array([EPSILON * sizes @ (abs(self._latest) @ sizes)])
