"""Anchors: the parts of a formula about whose zero it is worth expanding, and how they meet its factors."""

import math
from collections.abc import Iterator

from ..nodes import Kind, Node
from .factors import Factors, affine, factorise, multiply


def denominators(node: Node) -> list[Node]:
    return [factor for factor, exponent in factorise(node)[1].items() if exponent < 0]


def likely_zeros(node: Node) -> Iterator[Node]:
    """What is zero at the points where ``node`` is likely to vanish, to have a pole, or to cancel another term."""
    if node.op == "power" and node.data % 1 == 0.5:
        yield node.args[0] ** 0.5
    elif node.op in ("call", "div", "power") or (node.op == "mul" and denominators(node)):
        for factor in factorise(node)[1] if node.op in ("mul", "div") else node.args:
            if factor.op == "call" and node.op in ("mul", "div"):
                continue  # its argument has its turn
            yield from linear_factors(factor)
            yield factor - 1 if node.is_call("log") and factor.op == "item" else factor
            if node.op == "call":
                yield from (part for part in factorise(factor)[1] if part.op == "add")
            if factor.op == "add" and factor.args[-1].op == "const":
                yield node.graph.add(*factor.args[:-1])


def linear_factors(node: Node) -> list[Node]:
    """Of a**n - b**n."""
    if node.op != "add" or len(node.args) != 2:
        return []
    (left, mine), (right, theirs) = map(factorise, node.args)
    n = math.gcd(*map(int, [*mine.values(), *theirs.values()]))
    if n < 2 or node.kind is not Kind.REAL or left * right >= 0:
        return []
    a, b = (
        multiply(node.graph, abs(coefficient) ** (1 / n), {factor: power // n for factor, power in factors.items()})
        for coefficient, factors in ((left, mine), (right, theirs))
    )
    return [a - b] if n % 2 else [a - b, a + b]


def twin_among(part: Node, factors: Factors | list[Node]) -> tuple[complex, Node] | None:
    """The factor of which ``part`` is a multiple, and that multiple."""
    return next(((line[1], factor) for factor in factors if (line := affine(part, factor)) and line[0] == 0), None)


def multiply_into(factors: Factors, anchor: Node, order: int) -> tuple[complex, bool]:
    """Multiply ``factors`` by anchor**order. Returns the constant part, and whether a zero met a pole."""
    scale, own = factorise(anchor)
    cancels = False
    for part, power in own.items():
        multiple, twin = twin_among(part, factors) or (1, part)
        cancels = cancels or (power > 0 and factors.get(twin, 0) * order < 0)
        scale, factors[twin] = scale * multiple**power, factors.get(twin, 0) + power * order
    return scale**order, cancels
