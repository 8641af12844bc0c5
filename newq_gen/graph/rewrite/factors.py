"""Products and sums in a form that does not depend on their brackets: what the rewriting passes match on."""

import cmath

from ..nodes import Graph, Node, Number, split_coefficient

Factors = dict[Node, float]
_MOST = 40
_ROUNDING = 1e-15


def factorise(root: Node) -> tuple[Number, Factors]:
    coefficient: Number = 1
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


def multiply(graph: Graph, coefficient: Number, factors: Factors) -> Node:
    top = [factor**exponent for factor, exponent in factors.items() if exponent != -1]
    bottom = [factor for factor, exponent in factors.items() if exponent == -1]
    return graph.mul(graph.number(coefficient), *top) / graph.mul(*bottom)


def is_product(node: Node) -> bool:
    return node.op in ("mul", "div") or (node.op == "power" and isinstance(node.data, int))


def affine(node: Node, other: Node) -> tuple[Number, Number] | None:
    """The constants (a, b) with node = a + b*other, up to their own rounding, if there are any."""
    if node is other:
        return 0.0, 1.0
    if max(len(node.args), len(other.args)) > _MOST:
        return None
    mine, theirs = _linear_form(node), _linear_form(other)
    constant, other_constant = mine.pop((), 0.0), theirs.pop((), 0.0)
    if not mine or mine.keys() != theirs.keys():
        return None
    slope, *others = (mine[factors] / theirs[factors] for factors in mine)
    if not all(cmath.isclose(slope, each, rel_tol=_ROUNDING) for each in others):
        return None
    shift = slope * other_constant
    return 0.0 if cmath.isclose(constant, shift, rel_tol=_ROUNDING) else constant - shift, slope


def _linear_form(node: Node) -> dict[tuple[Node, ...], Number]:
    """The coefficient of each product of factors."""
    scale, factors = split_coefficient(node)
    if len(factors) == 1 and factors[0].op == "add":
        return {own: 1.0 * scale * coefficient for coefficient, own in map(split_coefficient, factors[0].args)}
    return {factors: 1.0 * scale}
