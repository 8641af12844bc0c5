"""The chain rule across stages: values go forward, adjoints w go back, and the Hessian is the sum of w J'KJ.

K holds a block's curvatures, and J the derivatives of its reads by the variables.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..result import Hessian
from .stages import VARIABLES, Block, Local, Stage


class Chain:
    """Stages in the order of evaluation; the last is the output. A subclass assembles the Hessian."""

    def __init__(self, size: int, stages: Sequence[Stage]) -> None:
        self.size, self.stages = size, stages

    def cells(self, x: np.ndarray) -> dict[str, np.ndarray]:
        cells: dict[str, np.ndarray] = {}
        for stage in self.stages:
            cells[stage.name] = stage.fill([block.terms(x, cells) for block in stage.blocks], x.dtype)
        return cells

    def output(self, x: np.ndarray) -> np.ndarray:
        return self.cells(x)[self.stages[-1].name]

    def value(self, x: np.ndarray) -> float:
        return self.output(x)[0]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.backward(self.forward(x)[1], x.dtype)

    def derivatives(self, x: np.ndarray) -> tuple[np.number, np.ndarray, Hessian]:
        output, found = self.forward(x)
        return output[0], self.backward(found, x.dtype), self.hessian(found, x.dtype)

    def hessian(self, found: dict[Block, Local], dtype: DTypeLike) -> Hessian:
        raise NotImplementedError

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, dict[Block, Local]]:
        """The output, and each block's local derivatives."""
        cells: dict[str, np.ndarray] = {}
        found: dict[Block, Local] = {}
        for stage in self.stages:
            if stage.run:  # its derivatives read its own cells
                cells[stage.name] = stage.fill([stage.blocks[0].terms(x, cells)], x.dtype)
            for block in stage.blocks:
                found[block] = block.local(x, cells) if block.local else Local(block.terms(x, cells))
            if not stage.run:
                cells[stage.name] = stage.fill([found[block].terms for block in stage.blocks], x.dtype)
        self._silence_unused(found)
        return cells[self.stages[-1].name], found

    def backward(self, found: dict[Block, Local], dtype: DTypeLike) -> np.ndarray:
        """The gradient. The curvatures in ``found`` are left multiplied by their adjoints."""
        adjoints = {stage.name: np.zeros(stage.size, dtype) for stage in self.stages[:-1]}
        adjoints[VARIABLES] = np.zeros(self.size, dtype)
        for stage in reversed(self.stages):
            for block in stage.blocks:
                slopes, curvatures = found[block].slopes, found[block].curvatures
                if slopes and stage.name in adjoints:
                    own = adjoints[stage.name]
                    weight = (stage.carry(slopes[0], own, backward=True) if stage.run else own)[block.cells[0]]
                    slopes = [weight * slope for slope in slopes]
                    found[block] = found[block]._replace(curvatures=[weight * value for value in curvatures])
                for source, (members, scatter) in block.into_sources.items():
                    if source != stage.name:
                        scatter.add(adjoints[source], [slopes[k] for k in members])
        return adjoints[VARIABLES]

    def _silence_unused(self, found: dict[Block, Local]) -> None:
        """Zero the derivatives of cells that nothing reads: they may be infinite, and 0 times that is NaN."""
        readers = {stage.name: np.zeros(stage.size) for stage in self.stages if stage.is_partly_used}
        for stage in reversed(self.stages if readers else ()):
            for block in stage.blocks:
                local, is_used = found[block], np.array(True)
                if stage.is_partly_used:
                    counts = readers[stage.name]
                    if stage.run:
                        counts = np.cumsum(counts.reshape(-1, stage.run)[:, ::-1], axis=1)[:, ::-1].ravel()
                    if not (is_used := counts[block.cells[0]] > 0).all():
                        slopes, curvatures = ([np.where(is_used, a, 0) for a in part] for part in local[1:3])
                        found[block] = local._replace(slopes=slopes, curvatures=curvatures)
                guards = dict(local.guards)
                for source, (members, scatter) in block.into_sources.items():
                    if source in readers and source != stage.name:
                        scatter.add(readers[source], [is_used & guards.get(k, True) for k in members])
