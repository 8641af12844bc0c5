"""Where a datum of 0 pins a part of the formula, so that the variables cannot move it, the part counts as constant.

At t = 0 that holds for (t/a)**b, (1 - exp(-k*t))**b, exp(h*log(t/a)) and erfc(x/sqrt(d*t)), but the chain rule gives 0
times infinity. So what each datum of 0 would do is followed up through the formula, to the places where that happens.
"""

import enum
import math
from collections.abc import Sequence

from ..functions import FUNCTIONS
from ..nodes import Kind, Node, walk
from .factors import OPERATIONS, factorise

LEVELLING = ("exp", "expm1", "tanh", "erf", "erfc", "atan")  # these tend to a constant on one side at least
_STEEP = ("asin", "acos", "acosh")  # like many special functions, these have an infinite slope at a finite value
_PRODUCTS = ("neg", "mul", "div", "power")
_MOST_DATA = 6  # that are followed through one node


class _Far(enum.Enum):
    EXTREME = "it may be infinite or 0, and is then constant"
    UNBOUNDED = "it may be infinite"


_State = Node | _Far | None  # a constant, or None if the datum does not settle it


def hold_pinned(roots: Sequence[Node]) -> list[Node]:
    graph, nodes = roots[0].graph, walk(roots)
    if all(node.varies or node.op == "const" or node.kind is not Kind.REAL for node in nodes):
        return list(roots)
    states: dict[Node, dict[Node, _State]] = {}
    new: dict[Node, Node] = {}
    for node in nodes:
        new[node] = rebuilt = graph.rebuild(node, [new[arg] for arg in node.args])
        states[node] = own = {}
        if node.kind is not Kind.REAL or node.op == "const":
            continue
        data = dict.fromkeys(datum for arg in node.args for datum in states[arg]) if node.op != "item" else {}
        is_pinned = is_void = graph.false
        for datum in list(data)[:_MOST_DATA]:
            args = [arg if arg.op == "const" else states[arg].get(datum) for arg in node.args]
            if (state := _state(node, args)) is not None:
                own[datum] = state
            if node.active and rebuilt.op == node.op:
                is_pinned |= new[datum].equals(0) & _is_stuck(rebuilt, args)
            for factor in _overwhelming(node, datum, states) if node.op in ("mul", "div") else ():
                is_void |= new[datum].equals(0) & new[factor].equals(0)
        if not node.varies and node.op not in _PRODUCTS and _may_be_zero(node):  # it is a datum itself
            infinite = {datum: state for datum, state in own.items() if isinstance(state, _Far)}
            states[node] = {node: graph.zero, **infinite}
        if is_pinned is not graph.false or is_void is not graph.false:
            held = graph.select(is_pinned, graph.call("frozen", rebuilt), rebuilt)
            new[node] = graph.in_place_of(rebuilt, graph.select(is_void, graph.zero, held))
    return [new[root] for root in roots]


def _may_be_zero(node: Node) -> bool:
    if node.op == "item" and node.data.role == "table":
        return not node.data.values.all()
    return not node.is_call("exp")


def _state(node: Node, args: list[_State]) -> _State:
    graph, first = node.graph, args[0]
    if node.op not in (*OPERATIONS, "select"):
        return None
    if all(isinstance(arg, Node) for arg in args):
        value = graph.rebuild(node, args)  # type: ignore[arg-type]
        return _Far.EXTREME if value.op == "const" and math.isinf(abs(value.data)) else _finite(value)
    is_far = any(isinstance(arg, _Far) for arg in args)
    if node.op in _PRODUCTS or node.is_call("abs", "pow"):
        factors = args[:1] if node.op == "call" else args
        may_be_infinite = is_far or node.op == "call" or (node.op == "div" and args[1] is graph.zero)
        if graph.zero in factors and not may_be_infinite:
            return graph.zero
        if graph.zero in factors or _Far.EXTREME in factors:
            return _Far.EXTREME
        if node.is_call("pow") and first is graph.one:
            return first
    if is_far and node.is_call("exp", "log"):
        return _Far.EXTREME
    return _Far.UNBOUNDED if is_far and not node.is_call("tanh", "erf", "erfc", "atan", "sin", "cos") else None


def _overwhelming(node: Node, datum: Node, states: dict[Node, dict[Node, _State]]) -> list[Node]:
    """The factor exp(-1/t) or exp(-log(t)**2), if the others of the product may have a pole. Its 0 prevails."""

    def is_far(part: Node) -> bool:
        return isinstance(states.get(part, {}).get(datum), _Far)

    def outgrows_a_logarithm(part: Node) -> bool:
        if part.op == "power" or (part.op == "div" and not is_far(part.args[0])):
            return is_far(part) and not (part.op == "power" and 0 < part.data < 1 and is_far(part.args[0]))
        return part.op in ("add", *_PRODUCTS) and any(map(outgrows_a_logarithm, filter(is_far, part.args)))

    factors = factorise(node)[1] if is_far(node) else {}
    calls = [factor for factor in factors if factor.op == "call" and is_far(factor) and not factor.is_call("log")]
    others = {factor: power for factor, power in factors.items() if factor not in calls}
    has_pole = any(
        is_far(factor) or (power < 0 and datum in states.get(factor, {})) for factor, power in others.items()
    )
    is_alone = len(calls) == 1 and calls[0].is_call("exp") and factors[calls[0]] > 0
    return calls if has_pole and is_alone and outgrows_a_logarithm(calls[0].args[0]) else []


def _finite(value: Node) -> Node | None:
    return value if value.op == "const" and value.data == value.data else None


def _is_stuck(node: Node, args: list[_State]) -> Node:
    """Given that the datum is 0, the condition under which the node is constant, but has no finite slopes."""
    graph, found = node.graph, node.graph.false
    is_root = node.is_call("pow") or (node.op == "power" and not isinstance(node.data, int))
    if is_root and node.args[0].active and args[0] in (graph.zero, _Far.EXTREME):
        found = graph.true if args[0] is graph.zero else node.args[0].equals(0)
    is_steep = node.op == "call" and (node.data in _STEEP or FUNCTIONS[node.data].numpy.startswith("special."))
    is_settled = all(isinstance(state, Node) for arg, state in zip(node.args, args, strict=True) if arg.active)
    if is_steep and is_settled and node.data not in LEVELLING:
        return graph.true
    for position, (arg, state) in enumerate(zip(node.args, args, strict=True)):
        is_below = (node.op == "div" and position == 1) or (node.op == "power" and node.data < 0)
        if isinstance(state, _Far) and (is_below or node.is_call("pow", *LEVELLING)):
            found |= graph.call("abs", arg).equals(math.inf)
    return found
