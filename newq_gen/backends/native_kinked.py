"""Batches in C of a problem that has kinks, for which there are two solvers."""

import ctypes
import functools
from collections.abc import Callable

import numpy as np

from ..kinds.constrained import first_stands, first_try, second_try
from ..result import Result, Status
from ..solver.constrained.programme import Outline
from ..solver.options import Options
from .native import OUTCOMES, STATUSES, Batch, LibrarySolver, NativeBatches, Share, read_head, write_head


class _KinkedBatch(Batch):
    """The interior method's records. Where the ordinary solver has the answer, ``sequels`` has its batch of one row."""

    def __init__(self, first: Batch, sequels: np.ndarray) -> None:
        super().__init__(first.records, first.size)
        self.sequels = sequels

    def __getitem__(self, rows: slice | np.ndarray) -> "_KinkedBatch":
        return _KinkedBatch(super().__getitem__(rows), self.sequels[rows])


class NativeKinked(NativeBatches):
    """``solve_kinked`` for a batch: the interior method takes all the rows, and the ordinary solver those it leaves."""

    def __init__(self, outline: Outline, interior: LibrarySolver, ordinary: LibrarySolver) -> None:
        self._outline, self._interior, self._ordinary = outline, interior, ordinary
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
        limited, retried = first_try(self._outline, options)
        first, share = self._interior.prepare_batch(starts, limited, seeds, data, stop)
        batch, claims = _KinkedBatch(first, np.full(len(starts), None)), dict[int, object]()
        is_retried, starts = np.array([status in retried for status in Status]), starts.copy()

        def begin_again(row: int) -> None:
            cause, nit, nfev, fun, seconds = read_head(record := first.records[row])
            one, left = slice(row, row + 1), second_try(options, nit, seconds)
            own_data = None if data is None else data[one]
            second, again = self._ordinary.prepare_batch(starts[one], left, None, own_data, stop, derivatives)
            again(0, 1)()
            if not second.is_solved()[0]:
                return
            ending, steps, evaluations, value, time = read_head(second.records[0])
            if not first_stands(OUTCOMES[cause // STATUSES].status, OUTCOMES[ending // STATUSES].status):
                cause, fun, first.points()[one], batch.sequels[row] = ending, value, second.points(), second
            for each in record, second.records[0]:
                write_head(each, 0, cause, nit + steps, nfev + evaluations, fun, seconds + time)

        def solve(interior: Callable[[], None], low: int, high: int) -> None:
            interior()
            solved = low + np.flatnonzero(first[low:high].is_solved())
            for row in solved[is_retried[first.statuses(solved)]].tolist():
                if stop is not None and stop.value:
                    return
                if claims.setdefault(row, mine := object()) is mine:  # other threads look at the same rows
                    begin_again(row)

        return batch, lambda low, high: functools.partial(solve, share(low, high), low, high)

    def result(self, batch: Batch, row: int, options: Options) -> Result:
        assert isinstance(batch, _KinkedBatch)
        if sequel := batch.sequels[row]:
            return self._ordinary.result(sequel, 0, options)
        return self._interior.result(batch, row, options)
