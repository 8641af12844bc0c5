"""exp times a complex erfc, as in a Voigt line, through the scaled function exp(z**2)*erfc(z).

This comes before a formula is split into real and imaginary parts, which would scatter the two factors.
"""

from collections.abc import Sequence

from ..nodes import Kind, Node, transform, walk
from .factors import factorise, is_product, multiply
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
    found = [(factor, z) for factor, power in factors.items() if power == 1 and (z := _argument_of_erfc(factor))]
    if not (exponentials and found):
        return node
    factor, z = found[0]
    exponent = graph.add(*(each.args[0] * factors.pop(each) for each in exponentials)) - z**2
    del factors[factor]
    # Frozen, the choice of a formula does not count against holomorphy.
    position = graph.call("frozen", z)
    is_right = ~(graph.call("re", position) < 0)
    is_far = is_right & erfc_tail(graph.call("abs", position)).is_far
    scaled = multiply(graph, coefficient, factors) * graph.select(is_far, erfc_tail(z).mantissa, graph.call("erfcx", z))
    return scaled if is_zero(exponent) else graph.select(is_right, graph.call("exp", exponent) * scaled, node)


def _argument_of_erfc(node: Node) -> Node | None:
    """The complex z, if ``node`` is erfc(z), 1 - erf(z) or 1 + erf(-z)."""
    if node.kind is Kind.COMPLEX and node.is_call("erfc"):
        return node.args[0]
    if node.kind is Kind.COMPLEX and node.op == "add" and node.args[1:] == (node.graph.one,):
        for sign in 1, -1:
            if (term := node.args[0] * sign).is_call("erf"):
                return term.args[0] * -sign
    return None
