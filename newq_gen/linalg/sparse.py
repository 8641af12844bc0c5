"""Sparse symmetric matrices."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ProblemError
from .arrays import Mask, Square, Variables
from .elimination import Elimination
from .patterns import with_entries
from .symmetric import Cholesky, Symmetric

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LARGEST_DENSIFIED = 2000


class SparseSymmetric(Symmetric):
    """``held`` marks the rows that count as the identity's."""

    entries: "csr_array"

    def __init__(self, elimination: Elimination, entries: "csr_array", held: Mask | bool = False) -> None:
        self.entries, self._elimination, self._held = entries, elimination, held

    def diagonal(self) -> Variables:
        return self._diagonal

    def is_within_reach(self) -> bool:
        return len(self._diagonal) <= LARGEST_DENSIFIED

    def array(self) -> Square:
        if not self.is_within_reach():
            raise ProblemError(
                f"this method needs the whole Hessian for its step, which is out of reach with {len(self._diagonal)} "
                f"variables (the limit is {LARGEST_DENSIFIED}); use newq-safe"
            )
        return self.entries.toarray()

    def scaled(self, weights: Variables) -> Symmetric:
        values = self.entries.data * np.repeat(weights, np.diff(self.entries.indptr))
        values *= weights.take(self.entries.indices)
        scaled = SparseSymmetric(self._elimination, self._with(values), weights == 0)
        scaled._diagonal = self._diagonal * weights * weights
        return scaled

    def drop_undefined(self, gradient: Variables) -> Mask:
        undefined = ~(np.isfinite(gradient) & np.isfinite(self._diagonal))
        if (faults := ~np.isfinite(self.entries.data)).any():
            self.entries = self._with(np.where(faults, 0.0, self.entries.data))
            self._diagonal = self.entries.diagonal()
            undefined |= self._with(1.0 * faults) @ ~undefined > 0
        return undefined

    def factor(self, shift: float) -> Cholesky:
        diagonal = self._diagonal + self._held + shift
        return Cholesky(self._elimination.factor(self.entries, diagonal) if diagonal.min() > 0 else None)

    @cached_property
    def _diagonal(self) -> Variables:
        return self.entries.diagonal()

    @cached_property
    def _magnitudes(self) -> "csr_array":
        return self._with(abs(self.entries.data))

    def _with(self, values: np.ndarray) -> "csr_array":
        return with_entries(self.entries, values)
