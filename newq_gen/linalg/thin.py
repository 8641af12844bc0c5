"""qdldl's LDL' factorisation, in its own order of approximate minimum degree. It is the quickest for thin factors."""

import weakref
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .patterns import Inverse, Pivoted, coordinates, if_definite, with_entries

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@cache
def has_qdldl() -> bool:
    """A generated module may run where there is only SciPy."""
    try:
        import qdldl
    except ImportError:
        return False
    return hasattr(qdldl.Solver, "factors")


class Qdldl:
    """A solver of qdldl's holds the symbolic analysis and one factor, which an update overwrites.

    So each factor that is in use, in any thread, has a solver to itself, and hands it back when it is dropped.
    """

    order = None

    def __init__(self, matrix: "csr_array") -> None:
        from scipy.sparse import csc_matrix

        # The rows of the lower triangle are the columns of the upper one. Each ends on the diagonal.
        size, (rows, columns) = matrix.shape[0], coordinates(matrix)
        below = np.flatnonzero(columns < rows)
        ends = np.cumsum(np.bincount(rows[below], minlength=size))
        self._entries, self._diagonal = np.insert(below, ends, 0), ends + np.arange(size)
        pattern = np.insert(columns[below], ends, np.arange(size)), np.r_[0, self._diagonal + 1]
        self._upper = csc_matrix((np.zeros(self._entries.size), *pattern), matrix.shape)
        self._idle: list[Any] = []

    def factor(self, entries: np.ndarray, diagonal: np.ndarray) -> Inverse | None:
        return if_definite(self.pivoted(entries, diagonal))

    def pivoted(self, entries: np.ndarray, diagonal: np.ndarray) -> Pivoted | None:
        values = entries.take(self._entries)
        values[self._diagonal] = diagonal
        if (solver := self._solver(with_entries(self._upper, values))) is None:
            return None

        def inverse(vector: np.ndarray) -> np.ndarray:
            return solver.solve(vector)

        weakref.finalize(inverse, self._idle.append, solver)
        # An update stops in silence at a pivot of 0, which it leaves among the others.
        _, pivots, order = solver.factors()
        return inverse, pivots, order

    def _solver(self, upper: "csr_array") -> Any:
        import qdldl

        try:
            solver = self._idle.pop()
        except IndexError:
            try:
                return qdldl.Solver(upper, upper=True)
            except RuntimeError as error:
                if "quasi-definite" in str(error):  # a pivot is 0
                    return None
                raise MemoryError(f"qdldl could not order a matrix with {upper.nnz:,} entries: {error}") from None
        solver.update(upper, upper=True)
        return solver
