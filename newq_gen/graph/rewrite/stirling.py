"""A difference of two large loggammas, by Stirling's series (DLMF 5.11.1) with the large parts cancelled by hand."""

from collections.abc import Sequence
from typing import NamedTuple

from ..nodes import Kind, Node, Number, transform, walk
from .factors import factorise, linear_terms, multiply
from .tails import LARGE_ARGUMENT, polynomial

_FROM = 100  # the argument from which three terms of the series are exact to rounding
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
    terms = [term for part in parts if (term := _as_term(part))] if len(parts) <= _FROM else []
    # Arguments are likely to be close if they share a part, and above all if they differ by a constant.
    pairs = [(a, b) for a in terms for b in terms if a.coefficient > 0 and _may_cancel(a, b)]
    pairs.sort(key=lambda pair: sum(part.varies for part in linear_terms(_gap(*pair))))
    if not pairs:
        return node
    while pairs:
        a, b = pairs[0]
        group, better = [a, b], _difference(a, b, a.node + b.node)
        # In loggamma(a + b) - loggamma(a) - loggamma(b), either may be the large one.
        for c, d in pairs[1:]:
            if (c is a) != (d is b) and _gap(a, b).varies:
                other = d if c is a else c
                group.append(other)
                rival = _difference(c, d, c.node + d.node) + (b if c is a else a).node
                better = node.graph.select(other.argument > (b if c is a else a).argument, rival, better + other.node)
                break
        for term in group:
            parts.remove(term.node)
        parts.append(better)
        pairs = [pair for pair in pairs if not any(term is taken for term in pair for taken in group)]
    return node.graph.add(*parts)


def _as_term(node: Node) -> _Term | None:
    coefficient, factors = factorise(node)
    for factor, power in factors.items():
        # A ratio of gammas has become exp of such choices.
        is_tail = factor.op == "select" and factor.args[1].is_call("loggamma") and factor.args[2].is_const(0)
        call = factor.args[1] if is_tail and factor.args[0] is (factor.args[1].args[0] > LARGE_ARGUMENT) else factor
        if power == 1 and call.is_call("loggamma") and call.kind is Kind.REAL:
            return _Term(node, coefficient, frozenset(factors.items()) - {(factor, 1)}, call.args[0])
    return None


def _may_cancel(a: _Term, b: _Term) -> bool:
    if a.coefficient != -b.coefficient or a.others != b.others:
        return False
    mine, theirs = ({part for part in linear_terms(term.argument) if part.op != "const"} for term in (a, b))
    return any(part.varies or not a.argument.varies for part in mine & theirs)


def _gap(a: _Term, b: _Term) -> Node:
    return a.node.graph.add(*linear_terms(a.argument), *(-part for part in linear_terms(b.argument)))


def _difference(a: _Term, b: _Term, literal: Node) -> Node:
    graph, call = literal.graph, literal.graph.call
    x, y, gap = a.argument, b.argument, _gap(a, b)
    corrections = [polynomial(z**-2, _SERIES) / z for z in (x, y)]
    far = ((y - 0.5) * call("log1p", gap / y) - gap) + gap * call("log", x) + (corrections[0] - corrections[1])
    weight = multiply(graph, a.coefficient, dict(sorted(a.others, key=lambda item: item[0].serial)))
    return graph.select((x > _FROM) & (y > _FROM) & (call("abs", gap) < y * 0.5), weight * far, literal)
