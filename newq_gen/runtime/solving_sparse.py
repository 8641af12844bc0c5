"""A whole solve on a sparse Jacobian."""

from typing import TypeVar

from ..result import DeferredResult
from ..solver.least_squares.sparse_host import DeferredPoint
from ..solver.least_squares.sparse_runs import SparseRun
from .solving import Methods, final_hessian, follow_method, result_fields

Deferring = TypeVar("Deferring", bound=DeferredResult)


def complete_deferring(run: SparseRun, methods: Methods, kind: type[Deferring]) -> Deferring:
    """As ``complete``, but the Hessian is left until it is read if the solve has not needed it."""
    follow_method(run, methods)
    if not isinstance(run.point, DeferredPoint) or run.point.has_hessian():
        return kind(**result_fields(run), hess=final_hessian(run))
    result, derivatives, x = kind(**result_fields(run), hess=None), run.host.objective.derivatives, run.point.x.copy()
    result.defer_hessian(lambda: derivatives(x)[2])
    return result
