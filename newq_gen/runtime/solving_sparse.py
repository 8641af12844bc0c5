"""A whole solve that may never form the Hessian."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..result import DeferredResult, Hessian, Result
from ..solver.objective import Objective
from ..solver.run import Point, Run
from .solving import Methods, final_hessian, follow_method, result_fields

Deferring = TypeVar("Deferring", bound=DeferredResult)


def complete_deferring(run: Run, methods: Methods, kind: type[Deferring]) -> Deferring:
    """As ``complete``, but the Hessian is left until it is read if the solve has not needed it."""
    follow_method(run, methods)
    objective, is_huge = run.host.objective, bool(run.host.objective.products)
    if not is_huge and (isinstance(run.point, Point) or run.point.has_hessian()):
        return kind(**result_fields(run), hess=final_hessian(run))
    result = kind(**result_fields(run), hess=None)
    result.defer_hessian(functools.partial(hessian_or_operator, objective, result.x.copy()), is_huge)
    return result


def with_portable_hessian(result: Result, make: Callable[..., Hessian], *arguments: object) -> Result:
    """Leaves a deferred Hessian to ``make(*arguments, x)``, which a pickle of the result can hold."""
    if isinstance(result, DeferredResult):
        result.defer_hessian(functools.partial(make, *arguments, result.x.copy()), is_portable=True)
    return result


def hessian_or_operator(objective: Objective, x: np.ndarray) -> Hessian:
    if not (objective.products and objective.times and objective.times.forming == math.inf):
        return objective.derivatives(x)[2]
    from scipy.sparse.linalg import LinearOperator

    times = objective.products(x)[2]

    def product(vector: np.ndarray) -> np.ndarray:
        flat = np.ravel(vector)
        return times(flat.real.astype(float)) + (1j * times(flat.imag.astype(float)) if np.iscomplexobj(flat) else 0)

    return LinearOperator((x.size, x.size), matvec=product, rmatvec=product, dtype=float)
