"""Sparse Hessians from the local derivatives of stages, on a pattern that is worked out once."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..result import Hessian
from .chain import Chain
from .loops import PerPass, Scatter
from .stages import VARIABLES, Block, Local, Stage


class SparsePattern:
    """Where a Hessian has entries: the whole diagonal, and those with the given keys, row * size + column."""

    def __init__(self, size: int, keys: list[np.ndarray]) -> None:
        from scipy.sparse import csr_array

        ordered = np.sort(np.concatenate([np.arange(size) * (size + 1), *keys]), kind="stable")
        self.keys = ordered[np.append(True, ordered[1:] != ordered[:-1])]
        self.indices = (self.keys % size).astype(np.int32)
        self.indptr = np.searchsorted(self.keys, np.arange(size + 1) * size).astype(np.int32)
        self._template = csr_array((np.zeros(len(self.keys)), self.indices, self.indptr), shape=(size, size))

    def slots(self, keys: PerPass) -> np.ndarray:
        return np.asarray(np.searchsorted(self.keys, keys))

    def matrix(self, data: np.ndarray) -> Hessian:
        """A matrix that shares nothing with any other. A copy skips the constructor's checks, which take longer."""
        matrix = copy.copy(self._template)
        matrix.data, matrix.indices, matrix.indptr = data, self.indices.copy(), self.indptr.copy()
        return matrix


class SparseChain(Chain):
    def __init__(self, size: int, stages: Sequence[Stage]) -> None:
        super().__init__(size, stages)
        self.blocks = [block for stage in stages for block in stage.blocks]
        # The variables and the cells of the stages are numbered as one long vector.
        self.origins, self.length = {VARIABLES: 0}, size
        for stage in stages:
            if stage.jacobian:
                self.origins[stage.name], self.length = self.length, self.length + stage.size

    @cached_property
    def pattern(self) -> SparsePattern:
        keys = [np.ravel(key) for block in self.blocks for _, key in self.direct_keys(block)]
        if self.length > self.size:
            one = np.ones(())
            ones = {block: Local((), [one] * len(block.reads), [one] * len(block.pairs)) for block in self.blocks}
            keys.append(self._through_stages(ones)[0])
        return SparsePattern(self.size, keys)

    def direct_keys(self, block: Block) -> list[tuple[int, PerPass]]:
        """The entries that the curvatures between two variables go to, as (curvature, key)."""
        return [
            (k, block.reads[a][1] * self.size + block.reads[b][1])
            for k in block.direct_pairs
            for a, b in dict.fromkeys([block.pairs[k], block.pairs[k][::-1]])
        ]

    def hessian(self, found: dict[Block, Local], dtype: DTypeLike) -> Hessian:
        data = np.zeros(len(self.pattern.keys))
        for block, (members, scatter) in self._scatters.items():
            scatter.add(data, [found[block].curvatures[k] for k in members])
        if self.length > self.size:
            keys, values = self._through_stages(found)
            data[self.pattern.slots(keys)] += values
        return self.pattern.matrix(data)

    @cached_property
    def _scatters(self) -> dict[Block, tuple[list[int], Scatter]]:
        entries = {block: self.direct_keys(block) for block in self.blocks}
        return {
            block: ([k for k, _ in own], Scatter([self.pattern.slots(key) for _, key in own], block.shape))
            for block, own in entries.items()
        }

    def _through_stages(self, found: dict[Block, Local]) -> tuple[np.ndarray, np.ndarray]:
        """The keys and values of J'KJ, for the curvatures in which a stage takes part."""
        from scipy.sparse import eye_array

        slopes, curvatures = [], []
        for stage in self.stages:
            for block in stage.blocks:
                local = found[block]
                places = [self.origins.get(source, 0) + position for source, position in block.reads]
                if stage.jacobian:
                    cell = self.origins[stage.name] + block.cells[0]
                    slopes += [(block, cell, *entry) for entry in zip(places, local.slopes, strict=True)]
                for k in sorted(set(range(len(block.pairs))).difference(block.direct_pairs)):
                    a, b = block.pairs[k]
                    curvatures.append((block, places[a], places[b], local.curvatures[k] * (0.5 if a == b else 1)))
        # With L the slopes, J = (1 - L)^-1 = (1 + L)(1 + L^2)(1 + L^4)..., which ends since no cell reads itself.
        jacobian, power = eye_array(self.length, self.size, format="csr"), self._matrix(slopes)
        while power.nnz:
            jacobian, power = jacobian + power @ jacobian, power @ power
        half = jacobian.T @ (self._matrix(curvatures) @ jacobian)
        whole = (half + half.T).tocoo()
        return whole.row.astype(np.int64) * self.size + whole.col, whole.data

    def _matrix(self, entries: list[tuple[Block, PerPass, PerPass, PerPass]]) -> Any:
        from scipy.sparse import csr_array

        parts = [[block.flat(part) for part in entry] for block, *entry in entries] or [[np.empty(0, int)] * 3]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((values, (rows, columns)), shape=(self.length, self.length))
