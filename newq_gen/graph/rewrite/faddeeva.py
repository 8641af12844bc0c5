"""exp times a complex erfc, as in a Voigt line, through the scaled function exp(z**2)*erfc(z).

This comes before a formula is split into real and imaginary parts, which would scatter the two factors.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence

from ..nodes import Kind, Node, Number, split_coefficient, transform, walk
from .factors import factorise, is_product, linear_terms, multiply
from .identities import is_zero
from .tails import erfc_tail

_MOST_TERMS = 4


def scale_complex_erfc(roots: Sequence[Node]) -> list[Node]:
    if not any(map(_is_complex_error_function, walk(roots))):
        return list(roots)
    regrouped = transform(roots, lambda node: node.graph.in_place_of(node, _by_euler(node)))
    return transform(regrouped, lambda node: node.graph.in_place_of(node, _scaled(node)))


def _by_euler(node: Node) -> Node:
    """sympy makes re(exp(a + i*b)*erfc(z)) into exp(a)*(P*cos(b) + Q*sin(b)), whose waves cancel. This undoes that."""
    if node.op != "add" or node.kind is not Kind.COMPLEX:
        return node
    graph, terms = node.graph, list(node.args)
    # For each angle and other factors: the term with its cos and that with its sin, each with its P or Q.
    groups: dict[tuple[Node, Node], dict[str, tuple[Node, Node]]] = defaultdict(dict)
    for term in terms:
        coefficient, factors = factorise(term)
        waves = [factor for factor, power in factors.items() if power == 1 and factor.is_call("cos", "sin")]
        sums = [factor for factor, power in factors.items() if power == 1 and _as_erfcs(factor)]
        if len(waves) == len(sums) == 1:
            rest = multiply(graph, 1, {factor: n for factor, n in factors.items() if factor not in waves + sums})
            groups[waves[0].args[0], rest][waves[0].data] = term, sums[0] * coefficient
    for (angle, rest), group in groups.items():
        if len(group) == 2:
            (first, p), (second, q) = group["cos"], group["sin"]
            terms = [term for term in terms if term not in (first, second)]
            for side in 1j, -1j:
                amplitude = graph.add(*linear_terms(p * 0.5), *linear_terms(q * (0.5 / side)))
                terms.append(graph.mul(rest, graph.call("exp", angle * side), amplitude))
    return graph.add(*terms)


def _scaled(node: Node) -> Node:
    if node.kind is not Kind.COMPLEX or not is_product(node):
        return node
    graph = node.graph
    coefficient, factors = factorise(node)
    exponentials = [factor for factor in factors if factor.is_call("exp")]
    found = [(factor, parts) for factor, power in factors.items() if power == 1 and (parts := _as_erfcs(factor))]
    if not (exponentials and found):
        return node
    factor, (constant, multiples) = found[0]
    exponent = graph.add(*(each.args[0] * factors.pop(each) for each in exponentials))
    del factors[factor]
    # On the left, erfc(z) is 2 - erfc(-z). The constants may then cancel, and their exponential may be infinite.
    level, terms = graph.number(constant), []
    for z, multiple in multiples:
        position = graph.call("frozen", z)  # so that the choice of a formula does not count against holomorphy
        is_left, is_far = graph.call("re", position) < 0, erfc_tail(graph.call("abs", position)).is_far
        right = graph.select(is_left, -z, z)
        scaled = graph.select(is_far, erfc_tail(right).mantissa, graph.call("erfcx", right))
        size = graph.one if is_zero(exponent - z**2) else graph.call("exp", exponent - z**2)
        terms.append(graph.select(is_left, -scaled, scaled) * size * multiple)
        level += graph.select(is_left, graph.number(2 * multiple), graph.zero)
    terms.append(graph.select(level.equals(0), graph.zero, level * graph.call("exp", exponent)))
    return multiply(graph, coefficient, factors) * graph.add(*terms)


def _as_erfcs(node: Node) -> tuple[Number, list[tuple[Node, Number]]] | None:
    """A constant plus multiples of complex erfcs, if it is that and can be tiny. sympy makes a real part into such."""
    constant, multiples = 0, []
    for coefficient, factors in map(split_coefficient, linear_terms(node)):
        if len(factors) > 1 or not all(map(_is_complex_error_function, factors)):
            return None
        is_erfc = factors and factors[0].is_call("erfc")
        constant += 0 if is_erfc else coefficient
        multiples += [(call.args[0], coefficient if is_erfc else -coefficient) for call in factors]
    if not 0 < len(multiples) <= _MOST_TERMS:
        return None
    levels = itertools.product(*((0, 2 * multiple) for _, multiple in multiples))
    return (constant, multiples) if any(constant + sum(level) == 0 for level in levels) else None


def _is_complex_error_function(node: Node) -> bool:
    return node.kind is Kind.COMPLEX and node.is_call("erf", "erfc")
