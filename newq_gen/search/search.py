"""``Model.search``: rounds of local solves, and the distinct minima that they reach."""

import bisect
import contextlib
import functools
import itertools
import math
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends.c.cores import one_thread_each
from ..engine import Bound, Engine
from ..layout import PointLike
from ..problem.columns import NewValues
from ..program.collector import collector_paused
from ..result import SUCCESSES, Result, Status
from ..runtime.overrides import resumed
from ..runtime.parameters import Values
from ..solver.options import Options
from .chunks import Ends, batch_solver, find_ends, threads_help
from .hopping import Hopping
from .minima import distinct_minima
from .progress import Progress
from .region import Region
from .relay import Relay
from .workers import Workers, count_jobs, positive_count

# No minima, yet points worth hopping from.
_FOOTHOLDS = Status.SADDLE, Status.NOT_A_ROOT, Status.STALLED, Status.MAX_ITERATIONS
# After any other end the constraints may not hold, and then a low value means nothing.
_FEASIBLE = *SUCCESSES, Status.SADDLE
# As ``Relay.solve``.
_SolveRound = Callable[[int, np.ndarray, np.ndarray, int], Iterator[tuple[int, Ends]]]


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
    start: PointLike | Result | None = None,
    **solve_options: Any,
) -> Survey:
    """``time_limit`` is for the whole search. It, or Ctrl-C, ends the search early with a warning."""
    tries, options = positive_count(tries, "tries"), Options(seed=seed, **solve_options)
    values = engine.settled(parameters)
    bound = engine.bind_to_solve(values)
    starts = engine.starts if start is None else [engine.layout.start(resumed(start, bound.objective)[0])]
    region = Region(engine.layout, starts, engine.bounds)
    generator = np.random.default_rng(options.seed)
    hopping = Hopping(region, starts, generator)
    chunks: dict[int, Ends] = {}  # by the number of their first solve
    is_interrupted, useful = False, _FEASIBLE if bound.objective.has_constraints else (*SUCCESSES, *_FOOTHOLDS)
    try:
        with _round_solver(engine, values, bound, options, jobs, executor) as solve, Progress(tries) as progress:
            for first, ends in _rounds(hopping, generator, solve, tries, useful):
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
    with collector_paused():  # a spot for each end would set it off, over all of sympy's objects
        minima = _collect(engine, bound, options, region, ordered) if ordered else []
    return Survey(minima, statuses, is_interrupted)


@contextlib.contextmanager
def _round_solver(
    engine: Engine, values: Values | None, bound: Bound, options: Options, jobs: int | None, executor: Executor | None
) -> Iterator[_SolveRound]:
    native = batch_solver(bound, options)  # which may have to build it, before the clock starts
    deadline = time.monotonic() + (math.inf if options.time_limit is None else options.time_limit)
    if native and executor is None:
        with one_thread_each(), Relay(native, options, count_jobs(jobs), deadline) as relay:
            yield relay.solve
        return
    task = functools.partial(find_ends, engine, values, options)
    with Workers(jobs, executor, threads_help(bound, options), (engine, values, options.callback)) as workers:
        yield lambda first, starts, seeds, _: (
            (first + rows.start, ends) for rows, ends in workers.map(task, [starts, seeds], deadline)
        )


def _rounds(
    hopping: Hopping, generator: np.random.Generator, solve: _SolveRound, tries: int, useful: tuple[Status, ...]
) -> Iterator[tuple[int, Ends]]:
    done = learnt = 0
    # Of the solves from number ``learnt`` on. NaN marks one that has not ended.
    x, fun = np.empty((0, hopping.size)), np.empty(0)
    while done < tries:
        starts, awaited = hopping.propose()
        seeds = generator.integers(2**63, size=len(starts), dtype=np.uint64)
        if len(starts) >= (left := tries - done):
            starts, seeds, awaited = starts[:left], seeds[:left], left
        x, fun = np.concatenate([x, starts]), np.concatenate([fun, [np.nan] * len(starts)])
        for first, ends in solve(done, starts, seeds, awaited):
            rows = slice(first - learnt, first - learnt + len(ends.x))
            is_useful = ends.have(*useful) & np.isfinite(ends.fun)
            x[rows], fun[rows] = ends.x, np.where(is_useful, ends.fun, np.inf)
            yield first, ends
        count = done + awaited - learnt
        if awaited == left or math.isnan(fun[:count].min()):
            return
        hopping.learn(x[:count], fun[:count])
        x, fun, done, learnt = x[count:], fun[count:], done + len(starts), learnt + count


def _collect(engine: Engine, bound: Bound, options: Options, region: Region, chunks: list[Ends]) -> list[Result]:
    x, fun, status, nit = (np.concatenate([chunk[field] for chunk in chunks]) for field in range(4))
    ends = Ends(x, fun, status, nit, None)
    firsts = [0, *itertools.accumulate(len(chunk.x) for chunk in chunks)]

    def result_of(row: int) -> Result:
        chunk = bisect.bisect_right(firsts, row) - 1
        return chunks[chunk].result(row - firsts[chunk], bound, options)

    rows = np.flatnonzero(ends.have(*SUCCESSES))
    are_solutions = engine.kind.seeks_zero
    has_marks = not bound.objective.programme and not any(isinstance(chunk.details, list) for chunk in chunks)
    marks = np.concatenate([chunk.details.marks() for chunk in chunks])[rows] if has_marks else None
    found, results = (ends.x[rows], ends.fun[rows], ends.have(Status.FLAT)[rows]), []
    for minimum in distinct_minima(bound.objective, region, *found, are_solutions, lambda k: result_of(rows[k]), marks):
        result = result_of(int(rows[minimum.index]))
        result.hits = minimum.hits
        if minimum.spots > 1:
            result.message += f" It stands for {minimum.spots} equivalent points."
        results.append(result)

    is_void = np.isnan(ends.fun)
    if results and bound.objective.has_constraints:
        is_void |= ~ends.have(*_FEASIBLE, Status.DIVERGED)
    lowest = int(np.where(is_void, np.inf, ends.fun).argmin())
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
