"""The two convex kinks: the largest of some branches, and the length of a vector."""

from collections.abc import Mapping
from typing import NamedTuple

from ..integers import Loop
from ..nodes import Kind, Node, split_coefficient
from ..rewrite.factors import factorise, multiply

_NESTING = 8  # of the sums under a root


class Branch(NamedTuple):
    """``scale * node + offset``. Only the node varies."""

    scale: float
    node: Node
    offset: Node


class Square(NamedTuple):
    """``weight * base**2``, summed over ``loops``. Only the base varies."""

    loops: tuple[Loop, ...]
    weight: Node
    base: Node


def bend(node: Node) -> int:
    """1 for a convex corner, -1 for a concave one, and 0 for any other node."""
    if not (node.active and node.is_call("abs", "max", "min") and node.args[0].kind is Kind.REAL):
        return 0
    return -1 if node.data == "min" else 1


def is_linear(node: Node) -> bool:
    """In those of its arguments that vary."""
    varying = [k for k, arg in enumerate(node.args) if arg.varies]
    match node.op:
        case "mul":
            return len(varying) <= 1
        case "div":
            return 1 not in varying
        case "select":
            return 0 not in varying
    return node.op in ("add", "neg", "sum", "item")


def branches(corner: Node, readers: Mapping[Node, int]) -> list[Branch]:
    """Those whose largest is ``bend(corner) * corner``. A corner inside it that nothing else reads gives its own."""
    found, pending = [], [Branch(bend(corner), corner, corner.graph.zero)]
    while pending:
        scale, node, offset = branch = pending.pop()
        coefficient, factors = split_coefficient(node)
        varying = [arg for arg in node.args if arg.varies]
        if node is not corner and readers[node] > 1:
            found.append(branch)
        elif bend(node) * scale > 0:
            sides = [(scale, arg) for arg in node.args] + [(-scale, node.args[0])] * (node.data == "abs")
            pending += [Branch(*side, offset) for side in reversed(sides)]
        elif node.op in ("neg", "mul") and len(factors) == 1:
            pending.append(Branch(scale * coefficient, factors[0], offset))
        elif node.op == "add" and len(varying) == 1:
            rest = node.graph.add(*(arg for arg in node.args if not arg.varies))
            pending.append(Branch(scale, varying[0], offset + rest * scale))
        else:
            found.append(branch)
    return found


def squares(node: Node, depth: int = _NESTING) -> list[Square] | None:
    """The terms of a weighted sum of squares, if that is what the node is."""
    graph = node.graph
    coefficient, factors = factorise(node)
    varying = {factor: power for factor, power in factors.items() if factor.varies}
    if not node.active or coefficient < 0 or depth == 0:
        return None
    weight = multiply(graph, coefficient, {factor: power for factor, power in factors.items() if not factor.varies})
    if all(power % 2 == 0 for power in varying.values()):
        return [Square((), weight, multiply(graph, 1, {factor: power // 2 for factor, power in varying.items()}))]
    (total, power), *others = varying.items()
    if others or power != 1 or total.op not in ("add", "sum"):
        return None
    loops, terms = ((Loop(*total.args[:3]),), total.args[3:]) if total.op == "sum" else ((), total.args)
    found = []
    for term in terms:
        if (parts := squares(term, depth - 1)) is None:
            return None
        found += [Square(loops + part.loops, weight * part.weight, part.base) for part in parts]
    return found
