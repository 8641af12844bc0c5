"""Puts a series in the place of a formula, near a point where it is 0/0 or where its terms cancel.

sin(x)/x, coth(x) - 1/x and log(cos(x)) are all one case: each part is a function of one anchor, here x, and the
series in that anchor shows that leading terms cancel.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

from ..definitions import power_logarithm, power_series
from ..nodes import Kind, Node, split_coefficient
from .factors import Factors, affine, factorise, is_product, multiply
from .series import TERMS, Expansion, NoSeries, Series, polynomial

_MOST_TERMS = 8  # of a sum
_MOST_ANCHORS = 8
_MOST_VISITS = 30  # in looking for anchors
_NEGLIGIBLE = 1e-18


class Singularities:
    """``removed`` is to be given each node after its arguments."""

    def __init__(self) -> None:
        self._equals: dict[Node, Node] = {}  # a node -> what it is as a plain formula, at least near its anchor
        self._expansions: dict[Node, Expansion] = {}
        self._leaves: dict[Node, frozenset[Node] | None] = {}

    def removed(self, node: Node) -> Node:
        graph = node.graph
        if node.kind < Kind.REAL or node in self._equals:
            return node
        if node.op == "neg":
            return -self.removed(node.args[0])
        if node.is_call("sinc"):
            (x,) = node.args
            self._equals[node] = graph.call("sin", x) / x
            return self._first(self._whole, node, [x])
        if node.op == "select":
            return self._without_patch(node)
        if node.op == "add" and len(node.args) <= _MOST_TERMS:
            return self._in_groups(node)
        if node.is_call("log") and node.kind is Kind.REAL:
            return self._first(self._logarithm, node)
        if is_product(node) and (whole := _without_poles_of_gamma(node)):
            return whole
        if is_product(node) and _has_pole(node) and len(factorise(node)[1]) > 1:
            return self._first(self._product, node)
        return node

    def _first(self, rule: Callable[[Node, Expansion], Node], node: Node, anchors: list[Node] | None = None) -> Node:
        """What ``rule`` makes of ``node``, with the first anchor for which it raises no ``NoSeries``."""
        for anchor in anchors or self._anchors(node):
            if anchor not in self._expansions:
                self._expansions[anchor] = Expansion(anchor, self._equals)
            with contextlib.suppress(NoSeries):
                better = rule(node, self._expansions[anchor])
                self._equals[better.args[0] if better.op == "neg" else better] = -node if better.op == "neg" else node
                return better
        return node

    def _whole(self, node: Node, expand: Expansion) -> Node:
        series = expand(node).trimmed()
        return _near(expand, [node], series, expand.anchor**series.order, node)

    def _in_groups(self, node: Node) -> Node:
        """Functions of one anchor all read the same numbers. Beside other terms, only their poles matter."""
        groups: dict[frozenset[Node] | None, list[Node]] = {}
        for term in node.args:
            groups.setdefault(self._reads(term), []).append(term)
        if len(groups.keys() - {frozenset()}) == 1:
            return self._first(self._sum, node)
        for terms in groups.values():
            if sum(map(_has_pole, terms)) > 1:
                part = node.graph.add(*terms)
                if (better := self._first(self._sum, part)) is not part:
                    return node.graph.add(better, *(term for term in node.args if term not in terms))
        return node

    def _sum(self, node: Node, expand: Expansion) -> Node:
        lowest = min(expand(term).trimmed().order for term in node.args)
        # Without a pole or a function the error is absolute and tiny, and a series is not worth its cost.
        if expand(node).at(lowest) or (lowest >= 0 and not any(part.op == "call" for part in self._below(node))):
            raise NoSeries
        return self._whole(node, expand)

    def _logarithm(self, node: Node, expand: Expansion) -> Node:
        if affine(node.args[0], expand.anchor) or expand(node)[0]:
            raise NoSeries
        return self._whole(node, expand)

    def _product(self, node: Node, expand: Expansion) -> Node:
        coefficient, factors = factorise(node)
        expanded: dict[Node, Series] = {}
        for factor, exponent in factors.items():
            with contextlib.suppress(NoSeries):
                expanded[factor] = expand(factor).trimmed() ** exponent
        series = math.prod(expanded.values(), start=polynomial(1.0))
        rest = {factor: exponent for factor, exponent in factors.items() if factor not in expanded}
        scale, cancels = _multiply_into(rest, expand.anchor, series.order)
        orders = [each.order for each in expanded.values()]
        if not cancels and not min(orders, default=0) < 0 < max(orders, default=0):
            raise NoSeries
        front = multiply(node.graph, coefficient * scale, {factor: power for factor, power in rest.items() if power})
        return _near(expand, list(expanded), series, self.removed(front) if len(rest) < len(factors) else front, node)

    def _without_patch(self, node: Node) -> Node:
        """Piecewise((1, Eq(x, 0)), (sin(x)/x, True)) has the derivatives of the quotient, not those of the 1."""
        condition, patch, formula = node.args
        if condition.op == "==" and patch.op == "const" and formula in self._equals:
            with contextlib.suppress(NoSeries):
                series = Expansion(condition.args[0] - condition.args[1], self._equals)(formula).trimmed()
                if series.order >= 0 and abs(series.at(0) - patch.data) <= 1e-15 * abs(patch.data):
                    return formula
        return node

    def _reads(self, root: Node) -> frozenset[Node] | None:
        """The entries and indices under ``root``, or None if they are many."""
        stack = [root]
        while root not in self._leaves:
            node = stack[-1]
            if node.op == "item" or not node.args:
                self._leaves[stack.pop()] = frozenset([node] * (node.op != "const"))
            elif unknown := [arg for arg in node.args if arg not in self._leaves]:
                stack += unknown
            else:
                parts = [self._leaves[arg] for arg in node.args]
                leaves = frozenset[Node]().union(*filter(None, parts))
                self._leaves[stack.pop()] = None if None in parts or len(leaves) > _MOST_TERMS else leaves
        return self._leaves[root]

    def _below(self, root: Node) -> list[Node]:
        """The nearest nodes, from ``root`` down."""
        found = [root]
        for node in found:
            if len(found) > _MOST_VISITS:
                break
            if node.is_call("power_minus_one"):
                self._equals[node] = node.graph.call("expm1", power_logarithm(*node.args))
            if node in self._equals:
                found.append(self._equals[node])
            elif node.op in ("add", "neg", "mul", "div", "power", "call") and len(node.args) <= _MOST_TERMS:
                found += [arg for arg in node.args if arg.op != "const" and arg not in found]
        return found

    def _anchors(self, root: Node) -> list[Node]:
        candidates = (anchor for node in self._below(root) if node not in self._equals for anchor in _zeros(node))
        usable = (anchor for anchor in candidates if anchor.op != "const" and anchor.kind >= Kind.REAL)
        return list(dict.fromkeys(usable))[:_MOST_ANCHORS]


def _has_pole(node: Node) -> bool:
    return any(exponent < 0 or factor.is_call("coth", "csch") for factor, exponent in factorise(node)[1].items())


def _without_poles_of_gamma(node: Node) -> Node | None:
    coefficient, factors = factorise(node)
    poles = [factor for factor, exponent in factors.items() if exponent < 0 and factor.is_call("gamma")]
    for pole in poles:
        factors[node.graph.call("reciprocal_gamma", *pole.args)] = -factors.pop(pole)
    return multiply(node.graph, coefficient, factors) if poles else None


def _zeros(node: Node) -> Iterator[Node]:
    """What is zero at the points where ``node`` is likely to vanish, to have a pole, or to cancel another term."""
    if node.op not in ("call", "div", "power"):
        return
    for factor in factorise(node)[1] if node.op == "div" else node.args:
        if factor.op == "call" and node.op == "div":
            continue  # its argument has its turn
        yield factor - 1 if node.is_call("log") and factor.op == "item" else factor
        if factor.op == "add" and factor.args[-1].op == "const":
            yield node.graph.add(*factor.args[:-1])


def _multiply_into(factors: Factors, anchor: Node, order: int) -> tuple[complex, bool]:
    """Multiply ``factors`` by anchor**order. Returns the constant part, and whether a zero met a pole."""
    scale, own = factorise(anchor)
    cancels = False
    for part, power in own.items():
        twins = ((line[1], factor) for factor in factors if (line := affine(part, factor)) and line[0] == 0)
        multiple, twin = next(twins, (1, part))
        cancels = cancels or (power > 0 and factors.get(twin, 0) * order < 0)
        scale, factors[twin] = scale * multiple**power, factors.get(twin, 0) + power * order
    return scale**order, cancels


def _near(expand: Expansion, parts: list[Node], series: Series, front: Node, literal: Node) -> Node:
    """``front`` times the series without its leading power, where that is exact, and elsewhere ``literal``."""
    graph, anchor, radius = literal.graph, expand.anchor, expand.radius(parts, series)
    coefficients = [series[k] for k in range(TERMS)]
    # Scaled by the radius, and weighted as in the second derivative.
    sizes = [abs(coefficient) * min(radius, 1e10) ** k * k * k for k, coefficient in enumerate(coefficients)]
    while len(coefficients) > 1 and sizes[len(coefficients) - 1] <= _NEGLIGIBLE * max(sizes):
        coefficients.pop()
    is_even = not any(coefficients[1::2])
    close = power_series(_square(anchor), coefficients[::2]) if is_even else power_series(anchor, coefficients)
    return graph.select(graph.call("abs", anchor) < radius, front * close, literal)


def _square(node: Node) -> Node:
    """Without the square root, if there is one, whose derivative is infinite at zero."""
    coefficient, factors = split_coefficient(node)
    if not any(factor.op == "power" and factor.data == 0.5 for factor in factors):
        return node**2
    squares = (factor.args[0] if factor.op == "power" and factor.data == 0.5 else factor**2 for factor in factors)
    return node.graph.mul(node.graph.number(coefficient**2), *squares)
