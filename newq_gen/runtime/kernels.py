"""What a backend provides for one set of parameter values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..driver.roots import squared_modulus


class Kernels(NamedTuple):
    """As in ``Objective``."""

    value: Callable[[np.ndarray], Any]
    derivatives: Callable[[np.ndarray], tuple[Any, np.ndarray, Any]]
    residuals: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    holomorphic: Callable[[complex], tuple[complex, complex, complex]] | None = None
    gradient: Callable[[np.ndarray], np.ndarray] | None = None


class Straight(NamedTuple):
    """Stands in for a ``Chain`` where a formula has no loop."""

    value: Callable[[np.ndarray], Any]
    derivatives: Callable[[np.ndarray], tuple[Any, np.ndarray, np.ndarray]]

    def cells(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {}


def real_kernels(objective: Any, least_squares: Any = None) -> Kernels:
    """The kernels of a chain, and of one that gives residuals. They return NaN without a warning."""

    def quiet_value(x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return float(objective.value(x))

    def quiet_derivatives(x: np.ndarray) -> tuple[float, np.ndarray, Any]:
        with np.errstate(all="ignore"):
            fun, first, second = objective.derivatives(x)
        return float(fun), first, second

    def quiet_residuals(x: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            return least_squares.residuals(x)

    def quiet_gradient(x: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            return objective.gradient(x)

    alone = quiet_gradient if hasattr(objective, "gradient") else None
    return Kernels(quiet_value, quiet_derivatives, least_squares and quiet_residuals, gradient=alone)


def complex_kernels(objective: Any) -> Kernels:
    """The kernels of |g|^2, from those of g in one complex variable."""

    def holomorphic(z: complex) -> tuple[complex, complex, complex]:
        with np.errstate(all="ignore"):
            g, first, second = objective.derivatives(np.array([z], complex))
        return complex(g), complex(first[0]), complex(second[0][0])

    def modulus_value(x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            g = np.complex128(objective.value(x.view(complex)))
            return float(g.real * g.real + g.imag * g.imag)

    return Kernels(modulus_value, lambda x: squared_modulus(*holomorphic(complex(*x))), None, holomorphic)
