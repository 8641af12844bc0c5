"""The derivative of each operation by its own arguments, and of a whole formula by one symbol."""

import functools
from collections.abc import Sequence
from fractions import Fraction

import sympy as sp
from sympy.core.function import ArgumentIndexError

from ..errors import ProblemError
from .complex_parts import real_and_imaginary
from .functions import FUNCTIONS
from .lower import Lowering
from .nodes import Kind, Node, substitute, walk
from .text import describe

_SHORT_PRODUCT = 5  # factors


def choice(node: Node) -> tuple[Node, Node, Node] | None:
    """(condition, then, otherwise) for an operation that passes one of its arguments on."""
    if node.op == "select":
        return node.args[0], node.args[1], node.args[2]
    if node.is_call("max", "min"):
        first, second = node.args
        return (first < second if node.data == "max" else first > second), second, first
    return None


def partial(node: Node, position: int) -> Node:
    """The derivative of an operation, other than a choice, by its argument at ``position``."""
    graph, op, args = node.graph, node.op, node.args
    if op in ("add", "neg"):
        return graph.one if op == "add" else -graph.one
    if op == "mul":
        if len(args) > _SHORT_PRODUCT:
            counts = (1, position), (-1, len(args) - 1 - position)
            others = tuple(_running_product(node, direction, count) for direction, count in counts if count)
        else:
            others = args[:position] + args[position + 1 :]
        return graph.mul(*(graph.number(float(x.data)) if isinstance(x.data, Fraction) else x for x in others))
    if op == "div":
        return -node * args[1] ** -1 if position else args[1] ** -1
    if op == "power":
        return args[0] ** (node.data - 1) * node.data
    function = FUNCTIONS[node.data]
    if function.partials:
        slope = function.partials(graph, node, *args)[position]
    else:
        slope = _by_cauchy_riemann(node, position) if function.part_of else _by_sympy(node, position)
    if slope is None:
        raise ProblemError(
            f"{describe(node)} cannot be differentiated by its argument {describe(args[position])}: "
            "SciPy has no function for that derivative"
        )
    return slope


def _running_product(node: Node, direction: int, count: int) -> Node:
    """Of ``count`` factors from one end. These are shared and remembered, so a long product takes linear work."""
    found = node.graph.running_products.setdefault((node, direction), [])
    for k in range(len(found), count):
        factor = node.args[k if direction > 0 else -1 - k]
        found.append(node.graph.mul(found[-1], factor) if found else factor)
    return found[count - 1]


def derivative(root: Node, leaf: Node) -> Node:
    """The derivative of a formula, loops and all, by a variable, a parameter or an entry of one."""
    graph = root.graph
    slopes: dict[Node, Node] = {}
    for node in walk([root]):
        slope = graph.zero
        if node.op == "item":
            if node.data is leaf.data:
                matches = [a.equals(b) for a, b in zip(node.args, leaf.args, strict=True) if a is not b]
                slope = graph.select(functools.reduce(Node.__and__, matches, graph.true), graph.one, graph.zero)
        elif node.kind >= Kind.REAL and any(slopes[arg] is not graph.zero for arg in node.args):
            slope = chain_rule(node, [slopes[arg] for arg in node.args])
        slopes[node] = slope
    return slopes[root]


def chain_rule(node: Node, slopes: Sequence[Node]) -> Node:
    """The derivative of an operation, from those of its arguments."""
    graph = node.graph
    if chosen := choice(node):
        return graph.select(chosen[0], *(slopes[node.args.index(branch)] for branch in chosen[1:]))
    if node.op == "sum":
        return graph.rebuild(node, [*node.args[:3], slopes[3]])
    if node.op == "product":
        index, start, stop, body = node.args
        other = graph.index(index.data[0], -node.serial)
        rest = graph.select(other.equals(index), graph.one, substitute(body, {index: other}))
        return graph.reduce("sum", index, start, stop, slopes[3] * graph.reduce("product", other, start, stop, rest))
    if node.is_call("re", "im", "conjugate"):
        return graph.call(node.data, slopes[0])
    if node.is_call("abs", "arg") and node.args[0].kind is Kind.COMPLEX:
        relative = slopes[0] / node.args[0]
        return node * graph.call("re", relative) if node.data == "abs" else graph.call("im", relative)
    if node.op == "call" and FUNCTIONS[node.data].is_flat:
        return graph.zero
    return graph.add(*(partial(node, k) * slope for k, slope in enumerate(slopes) if slope is not graph.zero))


def _by_cauchy_riemann(node: Node, position: int) -> Node | None:
    *orders, real, imaginary = node.args
    if position < len(orders):
        return None
    slope = partial(node.graph.call(FUNCTIONS[node.data].part_of, *orders, real + 1j * imaginary), len(orders))
    return real_and_imaginary(slope if position == len(orders) else 1j * slope)[node.data.startswith("im_")]


def _by_sympy(node: Node, position: int) -> Node | None:
    stand_ins, rule = _sympy_rule(node.data, len(node.args), position)
    try:
        return None if rule is None else Lowering(node.graph)(rule, dict(zip(stand_ins, node.args, strict=True)))
    except ProblemError:
        return None


@functools.cache
def _sympy_rule(name: str, count: int, position: int) -> tuple[list[sp.Symbol], sp.Expr | None]:
    stand_ins = [sp.Dummy(real=True) for _ in range(count)]
    try:
        return stand_ins, getattr(sp, name)(*stand_ins).fdiff(position + 1)
    except ArgumentIndexError:
        return stand_ins, None
