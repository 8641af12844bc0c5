"""Rewrites forms that cancel, or are 0/0, when taken literally: exp(x) - 1, log(1 + x), sin(x)/x, (t/a)**b at t = 0."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from .factors import Factors, factorise, is_product, multiply
from .functions import power_series, sinc_series
from .nodes import Kind, Node, split_coefficient, transform

_TERMS = 12  # a longer sum is not searched for pairs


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

# f -> (n, radius, series): f(x) = x**n * series(x) for |x| < radius
_SERIES: dict[str, tuple[int, float, Callable[[Node], Node]]] = {
    "sin": (1, 0.5, sinc_series),
    "sinh": (1, 0.5, lambda x: sinc_series(x, 1)),
    "expm1": (1, 0.5, lambda x: power_series(x, [1 / math.factorial(k + 1) for k in range(17)])),
    "log1p": (1, 0.1, lambda x: power_series(x, [(-1) ** k / (k + 1) for k in range(20)])),
    "atan": (1, 0.1, lambda x: power_series(x**2, [(-1) ** k / (2 * k + 1) for k in range(10)])),
    "tan": (1, 0.5, lambda x: sinc_series(x) / x.graph.call("cos", x)),
    "tanh": (1, 0.5, lambda x: sinc_series(x, 1) / x.graph.call("cosh", x)),
    "versine": (2, 1.0, lambda x: 0.5 * sinc_series(0.5 * x) ** 2),
    "cosh_minus_one": (2, 1.0, lambda x: 0.5 * sinc_series(0.5 * x, 1) ** 2),
}


def avoid_cancellation(roots: Sequence[Node]) -> list[Node]:
    return transform(roots, _rewritten)


def _rewritten(node: Node) -> Node:
    if node.op == "neg":
        return -_rewritten(node.args[0])
    if node.kind is Kind.COMPLEX:
        return _without_zero_over_zero(node) if is_product(node) else node
    if node.kind is not Kind.REAL:
        return node
    if node.op == "add" and len(node.args) <= _TERMS:
        return _with_pair_merged(node)
    if node.is_call("log") and (rest := _less_one(node.args[0])):
        return node.graph.call("log1p", rest)
    if is_product(node):
        return _without_zero_over_zero(node)
    if node.op == "power" or node.is_call("pow"):
        return _constant_at_zero(node)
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


def _merged(first: Factors, inverse_second: Factors, offset: Any) -> Node | None:
    """A better form of first + offset*second, for two products with no common factor."""
    if inverse_second:
        if len(first) == len(inverse_second) == 1 and [*first.values(), *inverse_second.values()] == [1, -1]:
            return _hyperbolic(*first, *inverse_second, offset)
        return None
    if len(first) == 1 and [*first.values()] == [1]:
        (factor,) = first
        graph = factor.graph
        if factor.op == "call" and (factor.data, offset) in _OFFSETS:
            return _OFFSETS[factor.data, offset](factor.args[0])
        if factor.is_call("pow") and offset == -1 and factor.args[0].op == "const" and factor.args[0].data > 0:
            return graph.call("expm1", math.log(factor.args[0].data) * factor.args[1])
        if factor.op == "power" and factor.data == 0.5 and factor.args[0].op == "add" and offset < 0:
            *rest, last = factor.args[0].args
            if last.is_const(offset**2):
                return -offset * graph.call("root_minus_one", graph.add(*rest) * (1 / offset**2))
    return _over_common_denominator(first, offset)


def _hyperbolic(first: Node, second: Node, sign: Any) -> Node | None:
    if first.is_call("exp") and second.is_call("exp") and sign in (1, -1) and first.args[0] is -second.args[0]:
        return 2 * first.graph.call("cosh" if sign == 1 else "sinh", first.args[0])
    return None


def _over_common_denominator(factors: Factors, offset: Any) -> Node | None:
    """For 1/(1 + exp(x)) - 1 and its like, where a term of the denominator cancels the numerator."""
    below = [f for f, p in factors.items() if p == -1 and f.op == "add" and len(f.args) <= _TERMS]
    if len(below) != 1 or not any(f.is_call("exp") for term in below[0].args for f in split_coefficient(term)[1]):
        return None
    graph, bottom = below[0].graph, below[0]
    top = multiply(graph, 1, {f: p for f, p in factors.items() if f is not bottom})
    rest = [term for term in bottom.args if term * offset is not -top]
    return graph.add(*rest) * offset / bottom if len(rest) < len(bottom.args) else None


def _without_zero_over_zero(node: Node) -> Node:
    """Near zero, take the series of a function that vanishes there, if its argument then cancels."""
    graph = node.graph
    coefficient, factors = factorise(node)
    for factor, exponent in factors.items():
        if factor.op != "call" or factor.data not in _SERIES:
            continue
        (order, radius, series), argument = _SERIES[factor.data], factor.args[0]
        scale, inner = factorise(argument)
        near, cancels = {f: p for f, p in factors.items() if f is not factor}, False
        for part, power in inner.items():
            multiple, twin = next(((c, f) for f in near if (c := _proportion(part, f)) is not None), (1, part))
            cancels = cancels or (power > 0 and near.get(twin, 0) * exponent < 0)
            scale, near[twin] = scale * multiple**power, near.get(twin, 0) + power * order * exponent
        if cancels:
            close = multiply(graph, coefficient * scale ** (order * exponent), near)
            close = _without_zero_over_zero(close) * series(argument) ** exponent
            return graph.select(graph.call("abs", argument) < radius, close, node)
    return node


def _proportion(node: Node, other: Node) -> Any:
    """The constant c with node = c*other, if there is one."""
    if node is other:
        return 1
    if node.op != "add" or other.op != "add" or len(node.args) != len(other.args):
        return None
    mine, theirs = ({factors: c for c, factors in map(split_coefficient, side.args)} for side in (node, other))
    ratios = {mine[key] / theirs[key] for key in mine} if mine.keys() == theirs.keys() else ()
    return next(iter(ratios)) if len(ratios) == 1 else None


def _constant_at_zero(node: Node) -> Node:
    """(t/a)**b does not change with a or b where the datum t is 0, but the chain rule gives 0 times infinity."""
    graph = node.graph
    factors = factorise(node.args[0])[1]
    if node.args[0].active or (node.active and any(exponent < 0 for exponent in factors.values())):
        is_zero = graph.false
        for factor in factors:
            if not factor.varies:
                is_zero = is_zero | factor.equals(0)
        return graph.select(is_zero, graph.call("frozen", node), node)
    return node
