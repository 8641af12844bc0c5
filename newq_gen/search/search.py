"""``Model.search``: rounds of local solves, and the distinct minima that they reach."""

import bisect
import functools
import itertools
import math
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine import Bound, Engine
from ..layout import PointLike
from ..problem.columns import NewValues
from ..result import Result, Status
from ..solver.options import Options
from .chunks import Ends, find_ends, threads_help
from .hopping import Hopping
from .minima import distinct_minima
from .progress import Progress
from .region import Region
from .workers import Workers, positive_count

_SUCCESSES = Status.MINIMUM, Status.FLAT
# No minima, yet points worth hopping from.
_FOOTHOLDS = Status.SADDLE, Status.NOT_A_ROOT, Status.STALLED, Status.MAX_ITERATIONS


@dataclass
class Survey:
    """All that a search found out."""

    minima: list[Result]
    statuses: Counter[Status]  # of every solve that finished
    is_interrupted: bool


def search(engine: Engine, tries: int, **options: Any) -> list[Result]:
    """The distinct minima that ``tries`` local solves reach, lowest first."""
    return survey(engine, tries, **options).minima


def survey(
    engine: Engine,
    tries: int,
    *,
    seed: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    parameters: NewValues | None = None,
    start: PointLike | None = None,
    **solve_options: Any,
) -> Survey:
    """``time_limit`` is for the whole search. It, or Ctrl-C, ends the search early with a warning."""
    tries, options = positive_count(tries, "tries"), Options(seed=seed, **solve_options)
    parameters = engine.settled(parameters)
    bound = engine.bind(parameters)
    starts = engine.starts if start is None else [engine.layout.start(start)]
    region = Region(engine.layout, starts, engine.bounds)
    generator = np.random.default_rng(options.seed)
    hopping = Hopping(region, starts, generator)
    task = functools.partial(find_ends, engine, parameters, options)
    chunks: dict[int, Ends] = {}  # by the number of their first solve
    is_interrupted = False
    shared = engine, parameters, options.callback
    try:
        with Workers(jobs, executor, threads_help(bound, options), shared) as workers, Progress(tries) as progress:
            deadline = time.monotonic() + (math.inf if options.time_limit is None else options.time_limit)
            for first, ends in _rounds(hopping, generator, workers, task, tries, deadline):
                chunks[first] = ends
                progress.note = f"lowest {hopping.lowest:.8g}" if hopping.lowest < math.inf else ""
                progress.advance(len(ends.x))
    except KeyboardInterrupt:
        is_interrupted = True
    ordered = [chunks[first] for first in sorted(chunks)]
    every = list(Status)
    statuses = Counter(every[code] for ends in ordered for code in ends.status.tolist())
    if statuses.total() < tries:
        cause = "was interrupted" if is_interrupted else "reached its time limit"
        warnings.warn(f"the search {cause} after {statuses.total()} of {tries} solves", stacklevel=4)
    minima = _collect(engine, bound, options, region, ordered) if ordered else []
    return Survey(minima, statuses, is_interrupted)


def _rounds(
    hopping: Hopping, generator: np.random.Generator, workers: Workers, task: Any, tries: int, deadline: float
) -> Iterator[tuple[int, Ends]]:
    done = 0
    while done < tries:
        starts = hopping.propose()
        seeds = generator.integers(2**63, size=len(starts), dtype=np.uint64)
        x, fun, missing = np.empty_like(starts), np.empty(len(starts)), len(starts)
        for rows, ends in workers.map(task, [starts[: tries - done], seeds], deadline):
            is_useful = ends.have(*_SUCCESSES, *_FOOTHOLDS) & np.isfinite(ends.fun)
            x[rows.start : rows.stop], fun[rows.start : rows.stop] = ends.x, np.where(is_useful, ends.fun, np.inf)
            missing -= len(rows)
            yield done + rows.start, ends
        if missing:
            return
        hopping.learn(x, fun)
        done += len(starts)


def _collect(engine: Engine, bound: Bound, options: Options, region: Region, chunks: list[Ends]) -> list[Result]:
    x, fun, status, nit = (np.concatenate([chunk[field] for chunk in chunks]) for field in range(4))
    ends = Ends(x, fun, status, nit, None)
    firsts = [0, *itertools.accumulate(len(chunk.x) for chunk in chunks)]

    def result_of(row: int) -> Result:
        chunk = bisect.bisect_right(firsts, row) - 1
        return chunks[chunk].result(row - firsts[chunk], bound, options)

    rows = np.flatnonzero(ends.have(*_SUCCESSES))
    are_solutions = engine.kind.seeks_zero
    results = []
    for minimum in distinct_minima(
        bound.objective, region, ends.x[rows], ends.fun[rows], ends.have(Status.FLAT)[rows], are_solutions
    ):
        result = result_of(int(rows[minimum.index]))
        result.hits = minimum.hits
        if minimum.spots > 1:
            result.message += f" It stands for {minimum.spots} equivalent points."
        results.append(result)

    lowest = int(np.where(np.isnan(ends.fun), np.inf, ends.fun).argmin())
    if not results:
        failure = result_of(lowest)
        warnings.warn(f"no solve succeeded; the lowest ended as {failure.status}. {failure.message}", stacklevel=5)
    elif (
        not are_solutions
        and ends.fun[lowest] < results[0].fun - 1e-8 * (abs(results[0].fun) + np.ptp(ends.fun[rows]))
        and not (abs(ends.x[rows] - ends.x[lowest]) <= 1e-6 * region.radius).all(axis=1).any()
    ):
        failure = result_of(lowest)
        warnings.warn(
            f"a solve got down to {failure.fun:.8g}, below every minimum found, but ended as {failure.status}. "
            + failure.message,
            stacklevel=5,
        )
    return results
