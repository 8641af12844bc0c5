"""Our methods behind ``scipy.optimize.minimize``."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from .baselines.methods import ALL_METHODS
from .errors import ProblemError
from .kinds.minimum import solve_dense, solve_sparse
from .layout import Layout, as_numbers
from .linalg.arrays import EPSILON
from .result import Hessian, Status, Step
from .solver.objective import Objective
from .solver.options import DEFAULT_METHOD, Options


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: object = (),
    callback: Callable[..., Any] | None = None,
    *,
    variant: str = DEFAULT_METHOD,
    tol: float | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    **options: Any,
) -> optimize.OptimizeResult:
    """Pass this as ``method`` to ``scipy.optimize.minimize``, with ``jac`` and ``hess``.

    Its ``options`` are those of ``Model.solve``, with the method's name as ``variant``. The result's ``status`` is
    SciPy's 0 on success, and ``verdict`` is our own status.
    """
    if not callable(jac) or not (callable(hess) or callable(hessp)):
        raise ProblemError("scipy_method needs jac and hess as functions; newq_gen.minimize finds them from a formula")
    if constraints:
        raise ProblemError("scipy_method honours bounds, but no other constraints")
    layout = Layout({"x": (np.size(x0),)})
    start = layout.start(x0)
    box = _read_bounds(bounds, start.size)
    functions = _Functions(fun, jac, hess, hessp, args, start if box is None else np.clip(start, *box))
    objective = Objective(
        layout=layout, value=functions.value, derivatives=functions.derivatives, rounding=functions.rounding, bounds=box
    )
    settings = Options(variant, callback=_adapted(callback), **{"gtol": tol, "max_iterations": maxiter, **options})
    result = (solve_sparse if functions.is_sparse else solve_dense)(objective, start, settings, ALL_METHODS)
    if disp:
        print(result)
    return optimize.OptimizeResult(
        {name: getattr(result, name) for name in ("x", "fun", "jac", "hess", "nit", "nfev", "success", "message")},
        status=0 if result.success else list(Status).index(result.status),
        verdict=result.status,
        njev=functions.calls,
        nhev=functions.calls,
        **({} if result.trace is None else {"trace": result.trace}),
    )


class _Functions:
    """The user's functions as an ``Objective`` needs them: quiet, NaN outside the domain, and sharing no array."""

    def __init__(self, fun: Any, jac: Any, hess: Any, hessp: Any, args: tuple[Any, ...], start: np.ndarray) -> None:
        self._fun, self._jac, self._hess, self._hessp, self._args = fun, jac, hess, hessp, args
        self.calls, self._least_sizes = 0, np.minimum(abs(start), 1.0)
        # An exception at the start is the user's to see. After that it marks the edge of the domain.
        self._outside: tuple[type[Exception], ...] = ()
        self._first = self.derivatives(start)[2]
        self._outside = ArithmeticError, ValueError
        self.is_sparse = sparse.issparse(self._first)

    def value(self, x: np.ndarray) -> float:
        try:
            with np.errstate(all="ignore"):
                value = np.asarray(self._fun(x.copy(), *self._args))
        except self._outside:
            return np.nan
        if value.size != 1:
            raise ProblemError(f"the objective must return one number, not an array of shape {value.shape}")
        return np.nan if value.imag.any() else float(value.real.item())

    def derivatives(self, x: np.ndarray) -> tuple[float, np.ndarray, Hessian]:
        self.calls += 1
        value = self.value(x)
        try:
            with np.errstate(all="ignore"):
                gradient, hessian = self._jac(x.copy(), *self._args), self._hessian(x)
        except self._outside:
            return value, np.full(x.size, np.nan), self._first * np.nan
        hessian = sparse.csr_array(hessian, dtype=float) if sparse.issparse(hessian) else np.atleast_2d(hessian)
        if np.size(gradient) != x.size or hessian.shape != (x.size, x.size):
            raise ProblemError(f"for {x.size} variables, jac has shape {np.shape(gradient)} and hess {hessian.shape}")
        self._latest = (hessian + hessian.T).real / 2
        return value, np.array(np.real(gradient), float).ravel(), self._latest

    def rounding(self, x: np.ndarray) -> np.ndarray:
        """A black box has no formula to bound, so its terms are taken to be as large as its Hessian makes them."""
        sizes = np.maximum(abs(x), self._least_sizes)
        return np.array([EPSILON * sizes @ (abs(self._latest) @ sizes)])

    def _hessian(self, x: np.ndarray) -> Hessian:
        if not callable(self._hess):
            return [self._hessp(x.copy(), axis, *self._args) for axis in np.eye(x.size)]
        hessian = self._hess(x.copy(), *self._args)
        return hessian @ np.eye(x.size) if hasattr(hessian, "matvec") else hessian


def _read_bounds(bounds: Any, size: int) -> tuple[np.ndarray, np.ndarray] | None:
    if bounds is None:
        return None
    if isinstance(bounds, optimize.Bounds):
        sides = [bounds.lb, bounds.ub]
    else:
        sides = [[far if pair[k] is None else pair[k] for pair in bounds] for k, far in enumerate([-np.inf, np.inf])]
    lower, upper = (as_numbers(side, "the bounds").ravel() for side in sides)
    if not {lower.size, upper.size} <= {1, size}:
        raise ProblemError(f"there are {size} variables but {lower.size} pairs of bounds")
    if not (lower <= upper).all():
        raise ProblemError("a lower bound is above its upper one, or is not a number")
    return (np.full(size, lower), np.full(size, upper)) if np.isfinite([*lower, *upper]).any() else None


def _adapted(callback: Callable[..., Any] | None) -> Callable[[Step], bool] | None:
    """SciPy passes a callback the point, or a result if it asks for one by name. It stops by ``StopIteration``."""
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        wants_result = False

    def adapted(step: Step) -> bool:
        try:
            result = optimize.OptimizeResult(x=step.x, fun=step.fun, nit=step.nit)
            return bool((callback(intermediate_result=result) if wants_result else callback(step.x)) is True)
        except StopIteration:
            return True

    return adapted
