"""From a backend's functions to the kernels that the solver calls."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from ..errors import ProblemError
from ..linalg.arrays import Times
from ..result import Hessian
from ..solver.constrained.programme import Outline, Programme
from ..solver.objective import Kernels
from .parameters import Values

# By the names of ``loops/kernels.py``. Each takes a point, and gives NaN without a warning.
Functions = Mapping[str, Callable[..., Any]]


def bound_functions(makers: Mapping[str, Callable[[Values], Callable[..., Any]]], parameters: Values) -> Functions:
    """Generated functions at these parameters. Each does its share of the work on them when it is first called."""

    def bound(make: Callable[[Values], Callable[..., Any]]) -> Callable[..., Any]:
        made: list[Callable[..., Any]] = []

        def function(x: np.ndarray, *others: Any) -> Any:
            with np.errstate(all="ignore"):
                if not made:
                    made.append(make(parameters))
                return made[0](x, *others)

        return function

    return {name: bound(make) for name, make in makers.items()}


def real_functions(functions: Functions) -> Functions:
    """With Python's floats in place of NumPy's."""

    def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, Hessian]:
        fun, first, second = functions["derivatives"](x)
        return float(fun), first, second

    return {**functions, "value": lambda x: float(functions["value"](x)), "derivatives": derivatives}


def modulus_functions(functions: Functions) -> Functions:
    """Those of |g|^2, from those of g in one complex variable."""

    def holomorphic(z: complex) -> tuple[complex, complex, complex]:
        g, first, second = functions["derivatives"](np.array([z], complex))
        return complex(g), complex(first[0]), complex(second[0, 0])

    def value(x: np.ndarray) -> float:
        g = complex(functions["value"](x.view(complex)))
        return g.real * g.real + g.imag * g.imag

    def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        g, slope, bend = holomorphic(complex(*x))
        w, s = g.conjugate() * slope, g.conjugate() * bend
        square = slope.real * slope.real + slope.imag * slope.imag
        hessian = [[2 * (square + s.real), -2 * s.imag], [-2 * s.imag, 2 * (square - s.real)]]
        return g.real * g.real + g.imag * g.imag, np.array([2 * w.real, -2 * w.imag]), np.array(hessian)

    def rounding(x: np.ndarray) -> np.ndarray:
        return functions["rounding"](np.ascontiguousarray(x).view(complex)).real

    return {"value": value, "derivatives": derivatives, "rounding": rounding, "holomorphic": holomorphic}


def solver_kernels(functions: Functions) -> Kernels:
    gradient = functions.get("gradient")
    return Kernels(
        value=functions["value"],
        derivatives=functions["derivatives"],
        rounding=functions["rounding"],
        gradient=gradient and (lambda x: gradient(x)[1]),
        products=functools.partial(_products_at, functions) if "magnitudes" in functions else None,
        residuals=functions.get("residuals"),
        residuals_before_loss=functions.get("outputs"),
        holomorphic=functions.get("holomorphic"),
    )


def programme_of(functions: Functions, outline: Outline) -> Programme:
    """Unless the objective has kinks that added variables stand for, its own kernels are the smooth ones."""
    added = len(outline.floors)

    def own(name: str) -> Callable[[np.ndarray], Any]:
        return (lambda z: functions[name](z[:-added])) if added else functions[name]

    def padded_gradient(z: np.ndarray) -> tuple[float, np.ndarray]:
        fun, gradient = own("gradient")(z)
        return fun, np.r_[gradient, np.zeros(added)]

    return Programme(
        outline=outline,
        lifted=functions.get("lifted", lambda x: np.zeros(0)),
        smooth_value=functions.get("smooth_value", own("value")),
        smooth_gradient=functions.get("smooth_gradient", padded_gradient if added else own("gradient")),
        smooth_rounding=functions.get("smooth_rounding", own("rounding")),
        constraints_values=functions["constraints_values"],
        constraints=functions["constraints"],
        constraints_rounding=functions["constraints_rounding"],
        lagrangian=functions["lagrangian"],
    )


def _products_at(functions: Functions, x: np.ndarray) -> tuple[float, np.ndarray, Times, Times, np.ndarray]:
    fun, gradient, diagonal, kept = functions["linearised"](x)
    product, magnitudes = functions["product"], functions["magnitudes"]
    return fun, gradient, lambda v: product(x, v, kept), lambda v: magnitudes(x, v, kept), diagonal


def refusing(functions: Functions, reason: str) -> Functions:
    """Those of a problem whose Hessian is too large to form."""

    def derivatives(x: np.ndarray) -> NoReturn:
        raise ProblemError(reason)

    return {**functions, "derivatives": derivatives}


def rows_function(functions: Functions, with_jacobian: bool) -> Callable[..., Any] | None:
    """A function's outputs, or the residuals as they were written."""
    suffix = "" if with_jacobian else "_values"
    return functions.get(f"outputs{suffix}") or functions.get(f"residuals{suffix}")
