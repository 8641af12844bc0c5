"""Finds the polynomials among the terms of a sum, while sympy's coefficients are still exact.

sympy multiplies out ``legendre(40, cos(t))`` or ``hermite(30, x/a)`` before we see it. Each term is read as a number
times powers of bases. The terms whose exponents lie on one line are a polynomial in one monomial, times a cofactor.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from ..errors import ProblemError
from .integers import as_ratio
from .nodes import Graph, Kind, Node, by_serial
from .polynomials import HIGHEST_DEGREE, Coefficients, factored, factored_form, loses_digits
from .recursion import Steps, each
from .text import describe

_FEWEST_TERMS = 6  # a shorter polynomial stays as it is written, so that ordinary formulas are not studied
_MOST_PARTS = 32  # of a term
_EXPONENT_DENOMINATOR = 1024  # at most; a float with a larger one was rounded, and its multiples are on no line
_INDEX_DEGREE = 8  # up to it, a polynomial in an index may be exact integer arithmetic, which must stay so
_MOST_BITS = 20_000  # of the power of 2 in a float that is made a fraction
_CONSTANT_DIGITS = 200  # of an irrational factor: more than the monomials of the highest degree can cancel


class _Base(NamedTuple):
    """``root`` to the power of the product of ``exponent``. With no root it is Euler's number."""

    root: Node | None
    exponent: tuple[Node, ...] = ()

    def raised(self, graph: Graph, power: Fraction) -> Node:
        exponent = graph.mul(graph.number(power), *self.exponent)
        return graph.call("pow", self.root, exponent) if self.root else graph.call("exp", exponent)


Powers = dict[_Base, Fraction]
Monomial = frozenset[tuple[_Base, Fraction]]


class _Term(NamedTuple):
    coefficient: Fraction
    powers: Powers
    nodes: list[Node]  # which add up to it


def accurate_sum(
    terms: Sequence[sp.Basic], nodes: list[Node], scope: object, is_constant: Callable[[sp.Basic], bool]
) -> Steps:
    """The sum of ``nodes``, which are ``terms`` lowered in ``scope``, with its ill-conditioned polynomials factored."""
    graph = nodes[0].graph
    literal = graph.add(*nodes)
    if len(terms) < _FEWEST_TERMS or literal.op == "const":
        return literal
    split = [_split(term, is_constant) for term in terms]
    if len({power for _, factors in split for _, _, power in factors}) < _FEWEST_TERMS - 1:
        return literal
    parsed = []
    for (numbers, factors), node in zip(split, nodes, strict=True):
        powers: Powers = defaultdict(Fraction)
        for root, exponent, power in factors:
            parts = yield from each((part, scope) for part in exponent)
            base = _Base(None if root is sp.E else (yield root, scope), tuple(sorted(parts, key=by_serial)))
            powers[base] += power
        if (coefficient := _exact(numbers)) is None or any(b.root and b.root.kind is Kind.BOOL for b in powers):
            coefficient, powers = Fraction(1), {_Base(node): Fraction(1)}
        parsed.append(_Term(coefficient, powers, [node]))
    better = _Sum(graph, parsed).rewritten()
    return literal if better is None else graph.in_place_of(graph.written.setdefault(literal, literal), better)


def _split(
    term: sp.Basic, is_constant: Callable[[sp.Basic], bool]
) -> tuple[list[sp.Expr], list[tuple[sp.Basic, Sequence[sp.Basic], Fraction]]]:
    """The constant factors, and the others as (root, factors of the exponent, number in the exponent)."""
    numbers, factors, pending = [], [], [(term, 1)]
    for _ in range(_MOST_PARTS):
        part, times = pending.pop()
        if part.is_Mul:
            pending += [(arg, times) for arg in part.args]
        elif not part.is_Symbol and part is not sp.I and is_constant(part) and abs(times) <= HIGHEST_DEGREE:
            numbers.append(part if times == 1 else sp.Pow(part, times, evaluate=False))
        elif part.is_Pow and part.exp.is_Integer:
            pending.append((part.base, times * int(part.exp)))
        elif part.is_Pow or type(part) is sp.exp:
            first, *others = exponent = sp.Mul.make_args(part.exp)
            number = _exact([first]) if first.is_Number else None
            if number is None or number.denominator > _EXPONENT_DENOMINATOR:
                number, others = Fraction(1), list(exponent)
            factors.append((part.base, others, number * times))
        else:
            factors.append((part, [], Fraction(times)))
        if not pending:
            return numbers, factors
    return [], [(term, [], Fraction(1))]


def _fraction(number: sp.Number) -> Fraction:
    if not number.is_Number or not number.is_finite or (number.is_Float and abs(number.num.exp) > _MOST_BITS):
        raise ValueError
    exact = sp.Rational(number)
    return Fraction(exact.p, exact.q)


def _exact(numbers: list[sp.Expr]) -> Fraction | None:
    """The product, if it is real and of a size to be held as a fraction."""
    product = Fraction(1)
    for number in numbers:
        try:
            if number.is_Pow and number.base.is_Number and number.exp.is_Integer and abs(number.exp) <= HIGHEST_DEGREE:
                product *= _fraction(number.base) ** int(number.exp)
            else:
                product *= _fraction(number if number.is_Number else number.evalf(_CONSTANT_DIGITS))
        except (TypeError, ValueError, ArithmeticError):
            return None
    return product


class _Sum:
    def __init__(self, graph: Graph, terms: list[_Term]) -> None:
        self.graph = graph
        self.terms: dict[Monomial, _Term] = {}
        self.users: dict[_Base, dict[Monomial, None]] = defaultdict(dict)  # in order, and perhaps no longer terms
        # For a real x, sympy writes Abs(x)**3 as x**2*Abs(x).
        roots = [base.root for term in terms for base in term.powers if base.root and base.root.is_call("abs")]
        moduli = {_Base(root.args[0]): _Base(root) for root in roots if root.args[0].kind is Kind.REAL}
        for coefficient, powers, nodes in terms:
            for base in [base for base in powers if base in moduli and powers[base] % 2 == 0]:
                powers[moduli[base]] = powers.get(moduli[base], 0) + powers.pop(base)
            self._include(_Term(coefficient, _moved(powers, {}, Fraction(0)), nodes))

    def rewritten(self) -> Node | None:
        """None if nothing needs to change. What one base leaves, the next may factor again, as in P(x)*Q(y)."""
        is_changed = False
        for base in list(self.users):
            for direction in self._directions(base):
                for line in self._lines(base, direction):
                    is_changed |= self._factor(line, base, direction)
        return self.graph.add(*(node for term in self.terms.values() for node in term.nodes)) if is_changed else None

    def _include(self, term: _Term) -> None:
        monomial = frozenset(term.powers.items())
        if like := self.terms.get(monomial):
            term = _Term(like.coefficient + term.coefficient, term.powers, like.nodes + term.nodes)
        self.terms[monomial] = term
        for base in term.powers:
            self.users[base][monomial] = None

    def _with(self, base: _Base) -> list[_Term]:
        return [self.terms[monomial] for monomial in self.users[base] if monomial in self.terms]

    def _directions(self, base: _Base) -> Iterator[Powers]:
        """The base alone, and the commonest step between terms, each with a power of 1 for the base."""
        if len({term.powers[base] for term in self._with(base)}) < _FEWEST_TERMS - 1:
            return
        yield {base: Fraction(1)}
        steps = []
        for low, high in pairwise(sorted((term.powers for term in self._with(base)), key=lambda powers: powers[base])):
            if len(step := _moved(high, low, Fraction(-1))) > 1 and base in step:
                steps.append(_moved({}, step, 1 / step[base]))
        counts = Counter(frozenset(step.items()) for step in steps)
        if steps:
            yield max(steps, key=lambda step: counts[frozenset(step.items())])

    def _lines(self, base: _Base, direction: Powers) -> list[list[_Term]]:
        lines: dict[Monomial, list[_Term]] = defaultdict(list)
        for term in self._with(base):
            lines[frozenset(_moved(term.powers, direction, -term.powers[base]).items())].append(term)
        for origin, line in lines.items():
            line += [self.terms[origin]] if origin in self.terms else []
            line[:] = sorted((term for term in line if term.coefficient), key=lambda term: term.powers.get(base, 0))
        return [line for line in lines.values() if len(line) >= _FEWEST_TERMS]

    def _factor(self, line: list[_Term], base: _Base, direction: Powers) -> bool:
        """Puts one term in the place of ``line``, if that is a polynomial whose monomials cancel."""
        graph = self.graph
        # It starts from its simpler end, so that a polynomial in x/a is not taken for one in a/x.
        if sum(map(abs, line[-1].powers.values())) < sum(map(abs, line[0].powers.values())):
            line = line[::-1]
        cofactor = line[0].powers
        offsets = [term.powers.get(base, Fraction(0)) - cofactor.get(base, 0) for term in line]
        unit = Fraction(math.gcd(*(k.numerator for k in offsets)), math.lcm(*(k.denominator for k in offsets)))
        unit *= 1 if offsets[1] > 0 else -1
        scale = max((term.coefficient for term in line), key=abs)
        coefficients = {int(k / unit): term.coefficient / scale for k, term in zip(offsets, line, strict=True)}
        step, degree = _moved({}, direction, unit), max(coefficients)
        kind = max(node.kind for each in step for node in (each.root or graph.one, *each.exponent))
        is_positive = kind is Kind.REAL and all(each.exponent or power % 2 == 0 for each, power in step.items())
        is_index = degree * abs(unit) <= _INDEX_DEGREE and all(each.root and as_ratio(each.root) for each in step)
        if is_index or not loses_digits(coefficients, kind, is_positive):
            return False
        # No term divides by these, so they may be 0.
        below = {each: -power for each, power in step.items() if power < 0 <= line[-1].powers.get(each, 0)}
        polynomial = self._polynomial(coefficients, _moved(step, below, Fraction(1)), below)
        powers = _moved(cofactor, below, Fraction(-degree))
        node = graph.mul(graph.number(scale), self._node(powers), polynomial)
        for term in line:
            del self.terms[frozenset(term.powers.items())]
        self._include(_Term(scale, _moved(powers, {_Base(polynomial): Fraction(1)}, Fraction(1)), [node]))
        return True

    def _polynomial(self, coefficients: Coefficients, above: Powers, below: Powers) -> Node:
        x, degree = self._node(above), max(coefficients)
        subject = f"the terms of the polynomial of degree {degree} in {describe(x, 60)} cancel, and "
        advice = "; write it as a product, or hold an orthogonal polynomial with evaluate=False"
        if degree > HIGHEST_DEGREE:
            raise ProblemError(f"{subject}such a one is supported up to degree {HIGHEST_DEGREE}{advice}")
        try:
            return factored_form(coefficients, x, self._node(below)) if below else factored(coefficients, x)
        except ArithmeticError:
            raise ProblemError(f"{subject}its roots cannot be found in floating point{advice}") from None

    def _node(self, powers: Powers) -> Node:
        return self.graph.mul(*(base.raised(self.graph, power) for base, power in powers.items()))


def _moved(powers: Powers, direction: Powers, distance: Fraction) -> Powers:
    """powers + distance * direction, without zeros."""
    moved = dict(powers)
    for base, power in direction.items():
        moved[base] = moved.get(base, 0) + distance * power
    return {base: power for base, power in moved.items() if power}
