"""Products and sums in a form that does not depend on their brackets: what the rewriting passes match on."""

import cmath

from ..nodes import Graph, Kind, Node, Number, is_sum_of_squares, split_coefficient

Factors = dict[Node, float]
OPERATIONS = ("add", "neg", "mul", "div", "power", "call")  # that compute a number from their arguments alone
_MOST = 40
_ROUNDING = 1e-15


def factorise(root: Node, highest: float = cmath.inf) -> tuple[Number, Factors]:
    """A power above ``highest`` stays whole."""
    if root.op in ("item", "call", "add"):
        return 1, {root: 1}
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
        elif node.op == "power" and abs(exponent * node.data) > highest:
            factors[node] = factors.get(node, 0) + exponent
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


def is_positive(node: Node, depth: int = 6) -> bool:
    """Whether its form shows that it is above 0, but for underflow."""
    if node.kind is not Kind.REAL or depth == 0:
        return False
    if node.op in ("mul", "div", "power", "select") or node.is_call("pow"):
        parts = node.args[1:] if node.op == "select" else node.args[:1] if node.op == "call" else node.args
        return all(is_positive(part, depth - 1) for part in parts)
    if node.op in ("add", "sum"):
        rest = [
            part for part in node.args[3 * (node.op == "sum") :] if not is_sum_of_squares(part) or part.op == "const"
        ]
        return bool(rest) and all(is_positive(part, depth - 1) for part in rest)
    return node.is_call("exp", "cosh") or (node.op == "const" and node.data > 0)


def radicand(node: Node) -> Node | None:
    return node.args[0] if node.op == "power" and node.data == 0.5 and node.kind is Kind.REAL else None


def square(node: Node) -> Node:
    """Without square roots, whose derivative is infinite at zero."""
    coefficient, factors = factorise(node)
    if not any(map(radicand, factors)):
        return node**2
    squares = ((radicand(factor) or factor**2) ** power for factor, power in factors.items())
    return node.graph.mul(*squares) * coefficient**2


def linear_terms(node: Node) -> list[Node]:
    """The terms of a sum, with those of its inner sums among them unless they are many."""
    if node.op not in ("add", "mul", "neg"):
        return [node]
    terms: list[Node] = []
    pending: list[tuple[Number, Node]] = [(1, node)]
    while pending:
        weight, part = pending.pop()
        coefficient, factors = split_coefficient(part)
        if len(factors) == 1 and factors[0].op == "add" and len(terms) + len(pending) + len(factors[0].args) <= _MOST:
            pending += [(weight * coefficient, term) for term in reversed(factors[0].args)]
        else:
            terms.append(part if weight == 1 else part * weight)
    return terms


def affine(node: Node, other: Node) -> tuple[Number, Number] | None:
    """The constants (a, b) with node = a + b*other, up to their own rounding, if there are any."""
    if node is other:
        return 0.0, 1.0
    if max(len(node.args), len(other.args)) > _MOST or {node.op, other.op}.isdisjoint(("add", "mul", "neg")):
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
    form: dict[tuple[Node, ...], Number] = {}
    for coefficient, factors in map(split_coefficient, linear_terms(node)):
        form[factors] = form.get(factors, 0.0) + coefficient
    return {factors: coefficient for factors, coefficient in form.items() if coefficient}
