"""One added variable for each pass of a nest of loops."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..integers import Loop, lowest
from ..interpret import interpret
from ..nodes import Graph, Kind, Node, walk

Loops = tuple[Loop, ...]
Place = tuple[Node, Loops]  # a node, inside those loops


def inside(node: Node, loops: Loops) -> Loops:
    """The loops around a node's arguments."""
    return (*loops, Loop(*node.args[:3])) if node.op in ("sum", "product") else loops


def domain(free: frozenset[Node], loops: Loops) -> Loops | None:
    """The loops over ``free``, and those that their limits read.

    None if the parameters can change their passes, or if another of the loops may make none.
    """
    kept: Loops = ()
    for depth, loop in reversed(list(enumerate(loops))):
        if loop.index in free:
            kept, free = (loop, *kept), free | loop.outer_indices
        elif lowest(loop.stop - loop.start, loops[:depth]) < 1:
            return None
    return kept if are_fixed(kept) else None


def are_fixed(loops: Loops) -> bool:
    below = walk(limit for loop in loops for limit in loop[1:])
    return not any(node.op == "size" or (node.op == "item" and node.data.role != "table") for node in below)


def numbered(loops: Loops, graph: Graph) -> tuple[int, Node]:
    """How many passes there are, and which one this is."""
    if not loops:
        return 1, graph.integer(0)
    outer, (index, start, stop) = loops[:-1], loops[-1]
    (count, number), length = numbered(outer, graph), stop - start
    if length.op == "const":
        return count * max(length.data, 0), number * length + (index - start)
    firsts = np.cumsum([0, *(max(interpret(length, {}, indices).data, 0) for indices in _passes(outer, {}))])
    return int(firsts[-1]), graph.item(graph.table(firsts), number, kind=Kind.INT) + (index - start)


def _passes(loops: Sequence[Loop], indices: dict[Node, int]) -> Iterator[dict[Node, int]]:
    if not loops:
        yield indices
        return
    for k in range(*(interpret(limit, {}, indices).data for limit in loops[0][1:])):
        yield from _passes(loops[1:], {**indices, loops[0].index: k})


def summed(loops: Sequence[Loop], term: Node) -> Node:
    for loop in reversed(loops):
        term = term.graph.reduce("sum", *loop, term)
    return term
