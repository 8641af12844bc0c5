"""Differences of logarithms and of loggammas whose arguments share a large part, which is cancelled by hand."""

from collections.abc import Sequence
from typing import NamedTuple

from ..definitions import polynomial
from ..nodes import Kind, Node, Number, split_coefficient, transform, walk
from .factors import factorise, linear_terms, multiply

_MOST_TERMS = 64  # a longer sum is not searched for pairs
_MOST_RIVALS = 4
_STIRLING = (1 / 12, -1 / 360, 1 / 1260)  # DLMF 5.11.1
_STIRLING_FROM = 100  # the argument from which that is exact to rounding


class _Term(NamedTuple):
    node: Node
    function: str
    argument: Node
    coefficient: Number
    others: frozenset[tuple[Node, float]]  # its other factors


def subtract_logarithms(roots: Sequence[Node]) -> list[Node]:
    if not any(node.is_call("log", "loggamma") for node in walk(roots)):
        return list(roots)
    return transform(roots, lambda node: node.graph.in_place_of(node, _rewritten(node)))


def _rewritten(node: Node) -> Node:
    if node.kind is not Kind.REAL:
        return node
    if node.is_call("log") and node.args[0].op == "div" and _share(*node.args[0].args):
        return node.graph.select(*_difference("log", *node.args[0].args), node)
    return _paired(node) if node.op == "add" and len(node.args) <= _MOST_TERMS else node


def _paired(node: Node) -> Node:
    parts = linear_terms(node)
    terms = [term for part in parts if (term := _as_term(part))]
    pairs = [(a, b) for a in terms for b in terms if a.coefficient > 0 and _is_opposite(a, b)]
    pairs = [(a, b) for a, b in pairs if _share(a.argument, b.argument)]
    if not pairs:
        return node
    # Arguments are likeliest to be close if they differ by a constant.
    pairs.sort(key=lambda pair: sum(part.varies for part in linear_terms(_gap(pair[0].argument, pair[1].argument))))
    for a, b in pairs:
        if a in terms and b in terms:
            whole, rivals = max(((a, _rivals(a, b, terms)), (b, _rivals(b, a, terms))), key=lambda pair: len(pair[1]))
            terms = [term for term in terms if term not in (whole, *rivals)]
            parts = [part for part in parts if all(part is not term.node for term in (whole, *rivals))]
            parts.append(_merged(whole, rivals))
    return node.graph.add(*parts)


def _rivals(whole: _Term, part: _Term, terms: list[_Term]) -> list[_Term]:
    """In loggamma(p + q + r) - loggamma(p) - loggamma(q) - loggamma(r), any of the three may be the large one."""
    others = [term for term in terms if term is not part and _is_opposite(whole, term) and term.argument.varies]
    gap = _gap(whole.argument, part.argument)
    if len(others) < _MOST_RIVALS and _gap(gap, gap.graph.add(*(term.argument for term in others))).op == "const":
        return [part, *others]
    return [part, *[term for term in others if _gap(gap, term.argument).op == "const"][:1]]


def _merged(whole: _Term, rivals: list[_Term]) -> Node:
    graph = whole.node.graph
    weight = multiply(graph, whole.coefficient, dict(sorted(whole.others, key=lambda item: item[0].serial)))
    merged = graph.add(whole.node, *(term.node for term in rivals))
    for rival in rivals:
        is_close, difference = _difference(whole.function, whole.argument, rival.argument)
        rest = (term.node for term in rivals if term is not rival)
        merged = graph.select(is_close, graph.add(weight * difference, *rest), merged)
    return merged


def _difference(function: str, x: Node, y: Node) -> tuple[Node, Node]:
    """A condition, and f(x) - f(y) where it holds."""
    call, gap = x.graph.call, _gap(x, y)
    is_close, logarithm = call("abs", gap) < y * 0.5, call("log1p", gap / y)
    if function == "log":
        return is_close, logarithm
    first, second = (polynomial(z**-2, _STIRLING) / z for z in (x, y))
    difference = ((y - 0.5) * logarithm - gap) + gap * call("log", x) + (first - second)
    return is_close & (x > _STIRLING_FROM) & (y > _STIRLING_FROM), difference


def _as_term(node: Node) -> _Term | None:
    coefficient, factors = factorise(node)
    for factor, power in factors.items():
        sign, calls = split_coefficient(_when_large(factor))
        if power == len(calls) == 1 and calls[0].is_call("log", "loggamma") and calls[0].kind is Kind.REAL:
            others = frozenset(factors.items()) - {(factor, 1)}
            return _Term(node, calls[0].data, calls[0].args[0], coefficient * sign, others)
    return None


def _when_large(node: Node, x: Node | None = None) -> Node:
    """A ratio of gammas has become exp of choices by the size of each argument. This is what a large one chooses."""
    if node.op == "neg":
        return -_when_large(node.args[0], x)
    if node.op == "select" and node.args[0].op == "<":
        for side, (argument, limit) in enumerate([node.args[0].args[::-1], node.args[0].args], 1):
            if limit.op == "const" and limit.data < _STIRLING_FROM and x in (None, argument):
                return _when_large(node.args[side], argument)
    return node if x is None or (node.is_call("loggamma") and node.args[0] is x) else node.graph.zero


def _is_opposite(a: _Term, b: _Term) -> bool:
    return (a.function, a.coefficient, a.others) == (b.function, -b.coefficient, b.others)


def _share(x: Node, y: Node) -> bool:
    mine, theirs = ({part for part in linear_terms(each) if part.op != "const"} for each in (x, y))
    return any(part.varies or not x.varies for part in mine & theirs)


def _gap(x: Node, y: Node) -> Node:
    return x.graph.add(*linear_terms(x), *(-part for part in linear_terms(y)))
