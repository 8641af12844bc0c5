"""A search's rounds on the C solver, shared among the calling thread and its helpers.

A round may be only eight solves, so it is not cut into chunks: each thread claims one row after another, in C. The rows
that the next round does not wait for come last, and keep the helpers busy while the caller plans it.
"""

import contextlib
import ctypes
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from ..backends.native import Batch, NativeBatches
from ..solver.options import Options
from .chunks import Ends
from .workers import POLL_SECONDS

# Less work than this is done before a sleeping thread would have joined in.
_WORTH_SHARING_SECONDS = 1.5e-4


class _Share:
    """Rows that several threads solve at once."""

    def __init__(self, solve: Callable[[], None]) -> None:
        self._solve = solve
        self._helping: list[threading.Lock] = []  # each is held until its helper has finished
        self._error: BaseException | None = None

    def help(self) -> None:
        with (lock := threading.Lock()):
            self._helping.append(lock)
            try:
                self._solve()
            except BaseException as error:
                self._error = error

    def finish(self) -> None:
        """Once no row is left to claim, a helper that has not begun has nothing to add."""
        self._solve()
        for lock in self._helping[:]:
            while not lock.acquire(timeout=POLL_SECONDS):
                pass
        if self._error:
            raise self._error


class _Leg(NamedTuple):
    first: int  # the number of its first solve
    batch: Batch
    share: _Share


class Relay:
    """Use as a context manager: leaving it stops whatever still runs, as ``deadline`` does."""

    def __init__(self, native: NativeBatches, options: Options, threads: int, deadline: float) -> None:
        self._native, self._options, self._threads, self._deadline = native, options, threads, deadline
        self._stop = ctypes.c_int(0)
        self._shares: queue.SimpleQueue[_Share | None] = queue.SimpleQueue()
        self._helpers: list[threading.Thread] = []
        self._alarm: threading.Timer | None = None
        self._legs: list[_Leg] = []  # whose ends have not been told
        self._row_seconds = math.inf

    def __enter__(self) -> Self:
        if (seconds := self._deadline - time.monotonic()) < threading.TIMEOUT_MAX:
            self._alarm = threading.Timer(seconds, setattr, (self._stop, "value", 1))
            self._alarm.daemon = True
            self._alarm.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._alarm:
            self._alarm.cancel()
            self._alarm.join()
        self._halt()

    def solve(self, first: int, starts: np.ndarray, seeds: np.ndarray, awaited: int) -> Iterator[tuple[int, Ends]]:
        """The ends that the last round left, and those of the first ``awaited`` rows, by the number of their first.

        After the deadline or Ctrl-C, they are those of the solves that had finished.
        """
        batch, rows = self._native.prepare_batch(starts, self._options, seeds, stop=self._stop, derivatives=False)
        due = len(self._legs) + 1
        try:
            for low, high in (0, awaited), (awaited, len(starts)):
                if low < high:
                    self._legs.append(_Leg(first + low, batch[low:high], _Share(rows(low, high))))
                    self._offer(self._legs[-1].share, high - low, len(starts))
            for leg in self._legs[:due]:
                leg.share.finish()
        except KeyboardInterrupt:
            yield from self._salvage()
            raise
        if self._stop.value or time.monotonic() >= self._deadline:
            yield from self._salvage()
            return
        self._row_seconds = self._legs[due - 1].batch.seconds() / awaited
        for _ in range(due):
            leg = self._legs.pop(0)
            yield leg.first, Ends(*leg.batch.ends(), leg.batch)

    def _offer(self, share: _Share, rows: int, rows_in_round: int) -> None:
        if rows_in_round * self._row_seconds < _WORTH_SHARING_SECONDS:
            return
        for helper in range(min(self._threads - 1, rows)):
            if helper == len(self._helpers):
                # A daemon, so that a second Ctrl-C during the halt cannot leave the program waiting for it.
                self._helpers.append(threading.Thread(target=self._help, name=f"newq-gen_{helper}", daemon=True))
                self._helpers[-1].start()
            self._shares.put(share)

    def _help(self) -> None:
        while (share := self._shares.get()) and not self._stop.value:
            share.help()

    def _halt(self) -> None:
        self._stop.value = 1
        for _ in self._helpers:
            self._shares.put(None)
        for thread in self._helpers:
            with contextlib.suppress(RuntimeError):  # it could not be started
                thread.join()

    def _salvage(self) -> Iterator[tuple[int, Ends]]:
        self._halt()
        legs, self._legs = self._legs, []
        for leg in legs:
            if len((solved := leg.batch[leg.batch.is_solved()]).records):
                yield leg.first, Ends(*solved.ends(), solved)
