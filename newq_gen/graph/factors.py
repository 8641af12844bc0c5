"""A product as a coefficient and powers of factors, however it was bracketed: what the rewriting passes match on."""

from typing import Any

from .nodes import Graph, Node

Factors = dict[Node, float]
_MOST = 40


def factorise(root: Node) -> tuple[Any, Factors]:
    coefficient: Any = 1
    factors: Factors = {}
    stack: list[tuple[Node, float]] = [(root, 1)]
    for _ in range(_MOST):
        node, exponent = stack.pop()
        if node.op == "const" and 1e-30 < abs(node.data) < 1e30 and abs(exponent) <= 8:
            coefficient = coefficient * node.data**exponent
        elif node.op == "neg":
            coefficient = -coefficient if exponent % 2 else coefficient
            stack.append((node.args[0], exponent))
        elif node.op == "mul":
            stack += [(arg, exponent) for arg in reversed(node.args)]
        elif node.op == "div":
            stack += [(node.args[1], -exponent), (node.args[0], exponent)]
        elif node.op == "power" and isinstance(node.data, int):
            stack.append((node.args[0], exponent * node.data))
        elif node.op == "power" and node.data < 0:
            stack.append((node.args[0] ** -node.data, -exponent))
        elif factors.get(node, exponent) * exponent < 0:  # x/x is not 1 at 0
            break
        else:
            factors[node] = factors.get(node, 0) + exponent
        if not stack:
            return coefficient, factors
    return 1, {root: 1}


def multiply(graph: Graph, coefficient: Any, factors: Factors) -> Node:
    top = [factor**exponent for factor, exponent in factors.items() if exponent != -1]
    bottom = [factor for factor, exponent in factors.items() if exponent == -1]
    return graph.mul(graph.number(coefficient), *top) / graph.mul(*bottom)


def is_product(node: Node) -> bool:
    return node.op in ("mul", "div") or (node.op == "power" and isinstance(node.data, int))
