"""Kinks that are written with ``Piecewise``, ``Heaviside``, ``sign`` or the root of a square, as ``max`` and ``abs``.

A formula that is B where d < 0, and B + c d where d > 0, is B + c max(d, 0).
"""

from ..nodes import REDUCTIONS, Node, transform, walk
from ..rewrite.factors import radicand
from .creases import Polynomials, crease
from .shapes import squares

_DEPTH = 8  # how far below a choice or a product its steps are looked for


def with_plain_kinks(roots: list[Node], polynomials: Polynomials) -> list[Node]:
    def plain(node: Node) -> Node:
        if not node.active:
            return node
        if (inside := radicand(node)) and (parts := squares(inside)) and len(parts) == 1 and not parts[0].loops:
            return parts[0].weight ** 0.5 * node.graph.call("abs", parts[0].base)
        gap = _step(node)
        return (gap and _as_hinge(node, gap, polynomials)) or node

    return transform(roots, plain, lambda node: node.active)


def _step(node: Node) -> Node | None:
    """The crease of a choice, or of a product's factor that is constant between its jumps."""
    steps = [arg for arg in node.args if arg.varies and not arg.active] if node.op in ("select", "mul") else []
    below = walk(steps[:1], lambda part: part.varies and not part.active and _is_near(part, node))
    return next((gap for part in reversed(below) if not part.active and (gap := crease(part))), None)


def _is_near(part: Node, root: Node) -> bool:
    return part.varies and part.op not in REDUCTIONS and root.height - part.height <= _DEPTH


def _as_hinge(node: Node, gap: Node, polynomials: Polynomials) -> Node | None:
    graph = node.graph

    def on_side(root: Node, side: int) -> Node:
        """Where ``gap`` has the sign ``side``, and without the branches that are not taken there."""

        def resolved(part: Node) -> Node:
            line = (own := crease(part)) and polynomials.divided(own, gap)
            if not line or any(each.op != "const" for each in line):
                return part
            slope, offset = line[0].data * side, line[1].data
            return part if slope * offset < 0 else _branch(part, slope + offset)

        return transform([root], resolved, lambda part: _is_near(part, node))[0]

    def slope(side: int) -> Node | None:
        parts = polynomials.divided(on_side(node, side) - on_side(below, side), gap)
        return parts[0] if parts and parts[1] is graph.zero else None

    below = on_side(node, -1)
    bend = slope(1)
    if bend is None or bend.varies or slope(0) is None:
        return None
    return below + bend * graph.call("max", gap, graph.zero)


def _branch(node: Node, gap: float) -> Node:
    """What a node comes to where its crease has the sign of ``gap``."""
    graph = node.graph
    if node.op != "call":
        return graph.compare(node.op, graph.zero, graph.number(gap))
    if node.data in ("max", "min"):
        return node.args[(gap > 0) == (node.data == "max")]
    sign = graph.call("sign", graph.number(gap))
    return sign if node.data == "sign" else sign * node.args[0]
