"""A bound on a formula's rounding error, as a formula of its own.

This is running error analysis (Higham, Accuracy and Stability of Numerical Algorithms, section 3.3): each operation
adds the error of its own rounding to what its arguments' errors do to it. The variables are exact. So is whatever
does not depend on them, since its error is the same at every point.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..graph.functions import FUNCTIONS
from ..graph.integers import Loop, highest
from ..graph.nodes import Kind, Node, walk
from ..graph.rules import choice, partial

UNIT_ROUNDOFF = 2.0**-53
# In units of it: what a function of libm, one of SciPy's special functions, and a complex product may be off by.
_LIBM_ERROR, _SPECIAL_ERROR, _COMPLEX_ERROR = 4, 32, 3


class _Error(NamedTuple):
    """At most ``absolute + relative * |value|`` units. A product of exact numbers thus needs no operation."""

    absolute: Node
    relative: float = 0


Errors = Callable[[Node], _Error]


def rounding_bounds(roots: Sequence[Node]) -> list[Node]:
    graph = roots[0].graph
    known: dict[Node, _Error] = {}

    def error(node: Node) -> _Error:
        return known.get(node, _Error(graph.zero))

    for node in walk(roots, lambda node: node.active):
        if node.active and node.op != "item":
            known[node] = _propagated(node, error)
    return [_total(root, error) * UNIT_ROUNDOFF for root in roots]


def _propagated(node: Node, error: Errors) -> _Error:
    graph, op, args = node.graph, node.op, node.args
    if chosen := choice(node):
        condition, *branches = chosen
        absolute = graph.select(condition, *(error(branch).absolute for branch in branches))
        return _Error(absolute, max(error(branch).relative for branch in branches))
    if op == "neg" or node.is_call("abs"):
        return error(args[0])
    if op == "add":
        # No partial sum is larger than the sum of the sizes, and the last one is the value itself.
        return _Error(graph.add(*(_total(arg, error, len(args) - 2) for arg in args)), 1)
    if op == "sum":
        return _of_sum(node, error)
    if op == "product":
        body = args[3]
        share = graph.select(body.equals(0), graph.zero, _total(body, error, 1) / _size(body))
        return _Error(_size(node) * graph.reduce("sum", *Loop(*args[:3]), share))
    rounding = _COMPLEX_ERROR if node.kind is Kind.COMPLEX else 1
    if op in ("mul", "div"):
        inexact = [(k, arg) for k, arg in enumerate(args) if error(arg).absolute is not graph.zero]
        absolute = graph.add(*(_size(partial(node, k)) * error(arg).absolute for k, arg in inexact))
        return _Error(absolute, sum(error(arg).relative for arg in args) + rounding * (len(args) - 1))
    if op == "power":
        (base,), exponent = args, node.data
        absolute, relative = error(base)
        if exponent < 0:
            absolute = _size(node) * (absolute / _size(base)) * -exponent
        else:
            # The slope is taken at the far end of the base's error, which covers the square of one that rounds to 0.
            far = _size(base) + absolute * UNIT_ROUNDOFF
            absolute = _through(far ** (exponent - 1) * exponent, absolute, is_finite=exponent > 1)
        return _Error(absolute, abs(exponent) * (relative + rounding) + rounding)
    # Near its zeros, a special function is only as good as its value at a slightly different argument.
    is_special = "special." in FUNCTIONS[node.data].numpy or node.is_call("with_slopes")
    slopes = ((_size(partial(node, k)), arg) for k, arg in enumerate(args) if arg.active)
    is_finite = node.is_call("exp", "sin", "cos", "tanh", "atan")
    parts = (_through(slope, _total(arg, error, is_special), is_finite) for slope, arg in slopes)
    return _Error(graph.add(*parts), _SPECIAL_ERROR if is_special else _LIBM_ERROR)


def _of_sum(node: Node, error: Errors) -> _Error:
    """Each term may be rounded once for every other term. Sums that are nested directly share their total."""
    graph, loops, body = node.graph, list[Loop](), node
    count = graph.one
    while body.op == "sum":
        loop, body = Loop(*body.args[:3]), body.args[3]
        length = loop.stop - loop.start
        most = math.inf if node.free & loop.outer_indices or count.free else highest(length, loops)
        count *= graph.number(most) if math.isfinite(most) else graph.call("real", length)
        loops.append(loop)

    def summed(term: Node) -> Node:
        for loop in reversed(loops):
            term = graph.reduce("sum", *loop, term)
        return term

    # A count that follows an outer index stays outside the loops, so that a running sum remains one.
    if count.free and count.free <= node.free:
        return _Error(summed(_total(body, error)) + count * summed(_size(body)))
    return _Error(summed(_total(body, error) + count * _size(body)))


def _through(slope: Node, error: Node, is_finite: bool) -> Node:
    """An exact argument passes on no error, even where the slope is infinite."""
    graph = slope.graph
    return slope * error if is_finite else graph.select(error.equals(0), graph.zero, slope * error)


def _total(node: Node, error: Errors, more: float = 0) -> Node:
    """The whole error, after ``more`` roundings."""
    absolute, relative = error(node)
    return absolute + _size(node) * (relative + more) if relative + more else absolute


def _size(node: Node) -> Node:
    is_square = node.op == "power" and node.data % 2 == 0 and node.kind is Kind.REAL
    return node if is_square else node.graph.call("abs", node)
