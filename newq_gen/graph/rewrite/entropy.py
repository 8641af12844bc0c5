"""0*log(0) is 0: for a bin with no counts, and for a component that is absent."""

import functools
from collections.abc import Iterable, Sequence

from ..nodes import Graph, Kind, Node, walk
from .factors import Factors, factorise, is_positive, is_product, linear_terms, multiply


def zero_times_log(roots: Sequence[Node]) -> list[Node]:
    nodes = walk(roots)
    if not any(node.is_call("log", "log1p") for node in nodes):
        return list(roots)
    graph = roots[0].graph
    whole = {*roots, *(arg for node in nodes if not (is_product(node) or node.op == "neg") for arg in node.args)}
    new: dict[Node, Node] = {}
    for node in nodes:
        new[node] = rebuilt = graph.rebuild(node, [new[arg] for arg in node.args])
        if node in whole and node.kind is Kind.REAL and (is_product(node) or node.op == "neg"):
            new[node] = graph.in_place_of(rebuilt, _patched(rebuilt))
    return [new[root] for root in roots]


def _patched(node: Node) -> Node:
    graph = node.graph
    coefficient, factors = factorise(node)
    holders = {factor: found for factor, power in factors.items() if power > 0 and (found := _logarithms(factor))}
    weights = [factor for factor, power in factors.items() if power > 0 and factor not in holders]
    weights = [weight for weight in weights if not is_positive(weight) and weight.op != "const"]
    if not (holders and weights):
        return node
    inside = [part for found in holders.values() for _, parts in found.values() for part in parts]
    inside = [part for part in dict.fromkeys(inside) if not is_positive(part)]
    shared = [weight for weight in weights if weight.active and weight in inside]
    if shared and [factors[holder] for holder in holders] == [1]:
        weight, (holder,) = shared[0], holders
        others = {factor: power for factor, power in factors.items() if factor not in (weight, holder)}
        form = multiply(graph, coefficient, others) * _separated(weight, factors[weight], holder)
        node = form if holder is graph.call("log", weight) else graph.select(weight.equals(0), form, node)
        weights.remove(weight)
    has_pole = _any_zero(graph, [factor for factor, power in factors.items() if power < 0 and not is_positive(factor)])
    for is_active in True, False:
        group = [weight for weight in weights if weight.active == is_active]
        is_void = _any_zero(graph, group) & (graph.true if set(group) <= set(inside) else _any_zero(graph, inside))
        patched = graph.select(is_void & ~has_pole, graph.zero, node)
        # With a weight that varies the slope is infinite, and only the value is known.
        node = graph.differentiated_as(patched, node) if is_active else patched
    return node


def _logarithms(node: Node) -> dict[Node, tuple[Node, Factors]]:
    """For each term that is a multiple of a logarithm which may be infinite: that call, and its argument's factors."""
    found = {}
    for term in linear_terms(node):
        for factor, power in factorise(term)[1].items():
            if power == 1 and factor.is_call("log", "log1p") and not is_positive(argument := _argument(factor)):
                found[term] = factor, factorise(argument)[1]
    return found


def _argument(logarithm: Node) -> Node:
    return logarithm.args[0] + (logarithm.data == "log1p")


def _separated(weight: Node, power: float, holder: Node) -> Node:
    """weight**power * holder, with log(weight) apart, so that its infinite slope reaches no other variable."""
    graph, logarithms = weight.graph, _logarithms(holder)
    finite, multiples = [], []
    for term in linear_terms(holder):
        call, parts = logarithms.get(term, (term, {}))
        if weight not in parts:
            finite.append(term)
            continue
        coefficient, factors = factorise(term)
        multiple = multiply(graph, coefficient, {factor: n for factor, n in factors.items() if factor is not call})
        rest = multiply(
            graph, factorise(_argument(call))[0], {part: n for part, n in parts.items() if part is not weight}
        )
        finite.append(multiple * graph.call("log", graph.call("abs", rest)))
        multiples.append(multiple * parts[weight])
    entropy = graph.call("pow_log", weight, graph.number(power), graph.one)
    return weight**power * graph.add(*finite) + entropy * graph.add(*multiples)


def _any_zero(graph: Graph, nodes: Iterable[Node]) -> Node:
    return functools.reduce(Node.__or__, (node.equals(0) for node in nodes), graph.false)
