"""Rewrites forms that cancel when taken literally, such as exp(x) - 1 and log(1 + x)."""

import math
from collections.abc import Callable, Sequence

from ..nodes import Kind, Node, Number, split_coefficient, transform
from .factors import Factors, factorise, multiply, radicand
from .identities import is_zero
from .singularities import Singularities

_TERMS = 12  # a longer sum is not searched for pairs
_PLAIN_EXPONENTS = range(-4, 5)  # (1 + x)**n - 1 stays as it is, since a logarithm would cost far more


def _tanh_complement(x: Node) -> Node:
    return -2 * (1 + x.graph.call("exp", 2 * x)) ** -1


# (f, c) -> f(x) + c
_OFFSETS: dict[tuple[str, int], Callable[[Node], Node]] = {
    ("exp", -1): lambda x: x.graph.call("expm1", x),
    ("cos", -1): lambda x: -x.graph.call("versine", x),
    ("cosh", -1): lambda x: x.graph.call("cosh_minus_one", x),
    ("erf", -1): lambda x: -x.graph.call("erfc", x),
    ("erf", 1): lambda x: x.graph.call("erfc", -x),
    ("tanh", -1): _tanh_complement,
    ("tanh", 1): lambda x: -_tanh_complement(-x),
}


def avoid_cancellation(roots: Sequence[Node]) -> list[Node]:
    """An exact identity is used where there is one, and else a series."""
    singularities = Singularities()
    return transform(roots, lambda node: node.graph.in_place_of(node, singularities.removed(_rewritten(node))))


def _rewritten(node: Node) -> Node:
    if node.kind is not Kind.REAL:
        return node
    if node.op == "neg":
        return -_rewritten(node.args[0])
    if node.op == "add" and len(node.args) <= _TERMS:
        merged = _with_pair_merged(node)
        return _rationalised(node) if merged is node else merged
    if node.is_call("log") and (rest := _less_one(node.args[0])):
        return node.graph.call("log1p", rest)
    return node


def _less_one(node: Node) -> Node | None:
    return node.graph.add(*node.args[:-1]) if node.op == "add" and node.args[-1].is_const(1) else None


def _with_pair_merged(node: Node) -> Node:
    graph = node.graph
    terms = {term: factorise(term) for term in node.args}
    for term, (coefficient, factors) in terms.items():
        for other, (other_coefficient, other_factors) in terms.items():
            if other is term or not coefficient:
                continue
            extra = {f: p - other_factors.get(f, 0) for f, p in factors.items() if p != other_factors.get(f, 0)}
            lacking = {f: -p for f, p in other_factors.items() if f not in factors}
            if (merged := _merged(extra, lacking, other_coefficient / coefficient)) is not None:
                rest = (part for part in node.args if part is not term and part is not other)
                common = {f: p for f, p in other_factors.items() if f not in lacking}
                return graph.add(*rest, multiply(graph, coefficient, common) * merged)
    return node


def _rationalised(node: Node) -> Node:
    """sqrt(v**2 + small) - v, as in the quadratic formula, is small/(sqrt(v**2 + small) + v)."""
    graph = node.graph
    for term in node.args:
        scale, factors = split_coefficient(term)
        inside = radicand(factors[0]) if len(factors) == 1 else None
        if inside is None or inside.op != "add" or len(inside.args) > _TERMS:
            continue
        others = [other for other in node.args if other is not term]
        for taken in [others, *([other] for other in others if len(others) > 1)]:
            v = graph.add(*taken) * (-1 / scale)
            if large := next((part for part in inside.args if _is_square_of(part, v)), None):
                small = graph.add(*(part for part in inside.args if part is not large))
                is_close = (v > 0) & (graph.call("abs", small) < large)
                better = graph.select(is_close, scale * small / (factors[0] + v), graph.add(term, *taken))
                return graph.add(better, *(other for other in others if other not in taken))
    return node


def _is_square_of(square: Node, node: Node) -> bool:
    if node.op == "const" or any(power % 2 for power in factorise(square)[1].values()):
        return False
    return is_zero(square - node**2)


def _merged(first: Factors, inverse_second: Factors, offset: Number) -> Node | None:
    """A better form of first + offset*second, for two products with no common factor."""
    if inverse_second:
        if [*first.values()] == [1] and [*inverse_second.values()] == [-1]:
            return _hyperbolic(next(iter(first)), next(iter(inverse_second)), offset)
        return None
    if len(first) == 1:
        ((factor, exponent),) = first.items()
        if (merged := _with_offset(factor**exponent, offset)) is not None:
            return merged
    return _over_common_denominator(first, offset)


def _with_offset(node: Node, offset: Number) -> Node | None:
    """A better form of node + offset."""
    graph = node.graph
    if node.op == "call" and (node.data, offset) in _OFFSETS:
        return _OFFSETS[node.data, offset](node.args[0])
    if node.is_call("pow") and offset == -1:
        base, exponent = node.args
        if base.op == "const" and base.data > 0:
            return graph.call("expm1", math.log(base.data) * exponent)
        return graph.call("power_minus_one", base, exponent)
    if node.op != "power":
        return None
    base = node.args[0]
    if node.data == 2 and offset == -1 and base.is_call("tanh"):
        return -(graph.call("sech", *base.args) ** 2)
    if node.data == 0.5 and offset < 0 and base.op == "add" and base.args[-1].is_const(offset**2):
        return -offset * graph.call("root_minus_one", graph.add(*base.args[:-1]) * (1 / offset**2))
    if offset == -1 and node.data not in _PLAIN_EXPONENTS and _less_one(base):
        return graph.call("power_minus_one", base, graph.number(node.data))
    return None


def _hyperbolic(first: Node, second: Node, sign: Number) -> Node | None:
    if first.is_call("exp") and second.is_call("exp") and sign in (1, -1) and first.args[0] is -second.args[0]:
        return 2 * first.graph.call("cosh" if sign == 1 else "sinh", first.args[0])
    return None


def _over_common_denominator(factors: Factors, offset: Number) -> Node | None:
    """For 1/(1 + exp(x)) - 1 and its like, where a term of the denominator cancels the numerator."""
    below = [f for f, p in factors.items() if p == -1 and f.op == "add" and len(f.args) <= _TERMS]
    if len(below) != 1 or not any(f.is_call("exp") for term in below[0].args for f in split_coefficient(term)[1]):
        return None
    graph, bottom = below[0].graph, below[0]
    top = multiply(graph, 1, {f: p for f, p in factors.items() if f is not bottom})
    rest = [term for term in bottom.args if term * offset is not -top]
    return graph.add(*rest) * offset / bottom if len(rest) < len(bottom.args) else None
