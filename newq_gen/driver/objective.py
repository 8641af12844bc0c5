"""What a solver knows of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .layout import Layout


@dataclass(frozen=True)
class Objective:
    """A function to minimise, with its parameters already bound.

    The callables take a contiguous vector of floats, return fresh arrays, and neither warn nor raise:
    outside the domain they give NaN.
    """

    layout: Layout
    value: Callable[[np.ndarray], float]
    # The Hessian is a symmetric ndarray, or a scipy.sparse CSR array.
    derivatives: Callable[[np.ndarray], tuple[float, np.ndarray, Any]]
    # (lower, upper), with infinities for open sides.
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    # A clause such as "log(x - 3) is nan" for a point where the value or a derivative is not finite, else "".
    explain: Callable[[np.ndarray], str] | None = None
    # Fits and equations: the weighted residuals r, with value = r @ r, and their (rows, size) Jacobian.
    residuals: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    # Fits: the residuals are divided by absolute standard deviations.
    has_sigma: bool = False
    # Roots: g, g' and g'' at a complex number, with value = |g|^2 and x = (Re z, Im z).
    holomorphic: Callable[[complex], tuple[complex, complex, complex]] | None = None
    # Expectations: the objective of a fresh batch.
    resample: Callable[[np.random.Generator], "Objective"] | None = None
    # Expectations: the samples in one batch.
    batch: int = 0
    # The gradient alone, where that is much cheaper than ``derivatives``.
    gradient: Callable[[np.ndarray], np.ndarray] | None = None
