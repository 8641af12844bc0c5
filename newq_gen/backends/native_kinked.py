"""Batches in C of a problem that has kinks, for which there are two solvers."""

import copy
import ctypes
import functools
from collections.abc import Callable

import numpy as np

from ..result import SUCCESSES, Result, Status
from ..solver.options import Options
from .native import OUTCOMES, STATUSES, Batch, LibrarySolver, NativeBatches, Share, read_head, write_head
from .native_interior import NativeInterior

_STALLED = list(Status).index(Status.STALLED)


class _KinkedBatch(Batch):
    """``sequels`` has the interior method's record of each row that it has solved."""

    def __init__(self, first: Batch, sequels: Batch) -> None:
        super().__init__(first.records, first.size)
        self.sequels = sequels

    def __getitem__(self, rows: slice | np.ndarray) -> "_KinkedBatch":
        return _KinkedBatch(super().__getitem__(rows), self.sequels[rows])


class NativeKinked(NativeBatches):
    """As in ``solve_kinked`` with few kinks, the interior method goes on where the ordinary solver stalls."""

    def __init__(self, ordinary: LibrarySolver, interior: NativeInterior) -> None:
        self._ordinary, self._interior = ordinary, interior
        self.data, self.sizes = ordinary.data, (ordinary.sizes, interior.sizes)

    def accepts(self, options: Options) -> bool:
        return self._ordinary.accepts(options) and self._interior.accepts(options)

    def prepare_batch(
        self,
        starts: np.ndarray,
        options: Options,
        seeds: np.ndarray | None = None,
        data: np.ndarray | None = None,
        stop: ctypes.c_int | None = None,
        derivatives: bool = True,
    ) -> tuple[Batch, Share]:
        first, share = self._ordinary.prepare_batch(starts, options, seeds, data, stop, derivatives)
        batch, claims = _KinkedBatch(first, self._interior.prepare_batch(starts, options)[0]), dict[int, object]()

        def solve(ordinary: Callable[[], None], low: int, high: int) -> None:
            ordinary()
            for row in (low + np.flatnonzero(first[low:high].ends()[2] == _STALLED)).tolist():
                if claims.setdefault(row, mine := object()) is mine:  # other threads look at the same rows
                    self._go_on(batch[row : row + 1], options, None if data is None else data[row : row + 1], stop)

        return batch, lambda low, high: functools.partial(solve, share(low, high), low, high)

    def result(self, batch: Batch, row: int, options: Options) -> Result:
        assert isinstance(batch, _KinkedBatch)
        if batch.sequels[row : row + 1].is_solved().all():
            return self._interior.result(batch.sequels, row, options)
        return self._ordinary.result(batch, row, options)

    def _go_on(self, batch: _KinkedBatch, options: Options, data: np.ndarray | None, stop: ctypes.c_int | None) -> None:
        """With a batch of one row, whose record is brought up to date."""
        (record,), x, left = batch.records, batch.ends()[0], copy.copy(options)
        cause, nit, nfev, fun, seconds = read_head(record)
        left.max_iterations -= nit
        left.time_limit = options.time_limit and max(options.time_limit - seconds, 0.0)
        second, share = self._interior.prepare_batch(x, left, None, data, stop, True, np.zeros(self._interior.rows))
        share(0, 1)()
        if not second.is_solved().all():
            return
        ending, steps, evaluations, value, time = read_head(sequel := second.records[0])
        totals = nit + steps, nfev + evaluations
        if OUTCOMES[ending // STATUSES].status in SUCCESSES:
            write_head(sequel, 0, ending, *totals, value, seconds + time)
            cause, fun, x[:], batch.sequels.records[:] = ending, value, second.ends()[0], sequel
        write_head(record, 0, cause, *totals, fun, seconds + time)
