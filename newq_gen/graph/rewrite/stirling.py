"""A difference of two large loggammas, by Stirling's series (DLMF 5.11.1) with the large parts cancelled by hand."""

from collections.abc import Sequence
from typing import NamedTuple

from ..nodes import Kind, Node, Number, split_coefficient, transform, walk
from .factors import factorise, linear_terms, multiply
from .tails import polynomial

_FROM = 100  # the argument from which three terms of the series are exact to rounding
_MOST_TERMS = 64  # a longer sum is not searched for pairs
_SERIES = (1 / 12, -1 / 360, 1 / 1260)


class _Term(NamedTuple):
    node: Node
    coefficient: Number
    others: frozenset[tuple[Node, float]]  # its other factors
    argument: Node


def subtract_loggammas(roots: Sequence[Node]) -> list[Node]:
    if sum(node.is_call("loggamma") for node in walk(roots)) < 2:
        return list(roots)
    return transform(roots, lambda node: node.graph.in_place_of(node, _paired(node)))


def _paired(node: Node) -> Node:
    if node.op != "add" or node.kind is not Kind.REAL:
        return node
    parts = linear_terms(node)
    terms = [term for part in parts if (term := _as_term(part))] if len(parts) <= _MOST_TERMS else []
    # Arguments are likely to be close if they share a part, and above all if they differ by a constant.
    pairs = [(a, b) for a in terms for b in terms if a.coefficient > 0 and _may_cancel(a, b)]
    pairs.sort(key=lambda pair: sum(part.varies for part in linear_terms(_gap(pair[0].argument, pair[1].argument))))
    if not pairs:
        return node
    for a, b in pairs:
        if a in terms and b in terms:
            group, better = _merged(a, b, terms)
            terms = [term for term in terms if term not in group]
            parts = [part for part in parts if all(part is not term.node for term in group)] + [better]
    return node.graph.add(*parts)


def _merged(a: _Term, b: _Term, terms: list[_Term]) -> tuple[list[_Term], Node]:
    """The terms that go, and what takes their place."""
    # In loggamma(p + q) - loggamma(p) - loggamma(q), either p or q may be the large one.
    for whole, part in (a, b), (b, a):
        for other in terms:
            is_alike = other is not part and (other.coefficient, other.others) == (part.coefficient, part.others)
            if (
                is_alike
                and other.argument.varies
                and _gap(_gap(whole.argument, part.argument), other.argument).op == "const"
            ):
                forms = (_difference(whole, one) + left.node for one, left in ((other, part), (part, other)))
                return [a, b, other], a.node.graph.select(other.argument > part.argument, *forms)
    return [a, b], _difference(a, b)


def _as_term(node: Node) -> _Term | None:
    coefficient, factors = factorise(node)
    for factor, power in factors.items():
        sign, calls = split_coefficient(_when_large(factor))
        if power == len(calls) == 1 and calls[0].is_call("loggamma") and calls[0].kind is Kind.REAL:
            return _Term(node, coefficient * sign, frozenset(factors.items()) - {(factor, 1)}, calls[0].args[0])
    return None


def _when_large(node: Node, x: Node | None = None) -> Node:
    """A ratio of gammas has become exp of choices by the size of each argument. This is what a large one chooses."""
    if node.op == "neg":
        return -_when_large(node.args[0], x)
    if node.op == "select" and node.args[0].op == "<":
        for side, (argument, limit) in enumerate([node.args[0].args[::-1], node.args[0].args], 1):
            if limit.op == "const" and limit.data < _FROM and x in (None, argument):
                return _when_large(node.args[side], argument)
    return node if x is None or node.args == (x,) else node.graph.zero


def _may_cancel(a: _Term, b: _Term) -> bool:
    if a.coefficient != -b.coefficient or a.others != b.others:
        return False
    mine, theirs = ({part for part in linear_terms(term.argument) if part.op != "const"} for term in (a, b))
    return any(part.varies or not a.argument.varies for part in mine & theirs)


def _gap(x: Node, y: Node) -> Node:
    return x.graph.add(*linear_terms(x), *(-part for part in linear_terms(y)))


def _difference(a: _Term, b: _Term) -> Node:
    graph, call = a.node.graph, a.node.graph.call
    x, y, gap = a.argument, b.argument, _gap(a.argument, b.argument)
    corrections = [polynomial(z**-2, _SERIES) / z for z in (x, y)]
    far = ((y - 0.5) * call("log1p", gap / y) - gap) + gap * call("log", x) + (corrections[0] - corrections[1])
    weight = multiply(graph, a.coefficient, dict(sorted(a.others, key=lambda item: item[0].serial)))
    return graph.select((x > _FROM) & (y > _FROM) & (call("abs", gap) < y * 0.5), weight * far, a.node + b.node)
