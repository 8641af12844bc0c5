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

    def multiplied_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The keys, row * width + column, and the values of its entries."""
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
        return whole.row.astype(np.int64) * self.shape[1] + whole.col, whole.data


class PatternDraft(OuterProducts):
    """Notes the entries that a kernel reaches. A symmetric matrix has its whole diagonal."""

    def __init__(self, shape: tuple[int, int], is_symmetric: bool) -> None:
        super().__init__(shape, is_symmetric)
        self.nests: list[tuple[tuple[int, ...], list[PerPass]]] = []

    def enter(self, indices: Indices, places: Sequence[tuple[PerPass, PerPass]]) -> None:
        """The rows and columns that each pass of a nest adds to directly."""
        self.nests.append((shape_of_nest(indices), [row * self.shape[1] + column for row, column in places]))

    def keys(self) -> np.ndarray:
        parts = [np.arange(self.shape[0] * self.is_symmetric) * (self.shape[1] + 1)]
        parts += [np.ravel(key) for _, keys in self.nests for key in keys]
        parts += [self.multiplied_out()[0]] if self._terms else []
        ordered = np.sort(np.concatenate(parts))
        return ordered[np.diff(ordered, prepend=-1) != 0]


class SparsePattern:
    """``slots`` has, for each nest that adds to entries directly, where each of its additions goes."""

    def __init__(self, draft: PatternDraft) -> None:
        from scipy.sparse import csr_array

        self.shape, self.is_symmetric, self.keys = draft.shape, draft.is_symmetric, draft.keys()
        if len(self.keys) > _MOST_ENTRIES:
            raise ProblemError(f"a sparse matrix can have {_MOST_ENTRIES:,} entries, not {len(self.keys):,}")
        height, width = self.shape
        self.indices = (self.keys % width).astype(np.int32)
        self.indptr = np.searchsorted(self.keys, np.arange(height + 1) * width).astype(np.int32)
        self.slots = [[np.searchsorted(self.keys, key) for key in keys] for _, keys in draft.nests]
        self._nests = [shape for shape, _ in draft.nests]
        self._template = csr_array((np.zeros(len(self.keys)), self.indices, self.indptr), shape=self.shape)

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
            keys, values = products.multiplied_out()
            entries[np.searchsorted(self.keys, keys)] += values
        matrix = copy.copy(self._template)
        matrix.data, matrix.indices, matrix.indptr = entries, self.indices.copy(), self.indptr.copy()
        return matrix


def kept_while_same(draft: Callable[[Values], PatternDraft], parameters: Values, *names: str) -> SparsePattern:
    """The pattern of ``draft``, which keeps its latest one for as long as the parameters of these names stay."""
    values, pattern = vars(draft).get("latest", ((), None))
    if not (pattern and all(map(np.array_equal, values, (parameters[name] for name in names)))):
        pattern = SparsePattern(draft(parameters))
        vars(draft)["latest"] = [parameters[name].copy() for name in names], pattern
    return pattern
