"""exp times a complex erfc, as in a Voigt line, through the scaled function exp(z**2)*erfc(z).

This comes before a formula is split into real and imaginary parts, which would scatter the two factors.
"""

from collections.abc import Sequence

from ..nodes import Kind, Node, Number, split_coefficient, transform, walk
from .factors import factorise, is_product, linear_terms, multiply
from .identities import is_zero
from .tails import erfc_tail


def scale_complex_erfc(roots: Sequence[Node]) -> list[Node]:
    if not any(node.kind is Kind.COMPLEX and node.is_call("erf", "erfc") for node in walk(roots)):
        return list(roots)
    return transform(roots, lambda node: node.graph.in_place_of(node, _scaled(node)))


def _scaled(node: Node) -> Node:
    if node.kind is not Kind.COMPLEX or not is_product(node):
        return node
    graph = node.graph
    coefficient, factors = factorise(node)
    exponentials = [factor for factor in factors if factor.is_call("exp")]
    found = [(factor, parts) for factor, power in factors.items() if power == 1 and (parts := _as_erfcs(factor))]
    if not (exponentials and found):
        return node
    factor, parts = found[0]
    exponent = graph.add(*(each.args[0] * factors.pop(each) for each in exponentials))
    del factors[factor]
    return multiply(graph, coefficient, factors) * graph.add(*(_times_erfc(exponent, z) * c for z, c in parts))


def _times_erfc(exponent: Node, z: Node) -> Node:
    """exp(exponent)*erfc(z)."""
    graph, call = z.graph, z.graph.call
    position = call("frozen", z)  # so that the choice of a formula does not count against holomorphy
    is_right = ~(call("re", position) < 0)
    is_far = is_right & erfc_tail(call("abs", position)).is_far
    scaled = graph.select(is_far, erfc_tail(z).mantissa, call("erfcx", z))
    if is_zero(rest := exponent - z**2):
        return scaled
    return graph.select(is_right, call("exp", rest) * scaled, call("exp", exponent) * call("erfc", z))


def _as_erfcs(node: Node) -> list[tuple[Node, Number]]:
    """Each complex z with its c, if ``node`` is a sum of c*erfc(z). That is how sympy leaves a real part."""
    for side in 1, -1:  # erf(z) is side*(1 - erfc(side*z))
        parts, constant = [], 0
        for coefficient, factors in map(split_coefficient, linear_terms(node)):
            call = factors[0] if len(factors) == 1 and factors[0].kind is Kind.COMPLEX else None
            if call and call.is_call("erfc"):
                parts.append((call.args[0], coefficient))
            elif call and call.is_call("erf"):
                parts.append((call.args[0] * side, -coefficient * side))
                constant += coefficient * side
            elif factors:
                return []
            else:
                constant += coefficient
        if constant == 0:
            return parts
    return []
