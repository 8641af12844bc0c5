"""The last pass: definitions take the place of functions that have one, and powers become multiplications."""

from collections.abc import Callable

from ..graph.functions import FUNCTIONS
from ..graph.nodes import Kind, Node
from ..graph.recursion import Steps, each, memoised
from .program import Output, Read

_CHAIN_LIMIT = 64  # above it, pow() is the more accurate
_ARGUMENT_LIMIT = 48  # Python's compiler recurses on a long expression


def to_arithmetic(output: Output) -> None:
    finish = finisher()
    for _, block in output.blocks:
        block.loops = tuple(loop.map(finish) for loop in block.loops)
        block.written = [term for _, term in block.terms]
        block.terms = [(finish(cell), finish(term)) for cell, term in block.terms]
        block.reads = [Read(source, *map(finish, nodes)) for source, *nodes in block.reads]
        block.curvatures = [(a, b, finish(value)) for a, b, value in block.curvatures]


def finisher() -> Callable[[Node], Node]:
    return memoised(_finished)


def _finished(node: Node) -> Steps:
    graph = node.graph
    if not node.args:
        return node
    if node.op == "call" and (define := FUNCTIONS[node.data].define):
        return (yield define(graph, *node.args))
    args = yield from each(node.args)
    if node.op == "power":
        return _power(args[0], node.data)
    if node.is_call("pow") and node.kind is Kind.COMPLEX and args[0].kind is Kind.REAL:
        # As in k**-z: the logarithm of a real base is cheap, and often constant.
        base, exponent = args
        logarithm = graph.call("log", graph.call("abs", base))
        return graph.select(base > 0, graph.call("exp", exponent * logarithm), graph.call("pow", base, exponent))
    if node.op in ("<", "<=") and all(arg.op in ("neg", "const") for arg in args):
        return graph.compare(node.op, -args[1], -args[0])
    if node.op in ("add", "mul"):
        combine = getattr(graph, node.op)
        while len(args) > _ARGUMENT_LIMIT:
            args = [combine(*args[k : k + _ARGUMENT_LIMIT]) for k in range(0, len(args), _ARGUMENT_LIMIT)]
    return graph.rebuild(node, args)


def _power(base: Node, exponent: float) -> Node:
    graph = base.graph
    if abs(exponent) > _CHAIN_LIMIT or (2 * exponent) % 1:
        return base**exponent
    if exponent % 1:
        root = graph.call("sqrt", base)
        return root * _power(base, exponent - 0.5) if exponent > 0 else _chain(root**-1, int(-2 * exponent))
    return _chain(base if exponent >= 0 else base**-1, int(abs(exponent)))


def _chain(base: Node, count: int) -> Node:
    if count < 2:
        return base if count else base.graph.one
    return _chain(base, count // 2) * _chain(base, count - count // 2)
