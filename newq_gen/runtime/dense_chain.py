"""Dense Hessians and Jacobians from the local derivatives of stages, with NumPy alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .chain import Chain
from .loops import LONGEST_STRETCH, Scatter
from .stages import VARIABLES, Block, Local, Stage

_LONGEST_PRODUCT = 2**31  # multiplications in one call of BLAS, which take a tenth of a second
_THINNEST_SLAB = 512  # rows; with fewer, adding up the slabs' products would be a large part of the work


class ListedRows(NamedTuple):
    """A Jacobian with few entries in each row."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


# None stands for the variables themselves, whose Jacobian is the identity.
StageJacobian = np.ndarray | ListedRows | None


class DenseChain(Chain):
    def __init__(self, size: int, stages: Sequence[Stage]) -> None:
        super().__init__(size, stages)
        self._scatters: dict[tuple[Block, int], Scatter] = {}
        self._listings: dict[Stage, tuple[np.ndarray, np.ndarray]] = {}

    def residuals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        output, found = self.forward(x)
        return output, self._dense(self.stages[-1], found, self._jacobians(found, x.dtype), x.dtype)

    def hessian(self, found: dict[Block, Local], dtype: DTypeLike) -> np.ndarray:
        """Each pair of reads goes once into ``half``, and the Hessian is that plus its transpose."""
        jacobians = self._jacobians(found, dtype)
        half = np.zeros((self.size, self.size), dtype)
        products: dict[str, np.ndarray] = {}  # KJ, for the rows of each dense stage
        for block, local in found.items():
            amounts = [
                0.5 * value if a == b else value for (a, b), value in zip(block.pairs, local.curvatures, strict=True)
            ]
            if (block, 2) not in self._scatters:
                pairs = (block.pairs[k] for k in block.direct_pairs)
                positions = [block.reads[a][1] * self.size + block.reads[b][1] for a, b in pairs]
                self._scatters[block, 2] = Scatter(positions, block.shape)
            self._scatters[block, 2].add(half.ravel(), [amounts[k] for k in block.direct_pairs])
            for k in sorted(set(range(len(amounts))).difference(block.direct_pairs)):
                reads = [block.reads[read] for read in block.pairs[k]]
                reads.sort(key=lambda read: not isinstance(jacobians[read[0]], np.ndarray))
                (first, rows), (second, others) = ((source, block.flat(position)) for source, position in reads)
                weights, jacobian = block.flat(amounts[k]), jacobians[first]
                if isinstance(jacobian, np.ndarray):
                    if first not in products:
                        products[first] = np.zeros_like(jacobian)
                    _add_rows(products[first], rows, weights, jacobians[second], others)
                else:
                    passes, columns, values = _entries_of(jacobian, rows, weights)
                    _add_rows(half, columns, values, jacobians[second], others[passes])
        for source, product in products.items():
            jacobian = jacobians[source]
            assert isinstance(jacobian, np.ndarray)
            for slab in _slabs(len(product), max(_LONGEST_PRODUCT // half.size, _THINNEST_SLAB)):
                half += product[slab].T @ jacobian[slab]
        return half + half.T

    def _jacobians(self, found: dict[Block, Local], dtype: DTypeLike) -> dict[str, StageJacobian]:
        jacobians: dict[str, StageJacobian] = {VARIABLES: None}
        for stage in self.stages:
            if stage.jacobian:
                build = self._dense if stage.jacobian == "dense" else self._listed
                jacobians[stage.name] = build(stage, found, jacobians, dtype)
        return jacobians

    def _dense(
        self, stage: Stage, found: dict[Block, Local], jacobians: dict[str, StageJacobian], dtype: DTypeLike
    ) -> np.ndarray:
        jacobian = np.zeros((stage.size, self.size), dtype)
        for block in stage.blocks:
            slopes = found[block].slopes
            for source, (members, _) in block.into_sources.items():
                if source == VARIABLES:
                    if (block, 1) not in self._scatters:
                        positions = [block.cell_of(k) * self.size + block.reads[k][1] for k in members]
                        self._scatters[block, 1] = Scatter(positions, block.shape)
                    self._scatters[block, 1].add(jacobian.ravel(), [slopes[k] for k in members])
                elif source != stage.name:
                    for k in members:
                        cells, weights, rows = map(block.flat, (block.cell_of(k), slopes[k], block.reads[k][1]))
                        _add_rows(jacobian, cells, weights, jacobians[source], rows)
        return stage.carry(found[stage.blocks[0]].slopes[0], jacobian) if stage.run else jacobian

    def _listed(
        self, stage: Stage, found: dict[Block, Local], jacobians: dict[str, Any], dtype: DTypeLike
    ) -> ListedRows:
        keys, amounts = [np.empty(0, int)], [np.empty(0, dtype)]
        for block in stage.blocks:
            for (source, position), slope in zip(block.reads, found[block].slopes, strict=True):
                passes, columns, values = _entries_of(jacobians[source], block.flat(position), block.flat(slope))
                keys.append(block.flat(block.cells[0])[passes] * self.size + columns)
                amounts.append(values)
        if stage not in self._listings:
            self._listings[stage] = np.unique(np.concatenate(keys), return_inverse=True)
        distinct, places = self._listings[stage]
        starts = np.searchsorted(distinct, np.arange(stage.size + 1) * self.size)
        return ListedRows(starts, distinct % self.size, np.bincount(places, np.concatenate(amounts), len(distinct)))


def _entries_of(jacobian: ListedRows | None, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The entries of ``weights[k] * jacobian[rows[k]]``: for each, its k, its column and its value."""
    if jacobian is None:
        return np.arange(len(rows)), rows, weights
    counts = jacobian.starts[rows + 1] - jacobian.starts[rows]
    passes = np.repeat(np.arange(len(rows)), counts)
    places = np.arange(len(passes)) + (jacobian.starts[rows] + counts - np.cumsum(counts))[passes]
    return passes, jacobian.columns[places], weights[passes] * jacobian.values[places]


def _add_rows(
    target: np.ndarray, into: np.ndarray, weights: np.ndarray, jacobian: StageJacobian, rows: np.ndarray
) -> None:
    """``target[into[k]] += weights[k] * jacobian[rows[k]]`` for every k."""
    height, width = target.shape
    if not isinstance(jacobian, np.ndarray):
        passes, columns, values = _entries_of(jacobian, rows, weights)
        np.add.at(target.ravel(), into[passes] * width + columns, values)
    elif height * len(jacobian) <= len(rows) * width:
        coupling = np.zeros((height, len(jacobian)), target.dtype)
        np.add.at(coupling.ravel(), into * len(jacobian) + rows, weights)
        target += coupling @ jacobian
    elif (into[1:] > into[:-1]).all():
        for slab in _slabs(len(rows), 1 + LONGEST_STRETCH // width):
            target[into[slab]] += weights[slab, np.newaxis] * jacobian[rows[slab]]
    else:
        for slab in _slabs(len(rows), 1 + LONGEST_STRETCH // width):
            places = into[slab, np.newaxis] * width + np.arange(width)
            np.add.at(target.ravel(), places.ravel(), (weights[slab, np.newaxis] * jacobian[rows[slab]]).ravel())


def _slabs(rows: int, step: int) -> list[slice]:
    """Python sees Ctrl-C between them."""
    return [slice(first, first + step) for first in range(0, rows, step)]
