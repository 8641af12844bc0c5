"""Sparse Jacobians. They have the operators that the solver applies to a dense one, and keep their pattern."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Mask, Rows, Variables
from .lu import Pivoting
from .patterns import coordinates, pairs_within, with_entries, with_places

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The products in J'J are listed once, at 20 bytes each, unless there are more than both so many for each entry of J
# and so many in all.
_PRODUCTS_PER_ENTRY, _FEW_PRODUCTS = 8, 2**24
# J'J is out of reach if one row of J alone gives it this many times the entries that J has.
_MOST_GROWTH = 16


class JacobianPattern:
    """What follows from a Jacobian's pattern, each part worked out when it is first needed. Solves share it."""

    def __init__(self, matrix: "csr_array") -> None:
        self.matrix = with_entries(matrix.copy(), np.ones(matrix.nnz, bool))
        self.transposed, self.columns = self.matrix.T, matrix.indices.astype(np.intp)
        self.counts = np.diff(matrix.indptr)
        self.longest_row = int(self.counts.max())
        self.has_sparse_gram = self.longest_row**2 <= _MOST_GROWTH * matrix.nnz
        self._square: tuple[bytes, SquarePart | None] = b"", None

    def square_part(self, columns: Mask) -> "SquarePart | None":
        """These columns and the rows that have entries in them, if values can make that an invertible matrix."""
        from scipy.sparse.csgraph import structural_rank

        key, part = self._square
        if key != columns.tobytes():
            rows, part = self.matrix @ columns, None
            if rows.sum() == columns.sum():
                places = with_places(self.matrix)[rows][:, columns].sorted_indices()
                is_matched = structural_rank(with_entries(places, np.ones(places.nnz))) == rows.sum()
                part = SquarePart(places, rows, columns) if is_matched else None
            self._square = columns.tobytes(), part
        return part

    @cached_property
    def gram(self) -> "Gram":
        return Gram(self.matrix)

    @cached_property
    def augmented(self) -> tuple[np.ndarray, Pivoting]:
        """For [[D, J], [J', E]]: where its entries are among J's, D's and E's in a row, and its plan."""
        from scipy.sparse import csr_array

        (rows, columns), every = coordinates(self.matrix), np.arange(sum(self.matrix.shape))
        own, columns = np.arange(rows.size), columns + self.matrix.shape[0]
        places = csr_array(
            (np.r_[own, own, own.size + every], (np.r_[rows, columns, every], np.r_[columns, rows, every]))
        )
        return places.data, Pivoting(places)

    @cached_property
    def generic(self) -> np.ndarray:
        """Numbers of either sign between 1/2 and 1, enough for the rows or the columns."""
        shares = np.random.default_rng(0).random(max(self.matrix.shape))
        return np.where(shares < 0.5, shares - 1, shares)


class SquarePart:
    def __init__(self, places: "csr_array", rows: np.ndarray, columns: Mask) -> None:
        self.matrix, self.rows, self.columns = places, np.flatnonzero(rows), np.flatnonzero(columns)
        mirror = places.T.tocsr()
        is_symmetric = np.array_equal(mirror.indptr, places.indptr) and np.array_equal(mirror.indices, places.indices)
        self.mirror = mirror.data if is_symmetric else None  # the places of the transpose's entries

    @cached_property
    def pivoting(self) -> Pivoting:
        return Pivoting(self.matrix)


class Gram:
    """Makes J'J, on a pattern with a full diagonal that does not depend on which entries of J happen to be 0."""

    def __init__(self, pattern: "csr_array") -> None:
        from scipy.sparse import csr_array, identity

        self._pattern, size = pattern, pattern.shape[1]
        self._matrix = csr_array(pattern.T @ pattern + identity(size, bool)).sorted_indices()
        rows, columns = coordinates(self._matrix)
        self.diagonal, is_upper = np.flatnonzero(rows == columns), rows <= columns
        self._upper = rows[is_upper], columns[is_upper]
        slots = np.cumsum(is_upper) - 1
        self._slots = np.where(is_upper, slots, with_entries(self._matrix, slots).T.tocsr().data)
        counts, self._sums = np.diff(pattern.indptr).astype(float), None
        if 0 < counts @ counts / 2 <= max(_PRODUCTS_PER_ENTRY * pattern.nnz, _FEW_PRODUCTS):
            first, second = pairs_within(pattern.indptr)
            targets = with_entries(self._matrix, slots)[pattern.indices[first], pattern.indices[second]]
            # A row for each entry of J'J: it holds one factor of each product, in the column of the other's place.
            places = targets.astype(np.int32), second.astype(np.int32)
            self._sums = csr_array((first, places), (is_upper.sum(), pattern.nnz))

    def of(self, entries: np.ndarray) -> "csr_array":
        if self._sums is None:
            matrix = with_entries(self._pattern, entries)
            upper = (matrix.T.tocsr() @ matrix).sorted_indices()[self._upper]
        else:
            upper = with_entries(self._sums, entries.take(self._sums.data)) @ entries
        return with_entries(self._matrix, upper.take(self._slots))


class SparseJacobian:
    """Weights on the rows are kept apart from the entries, since they would hide that a matrix is symmetric."""

    def __init__(self, pattern: JacobianPattern, unweighted: np.ndarray, weights: Rows | None = None) -> None:
        self.pattern, self.unweighted, self.weights = pattern, unweighted, weights
        self.entries = unweighted if weights is None else unweighted * np.repeat(weights, pattern.counts)
        self.matrix = with_entries(pattern.matrix, self.entries)

    __array_ufunc__ = None  # so that NumPy leaves ``array * jacobian`` to this class

    def __matmul__(self, vector: Variables) -> Rows:
        return self.matrix @ vector

    def __rmatmul__(self, vector: Rows) -> Variables:
        return self._transposed @ vector

    def __rmul__(self, column: np.ndarray) -> "SparseJacobian":
        weights = column[:, 0] if self.weights is None else column[:, 0] * self.weights
        return SparseJacobian(self.pattern, self.unweighted, weights)

    def __truediv__(self, sizes: np.ndarray) -> "SparseJacobian":
        """By a column, which has a size for each row, or by a row."""
        if sizes.ndim == 2:
            return self.__rmul__(1 / sizes)
        return SparseJacobian(self.pattern, self.entries / sizes[self.pattern.columns])

    def __abs__(self) -> "SparseJacobian":
        return SparseJacobian(self.pattern, abs(self.entries))

    def max(self, axis: int) -> np.ndarray:
        """Of entries that are not negative."""
        largest = np.zeros(self.matrix.shape[1 - axis])
        np.maximum.at(largest, coordinates(self.matrix)[0] if axis else self.pattern.columns, self.entries)
        return largest

    def finite_sizes(self) -> "SparseJacobian":
        return SparseJacobian(self.pattern, np.where(np.isfinite(self.entries), abs(self.entries), 0.0))

    def column_lengths(self) -> Variables:
        return np.sqrt(with_entries(self.pattern.transposed, self.entries**2) @ np.ones(self.matrix.shape[0]))

    @cached_property
    def _transposed(self) -> "csr_array":
        return with_entries(self.pattern.transposed, self.entries)
