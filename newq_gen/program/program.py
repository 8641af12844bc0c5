"""A program: named outputs, each made by stages of loops over small graphs, with the local derivatives of each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ..graph.formula import Formula
from ..graph.integers import Loop
from ..graph.nodes import Array, Node
from ..solver.constrained.programme import Outline
from ..solver.objective import HessianTimes

# The outputs' names. The squares of the residuals add up to the objective; under a robust loss, the residuals as they
# were written are "outputs", as are those of a vector function.
OBJECTIVE, RESIDUALS, OUTPUTS, ROUNDING = "objective", "residuals", "outputs", "rounding"
# Those of a programme, whose variables may be more than the user's: its rows, the bounds on their rounding errors, and
# their weighted sum with the objective.
CONSTRAINTS, CONSTRAINTS_ROUNDING, LAGRANGIAN = "constraints", "constraints_rounding", "lagrangian"
OF_A_PROGRAMME = CONSTRAINTS, CONSTRAINTS_ROUNDING, LAGRANGIAN
# Where kinks are lifted: the added variables' own values, and the objective in all the variables with its bound.
LIFTED, SMOOTH, SMOOTH_ROUNDING = "lifted", "smooth", "smooth_rounding"


class Read(NamedTuple):
    """A variable, or a cell of an earlier stage, on which a term depends."""

    source: Stage | None  # None for a variable
    position: Node  # in the flat vector, or in the stage
    guard: Node  # whether the term uses it
    slope: Node  # the term's derivative by it
    cell: Node  # where the term goes


@dataclass(eq=False)
class Block:
    """A nest of loops, each pass of which puts ``terms``, as (cell, value), into a stage."""

    loops: tuple[Loop, ...]
    terms: list[tuple[Node, Node]]
    title: str
    reads: list[Read] = field(default_factory=list)
    # Second derivatives of the term, as (a, b, value) for reads a <= b.
    curvatures: list[tuple[int, int, Node]] = field(default_factory=list)
    passes: float = 1  # an estimate
    written: list[Node] = field(default_factory=list)  # the terms before they became plain arithmetic
    counter: Node | None = None  # an index that numbers the passes, where the cells need one

    def reads_beyond(self, stage: Stage) -> list[Read]:
        """Without a running stage's read of its own previous cell."""
        return [read for read in self.reads if read.source is not stage]

    def summary(self, stage: Stage) -> str:
        indices = ", ".join(loop.index.data[0] for loop in self.loops[stage.depth :])
        return (
            f"{'Running ' + stage.op if stage.is_running else stage.op.title()} over {indices} of " * bool(indices)
            + self.title
        )


@dataclass(eq=False)
class Stage:
    """An array that is filled by loops: a ``Sum`` or ``Product``, with one cell for each value of its free indices.

    In a running stage, each cell along the last axis is the one before it, combined with one more term.
    """

    array: Array
    op: Literal["sum", "product", "largest"]
    size: Node
    blocks: list[Block] = field(default_factory=list)
    depth: int = 0  # how many of the outer loops of each block choose the cell
    is_running: bool = False
    is_partly_used: bool = False  # some cells may never be read, and their derivatives must not count
    # How the derivatives of its cells by the variables are kept, if the Hessian needs them.
    jacobian: Literal["dense", "listed"] | None = None
    capacity: Node | None = None  # the most entries in a listed row
    pool: Node | None = None  # room for all the listed rows
    width: float = 0  # an estimate of the entries in a row
    cells: float = 1  # an estimate

    @property
    def run(self) -> Node:
        """How many cells of a running stage follow from one another."""
        return self.array.shape[-1]


class Extent(NamedTuple):
    """A length that only the data can tell: the largest ``length`` over ``loops``, and at least 1.

    If it ``is_total``, it is 1 more than the sum of those that are positive.
    """

    loops: tuple[Loop, ...]
    length: Node
    is_total: bool = False


class Check(NamedTuple):
    """A fault that is present if ``condition`` holds in some pass of ``loops``; ``value`` is shown in the message."""

    loops: tuple[Loop, ...]
    condition: Node
    value: Node
    before: str
    after: str = ""


@dataclass
class Output:
    """A number or a vector, with its derivatives up to ``order``. It is the last of ``stages``, which run in turn."""

    name: str
    stages: list[Stage]
    is_sum: bool  # it is one number, the sum of its blocks' terms
    size: int  # how many variables it takes
    order: int = 0
    inputs: tuple[Array, ...] = ()  # vectors that it takes beside them
    is_split: bool = False  # it is a vector, and several blocks may add to one of its rows
    is_sparse: bool = False  # its highest derivative is
    refusal: str = ""  # why its Hessian cannot be formed, if it cannot
    times: HessianTimes | None = None
    has_cheap_products: bool = False  # one is far quicker than forming the Hessian
    is_matrix_free: bool = False  # a solve begins with products

    @property
    def blocks(self) -> list[tuple[Stage, Block]]:
        return [(stage, block) for stage in self.stages for block in stage.blocks]

    @property
    def is_straight(self) -> bool:
        """Whether it has no loop, and reads variables whose places no parameter can change."""
        (_, block), *others = self.blocks
        return not (others or block.loops) and all(read.position.op == "const" for read in block.reads)


@dataclass
class Program:
    formula: Formula
    outputs: dict[str, Output]
    index_checks: list[Check]
    loss_terms: Sequence[tuple[int, int]] = ()  # runs of a loss's terms: how many, and the residuals in each
    outline: Outline | None = None  # of its programme

    @property
    def objective(self) -> Output:
        return self.outputs[OBJECTIVE]

    @property
    def has_constraints(self) -> bool:
        """Whether the user gave some, so that a solve reads the programme alone."""
        return bool(self.outline and self.outline.own_rows)

    @property
    def vector(self) -> Output | None:
        """A function's outputs, or the residuals as they were written."""
        return self.outputs.get(OUTPUTS) or self.outputs.get(RESIDUALS)

    @property
    def rows(self) -> int:
        """How many those are at the default parameters."""
        return int(self.vector.stages[-1].cells) if self.vector else 0

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a function's value."""
        shape = self.formula.shape
        return tuple(length if length >= 0 else self.rows // -math.prod(shape) for length in shape)

    @property
    def is_sparse(self) -> bool:
        """A programme's matrices do not count: nothing but its own solver sees them."""
        return any(output.is_sparse for name, output in self.outputs.items() if name not in OF_A_PROGRAMME)

    @property
    def is_matrix_free(self) -> bool:
        return any(output.is_matrix_free for output in self.outputs.values())

    @property
    def is_large(self) -> bool:
        """Whether a solve has other matrices than dense ones."""
        return self.is_sparse or self.is_matrix_free
