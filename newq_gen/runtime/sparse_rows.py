"""Sparse Hessians and Jacobians, on a pattern that is worked out once."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..result import Hessian
from .listed_rows import ListedRows
from .loops import Indices, PerPass, every_pass, shape_of_nest
from .parameters import Values

_MOST_ENTRIES = 2**31 - 1


class OuterProducts:
    """A sum of ``amount * outer(left[row], right[at])``, where None is the identity. It is multiplied out at the end.

    A symmetric one has its transpose added.
    """

    def __init__(self, shape: tuple[int, int], is_symmetric: bool) -> None:
        self.shape, self.is_symmetric = shape, is_symmetric
        self._terms: dict[tuple[ListedRows | None, ListedRows | None], list[list[np.ndarray]]] = {}

    def add(
        self,
        amount: PerPass,
        left: ListedRows | None,
        row: PerPass,
        right: ListedRows | None,
        at: PerPass,
        indices: Indices,
    ) -> None:
        self._terms.setdefault((left, right), []).append(every_pass(indices, amount, row, at))

    def multiplied_out(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, the columns and the values of its entries."""
        from scipy.sparse import csr_array

        def matrix(rows: ListedRows) -> Any:
            return csr_array(rows.compressed, shape=(rows.height, rows.width))

        whole = csr_array(self.shape)
        for (left, right), terms in self._terms.items():
            amounts, *places = map(np.concatenate, zip(*terms, strict=True))
            shape = left.height if left else self.shape[0], right.height if right else self.shape[1]
            part = csr_array((amounts, places), shape=shape)
            part.eliminate_zeros()  # the rows that they would take may hold NaN
            part = part @ matrix(right) if right else part
            whole = whole + (matrix(left).T @ part if left else part)
        whole = (whole + whole.T if self.is_symmetric else whole).tocoo()
        return whole.row, whole.col, whole.data


class PatternDraft(OuterProducts):
    """Notes the entries that a kernel reaches. A symmetric matrix has its whole diagonal."""

    def __init__(self, shape: tuple[int, int], is_symmetric: bool) -> None:
        super().__init__(shape, is_symmetric)
        self.nests: list[tuple[tuple[int, ...], list[tuple[np.ndarray, ...]]]] = []

    def enter(self, indices: Indices, places: Sequence[tuple[PerPass, PerPass]]) -> None:
        """The rows and columns that each pass of a nest adds to directly."""
        self.nests.append((shape_of_nest(indices), [tuple(np.broadcast_arrays(*place)) for place in places]))

    def places(self) -> list[np.ndarray]:
        """The rows and the columns of all the additions: the direct ones first, in turn."""
        parts = [place for _, places in self.nests for place in places]
        parts += [(np.arange(self.shape[0] * self.is_symmetric),) * 2]
        parts += [self.multiplied_out()[:2]] if self._terms else []
        return [np.concatenate([np.ravel(part[axis]) for part in parts], dtype=np.int32) for axis in (0, 1)]


class SparsePattern:
    """``slots`` has, for each nest that adds to entries directly, where each of its additions goes."""

    def __init__(self, draft: PatternDraft) -> None:
        from scipy.sparse import csr_array

        (height, width), (rows, columns) = draft.shape, draft.places()
        keys = np.sort(rows.astype(np.int64) * width + columns)
        self._keys = keys = keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]
        if len(keys) > _MOST_ENTRIES:
            raise ProblemError(f"a sparse matrix can have {_MOST_ENTRIES:,} entries, not {len(keys):,}")
        self.indices = (keys % width).astype(np.int32)
        self.indptr = np.searchsorted(keys, np.arange(height + 1) * width).astype(np.int32)
        self._numbered = csr_array((np.arange(len(keys)), self.indices, self.indptr), shape=draft.shape)
        sizes = [row.size for _, places in draft.nests for row, _ in places]
        # Asked for so many entries at once, SciPy searches each one's own row, which stays in the cache.
        slots = np.ravel(self._numbered[rows, columns]) if len(rows) else np.empty(0, int)
        found = iter(np.split(slots, np.cumsum(sizes, dtype=int)))
        self.slots = [[next(found).reshape(row.shape)[()] for row, _ in places] for _, places in draft.nests]
        self._nests = [shape for shape, _ in draft.nests]

    @cached_property
    def slots_in_turn(self) -> np.ndarray:
        """As C's loops come to them."""
        parts = [np.empty(0, np.int32)]
        for shape, slots in zip(self._nests, self.slots, strict=True):
            parts.append(np.stack([np.broadcast_to(slot, shape) for slot in slots], -1, dtype=np.int32).ravel())
        return np.concatenate(parts)

    def matrix(self, entries: np.ndarray, products: OuterProducts | None = None) -> Hessian:
        """A matrix that shares nothing with any other. A copy skips the constructor's checks, which take longer."""
        if products:
            rows, columns, values = products.multiplied_out()
            entries[np.searchsorted(self._keys, rows.astype(np.int64) * self._numbered.shape[1] + columns)] += values
        matrix = copy.copy(self._numbered)
        matrix.data, matrix.indices, matrix.indptr = entries, self.indices.copy(), self.indptr.copy()
        return matrix


def kept_while_same(draft: Callable[[Values], PatternDraft], parameters: Values, *names: str) -> SparsePattern:
    """The pattern of ``draft``, which keeps its latest one for as long as the parameters of these names stay."""
    values, pattern = vars(draft).get("latest", ((), None))
    if not (pattern and all(map(np.array_equal, values, (parameters[name] for name in names)))):
        pattern = SparsePattern(draft(parameters))
        vars(draft)["latest"] = [parameters[name].copy() for name in names], pattern
    return pattern
