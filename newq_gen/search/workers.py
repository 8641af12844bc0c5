"""Rows of work, shared out in chunks among threads or an executor's workers.

Chunks are sized by how long rows have taken so far. That never changes a result, as every row has its own seed.
"""

import ctypes
import functools
import math
import numbers
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, Self, TypeVar

from ..backends.c.cores import usable_cores
from ..errors import ProblemError
from .courier import Courier
from .parcel import timed

Answer = TypeVar("Answer")

# The seconds in a chunk: enough to be worth sending, and few enough for progress to show and little to be lost.
_LOCAL_SECONDS = 2e-4, 0.05
_REMOTE_SECONDS = 0.02, 0.5
_UNKNOWN_WORKERS = 64  # an executor does not tell how many it has
POLL_SECONDS = 0.1  # on Windows, Ctrl-C does not interrupt a wait


class Workers:
    """Use as a context manager: leaving it stops whatever still runs.

    ``threads_help`` is false for work that holds the GIL, which then runs in the calling thread unless ``jobs`` says
    otherwise. ``shared`` are the objects that many chunks refer to, which another process should get only once.
    """

    def __init__(
        self, jobs: int | None, executor: Executor | None, threads_help: bool, shared: Iterable[object] = ()
    ) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise ProblemError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
        if jobs is None and executor is not None:
            self._count = _UNKNOWN_WORKERS
        else:
            self._count = 1 if jobs is None and not threads_help else count_jobs(jobs)
        self._is_local = executor is None
        if executor is None and (threads_help or self._count > 1):
            executor = ThreadPoolExecutor(self._count, "newq-gen")
        self._executor = executor
        self._stop = ctypes.c_int(0) if self._is_local and executor else None
        self._courier = None if executor is None else Courier(executor, shared)
        self._row_seconds = math.nan

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._courier is not None:
            self._courier.cancel()
        if self._stop is not None and self._executor is not None:
            self._stop.value = 1
            self._executor.shutdown()

    def map(
        self, task: Callable[..., Answer], columns: Sequence[Any], deadline: float = math.inf
    ) -> Iterator[tuple[range, Answer]]:
        """Yield ``task(*columns of a chunk, stop)`` with its rows, as chunks finish and until ``deadline``.

        ``stop`` is None, or a flag that a long task should watch.
        """
        total, sent, courier = len(columns[0]), 0, self._courier
        while time.monotonic() < deadline:
            if sent < total and (courier is None or courier.unanswered < 2 * self._count):
                rows = range(sent, sent + self._chunk_size(total - sent))
                sent = rows.stop
                arguments = [column if column is None else column[rows.start : rows.stop] for column in columns]
                is_trifle = self._is_local and total * self._row_seconds < 2 * _LOCAL_SECONDS[0]
                if courier is None or is_trifle:
                    yield rows, self._clock(rows, *timed(functools.partial(task, *arguments, None)))
                else:
                    courier.send(rows, functools.partial(task, *arguments, self._stop))
            elif courier is None or not courier.unanswered:
                return
            elif finished := courier.receive(max(0.0, min(POLL_SECONDS, deadline - time.monotonic()))):
                yield finished[0], self._clock(*finished)

    def _chunk_size(self, remaining: int) -> int:
        """Chunks shrink towards the end, so that the workers finish together."""
        share = math.ceil(remaining / (2 * self._count))
        if math.isnan(self._row_seconds):
            return min(share, 1 if self._is_local else 16)
        least, most = (
            seconds / self._row_seconds for seconds in (_LOCAL_SECONDS if self._is_local else _REMOTE_SECONDS)
        )
        return min(remaining, math.ceil(min(max(share, least), most)))

    def _clock(self, rows: range, seconds: float, answer: Answer) -> Answer:
        latest = max(seconds / len(rows), 1e-8)
        self._row_seconds = latest if math.isnan(self._row_seconds) else (self._row_seconds + latest) / 2
        return answer


def count_jobs(jobs: int | None) -> int:
    return usable_cores() if jobs is None or jobs == -1 else positive_count(jobs, "jobs")


def positive_count(given: object, name: str) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not float(given) >= 1 or given % 1 != 0:
        raise ProblemError(f"{name} must be a whole number, 1 or more, not {given!r}")
    return math.floor(float(given))
