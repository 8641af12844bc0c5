"""A few long sums inside a function, as in a lasso with more columns than rows, make the Hessian dense.

With a variable for each, they are a few dense rows of the Jacobian instead, which take far less to factorise.
"""

from collections.abc import Callable

from ..integers import Loop
from ..nodes import Node, walk
from ..recursion import Steps, each, memoised
from .numbering import Loops, Place, are_fixed, domain, inside, numbered
from .shapes import is_linear

_WIDE_FROM = 100  # terms


def without_wide_sums(roots: list[Place], size: int, variable: Callable[[Node, Loops], Node]) -> list[Node]:
    """``variable`` gives the one that stands for a sum in those loops."""

    def replaced(task: tuple[Node, Loops, bool]) -> Steps:
        node, loops, is_curved = task
        is_masked = node.op == "select" and not node.args[0].varies  # what it hides may be NaN
        if is_masked or not (node.varies and node.has_loop):
            return node
        if (
            is_curved
            and node.op == "sum"
            and (own := domain(node.free, loops)) is not None
            and _is_wide(node, own, size)
        ):
            return variable(node, own)
        is_curved = is_curved or not is_linear(node)
        return node.graph.rebuild(node, (yield from each((arg, inside(node, loops), is_curved) for arg in node.args)))

    run = memoised(replaced)
    return [run((root, loops, False)) for root, loops in roots]


def _is_wide(node: Node, outer: Loops, size: int) -> bool:
    """Whether it is linear in the user's variables, and has more terms than ``outer`` has passes."""
    loops, graph = outer, node.graph
    while node.op == "sum":
        loops, node = (*loops, Loop(*node.args[:3])), node.args[3]
    below = [part for part in walk([node], lambda part: part.varies) if part.varies]
    reads_added = any(part.op == "item" and part.data.offset >= size for part in below)
    if reads_added or not (are_fixed(loops) and all(map(is_linear, below))):
        return False
    cells = max(numbered(outer, graph)[0], 1)
    return min(numbered(loops, graph)[0] / cells, size) > max(cells, _WIDE_FROM)
