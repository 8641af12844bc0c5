"""Removes a singularity that is only in how a formula is written, and the cancellation near it.

sin(x)/x, coth(x) - 1/x, (1 + s*t)**(1/s), log(cos(x)) and acos(u)**2 are all one case. The parts are expanded about the
zero of one anchor, and the series shows that leading terms cancel. Near that zero, what remains takes their place.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from ..definitions import power_logarithm
from ..nodes import Kind, Node, is_sum_of_squares, walk
from .anchors import denominators, likely_zeros, linear_factors, multiply_into, twin_among
from .expansion import Expansion, in_plain_functions
from .factors import OPERATIONS, affine, factorise, is_product, multiply, radicand
from .remainders import Remainders
from .series import NoSeries, Series, Sum, total

_MOST_TERMS = 8  # of a sum
_MOST_ANCHORS = 8
_MOST_FORMS = 3  # for one node; a chain of many rates would take one for each pair
_MOST_VISITS = 30  # in looking for anchors
_MOST_ROOTS = 2  # under one node
_ROOT_DEPTH = 8  # how far above a square root a formula may turn out to be smooth in it
_TINY = 1e-200  # below it, the second derivative of a square root overflows


class _Near(NamedTuple):
    """A form that is exact to rounding where ``condition`` holds."""

    condition: Node
    form: Node


_Rule = Callable[[Node, Expansion], _Near]


class Singularities:
    """``removed`` is to be given each node after its arguments."""

    def __init__(self) -> None:
        self._equals: dict[Node, Node] = {}  # a node that was put in -> the plain formula that it stands for
        self._expansions: dict[tuple[Node, bool], Expansion] = {}
        self._roots: dict[Node, frozenset[Node]] = {}

    def removed(self, node: Node) -> Node:
        if node.kind < Kind.REAL or node in self._equals:
            return node
        if node.op == "neg":
            return -self.removed(node.args[0])
        if node.op == "select":
            return self._without_patch(node)
        if is_product(node) and (whole := _without_poles_of_gamma(node)):
            return whole
        better = node
        for condition, form in reversed(self._near_forms(node)):
            better = node.graph.select(condition, form, better)
        if better is not node and better.op in ("select", "neg"):
            self._equals[better.args[0] if better.op == "neg" else better] = -node if better.op == "neg" else node
        return better

    def _near_forms(self, node: Node) -> list[_Near]:
        found: list[_Near] = []
        if node.is_call("sinc"):
            found = self._first(self._whole, node, list(node.args))
        elif node.is_call("log") and node.kind is Kind.REAL:
            found = self._first(self._logarithm, node, self._anchors(node))
        elif node.is_call("pow") and self._poles(node.args[1]):
            exponent = self._at_poles(self._product, power_logarithm(*node.args))
            found = [_Near(condition, node.graph.call("exp", form)) for condition, form in exponent]
        elif node.op == "add" and len(node.args) <= _MOST_TERMS:
            found = self._first(self._sum, node, self._anchors(node))
            if not found and sum(bool(self._poles(term)) for term in node.args) > 1:
                found = self._at_poles(self._poles_of_sum, node)
        elif is_product(node) and len(factorise(node)[1]) > 1:
            found = self._at_poles(self._product, node) or _cancelled_in_a_branch(node)
        elif node.op == "div":
            found = _without_common_factors(node)
        return found or self._first(self._smooth_in_root, node, self._rough_roots(node), is_symbolic=True)

    def _expansion(self, anchor: Node, is_symbolic: bool) -> Expansion:
        if (anchor, is_symbolic) not in self._expansions:
            self._expansions[anchor, is_symbolic] = Expansion(anchor, self._equals, is_symbolic)
        return self._expansions[anchor, is_symbolic]

    def _first(self, rule: _Rule, node: Node, anchors: list[Node], is_symbolic: bool = False) -> list[_Near]:
        """What ``rule`` makes of ``node``, with the first anchor for which it raises no ``NoSeries``."""
        for anchor in anchors:
            with contextlib.suppress(NoSeries):
                return [rule(node, self._expansion(anchor, is_symbolic))]
        return []

    def _at_poles(self, rule: _Rule, node: Node) -> list[_Near]:
        """What ``rule`` makes of ``node`` at each of its poles. A series in numbers alone is the shorter."""
        left = {pole for term in (node.args if node.op == "add" else [node]) for pole in self._poles(term)}
        found, anchors = [], self._anchors(node) if left else []
        for is_symbolic in False, True:
            for anchor in anchors:
                expand = self._expansion(anchor, is_symbolic)
                with contextlib.suppress(NoSeries):
                    if met := {pole for pole in left if _meets(pole, expand)}:
                        condition, form = rule(node, expand)
                        is_finite = node.graph.call("abs", form) < math.inf if is_symbolic else node.graph.true
                        found.append(_Near(condition & is_finite, form))
                        left -= {pole for pole in met if anchor not in linear_factors(pole)[:-1]}
                if len(found) > _MOST_FORMS:
                    return []
        return found

    def _whole(self, node: Node, expand: Expansion) -> _Near:
        return _summed(expand(node), expand)

    def _sum(self, node: Node, expand: Expansion) -> _Near:
        lowest = min(expand(term).trimmed().order for term in node.args)
        # Without a pole or a function the error is absolute and tiny, and a series is not worth its cost.
        if expand(node).at(lowest) or (lowest >= 0 and not any(part.op == "call" for part in self._below(node))):
            raise NoSeries
        return self._whole(node, expand)

    def _poles_of_sum(self, node: Node, expand: Expansion) -> _Near:
        polar = {term: series for term in node.args if (series := _leading(term, expand)) and series.order < 0}
        if len(polar) < 2 or (series := Sum(*polar.values()))[0]:
            raise NoSeries
        condition, form = _summed(series, expand)
        others = [term for term in node.args if term not in polar]
        rest, is_apart = node.graph.add(*others), self._poles_read(list(polar)).isdisjoint(self._poles_read(others))
        return _Near(condition, form + (self.removed(rest) if is_apart else rest))

    def _poles_read(self, terms: list[Node]) -> set[Node]:
        return {part for term in terms for pole in self._poles(term) for part in self._below(pole) if part.op == "item"}

    def _logarithm(self, node: Node, expand: Expansion) -> _Near:
        if affine(node.args[0], expand.anchor) or expand(node)[0]:
            raise NoSeries
        return self._whole(node, expand)

    def _product(self, node: Node, expand: Expansion) -> _Near:
        """Only the factors that vanish or have a pole are expanded."""
        coefficient, factors = factorise(node)
        expanded = {f: series**p for f, p in factors.items() if (series := _leading(f, expand)) and series.order}
        orders = [series.order for series in expanded.values()]
        rest = {factor: exponent for factor, exponent in factors.items() if factor not in expanded}
        scale, cancels = multiply_into(rest, expand.anchor, sum(orders))
        if not cancels and not min(orders, default=0) < 0 < max(orders, default=0):
            raise NoSeries
        remainders, (first, *others) = Remainders(expand.anchor), expanded.values()
        form = remainders(math.prod(others, start=first), sum(orders))
        rest = {factor: power for factor, power in rest.items() if power}
        front = multiply(node.graph, coefficient * scale, rest)
        return _Near(remainders.is_near, (self.removed(front) if len(rest) < len(factors) else front) * form)

    def _smooth_in_root(self, node: Node, expand: Expansion) -> _Near:
        """A function of a square root with no term in the root itself has finite derivatives where that is 0."""
        series, inside = expand(node), expand.anchor.args[0]
        if series.trimmed().order < 0 or series.at(1):
            raise NoSeries
        if is_sum_of_squares(inside):  # the higher terms and their second derivatives vanish with it
            return _Near(inside < _TINY, inside * series.at(2) + series.at(0))
        remainders = Remainders(expand.anchor)
        graph = node.graph
        square = graph.differentiated_as(graph.call("max", inside, graph.zero), inside)  # if rounding made it negative
        form = square * remainders(series, 2) + series.at(0)
        if expand.anchor in walk([form], lambda part: part.serial > expand.anchor.serial):
            raise NoSeries
        return _Near(remainders.is_near & (graph.call("abs", form) < math.inf), form)

    def _without_patch(self, node: Node) -> Node:
        """Piecewise((1, Eq(x, 0)), (sin(x)/x, True)) has the derivatives of the quotient, not those of the 1."""
        condition, patch, formula = node.args
        if condition.op == "<" and condition.args[0].is_const(0) and _is_length(condition.args[1]):
            anchor, patch, formula = condition.args[1], formula, patch
        elif condition.op == "==" and condition.args[0].kind >= Kind.REAL and condition.varies:
            anchor = condition.args[0] - condition.args[1]
        else:
            return node
        roots = [root for root in self._anchors(formula) if radicand(root) is anchor]
        with contextlib.suppress(NoSeries):
            expand = self._expansion(roots[0] if roots else anchor, is_symbolic=True)
            series, limit = expand(formula), expand(patch)
            if min(series.trimmed().order, limit.order) >= 0 and not total([series.at(0), -limit.at(0)]):
                better = node.graph.select(formula.equals(formula), formula, node)
                self._equals[better] = formula
                return better
        return node

    def _poles(self, node: Node) -> list[Node]:
        """The factors that may make it infinite: denominators, and the sums and functions that have one."""
        poles = denominators(node)
        for factor in factorise(node)[1]:
            terms = factor.args if factor.op == "add" and len(factor.args) <= _MOST_TERMS else ()
            if factor.is_call("coth", "csch") or any(map(denominators, terms)):
                poles.append(factor)
            elif factor in self._equals:  # it may have had a pole of a higher order than its zero
                poles += denominators(self._equals[factor])
        return poles

    def _rough_roots(self, root: Node) -> list[Node]:
        """The few square roots just under it whose infinite slope at 0 the chain rule would meet."""
        found: set[Node] = set()
        if root.op == "power" and root.data == 2 and root not in root.graph.written:
            return []  # the square of a residual keeps the domain of that residual
        if root.active and root.op in OPERATIONS and root.kind is Kind.REAL:
            if root.op == "power" and root.data % 1 == 0.5:
                found.add(root.args[0] ** 0.5)
            elif root.is_call("acos", "acosh"):
                found.update(filter(radicand, self._below(root)[:4]))
            found.update(*(self._roots.get(arg.args[0] if arg.op == "neg" else arg, ()) for arg in root.args))
        near = [each for each in found if root.height - each.height <= _ROOT_DEPTH]
        self._roots[root] = frozenset(near if len(near) <= _MOST_ROOTS else ())
        return sorted(self._roots[root] - {root}, key=lambda each: each.serial)

    def _below(self, root: Node) -> list[Node]:
        """The nearest nodes, from ``root`` down."""
        found = [root]
        for node in found:
            if len(found) > _MOST_VISITS:
                break
            if other := self._equals.get(node) or in_plain_functions(node):
                found.append(other)
            elif node.op in OPERATIONS and len(node.args) <= _MOST_TERMS:
                found += [arg for arg in node.args if arg.op != "const" and arg not in found]
        return found

    def _anchors(self, root: Node) -> list[Node]:
        candidates = (anchor for node in self._below(root) if node not in self._equals for anchor in likely_zeros(node))
        usable = (anchor for anchor in candidates if anchor.op != "const" and anchor.kind >= Kind.REAL)
        return sorted(dict.fromkeys(usable), key=lambda anchor: radicand(anchor) is None)[:_MOST_ANCHORS]


def _summed(series: Series, expand: Expansion) -> _Near:
    series, remainders = series.trimmed(), Remainders(expand.anchor)
    form = remainders.raised(series.order) * remainders(series, series.order)
    return _Near(remainders.is_near, form)


def _leading(node: Node, expand: Expansion) -> Series | None:
    try:
        return expand(node).trimmed()
    except NoSeries:
        return None


def _meets(pole: Node, expand: Expansion) -> bool:
    """Whether it is zero or infinite at the zero of the anchor, or is one of the anchor's factors."""
    series = _leading(pole, expand)
    return bool(series and series.order) or any(twin_among(part, [pole]) for part in factorise(expand.anchor)[1])


def _is_length(node: Node) -> bool:
    return is_sum_of_squares(radicand(node) or node)


def _cancelled_in_a_branch(node: Node) -> list[_Near]:
    """A choice, whose first branch has a factor that is also a denominator."""
    coefficient, factors = factorise(node)
    for choice in (factor for factor, power in factors.items() if factor.op == "select" and power == 1):
        scale, own = factorise(choice.args[1])
        if any(power > 0 > factors.get(factor, 0) for factor, power in own.items()):
            merged = {f: factors.get(f, 0) + own.get(f, 0) for f in factors | own if f is not choice}
            return [_Near(choice.args[0], multiply(node.graph, coefficient * scale, merged))]
    return []


def _without_common_factors(node: Node) -> list[_Near]:
    """Unless one of them is NaN."""
    (above, top), (below, bottom) = map(factorise, node.args)
    common = [factor for factor in top if top[factor] > 0 < bottom.get(factor, 0)]
    if not (common and below):
        return []
    reduced = multiply(node.graph, above / below, {f: top.get(f, 0) - bottom.get(f, 0) for f in top | bottom})
    return [_Near(functools.reduce(Node.__and__, (factor.equals(factor) for factor in common)), reduced)]


def _without_poles_of_gamma(node: Node) -> Node | None:
    coefficient, factors = factorise(node)
    poles = [factor for factor, exponent in factors.items() if exponent < 0 and factor.is_call("gamma")]
    for pole in poles:
        factors[node.graph.call("reciprocal_gamma", *pole.args)] = -factors.pop(pole)
    return multiply(node.graph, coefficient, factors) if poles else None
