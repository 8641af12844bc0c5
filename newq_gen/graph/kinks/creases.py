"""Where a formula changes its branch, compared as polynomials so that brackets and constant factors do not matter."""

import math
from collections.abc import Hashable, Iterable

from ..nodes import Graph, Kind, Node, by_serial
from ..recursion import Steps, each, memoised

Monomial = tuple[Node, ...]  # in order of age
Polynomial = dict[Monomial, float]
_MOST_TERMS = 400  # what has more is not multiplied out
_MOST_QUOTIENT_TERMS = 8
_ROUNDING = 1e-14  # terms cancel if this share of them is left, since sympy has rounded their coefficients


def crease(node: Node) -> Node | None:
    """What is 0 where the node changes its branch. It is positive where a comparison holds."""
    if not node.varies or any(arg.kind is not Kind.REAL for arg in node.args):
        return None
    if node.is_call("abs", "sign"):
        return node.args[0]
    return node.args[1] - node.args[0] if node.op in ("<", "<=", "==") or node.is_call("max", "min") else None


class Polynomials:
    """Formulas multiplied out. Whatever is not a sum or a product counts as a symbol."""

    def __init__(self) -> None:
        self._expanded = memoised(_expanded)

    def direction(self, node: Node) -> Hashable:
        """Formulas that differ by a constant factor have the same."""
        terms = self._expanded(node)
        lead = terms[max(terms, key=_order)] if terms else 1
        return frozenset((monomial, f"{weight / lead:.10e}") for monomial, weight in terms.items())

    def divided(self, top: Node, bottom: Node) -> tuple[Node, Node] | None:
        """The quotient and the remainder, by long division, unless the quotient is long."""
        left, divisor, quotient = self._expanded(top), self._expanded(bottom), Polynomial()
        lead = max(divisor, key=_order, default=())
        while lead and len(quotient) <= _MOST_QUOTIENT_TERMS:
            multiples = [monomial for monomial in left if all(monomial.count(x) >= lead.count(x) for x in lead)]
            if not multiples:
                return _as_node(top.graph, quotient), _as_node(top.graph, left)
            rest = list(largest := max(multiples, key=_order))
            for symbol in lead:
                rest.remove(symbol)
            weight = quotient[tuple(rest)] = left[largest] / divisor[lead]
            if not math.isfinite(weight):
                break
            left = _collected([*left.items(), *_product({tuple(rest): -weight}, divisor).items()])
        return None


def _expanded(node: Node) -> Steps:
    if node.op == "const":
        return {(): float(node.data)} if node.data else {}
    if node.op == "add":
        terms = [term for part in (yield from each(node.args)) for term in part.items()]
        return _collected(terms) if len(terms) <= _MOST_TERMS else {(node,): 1.0}
    if node.op in ("neg", "mul", "div"):
        factors = yield from each((node.args[0], node.args[1] ** -1) if node.op == "div" else node.args)
        if math.prod(sum(map(len, factor)) + 1 for factor in factors) <= _MOST_TERMS:
            product: Polynomial = {(): -1.0 if node.op == "neg" else 1.0}
            for factor in factors:
                product = _product(product, factor)
            return product
    return {(node,): 1.0}


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    return _collected((tuple(sorted(a + b, key=by_serial)), first[a] * second[b]) for a in first for b in second)


def _collected(terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
    total: Polynomial = {}
    for monomial, weight in terms:
        if not abs(summed := total.pop(monomial, 0.0) + weight) <= _ROUNDING * abs(weight) < math.inf:
            total[monomial] = summed
    return total


def _order(monomial: Monomial) -> list[tuple[bool, int]]:
    """Lexicographic, with what varies first."""
    return sorted(((symbol.varies, symbol.serial) for symbol in monomial), reverse=True)


def _as_node(graph: Graph, terms: Polynomial) -> Node:
    return graph.add(*(graph.mul(graph.number(weight), *monomial) for monomial, weight in terms.items()))
