"""Our methods behind ``scipy.optimize.minimize``."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .baselines.methods import ALL_METHODS
from .blackbox.bounds import Box, read_bounds
from .blackbox.differences import by_complex_steps, by_real_steps
from .blackbox.functions import BlackBox, Curvature, Functions
from .blackbox.matrices import as_matrix, from_products
from .errors import ProblemError
from .kinds.minimum import solve_dense, solve_sparse
from .layout import Layout
from .result import Status, Step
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
    if not (callable(jac) or jac is True) or (hess is None and not callable(hessp)):
        raise ProblemError(
            "scipy_method needs jac and hess (or hessp); hess='3-point' estimates it, "
            "and newq_gen.minimize finds both from a formula"
        )
    if constraints:
        raise ProblemError(
            "scipy_method honours bounds, but no other constraints; "
            "write them as formulas, and give them to newq_gen.minimize(objective, start, constraints=[...])"
        )
    start = Layout({"x": (np.size(x0),)}).start(x0)
    box = read_bounds(bounds, start.size)
    start = start if box is None else np.clip(start, *box)
    settings = Options(variant, callback=_adapted(callback), **{"gtol": tol, "max_iterations": maxiter, **options})
    functions = Functions(fun, jac, args)
    black_box = BlackBox(functions, _curvature(functions, hess, hessp, args, box), start, box)
    result = (solve_sparse if black_box.is_sparse else solve_dense)(black_box.objective, start, settings, ALL_METHODS)
    if disp:
        print(result)
    return optimize.OptimizeResult(
        {name: getattr(result, name) for name in ("x", "fun", "jac", "hess", "nit", "nfev", "success", "message")},
        status=0 if result.success else list(Status).index(result.status),
        verdict=result.status,
        njev=functions.gradients,
        nhev=black_box.hessians,
        **({} if result.trace is None else {"trace": result.trace}),
    )


def _curvature(functions: Functions, hess: Any, hessp: Any, args: tuple[Any, ...], box: Box | None) -> Curvature:
    scheme = hess if isinstance(hess, str) else None
    # A quasi-Newton matrix knows nothing of directions that no step has taken, and so cannot tell a saddle.
    if scheme in ("2-point", "3-point") or isinstance(hess, optimize.HessianUpdateStrategy):
        return functools.partial(by_real_steps, functions.gradient, box)
    if scheme == "cs":
        return functools.partial(by_complex_steps, functions.gradient, box)
    if callable(hess) and not isinstance(hess, type):
        return lambda x, _: as_matrix(hess(x.copy(), *args), x.size)
    if callable(hessp):
        return lambda x, _: from_products(lambda axis: hessp(x.copy(), axis, *args), x.size, "hessp")
    raise ProblemError(
        f"hess must be a function, an instance such as BFGS(), '2-point', '3-point' or 'cs', not {hess!r:.60}"
    )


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
