"""What a worker does with a chunk of starts: one native batch where it can, else a solve for each."""

import copy
import ctypes
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.native import NativeBatches
from ..backends.native_kinked import NativeKinked
from ..engine import Bound, Engine
from ..errors import ProblemError
from ..layout import ByName, Layout
from ..result import Result, Status
from ..runtime.programme_result import ProgrammeResult
from ..runtime.solving_sparse import hessian_or_operator
from ..solver.options import DEFAULT_METHOD, Options

CODES = {status: code for code, status in enumerate(Status)}
# From about here a step is mostly LAPACK and large array operations, which release the GIL.
_THREADED_SIZE = 200


class Ends(NamedTuple):
    """Where solves ended, as arrays: most of a million solves never need a ``Result``."""

    x: np.ndarray
    fun: np.ndarray
    status: np.ndarray  # see CODES
    nit: np.ndarray
    details: Any  # the native batch, or results without their Hessians

    def have(self, *statuses: Status) -> np.ndarray:
        return _membership(statuses)[self.status]

    def result(self, row: int, bound: Bound, options: Options) -> Result:
        if not isinstance(self.details, list):
            native = _native_for(bound, options)
            assert native
            return native.result(self.details, row, options)
        result = self.details[row]
        if isinstance(result, ProgrammeResult):
            result.defer_hessian(functools.partial(hessian_or_operator, bound.objective, result.x.copy()))
        elif not bound.objective.products:  # else the model makes it when it is read
            result.hess = bound.objective.derivatives(result.x)[2]
        return result


@functools.cache
def _membership(statuses: tuple[Status, ...]) -> np.ndarray:
    return np.array([status in statuses for status in Status])


def threads_help(bound: Bound, options: Options) -> bool:
    if options.callback is not None:  # the user's function may not be thread-safe
        return False
    if batch_solver(bound, options) or bound.objective.layout.size >= _THREADED_SIZE:
        return True
    return bool(bound.native_interior and bound.native_interior.accepts(options) and not options.trace)


def find_ends(
    engine: Engine,
    parameters: ByName | None,
    options: Options,
    starts: np.ndarray,
    seeds: np.ndarray,
    stop: ctypes.c_int | None,
) -> Ends:
    bound = engine.bind(parameters)
    if native := batch_solver(bound, options):
        batch = native.solve_batch(starts, options, seeds, stop=stop, derivatives=False)
        return Ends(*batch.ends(), batch)
    results = []
    for result in _one_by_one([bound] * len(starts), options, starts, seeds, stop):
        result.hess = None
        results.append(result)
    return Ends(
        np.array([result.x for result in results]),
        np.array([result.fun for result in results]),
        np.array([CODES[result.status] for result in results], int),
        np.array([result.nit for result in results]),
        results,
    )


def find_results(
    engine: Engine,
    parameters: ByName | None,
    options: Options,
    starts: np.ndarray,
    seeds: np.ndarray | None,
    sweep: Sequence[ByName] | None,
    warm: Sequence[np.ndarray | None] | None,
    stop: ctypes.c_int | None,
) -> list[Result]:
    """``sweep`` has each row's parameters, where they do not all share ``parameters``, and ``warm`` its multipliers."""
    shared = engine.bind_to_solve(parameters) if sweep is None else None
    refused: dict[int, Result] = {}
    bounds, is_finite = [], np.isfinite(starts).all(axis=1).tolist()
    for row in range(len(starts)):
        try:
            if not is_finite[row]:
                engine.layout.start(starts[row])
            bounds.append(shared if sweep is None else bind_row(engine, sweep[row]))
        except ProblemError as error:
            refused[row] = _refusal(engine.layout, starts[row], options, error)
    good = [row for row in range(len(starts)) if row not in refused]
    given = bounds, options, starts[good], seeds if seeds is None else seeds[good], stop
    solved = _solve(*given) if warm is None else _one_by_one(*given, [warm[row] for row in good])
    return [refused.get(row) or next(solved) for row in range(len(starts))]


def bind_row(engine: Engine, parameters: ByName | ProblemError) -> Bound:
    if isinstance(parameters, ProblemError):
        raise parameters
    return engine.bind_to_solve(parameters)


def _solve(
    bounds: list[Any], options: Options, starts: np.ndarray, seeds: np.ndarray | None, stop: ctypes.c_int | None
) -> Iterator[Result]:
    is_sweep, native = bounds[0] is not bounds[-1], batch_solver(bounds[0], options)
    own: list[Any] = (
        [_native_for(bound, options) for bound in bounds] if native and is_sweep else [native] * len(bounds)
    )
    if not native or is_sweep and len({solver.sizes for solver in own}) > 1:
        yield from _one_by_one(bounds, options, starts, seeds, stop)
        return
    data = np.array([solver.data for solver in own], np.uintp) if is_sweep else None
    batch = native.solve_batch(starts, options, seeds, data, stop)
    for row, solver in enumerate(own):
        yield solver.result(batch, row, options)


def _one_by_one(
    bounds: list[Any],
    options: Options,
    starts: np.ndarray,
    seeds: np.ndarray | None,
    stop: ctypes.c_int | None,
    warm: Sequence[np.ndarray | None] | None = None,
) -> Iterator[Result]:
    own = copy.copy(options)
    if stop is not None:
        own.callback = lambda step: stop.value or options.callback is not None and options.callback(step)
    for row, bound in enumerate(bounds):
        if stop is not None and stop.value:
            raise InterruptedError  # nobody is waiting for this chunk any more
        own = copy.copy(own)
        own.seed = None if seeds is None else int(seeds[row])
        yield bound.solve(starts[row], own, None if warm is None else warm[row])


def batch_solver(bound: Bound, options: Options) -> NativeBatches | None:
    """The native solver, if its batches can do this. They keep no traces and make no calls back."""
    native = None if options.trace or options.callback else _native_for(bound, options)
    return native if native and native.accepts(options) else None


def _native_for(bound: Bound, options: Options) -> NativeBatches | None:
    programme = bound.objective.programme
    if bound.objective.has_constraints:
        return bound.native_interior
    if programme is None or options.method != DEFAULT_METHOD:
        return bound.native
    # With many kinks each solve is long, and the ordinary solver that may follow it need not be in C.
    if not (programme.outline.has_few_kinks and bound.native and bound.native_interior):
        return None
    return NativeKinked(programme.outline, bound.native_interior, bound.native)


def _refusal(layout: Layout, start: np.ndarray, options: Options, error: ProblemError) -> Result:
    return Result(
        x=start.copy(),
        fun=np.nan,
        jac=np.full(layout.size, np.nan),
        hess=None,
        status=Status.NOT_FINITE,
        message=f"This row could not be solved: {error}.",
        nit=0,
        nfev=0,
        method=options.method,
        seconds=0.0,
        layout=layout,
    )
