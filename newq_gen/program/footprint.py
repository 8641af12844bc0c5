"""The least memory that a program needs, so that a job which cannot fit is refused before the system kills it.

The figures are below what the simplest problems were measured to take, so that nothing is refused that would fit.
"""

import contextlib
import math
import os
import sys
from pathlib import Path
from typing import NamedTuple

from ..errors import ProblemError
from ..graph.nodes import Kind, walk
from ..problem.specification import Specification
from .program import LAGRANGIAN, Block, Program, Stage

_NUMBER = 8  # bytes
# How many numbers are held at once.
_PER_CELL, _PER_FACTOR = 2, 4  # of a sum's stage, and of a product's
_PER_SPARSE_VARIABLE, _PER_SOLVED_SPARSE_VARIABLE = 9, 32
_PER_SOLVED_DENSE_ENTRY = 6
_PER_SOLVED_SAMPLE = 11
_TRIFLE = 2**28  # bytes; the system is not asked about less


class Need(NamedTuple):
    numbers: float
    cause: str
    advice: str = ""

    def is_met(self) -> bool:
        return (needed := self.numbers * _NUMBER) <= _TRIFLE or needed <= _memory()

    def require(self) -> None:
        if not self.is_met():
            needed, present = self.numbers * _NUMBER, _memory()
            raise ProblemError(
                f"{self.cause} takes at least {needed / 1e9:,.1f} GB of memory, and this process can have "
                f"{present / 1e9:,.1f} GB{self.advice}"
            )


class Footprint(NamedTuple):
    """The largest need of each."""

    in_c: Need
    in_numpy: Need
    to_solve: Need  # by the default method
    to_factorise: Need  # a dense Hessian that a solve begins without


def footprint_of(program: Program, problem: Specification) -> Footprint:
    samples = sum(problem.parameters[name].size for name in problem.columns) if problem.sampler else 0
    main = program.outputs[LAGRANGIAN] if program.has_constraints else next(iter(program.outputs.values()))
    size, is_large = main.size, main.is_sparse if program.has_constraints else program.is_large
    kept = max(map(_kept, main.stages))
    has_pattern = main.is_sparse and main.is_sum and not main.is_matrix_free
    pattern = Need(_PER_SPARSE_VARIABLE * size * has_pattern, f"the Hessian of {size:,} variables")
    advice = '; the backend "c" holds nothing for each pass of a loop'
    loops = [Need(_held(block), f"the loop over {block.title}", advice) for _, block in main.blocks]
    solving = _PER_SOLVED_SPARSE_VARIABLE * size if is_large else _PER_SOLVED_DENSE_ENTRY * size**2
    variables = Need(
        0 if program.vector and not program.has_constraints else solving, f"solving for {size:,} variables"
    )
    pool = Need(_PER_SOLVED_SAMPLE * samples, "pooling the batches", "; use a smaller batch")
    dense = Need(_PER_SOLVED_DENSE_ENTRY * size**2 * (main.is_matrix_free and not main.is_sparse), variables.cause)
    return Footprint(max(kept, pattern), max(kept, pattern, *loops), max(variables, pool), dense)


def _kept(stage: Stage) -> Need:
    each = _PER_FACTOR if stage.op == "product" else _PER_CELL
    return Need(each * stage.cells, f"keeping the partial results of {stage.blocks[0].title}")


def _held(block: Block) -> float:
    """NumPy keeps each constant that differs in every pass and, in a single loop, the index."""
    indices = {loop.index for loop in block.loops}
    reached = walk((term for _, term in block.terms), lambda node: node.varies)
    constants = (node.args[0] if node.op == "neg" else node for node in reached if not node.varies)
    arrays = {node for node in constants if node.kind is Kind.REAL and node.free >= indices}
    return block.passes * (sum(node.op != "item" for node in arrays) + (len(indices) == 1))


def _memory() -> float:
    """The least of the machine's memory, a container's share of it, and ``ulimit -v``."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text("ascii")))
    return min(limit for limit in limits if limit > 0)
