"""Rewrites logarithms and quotients of exponentials, so that only what is truly out of range overflows.

Softplus, sigmoid, log-sum-exp, softmax and log-cosh are all one case: a part of the formula is written as
exp(exponent) * mantissa with a mantissa of moderate size, and the exponents are then added before any is raised.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .factors import factorise, is_product, multiply
from .nodes import Graph, Kind, Node, split_coefficient, walk
from .recursion import Steps, each, memoised

_TERMS = 24  # a longer sum that did not roll into a loop is taken literally
_HEIGHT = 8  # how far below a logarithm or a quotient exponentials are looked for
_GROWING = ("exp", "expm1", "cosh", "sinh", "cosh_minus_one", "pow", "gamma")


class Scaled(NamedTuple):
    exponent: Node
    mantissa: Node
    excess: Node | None = None  # mantissa - 1, where that is known without cancellation
    logarithm: Node | None = None  # log(mantissa), where there is a better form than the literal one
    is_plain: bool = True  # nothing but exponentials and ordinary factors: no sum was rescaled


def avoid_overflow(roots: Sequence[Node]) -> list[Node]:
    if not any(node.is_call(*_GROWING) or node.op == "product" for node in walk(roots)):
        return list(roots)
    run = memoised(_Rewriter(roots[0].graph).steps)
    return [run((root, None)) for root in roots]


class _Rewriter:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.maxima: set[Node] = set()  # the choices of a larger exponent
        self.ratios: dict[Node, Node] = {}  # a logarithm that is never positive -> its exponential

    def steps(self, task: tuple[Node, int | None]) -> Steps:
        """``(node, None)`` asks for the rewritten node, and ``(node, depth)`` for its ``Scaled`` form or None."""
        node, depth = task
        return self._rewritten(node) if depth is None else self._scaled(node, depth)

    def _rewritten(self, node: Node) -> Steps:
        graph = self.graph
        if node.kind is Kind.REAL:
            if node.is_call("log", "log1p"):
                argument = node.args[0] if node.data == "log" else node.args[0] + 1
                if (logarithm := (yield from self._logarithm(argument))) is not None:
                    return logarithm
            elif (yield from self._divides_by_a_sum(node)):
                scaled = yield node, _HEIGHT
                return self._exp(scaled.exponent) * scaled.mantissa
        return graph.rebuild(node, (yield from each((arg, None) for arg in node.args)))

    def _divides_by_a_sum(self, node: Node) -> Steps:
        if is_product(node):
            below = [factor for factor, exponent in factorise(node)[1].items() if exponent < 0 or factor.is_call("pow")]
        else:
            below = [node.args[0]] if node.is_call("pow") or (node.op == "power" and node.data < 0) else []
        forms = yield from each((factor, _HEIGHT - 1) for factor in below)
        return any(form and not form.is_plain for form in forms)

    def _logarithm(self, node: Node) -> Steps:
        graph, call = self.graph, self.graph.call
        if node.op == "product":  # a likelihood, whose product would underflow long before its logarithm does
            *loop, body = node.args
            form = (yield body, _HEIGHT) or Scaled(graph.zero, (yield body, None))
            size = graph.reduce("sum", *loop, form.exponent + call("log", call("abs", form.mantissa)))
            return size + call("log", graph.reduce("product", *loop, call("sign", form.mantissa)))
        if node.is_call("gamma"):
            x = yield node.args[0], None
            return graph.select(x > 0, call("loggamma", x), call("log", call("gamma", x)))
        if (form := (yield node, _HEIGHT)) is None:
            return None
        far = form.exponent + (form.logarithm or call("log", form.mantissa))
        coefficient, factors = split_coefficient(node)
        if len(factors) == 1 and factors[0].is_call("cosh") and coefficient > 0:
            x = yield factors[0].args[0], None
            return graph.select(
                call("abs", x) < 1, call("log1p", call("cosh_minus_one", x)) + math.log(coefficient), far
            )
        return far

    def _scaled(self, node: Node, depth: int) -> Steps:
        graph = self.graph
        if depth < 0 or not node.args or node.op == "item":
            return None
        if node.is_call("exp"):
            return Scaled((yield node.args[0], None), graph.one, graph.zero, graph.zero)
        if node.is_call("expm1", "cosh", "sinh"):
            return self._two_exponentials(node.data, (yield node.args[0], None))
        if node.is_call("pow") or (node.op == "power" and not isinstance(node.data, int)):
            return (yield from self._scaled_power(node, depth))
        if node.op == "neg" or is_product(node):
            return (yield from self._scaled_product(node, depth))
        if node.op == "add" and len(node.args) <= _TERMS:
            return (yield from self._scaled_terms(node, depth))
        if node.op == "sum" and (body := (yield node.args[3], depth - 1)) and body.exponent is not graph.zero:
            loop = node.args[:3]
            largest = graph.reduce("largest", *loop, graph.call("frozen", body.exponent))
            terms = graph.call("exp", body.exponent - largest) * body.mantissa
            return Scaled(largest, graph.reduce("sum", *loop, terms), is_plain=False)
        return None

    def _scaled_power(self, node: Node, depth: int) -> Steps:
        graph, base = self.graph, node.args[0]
        power = graph.number(node.data) if node.op == "power" else (yield node.args[1], None)
        if base.op == "const" and 0 < base.data < math.inf:
            return Scaled(math.log(base.data) * power, graph.one, graph.zero, graph.zero)
        if (form := (yield base, depth - 1)) is None:
            return None
        logarithm = form.logarithm and power * form.logarithm
        exponent = self._combined([(power.data, form.exponent)]) if power.op == "const" else power * form.exponent
        mantissa = (
            graph.call("exp", logarithm) if logarithm and power.active else graph.call("pow", form.mantissa, power)
        )
        return Scaled(exponent, mantissa, None, logarithm, form.is_plain)

    def _scaled_product(self, node: Node, depth: int) -> Steps:
        graph = self.graph
        coefficient, factors = factorise(node)
        forms = [None] if node in factors else (yield from each((factor, depth - 1) for factor in factors))
        if not any(forms):
            return None
        exponents, logarithms, mantissas = [], [], {}
        for (factor, power), form in zip(factors.items(), forms, strict=True):
            form = form or Scaled(graph.zero, (yield factor, None))
            exponents.append((power, form.exponent))
            logarithms.append(form.logarithm and power * form.logarithm)
            mantissas[form.mantissa] = mantissas.get(form.mantissa, 0) + power
        mantissa = multiply(graph, coefficient, mantissas)
        is_known = None not in logarithms and coefficient > 0
        logarithm = graph.add(*logarithms) + math.log(coefficient) if is_known else None
        is_plain = all(form.is_plain for form in forms if form)
        return Scaled(self._combined(exponents), mantissa, None, logarithm, is_plain)

    def _scaled_terms(self, node: Node, depth: int) -> Steps:
        graph = self.graph
        forms = yield from each((term, depth - 1) for term in node.args)
        if not any(forms):
            return None
        ordinary = yield from each((term, None) for term, form in zip(node.args, forms, strict=True) if not form)
        parts = [form for form in forms if form] + [Scaled(graph.zero, graph.add(*ordinary))] * bool(ordinary)
        total, *rest = map(self._normalised, parts)
        for part in rest:
            total = self._sum(total, part)
        return total

    def _normalised(self, form: Scaled) -> Scaled:
        """A positive constant mantissa moves into the exponent, where it counts in choosing the larger term."""
        if form.mantissa.op != "const" or not 0 < form.mantissa.data < math.inf:
            return form
        return Scaled(form.exponent + math.log(form.mantissa.data), self.graph.one, self.graph.zero)

    def _sum(self, a: Scaled, b: Scaled) -> Scaled:
        """The larger exponent is chosen, not frozen, so that no derivative is a difference of nearly equal numbers."""
        graph = self.graph
        gap = self._combined([(1, a.exponent), (-1, b.exponent)])
        first, ratio = self._comparison(gap)
        exponent = graph.select(first, a.exponent, b.exponent)
        self.maxima.add(exponent.args[0] if exponent.op == "neg" else exponent)
        if a.excess and b.excess:
            excess = graph.select(first, a.excess + b.mantissa * ratio, b.excess + a.mantissa * ratio)
            return Scaled(exponent, 1 + excess, excess, graph.call("log1p", excess), is_plain=False)
        mantissa = graph.select(first, a.mantissa + b.mantissa * ratio, b.mantissa + a.mantissa * ratio)
        logarithms = [
            graph.call("log1p", big.excess + small.mantissa * ratio) if big.excess else graph.call("log", mantissa)
            for big, small in ((a, b), (b, a))
        ]
        return Scaled(
            exponent, mantissa, None, graph.select(first, *logarithms) if a.excess or b.excess else None, False
        )

    def _two_exponentials(self, name: str, x: Node) -> Scaled:
        graph = self.graph
        positive = x > 0
        size = graph.select(positive, x, -x)
        if name == "expm1":
            exponent = graph.select(positive, x, graph.zero)
            small = graph.call("expm1", -size)
            mantissa = graph.select(positive, -small, small)
            tail = graph.select(x > 1, graph.call("log1p", -graph.call("exp", -size)), graph.call("log", mantissa))
            form = Scaled(exponent, mantissa, None, tail, is_plain=False)
        else:
            # Near zero nothing overflows, and the function itself has the more accurate derivatives.
            near, ratio = size < 1, graph.call("exp", -2 * size)
            far = 0.5 + 0.5 * ratio if name == "cosh" else graph.select(positive, 0.5 - 0.5 * ratio, 0.5 * ratio - 0.5)
            self.maxima.add(size)
            form = Scaled(
                graph.select(near, graph.zero, size), graph.select(near, graph.call(name, x), far), is_plain=False
            )
        self.maxima.add(form.exponent)
        return form

    def _comparison(self, gap: Node) -> tuple[Node, Node]:
        """Whether ``gap`` is positive, and exp(-|gap|)."""
        graph = self.graph
        first = gap > 0
        ratio = graph.call("exp", graph.select(first, -gap, gap))
        opposite = self._combined([(-1, gap)])
        self.ratios[graph.select(first, graph.zero, gap)] = graph.select(first, graph.one, ratio)
        self.ratios[graph.select(first, opposite, graph.zero)] = graph.select(first, ratio, graph.one)
        return first, ratio

    def _exp(self, exponent: Node) -> Node:
        return self.ratios.get(exponent) or self.graph.call("exp", exponent)

    def _combined(self, parts: list[tuple[float, Node]], depth: int = _TERMS) -> Node:
        """A linear combination in which equal terms cancel exactly, also across the choice of a larger exponent."""
        graph = self.graph
        terms, pending = [], list(parts)
        while pending:
            weight, node = pending.pop()
            coefficient, factors = split_coefficient(node)
            if len(factors) == 1 and factors[0].op == "add" and len(pending) + len(terms) < _TERMS:
                pending += [(weight * coefficient, term) for term in factors[0].args]
            else:
                terms.append((weight * coefficient, graph.mul(*factors)))
        conditions = {node.args[0] for _, node in terms if node in self.maxima and node.op == "select"}
        if len(conditions) != 1 or depth == 0:
            return graph.add(*(node * weight for weight, node in terms))
        (condition,) = conditions
        branches = (
            [
                (weight, node.args[side] if node.op == "select" and node.args[0] is condition else node)
                for weight, node in terms
            ]
            for side in (1, 2)
        )
        chosen = graph.select(condition, *(self._combined(branch, depth - 1) for branch in branches))
        self.maxima.add(chosen.args[0] if chosen.op == "neg" else chosen)
        return chosen
