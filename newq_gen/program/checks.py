"""Checks that run beside the kernels: indices that cannot be proved in range, and what made a value NaN."""

from collections.abc import Iterable, Iterator, Sequence

from ..graph.formula import Family
from ..graph.functions import FUNCTIONS
from ..graph.integers import Loop, highest, lowest
from ..graph.nodes import REDUCTIONS, Kind, Node, walk
from ..graph.rules import choice, partial
from ..graph.text import describe
from .addresses import addressed
from .arithmetic import finisher
from .guards import Guards, value_edges
from .program import Block, Check

_QUOTED = 64  # characters of a sub-expression in a message
_BOUNDED_SLOPES = ("real", "sin", "cos", "abs", "max", "min", "heaviside", "tanh", "atan", "erf", "erfc")


def index_checks(families: Sequence[Family]) -> list[Check]:
    """One check for each index that may leave its array, under the limits and conditions of its readers."""
    graph, checks = families[0].terms[0].graph, []
    nests: dict[tuple[Loop, ...], list[Node]] = {}
    for loops, terms in families:
        nests.setdefault(loops, []).extend(terms)
        for depth, loop in enumerate(loops):
            nests.setdefault(loops[:depth], []).extend(loop[1:])
    nodes = walk(root for roots in nests.values() for root in roots)
    if not any(node.is_call("integer") or (node.op == "item" and node.args) for node in nodes):
        return []
    for node, loops, guard in (place for nest, roots in nests.items() for place in _places(roots, nest, graph.true)):
        if node.is_call("integer"):
            value = node.args[0]
            fault = guard & ~(graph.call("abs", value) < 2.0**53)
            checks.append(_check(loops, fault, value, f"the index or limit {describe(value, _QUOTED)} is"))
        if node.op != "item":
            continue
        for index, length in zip(node.args, node.data.shape, strict=True):
            if lowest(index, loops) < 0 or highest(index - length, loops) >= 0:
                name = "a literal array" if node.data.role == node.data.name == "table" else node.data.name
                fault = guard & ((index < 0) | ~(index < length))
                reaches = "is" if index.op == "const" else f"{describe(index, 30)} reaches"
                hint = "" if index.op != "select" else " (-1 stands for an index that is not a whole number)"
                before = f"{describe(node, 40)} is outside {name}: the index {reaches}"
                checks.append(
                    _check(loops, fault, index, before, f", but must be from 0 to {describe(length - 1)}{hint}")
                )
    # An index that is itself read from an array is checked after that read.
    return [_runnable(check) for check in sorted(_distinct(checks), key=lambda check: check.value.height)]


def _distinct(checks: Iterable[Check]) -> list[Check]:
    """Of those with one condition, only the first would ever be reported."""
    first: dict[tuple[tuple[Loop, ...], Node], Check] = {}
    for check in checks:
        first.setdefault((check.loops, check.condition), check)
    return list(first.values())


def _runnable(check: Check) -> Check:
    finish = finisher()
    loops, nodes = addressed(check.loops, [check.condition, check.value])
    condition, value = map(finish, nodes)
    return check._replace(loops=tuple(loop.map(finish) for loop in loops), condition=condition, value=value)


def _places(
    roots: Sequence[Node], loops: tuple[Loop, ...], outer: Node
) -> Iterator[tuple[Node, tuple[Loop, ...], Node]]:
    def edges(node: Node) -> list[tuple[Node, Node]]:
        return (
            value_edges(node, _without_variables)[1:3]
            if node.op in REDUCTIONS
            else value_edges(node, _without_variables)
        )

    for node, guard in Guards(outer.graph).of_nodes(roots, edges).items():
        if node.op in REDUCTIONS:
            yield from _places(node.args[3:], (*loops, Loop(*node.args[:3])), outer & guard)
        elif node.args and node.op in ("item", "call"):
            yield node, loops, outer & guard


def _without_variables(condition: Node, depth: int = 16) -> Node:
    """A condition on indices and parameters alone that ``condition`` implies."""
    graph = condition.graph
    if not (condition.varies or condition.has_loop):
        return condition
    negated = condition.op == "not"
    inner = condition.args[0] if negated else condition
    if inner.op not in ("and", "or") or depth == 0:
        return graph.true
    sides = (_without_variables(~side if negated else side, depth - 1) for side in inner.args)
    return graph.logic("and" if (inner.op == "and") != negated else "or", *sides)


def _check(loops: Sequence[Loop], fault: Node, value: Node, before: str, after: str = "") -> Check:
    """Runs only the loops that matter; the others need just be not empty."""
    needed = fault.free.union(*(loop.outer_indices for loop in loops))
    for loop in loops:
        if loop.index not in needed:
            fault = fault & (loop.start < loop.stop)
    return Check(tuple(loop for loop in loops if loop.index in needed), fault, value, before, after)


def suspects(block: Block) -> list[Check]:
    """One check for each operation that may be the first to give NaN or infinity, in its value or a derivative."""
    checks: list[Check] = []
    # The terms of a long sum that was rolled into a loop are all called what the first one was.
    like = "a term like " if any(loop.index.data[1] < 0 for loop in block.loops) else ""
    for term in block.written:
        graph = term.graph
        for node, guard in reversed(Guards(graph).of_nodes([term], value_edges).items()):
            for value, what in _at_risk(node):
                fault = guard & ~graph.call("finite", value)
                checks.append(Check(block.loops, fault, value, f"{what}{like}{describe(node, _QUOTED)} is"))
        if term.args:  # sums, products and squares can overflow too
            whole = f"{like}{describe(term, _QUOTED)} comes to"
            checks.append(Check(block.loops, ~graph.call("finite", term), term, whole))
    finish = finisher()
    return _distinct(check._replace(condition=finish(check.condition), value=finish(check.value)) for check in checks)


def _at_risk(node: Node) -> Iterator[tuple[Node, str]]:
    """The node, and those of its derivatives that can be infinite where it is finite."""
    written = node.graph.written.get(node)
    if written is None or not (_is_suspect(node) or _is_suspect(written)):
        return
    yield node, ""
    if (node.op == "call" and not choice(node)) or (node.op == "power" and not isinstance(node.data, int)):
        yield from ((partial(node, k), "the derivative of ") for k, arg in enumerate(node.args) if arg.active)
    if node.op == "power" and node.active and 1 < node.data < 2:
        yield node.args[0] ** (node.data - 2), "the second derivative of "


def _is_suspect(node: Node) -> bool:
    """Whether the node can be NaN or infinite, or have such a slope, at ordinary arguments."""
    if node.kind < Kind.REAL:
        return False
    if node.op == "call":
        return not FUNCTIONS[node.data].is_flat and node.data.lower() not in _BOUNDED_SLOPES
    return (
        node.op == "div"
        or (node.op == "power" and node.data != 2)
        or (node.op == "item" and node.data.role == "parameter")
    )
