"""Batches in C of a problem that has kinks, for which there are two solvers."""

import contextlib
import ctypes
import functools
from collections.abc import Callable

import numpy as np

from ..kinds.constrained import DESCENT_STEPS, after_descent, final_ends, for_descent
from ..result import Result, Status, Step
from ..solver.constrained.programme import Outline
from ..solver.options import Options
from .native import OUTCOMES, STATUSES, Batch, LibrarySolver, NativeBatches, Share, read_head, write_head


class _Row:
    """A solver's batch of one row, as a ``Try``."""

    trace: list[Step] | None = None

    def __init__(self, batch: Batch, is_interior: bool) -> None:
        self.batch, self.is_interior, self.x = batch, is_interior, batch.points()[0]
        self.cause, self.nit, self.nfev, self.fun, self.seconds = read_head(batch.records[0])
        if self.cause < 0:  # the batch was abandoned
            raise InterruptedError
        self.status = OUTCOMES[self.cause // STATUSES].status


class _KinkedBatch(Batch):
    """The ordinary solver's records. Where the interior method has the answer, ``sequels`` has its batch of one row."""

    def __init__(self, records: np.ndarray, size: int, sequels: np.ndarray) -> None:
        super().__init__(records, size)
        self.sequels = sequels

    def __getitem__(self, rows: slice | np.ndarray) -> "_KinkedBatch":
        return _KinkedBatch(self.records[rows], self.size, self.sequels[rows])


class NativeKinked(NativeBatches):
    """``solve_kinked`` for a batch: the short descent takes all the rows at once, and those it leaves go on singly."""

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
        descents, share = self._ordinary.prepare_batch(starts, for_descent(options), seeds, data, stop, derivatives)
        batch = _KinkedBatch(descents.records.copy(), descents.size, np.full(len(starts), None))
        final, claims = final_ends(options.max_iterations, DESCENT_STEPS), dict[int, object]()
        is_final, starts = np.array([status in final for status in Status]), starts.copy()

        def go_on(row: int) -> None:
            one = slice(row, row + 1)

            def run(solver: LibrarySolver, x: np.ndarray, limits: Options) -> _Row:
                own = None if data is None else data[one]
                return _Row(solver.solve_batch(x[None], limits, None, own, stop, derivatives), solver is self._interior)

            solvers = functools.partial(run, self._interior), functools.partial(run, self._ordinary, starts[row])
            descent = _Row(descents[one], False)
            end = after_descent(self._outline, *solvers, options, [descent], descent.x, descent.fun)
            head = end.cause, end.nit, end.nfev, end.fun, end.seconds
            write_head(end.batch.records[0], 0, *head)
            if end.is_interior:
                batch.sequels[row], batch.points()[row] = end.batch, end.x
            else:
                batch.records[row, 1:] = end.batch.records[0, 1:]
            write_head(batch.records[row], 0, *head)

        def solve(descend: Callable[[], None], low: int, high: int) -> None:
            descend()
            rows = low + np.flatnonzero(descents[low:high].is_solved())
            is_done = is_final[descents.statuses(rows)]
            batch.records[rows[is_done]] = descents.records[rows[is_done]]
            with contextlib.suppress(InterruptedError):
                for row in rows[~is_done].tolist():
                    if claims.setdefault(row, mine := object()) is mine:  # other threads look at the same rows
                        go_on(row)

        return batch, lambda low, high: functools.partial(solve, share(low, high), low, high)

    def result(self, batch: Batch, row: int, options: Options) -> Result:
        assert isinstance(batch, _KinkedBatch)
        if sequel := batch.sequels[row]:
            return self._interior.result(sequel, 0, options)
        return self._ordinary.result(batch, row, options)
