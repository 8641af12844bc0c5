"""Hands chunks to an executor, and sends a chunk again with the parcels that its worker turned out to lack."""

import itertools
import math
import queue
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

from .dask_hints import is_dask, submit_options
from .parcel import Chunk, Missing, Parcels, run_chunk

_TRAVELLING_BYTES = 2**28  # no further parcel sets out while this much is on its way, as each is a copy in memory


class _Trip(NamedTuple):
    rows: range
    call: Callable[[], Any]
    worker: str | None = None  # for whom the enclosed parcels are meant
    enclosed: frozenset[str] = frozenset()
    began: int = 0


class Courier:
    def __init__(self, executor: Executor, shared: Iterable[object]) -> None:
        self._executor = executor
        # A callback from a script is treated as the executor itself would: by its code on Dask, else by its name.
        self._parcels = Parcels(shared, by_name=not is_dask(executor))
        self._running: dict[Future[Any], _Trip] = {}
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._waiting: list[_Trip] = []  # for a parcel that another chunk is carrying
        self._clock = itertools.count()
        self._delivered: dict[tuple[str | None, str], float] = {}  # by worker and key; infinite while on the way

    @property
    def unanswered(self) -> int:
        return len(self._running) + len(self._waiting)

    def send(self, rows: range, call: Callable[[], Any]) -> None:
        self._submit(_Trip(rows, call))

    def receive(self, timeout: float) -> tuple[range, float, Any] | None:
        """The rows, the seconds and the answer of a chunk, or None if there is none yet."""
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        trip, answer = self._running.pop(future), future.result()
        self._mark(trip, next(self._clock))
        if trip.enclosed or not isinstance(answer, Missing):
            waiting, self._waiting = self._waiting, []
            for other in waiting:
                self._submit(other)
        if isinstance(answer, Missing):
            self._retry(trip, answer)
            return None
        return trip.rows, answer[0], answer[1]

    def cancel(self) -> None:
        for future in self._running:
            future.cancel()

    def _retry(self, trip: _Trip, missing: Missing) -> None:
        bare = _Trip(trip.rows, trip.call)
        delivered = max(self._delivered.get((missing.worker, key), -1) for key in missing.keys)
        travelling = sum(len(self._parcels.contents[key]) for other in self._running.values() for key in other.enclosed)
        if delivered == math.inf or travelling >= _TRAVELLING_BYTES:
            self._waiting.append(bare)
        elif delivered > trip.began and not trip.enclosed:  # the answer is out of date
            self._submit(bare)
        else:
            # It may come to yet another worker, so it keeps what it had. In the end it has all that it needs.
            self._submit(bare._replace(worker=missing.worker, enclosed=trip.enclosed | missing.keys))

    def _submit(self, trip: _Trip) -> None:
        chunk = Chunk(trip.call, self._parcels, trip.enclosed)
        future = self._executor.submit(run_chunk, chunk, **submit_options(self._executor, trip.worker))
        self._running[future] = trip._replace(began=next(self._clock))
        self._mark(trip, math.inf)
        future.add_done_callback(self._finished.put)

    def _mark(self, trip: _Trip, when: float) -> None:
        for key in trip.enclosed:
            self._delivered[trip.worker, key] = when
