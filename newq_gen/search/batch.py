"""``Model.solve_many``."""

import copy
import functools
import numbers
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..engine import Bound, Engine
from ..errors import ProblemError
from ..layout import ByName, PointLike, as_numbers
from ..problem.columns import TABLE_OR_PATH, NewValues, is_one_table
from ..result import DeferredResult, Result
from ..runtime.overrides import resumed
from ..runtime.parameters import Values
from ..solver.options import Options
from .chunks import bind_row, find_results, threads_help
from .parcel import identity
from .progress import Progress
from .workers import Workers


def solve_many(
    engine: Engine,
    starts: ArrayLike | Sequence[PointLike | Result],
    defer: Callable[[Result, Values | None], object],
    *,
    parameters: NewValues | Sequence[NewValues] | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    **solve_options: Any,
) -> list[Result]:
    """A result for each start, in order. Row ``k`` is solved with the seed ``seed + k``.

    A result whose Hessian was too large to form is handed to ``defer``, with a copy of its parameters.
    """
    options = Options(**solve_options)
    points, warm = _read_starts(starts, engine)
    sweep = _read_sweep(engine, parameters, len(points))
    if not len(points):
        return []
    shared = engine.settled(cast(NewValues | None, parameters)) if sweep is None else None
    bound = engine.bind(shared) if sweep is None else _first_sound_row(engine, sweep)
    seeds = None if options.seed is None else np.uint64(options.seed % 2**64) + np.arange(len(points), dtype=np.uint64)
    results: list[Any] = [None] * len(points)
    task = functools.partial(find_results, engine, shared, options)
    common = [engine, shared, options.callback, *(_repeated(sweep) if sweep and executor is not None else ())]
    with Workers(jobs, executor, threads_help(bound, options), common) as workers, Progress(len(points)) as progress:
        for rows, chunk in workers.map(task, [points, seeds, sweep, warm]):
            results[rows.start : rows.stop] = chunk
            progress.advance(len(rows))
    copies: dict[int, Any] = {}
    for row, result in enumerate(results if bound.objective.products else ()):
        if isinstance(result, DeferredResult):
            defer(result, copy.deepcopy(engine.settled(shared if sweep is None else sweep[row]), copies))
    return results


def _read_starts(starts: Any, engine: Engine) -> tuple[np.ndarray, Sequence[np.ndarray | None] | None]:
    """One flat start in each row; and each row's multipliers, if any is a result that brings some."""
    layout = engine.layout
    if hasattr(starts, "columns") and set(map(str, starts.columns)) == set(layout.shapes):
        starts = np.column_stack([starts[name] for name in layout.shapes])
    elif hasattr(starts, "columns"):
        starts = np.asarray(starts)
    if isinstance(starts, Mapping | str) or not np.iterable(starts):
        raise ProblemError(f"starts must be a sequence of starts, not {type(starts).__name__}")
    if not isinstance(starts, np.ndarray):
        starts = list(starts)
    try:
        array = as_numbers(starts, "the starts")
        if array.size == len(array) * layout.size:
            return array.reshape(len(array), layout.size), None
    except ProblemError:
        pass  # mappings, results, complex numbers, or a fault that the row's own message will name
    points, warm = zip(*(resumed(start, engine.default.objective) for start in starts), strict=True)
    rows = np.array([layout.flatten(point, f"starts[{row}]") for row, point in enumerate(points)])
    return rows, warm if any(each is not None for each in warm) else None


def _read_sweep(engine: Engine, parameters: object, rows: int) -> list[Any] | None:
    """Each row's own parameters, or None if one mapping serves them all."""
    if parameters is None or is_one_table(parameters) or not np.iterable(parameters):
        return None
    sweep = list(parameters)
    if len(sweep) != rows:
        raise ProblemError(f"there are {rows} starts but {len(sweep)} sets of parameters; give one set, or one each")

    # A worker may have another directory, or another disk. A row that cannot be read carries its error.
    @functools.cache
    def read(table: Any) -> ByName | ProblemError | None:
        try:
            return engine.settled(table)
        except ProblemError as error:
            return error

    return [read(cast(Hashable, row)) if isinstance(row, TABLE_OR_PATH) else row for row in sweep]


def _repeated(sweep: list[ByName]) -> list[object]:
    """The arrays and tables that several rows have in common, as when one number is swept over the same data."""
    parts = [part for row in sweep for part in (row.values() if isinstance(row, Mapping) else [row])]
    counts = Counter(identity(part) for part in parts if not isinstance(part, numbers.Number))
    return [part for part in parts if counts[identity(part)] > 1]


def _first_sound_row(engine: Engine, sweep: list[ByName]) -> Bound:
    """A bad row is a status in that row, but if all are bad then the call is at fault."""
    errors = []
    for parameters in sweep:
        try:
            return bind_row(engine, parameters)
        except ProblemError as error:
            errors.append(error)
    raise errors[0]
