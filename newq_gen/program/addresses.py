"""From indices to positions in flat arrays, which no value of the data can push outside them."""

import functools
import math
from collections.abc import Callable, Sequence

from ..graph.integers import Loop, highest, lowest
from ..graph.nodes import Graph, Kind, Node, transform
from .arithmetic import finisher
from .program import Extent

_FOLD = 48


def flat_position(indices: Sequence[Node], shape: Sequence[Node], graph: Graph) -> Node:
    position = graph.integer(0)
    for index, length in zip(indices, shape, strict=True):
        position = position * length + index
    return position


def addressed(
    loops: Sequence[Loop], roots: Sequence[Node], rule: Callable[[Node], Node] = lambda node: node
) -> tuple[tuple[Loop, ...], list[Node]]:
    """Give every array one index, and then apply ``rule``.

    An index that is not provably in range is clamped. That changes only reads whose value goes unused, since the
    check of indices refuses the others.
    """
    done: list[Loop] = []

    def located(node: Node) -> Node:
        graph = node.graph
        if node.op == "add" and len(node.args) > 2 and node.kind is not Kind.INT:
            return _folded(node)
        if node.op != "item" or not node.args or node.data.role == "stage":
            return rule(node)
        if any(length.is_const(0) for length in node.data.shape):
            return graph.integer(0) if node.kind is Kind.INT else graph.zero
        indices = []
        for index, length in zip(node.args, node.data.shape, strict=True):
            too_low, too_high = lowest(index, done) < 0, highest(index - length, done) >= 0
            index = graph.call("min", index, length - 1) if too_high else index
            indices.append(graph.call("max", index, graph.integer(0)) if too_low else index)
        return graph.item(node.data, flat_position(indices, node.data.shape, graph), kind=node.kind)

    for loop in loops:
        done.append(Loop(loop.index, *transform(loop[1:], located)))
    return tuple(done), transform(roots, located)


def _folded(node: Node) -> Node:
    """A long sum as a chain from its simplest term, so that sums which begin alike share that part."""
    terms = sorted(node.args, key=lambda term: (term.op == "const", (-term if term.op == "neg" else term).height))
    while len(terms) > 1:
        terms = [functools.reduce(node.graph.add, terms[k : k + _FOLD]) for k in range(0, len(terms), _FOLD)]
    return terms[0]


def extent(loop: Loop, outer: Sequence[Loop], is_addressed: bool = False) -> Node:
    """The most passes that a loop makes, as a number where that is known and as a run-time size where not."""
    graph, length = loop.index.graph, loop.stop - loop.start
    if math.isfinite(most := highest(length, outer)):
        return graph.integer(max(int(most), 1))
    if length.op == "size":
        return length
    loops = tuple(outer) if length.free else ()
    if not is_addressed:
        loops, (length,) = addressed(loops, [length])
    finish = finisher()
    return graph.size(Extent(tuple(each.map(finish) for each in loops), finish(length)))
