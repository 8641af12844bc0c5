"""Rewrites logarithms and quotients of exponentials, so that only what is truly out of range overflows.

Softplus, sigmoid, log-sum-exp, softmax and log-cosh are all one case: a part of the formula is written as
exp(exponent) * mantissa with a mantissa of moderate size, and the exponents are then added before any is raised.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ..integers import Loop
from ..nodes import Graph, Kind, Node, split_coefficient, walk
from ..recursion import Steps, each, memoised
from .factors import Factors, factorise, is_positive, is_product, multiply
from .pinned import LEVELLING
from .tails import LARGE_ARGUMENT, TAILS

_TERMS = 24  # in a longer sum, the terms are not compared in pairs
_HEIGHT = 10  # how far below a logarithm or a quotient exponentials are looked for
_ABSENT = -1e300  # the exponent of a term that is zero; unlike -inf, it can be subtracted from itself
_HUGE = 1e100
_LOW_POWER = 4  # a mantissa stays in range up to this power
_SMALLEST_WEIGHT = 1e-130  # what a mantissa of 0 counts as, in choosing the larger of two terms


class Scaled(NamedTuple):
    exponent: Node
    mantissa: Node
    excess: Node | None = None  # mantissa - 1, where that is known without cancellation
    logarithm: Node | None = None  # log(mantissa), where there is a better form than the literal one
    is_plain: bool = True  # nothing but exponentials and ordinary factors: no sum was rescaled


_GROWING = ("exp", "expm1", "cosh", "sinh", "sech", "csch", "cosh_minus_one", *TAILS)


def avoid_overflow(roots: Sequence[Node]) -> list[Node]:
    if not any(node.is_call(*_GROWING) or _may_be_high(node) or node.op == "product" for node in walk(roots)):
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
        if depth is None:
            return self.graph.in_place_of(node, (yield from self._rewritten(node)))
        return (yield from self._scaled(node, depth))

    def _rewritten(self, node: Node) -> Steps:
        graph = self.graph
        if node.kind is Kind.REAL:
            if node.is_call("log", "log1p"):
                argument = node.args[0] if node.data == "log" else node.args[0] + 1
                if (logarithm := (yield from self._logarithm(argument))) is not None:
                    return logarithm
            elif node.is_call("lambert") and node.args[1].is_const(0) and (form := (yield node.args[0], _HEIGHT)):
                logarithm, literal = form.exponent + _log_of_mantissa(form), (yield node.args[0], None)
                omega = graph.call("wright_omega", logarithm)  # which is W(exp(z))
                return graph.select(logarithm > LARGE_ARGUMENT, omega, graph.rebuild(node, [literal, graph.zero]))
            elif (yield from self._has_opposed_factors(node)):
                scaled = yield node, _HEIGHT
                return self._exp(scaled.exponent) * scaled.mantissa
        args = yield from each((arg, None) for arg in node.args)
        if node.op == "add" and self._takes_back_an_exponent(node):
            return self._combined([(1, arg) for arg in args])
        rebuilt = graph.rebuild(node, args)
        return _levelled(rebuilt) if rebuilt.kind is Kind.REAL and rebuilt.is_call(*LEVELLING) else rebuilt

    def _has_opposed_factors(self, node: Node) -> Steps:
        """Whether it may be inf/inf, as a quotient by a sum of exponentials, or inf*0, as exp(x**2)*erfc(x)."""
        if is_product(node):
            factors = factorise(node)[1]
            if any(map(_has_tail, factors)):
                forms = yield from each((factor, _HEIGHT - 1) for factor in factors if factor is not node)
                return any(forms) and sum(map(bool, forms)) + sum(factor.is_call("pow") for factor in factors) > 1
            below = [factor for factor, exponent in factors.items() if exponent < 0 or factor.is_call("pow")]
        else:
            below = [node.args[0]] if node.is_call("pow") or (node.op == "power" and node.data < 0) else []
        forms = yield from each((factor, _HEIGHT - 1) for factor in below)
        return any(form and not form.is_plain for form in forms)

    def _takes_back_an_exponent(self, node: Node) -> bool:
        """As log(1 + exp(x)) - x does."""
        if len(node.args) > _TERMS:
            return False
        terms = {self.graph.mul(*split_coefficient(term)[1]) for term in node.args}
        inside = walk([term for term in terms if term.is_call("log", "log1p")], lambda part: not part.is_call("exp"))
        exponents = (split_coefficient(part.args[0])[1] for part in inside if part.is_call("exp"))
        return any(self.graph.mul(*factors) in terms for factors in exponents)

    def _logarithm(self, node: Node) -> Steps:
        graph, call = self.graph, self.graph.call
        if node.op == "product":  # a likelihood, whose product would underflow long before its logarithm does
            loop, body = Loop(*node.args[:3]), node.args[3]
            form = (yield body, _HEIGHT) or Scaled(graph.zero, (yield body, None))
            size = graph.reduce("sum", *loop, form.exponent + call("log", call("abs", form.mantissa)))
            return size + call("log", graph.reduce("product", *loop, call("sign", form.mantissa)))
        coefficient, factors = split_coefficient(node)
        if len(factors) == 1 and factors[0].is_call("expm1") and coefficient < 0:
            x = yield factors[0].args[0], None
            rest = graph.select(x < -1, call("log1p", -_levelled(call("exp", x))), call("log", -call("expm1", x)))
            return rest + math.log(-coefficient)
        form = yield node, _HEIGHT
        if form is None and any(map(_may_be_high, factorise(node, _LOW_POWER)[1])):  # as in a binomial likelihood
            form = yield from self._scaled_product(node, _HEIGHT, is_wanted=True)
        return form and form.exponent + _log_of_mantissa(form)

    def _scaled(self, node: Node, depth: int) -> Steps:
        graph = self.graph
        if depth < 0 or not node.args or node.op == "item":
            return None
        if node.is_call("exp"):
            return Scaled((yield node.args[0], None), graph.one, graph.zero, graph.zero)
        if node.is_call("expm1", "cosh", "sinh"):
            return self._two_exponentials(node.data, (yield node.args[0], None))
        if node.is_call("sech", "csch"):
            return (yield graph.call("cosh" if node.data == "sech" else "sinh", *node.args) ** -1, depth)
        if node.is_call(*TAILS):
            args = yield from each((arg, None) for arg in node.args)
            is_far, exponent, mantissa, shared = TAILS[node.data](*args)
            near = Scaled(graph.zero if shared is None else -shared, graph.rebuild(node, args))
            form = _chosen(is_far, Scaled(exponent, mantissa), near)
            return form if shared is None else form._replace(exponent=shared + form.exponent)
        if node.is_call("pow") or (node.op == "power" and node.data not in range(-_LOW_POWER, _LOW_POWER + 1)):
            return (yield from self._scaled_power(node, depth))
        if node.op == "neg" or is_product(node):
            return (yield from self._scaled_product(node, depth))
        if node.op == "add":
            return (yield from self._scaled_terms(node, depth))
        if node.op == "select":
            return (yield from self._scaled_choice(node, depth))
        if node.is_call("abs") and (form := (yield node.args[0], depth - 1)):
            return Scaled(form.exponent, graph.call("abs", form.mantissa), is_plain=form.is_plain)
        if node.op == "sum" and (body := (yield node.args[3], depth - 1)) and body.exponent is not graph.zero:
            loop, body = Loop(*node.args[:3]), _normalised(body)
            largest = graph.reduce("largest", *loop, graph.call("frozen", body.exponent))
            terms = graph.call("exp", body.exponent - largest) * body.mantissa
            return Scaled(largest, graph.reduce("sum", *loop, terms), is_plain=False)
        return None

    def _scaled_choice(self, node: Node, depth: int) -> Steps:
        forms = yield from each((branch, depth - 1) for branch in node.args[1:])
        if not any(forms):
            return None
        condition, *branches = yield from each((arg, None) for arg in node.args)
        then, otherwise = (
            form or _normalised(Scaled(self.graph.zero, branch)) for form, branch in zip(forms, branches, strict=True)
        )
        return _chosen(condition, then, otherwise)

    def _scaled_power(self, node: Node, depth: int) -> Steps:
        graph, base = self.graph, node.args[0]
        power = graph.number(node.data) if node.op == "power" else (yield node.args[1], None)
        if base.op == "const" and 0 < base.data < math.inf:
            return Scaled(math.log(base.data) * power, graph.one, graph.zero, graph.zero)
        if (form := (yield base, depth - 1)) is None:
            return _ordinary((yield node, None)) if node.op == "power" and _may_be_high(node) else None
        if power.op == "const" and abs(power.data) <= _LOW_POWER:
            logarithm = power * form.logarithm if form.logarithm and (power.data % 2 or _is_positive(form)) else None
            exponent = self._combined([(power.data, form.exponent)])
            return Scaled(exponent, form.mantissa**power.data, None, logarithm, form.is_plain)
        exponent = power * (form.exponent + _log_of_mantissa(form))
        raised = Scaled(exponent, graph.one, graph.zero, graph.zero, form.is_plain)
        if _is_positive(form):
            return raised
        return _chosen(form.mantissa > 0, raised, Scaled(graph.zero, graph.call("pow", (yield base, None), power)))

    def _scaled_product(self, node: Node, depth: int, is_wanted: bool = False) -> Steps:
        graph = self.graph
        coefficient, factors = factorise(node, _LOW_POWER)  # the parts of (a/b)**500 may overflow where it does not
        forms = [None] if node in factors else (yield from each((factor, depth - 1) for factor in factors))
        if not (is_wanted or any(forms)):
            return None
        exponents, logarithms, doubtful = [], [], []
        mantissas: Factors = {}
        for (factor, power), form in zip(factors.items(), forms, strict=True):
            form = form or _ordinary((yield factor, None))
            exponents.append((power, form.exponent))
            logarithms += [power * form.logarithm] if form.logarithm else []
            doubtful += [] if _is_positive(form) else [power]
            mantissas[form.mantissa] = mantissas.get(form.mantissa, 0) + power
        mantissa = multiply(graph, coefficient, mantissas)
        # The logarithms of the factors exist wherever that of the product does, unless two signs can cancel.
        is_known = len(logarithms) == len(factors) and coefficient > 0 and [n % 2 for n in doubtful] in ([], [1])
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
        parts = list(map(_normalised, parts))
        if len(parts) <= _TERMS:
            return functools.reduce(self._sum, parts)
        largest = graph.call("frozen", graph.call("Max", *(part.exponent for part in parts)))
        terms = (graph.call("exp", part.exponent - largest) * part.mantissa for part in parts)
        return Scaled(largest, graph.add(*terms), is_plain=False)

    def _sum(self, a: Scaled, b: Scaled) -> Scaled:
        """The exponent of the larger term is chosen, not frozen, so that no derivative is a small difference."""
        graph = self.graph
        gap = self._combined([(1, a.exponent), (-1, b.exponent)])
        first, ratio = self._comparison(gap, _log_size(b) - _log_size(a))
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

    def _comparison(self, gap: Node, level: Node) -> tuple[Node, Node]:
        """Whether ``gap`` is above ``level``, and exp(-gap) if it is and exp(gap) if not."""
        graph = self.graph
        first = gap > level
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
        terms: list[tuple[float, Node]] = []
        pending = list(parts)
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


def _is_positive(form: Scaled) -> bool:
    return form.excess is not None or is_positive(form.mantissa)


def _log_size(form: Scaled) -> Node:
    """Roughly log|mantissa|."""
    graph = form.mantissa.graph
    if form.excess is not None:
        return graph.zero
    return graph.call("rough_log", graph.call("abs", form.mantissa) + _SMALLEST_WEIGHT)


def _has_tail(factor: Node) -> bool:
    """Whether it is one of the functions in ``TAILS``, or a choice that has one among its factors."""
    branches = factor.args[1:] if factor.op == "select" else [factor]
    return any(part.is_call(*TAILS) for branch in branches for part in factorise(branch)[1])


def _ordinary(factor: Node) -> Scaled:
    """In the company of exponentials, a high power counts as one, as in the Poisson distribution."""
    graph = factor.graph
    if not _may_be_high(factor):
        return Scaled(graph.zero, factor)
    base, power = factor.args if factor.op == "call" else (factor.args[0], graph.number(factor.data))
    size, sign = (
        graph.select(base < 0, -base, base),
        graph.select(base < 0, graph.call("pow", -graph.one, graph.call("frozen", power)), graph.one),
    )
    is_high = (size > 0) & (graph.call("abs", power) > LARGE_ARGUMENT) & (~(base < 0) if power.active else graph.true)
    return _chosen(is_high, Scaled(power * graph.call("log", size), sign), Scaled(graph.zero, factor))


def _may_be_high(node: Node) -> bool:
    return node.is_call("pow") or (node.op == "power" and abs(node.data) > LARGE_ARGUMENT)


def _normalised(form: Scaled) -> Scaled:
    """What is known of the mantissa's size moves into the exponent, where it counts in choosing the larger term."""
    graph, mantissa = form.mantissa.graph, form.mantissa
    if mantissa.op == "const" and 0 < mantissa.data < math.inf:
        return Scaled(form.exponent + math.log(mantissa.data), graph.one, graph.zero)
    if mantissa.active:
        return form
    return form._replace(exponent=graph.select(mantissa.equals(0), graph.number(_ABSENT), form.exponent))


def _chosen(condition: Node, then: Scaled, otherwise: Scaled) -> Scaled:
    select = functools.partial(condition.graph.select, condition)
    excess = then.excess and otherwise.excess and select(then.excess, otherwise.excess)
    logarithm = (then.logarithm or otherwise.logarithm) and select(*map(_log_of_mantissa, (then, otherwise)))
    exponent, mantissa = select(then.exponent, otherwise.exponent), select(then.mantissa, otherwise.mantissa)
    return Scaled(exponent, mantissa, excess, logarithm, then.is_plain and otherwise.is_plain)


def _log_of_mantissa(form: Scaled) -> Node:
    return form.logarithm or form.mantissa.graph.call("log", form.mantissa)


def _levelled(node: Node) -> Node:
    """exp(-exp(x)) is constant where the inner exponential overflows, but the chain rule gives 0 times infinity."""
    graph, argument = node.graph, node.args[0]
    terms = argument.args if argument.op == "add" else [argument]
    is_level = graph.false
    for term in terms if len(terms) <= _TERMS else ():
        for factor, power in factorise(term)[1].items():
            if factor.active and power > 0 and factor.is_call("exp", "cosh", "sinh"):
                is_level = is_level | (graph.call("abs", factor) > _HUGE)
    return graph.select(is_level & (graph.call("abs", argument) > math.sqrt(_HUGE)), graph.call("frozen", node), node)
