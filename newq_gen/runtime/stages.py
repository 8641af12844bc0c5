"""Stages: the sums of a formula, each an array that blocks of loops fill."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .loops import PerPass, Scatter, every_pass, stretches

VARIABLES = "variables"


class Local(NamedTuple):
    """A block's terms, with their derivatives by its reads and, for some reads, whether each pass uses them."""

    terms: Sequence[PerPass]
    slopes: Sequence[PerPass] = ()
    curvatures: Sequence[PerPass] = ()
    guards: Sequence[tuple[int, PerPass]] = ()


@dataclass(eq=False)
class Block:
    """A nest of loops, each pass of which puts its terms into ``cells``."""

    indices: Sequence[np.ndarray]
    cells: Sequence[PerPass]
    terms: Callable[..., Sequence[PerPass]]
    local: Callable[..., Local] | None = None
    reads: Sequence[tuple[str, PerPass]] = ()  # the variables or an earlier stage, and a position there
    pairs: Sequence[tuple[int, int]] = ()  # the reads of each curvature
    owners: Sequence[int] = ()  # the term of each read, where there are several terms

    @staticmethod
    def in_stretches(block_of: Callable[..., "Block"], *indices: np.ndarray) -> list["Block"]:
        return [block_of(*stretch) for stretch in stretches(indices)]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(index.shape for index in self.indices))

    @cached_property
    def into_cells(self) -> Scatter:
        return Scatter(self.cells, self.shape)

    @cached_property
    def into_sources(self) -> dict[str, tuple[list[int], Scatter]]:
        """For each source, the numbers of its reads and the way to their positions."""
        members: dict[str, list[int]] = {}
        for k, (source, _) in enumerate(self.reads):
            members.setdefault(source, []).append(k)
        return {source: (own, Scatter([self.reads[k][1] for k in own], self.shape)) for source, own in members.items()}

    @cached_property
    def direct_pairs(self) -> list[int]:
        """The curvatures between two variables."""
        return [k for k, (a, b) in enumerate(self.pairs) if self.reads[a][0] == self.reads[b][0] == VARIABLES]

    def cell_of(self, read: int) -> PerPass:
        return self.cells[self.owners[read] if self.owners else 0]

    def flat(self, array: PerPass) -> np.ndarray:
        return every_pass(array, self.shape)


@dataclass(eq=False)
class Stage:
    """A running stage has rows of length ``run``, in which each cell builds on the one before it."""

    name: str
    size: int
    blocks: Sequence[Block]
    op: str = "sum"
    run: int = 0
    jacobian: str = ""  # "dense" or "listed", where the Hessian needs it
    is_partly_used: bool = False

    def fill(self, terms: Sequence[Sequence[PerPass]], dtype: DTypeLike) -> np.ndarray:
        """The cells, from the terms of each block."""
        if self.op == "largest":
            cells = np.full(self.size, -np.inf)
            for block, amounts in zip(self.blocks, terms, strict=True):
                np.maximum.at(cells, block.flat(block.cells[0]), block.flat(amounts[0]))
            return cells
        cells = np.zeros(self.size, dtype) if self.op == "sum" else np.ones(self.size, dtype)
        if self.run:
            cells[self.blocks[0].cells[0]] = terms[0][0]
            return (np.cumsum if self.op == "sum" else np.cumprod)(cells.reshape(-1, self.run), axis=1).ravel()
        for block, amounts in zip(self.blocks, terms, strict=True):
            block.into_cells.add(cells, amounts)
        return cells

    def carry(self, factors: PerPass, amounts: np.ndarray, backward: bool = False) -> np.ndarray:
        """Solve y[k] = factors[k] * y[k - 1] + amounts[k] along each row of a running stage, or its transpose."""
        rows = amounts.reshape(self.size // self.run, self.run, -1)[:, :: -1 if backward else 1]
        if self.op == "sum":
            rows = np.cumsum(rows, axis=1)
        else:
            links = np.zeros((len(rows), self.run, 1), rows.dtype)
            links.ravel()[self.blocks[0].cells[0]] = factors
            links = np.roll(links[:, ::-1], 1, axis=1) if backward else links
            # Doubling the reach at each step takes the place of a Python loop over the row.
            rows, reach = rows.copy(), 1
            while reach < self.run:
                rows[:, reach:] += links[:, reach:] * rows[:, :-reach]
                links[:, reach:] *= links[:, :-reach].copy()
                reach *= 2
        return rows[:, :: -1 if backward else 1].reshape(amounts.shape)
