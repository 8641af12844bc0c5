"""Arguments for which a special function is not available: refused if the model is built with them, and NaN later."""

from ..errors import ProblemError
from .integers import as_ratio
from .interpret import interpret
from .nodes import Kind, Node


def is_whole(n: Node) -> Node:
    ratio = as_ratio(n)
    return n.graph.true if ratio and ratio[1] == 1 else n.equals(n.graph.call("floor", n))


def is_count(n: Node) -> Node:
    """Whether ``n`` is 0, 1, 2, ..."""
    return ~(n < 0) & is_whole(n)


def restricted(value: Node, condition: Node, name: str, wanted: str) -> Node:
    """``value`` where ``condition`` holds. It must hold at the default parameters, if no index or variable is in it."""
    graph = value.graph
    if not (condition.varies or condition.free or condition.has_loop) and interpret(condition, {}, {}) is graph.false:
        raise ProblemError(f"{name} is supported only for {wanted}")
    return graph.select(condition, value, graph.nan)


def real_order(name: str, order: Node) -> Node:
    """A parameter may be held as a complex number, as it is for roots, and yet be real."""
    if order.kind is not Kind.COMPLEX:
        return order
    graph = order.graph
    is_real = graph.false if order.varies else graph.call("im", order).equals(0)
    return restricted(graph.call("re", order), is_real, name, "real orders and degrees")


def require_real(name: str, *args: Node) -> None:
    if any(arg.kind is Kind.COMPLEX for arg in args):
        raise ProblemError(f"{name} is supported only for real arguments")
