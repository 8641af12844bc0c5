"""Tables of costly functions that depend on one index alone, and that loops would otherwise call again and again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...graph.integers import Loop, highest, lowest
from ...graph.nodes import Array, Node, substitute, walk
from .workspace import Workspace

_COSTLY = ("exp", "expm1", "log", "log1p", "pow", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "erf", "gamma")
_LONGEST = 2**20


class Memo(NamedTuple):
    call: Node
    table: Array
    loop: Loop  # over every value that the call's index takes
    is_new: bool  # the table has yet to be filled

    @property
    def position(self) -> Node:
        return self.loop.index - self.loop.start


def memos(work: Workspace, loops: Sequence[Loop], roots: Sequence[Node], is_revisited: bool) -> Iterator[Memo]:
    """The calls under ``roots`` that have a table or should get one. ``is_revisited`` if a later nest repeats them."""
    graph = work.graph

    def is_candidate(node: Node) -> bool:
        return node.is_call(*_COSTLY) and len(node.free) == 1 and node.kind is work.number

    for call in filter(is_candidate, walk(roots, lambda node: node.free and not is_candidate(node))):
        (index,) = call.free
        low, high = lowest(index, loops), highest(index, loops)
        if not 0 <= high - low < _LONGEST:
            continue
        loop = Loop(index, graph.integer(int(low)), graph.integer(int(high) + 1))
        key = substitute(call, {index: graph.index("")}), low, high
        if (is_known := work.has(key)) or is_revisited or index is not loops[0].index:
            yield Memo(call, work.array(key, f"{call.data}_table", loop.stop - loop.start), loop, not is_known)
