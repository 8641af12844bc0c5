"""From generated NumPy code to the kernels that the solver calls."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from ..result import Hessian
from ..solver.objective import Kernels
from .chain import Chain
from .dense_chain import DenseChain

Bounds = Callable[[np.ndarray], Sequence[float] | np.ndarray]
Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class Straight(NamedTuple):
    """Stands in for a ``Chain`` where a formula has no loop."""

    value: Callable[[np.ndarray], float]
    derivatives: Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]

    def cells(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {}


def quietly(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """The function, giving NaN without a warning."""

    def quiet(*args: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        with np.errstate(all="ignore"):
            return function(*args, **keywords)

    return quiet


def real_kernels(chain: Chain | Straight, rounding: Callable[[], Bounds], squares: DenseChain | None = None) -> Kernels:
    """Only a solve needs the bounds on rounding, so they are made when first asked for."""
    bounds = functools.cache(rounding)

    def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, Hessian]:
        fun, first, second = chain.derivatives(x)
        return float(fun), first, second

    return Kernels(
        value=quietly(lambda x: float(chain.value(x))),
        derivatives=quietly(derivatives),
        rounding=quietly(lambda x: np.asarray(bounds()(x), float)),
        gradient=None if isinstance(chain, Straight) else quietly(chain.gradient),
        residuals=quietly(squares.residuals) if squares else None,
    )


def complex_kernels(chain: Chain | Straight, rounding: Callable[[], Bounds]) -> Kernels:
    """The kernels of |g|^2, from those of g in one complex variable."""
    bounds = functools.cache(rounding)

    def holomorphic(z: complex) -> tuple[complex, complex, complex]:
        g, first, second = chain.derivatives(np.array([z], complex))
        return complex(g), complex(first[0]), complex(second[0][0])

    def value(x: np.ndarray) -> float:
        g = np.complex128(chain.value(x.view(complex)))
        return float(g.real * g.real + g.imag * g.imag)

    def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        g, slope, bend = holomorphic(complex(*x))
        w, s = g.conjugate() * slope, g.conjugate() * bend
        square = slope.real * slope.real + slope.imag * slope.imag
        hessian = [[2 * (square + s.real), -2 * s.imag], [-2 * s.imag, 2 * (square - s.real)]]
        return g.real * g.real + g.imag * g.imag, np.array([2 * w.real, -2 * w.imag]), np.array(hessian)

    return Kernels(
        value=quietly(value),
        derivatives=quietly(derivatives),
        rounding=quietly(lambda x: np.real(np.asarray(bounds()(np.ascontiguousarray(x).view(complex))))),
        holomorphic=quietly(holomorphic),
    )
