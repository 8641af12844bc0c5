"""A vector function at many points in one call. Vector instructions take a short formula at several at once."""

import math
from typing import NamedTuple

from ...graph.nodes import Node, walk
from ...loops.tree import Kernel, array_of, nodes_of
from ...program.program import OUTPUTS, Program
from .elementary import BRANCH_FREE, OWN
from .parts import LONG

TILE = 16  # points
_MOST_ENTRIES = 1024  # of a Jacobian; a tile of them lies on the stack
# A point gives the same bits alone as in a batch, since both use these in place of libm's.
IN_POINTS = {name: OWN[name] for name in ("exp", "sin", "cos")}
# Without the branch for a large argument. A tile of points that meets one is done again, point by point.
IN_LANES = {name: f"newq_plain_{name}(newq_counted_angle({{0}}, newq_misses))" for name in ("sin", "cos")}
IN_LANES["exp"] = "newq_plain_exp"
_BRANCH_FREE = *IN_LANES, *BRANCH_FREE, "real"


class Batch(NamedTuple):
    name: str  # of the kernel for one point
    sizes: list[int]  # of its results
    lane: str  # the kernel as an inline function with no branch, if it has that form


def batch_of(kernel: Kernel, lane: str) -> Batch:
    sizes = [math.prod(length.data for length in array_of(result).shape) for result in kernel.results]
    return Batch(kernel.name, sizes, lane)


def runs_in_lanes(program: Program, kernel: Kernel) -> bool:
    """Whether the kernel of the outputs with their Jacobian is a short formula that calls nothing in libm."""
    if not program.outputs[OUTPUTS].is_straight or program.rows * program.formula.size > _MOST_ENTRIES:
        return False
    nodes = walk(node for nest in kernel.nests for statement in nest.body for node in nodes_of(statement))
    return sum(node.varies and node.op != "neg" for node in nodes) <= LONG and not any(map(_calls_libm, nodes))


def _calls_libm(node: Node) -> bool:
    return node.data != -1 if node.op == "power" else node.op == "call" and node.data not in _BRANCH_FREE
