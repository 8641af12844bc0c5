"""Complex numbers in a formula: split into real parts for a real problem, checked for holomorphy for roots."""

from collections.abc import Sequence

import numpy as np

from ..errors import ProblemError
from .functions import FUNCTIONS
from .integers import Loop
from .interpret import interpret
from .nodes import Kind, Node, walk
from .text import describe

Parts = tuple[Node, Node]


def require_holomorphic(root: Node) -> None:
    for node in walk([root]):
        if node.op == "call" and any(arg.kind is Kind.COMPLEX for arg in node.args):
            function = FUNCTIONS[node.data]
            if not function.is_holomorphic and any(arg.active for arg in node.args):
                raise ProblemError(_not_holomorphic(node))
            if not function.takes_complex:
                raise ProblemError(f"{describe(node)} cannot be evaluated: SciPy has {node.data} for real numbers only")


def _not_holomorphic(node: Node) -> str:
    return (
        f"{describe(node)} is not holomorphic, and roots needs a function that is; "
        "write it in real and imaginary parts and use Problem.equations"
    )


def real_and_imaginary(root: Node) -> Parts:
    """Two real nodes, for a formula whose variables are real."""
    graph = root.graph
    nodes = walk([root])
    if all(node.kind is not Kind.COMPLEX for node in nodes):
        return root, graph.zero
    parts: dict[Node, Parts] = {}
    for node in nodes:
        args = [parts[arg] for arg in node.args]
        if node.op == "const" and node.kind is Kind.COMPLEX:
            parts[node] = graph.number(node.data.real), graph.number(node.data.imag)
        elif node.op == "power" and node.args[0].is_call("abs") and node.args[0].args[0].kind is Kind.COMPLEX:
            parts[node] = _squared_modulus(parts[node.args[0].args[0]]) ** (node.data / 2), graph.zero
        elif all(imaginary is graph.zero for _, imaginary in args):
            parts[node] = graph.rebuild(node, [real for real, _ in args]), graph.zero
        else:
            parts[node] = _split(node, args)
    return parts[root]


def real_value(root: Node, what: str, loops: Sequence[Loop] = ()) -> Node:
    """The real part, once the imaginary part is seen to vanish, in form or else at random points."""
    real, imaginary = real_and_imaginary(root)
    if imaginary is root.graph.zero:
        return real
    arrays = [node.data for node in walk([real, imaginary]) if node.op == "item" and node.data.role == "variable"]
    generator, size = np.random.default_rng(0), 0.0
    for scale in 1.0, -1.0, 0.1, 3.0, 100.0, -100.0:
        point = {array: scale * generator.uniform(0.1, 1, [n.data for n in array.shape]) for array in arrays}
        indices = dict.fromkeys(root.free, 0)
        for loop in loops:
            start, stop = (interpret(limit, {}, indices).data for limit in loop[1:])
            indices[loop.index] = int(generator.integers(start, max(stop, start + 1)))
        a, b = (abs(interpret(part, point, indices).data) for part in (real, imaginary))
        size = max(size, a) if a < np.inf else size  # a real part may be as small as rounding at one point
        if b > 1e-10 * size and a < np.inf:
            raise ProblemError(f"{what} is complex, not real; take its re(), im() or Abs()")
    return real


def _split(node: Node, args: list[Parts]) -> Parts:
    graph, op = node.graph, node.op
    if op in ("add", "neg"):
        combine = getattr(graph, op)
        return combine(*(real for real, _ in args)), combine(*(imaginary for _, imaginary in args))
    if op == "mul":
        product = args[0]
        for factor in args[1:]:
            product = _times(product, factor)
        return product
    if op == "div":
        return _over(*args)
    if op == "power" and isinstance(node.data, int):
        raised = _integer_power(args[0], abs(node.data))
        return raised if node.data > 0 else _over((graph.one, graph.zero), raised)
    if op == "power":
        return _exp(_times((graph.number(node.data), graph.zero), _log(args[0])))
    if op == "select":
        return graph.select(args[0][0], args[1][0], args[2][0]), graph.select(args[0][0], args[1][1], args[2][1])
    if op == "sum":
        index, start, stop = (real for real, _ in args[:3])
        return graph.reduce(op, index, start, stop, args[3][0]), graph.reduce(op, index, start, stop, args[3][1])
    if op == "product":
        index, start, stop = (real for real, _ in args[:3])
        size, angle = (graph.reduce("sum", index, start, stop, part) for part in _log(args[3]))
        return _exp((size, angle))
    if op == "==":
        return args[0][0].equals(args[1][0]) & args[0][1].equals(args[1][1]), graph.zero
    if node.is_call("pow"):
        return _exp(_times(args[1], _log(args[0])))
    if op == "call" and len(args) == 1 and (parts := _function(node.data, args[0])):
        return parts
    if (function := FUNCTIONS.get(node.data)) and function.define:
        return real_and_imaginary(function.define(graph, *node.args))
    if f"re_{node.data}" in FUNCTIONS and all(imaginary is graph.zero for _, imaginary in args[:-1]):
        numbers = [*(real for real, _ in args[:-1]), *args[-1]]
        return graph.call(f"re_{node.data}", *numbers), graph.call(f"im_{node.data}", *numbers)
    raise ProblemError(f"{describe(node)} cannot be evaluated, since it is available for real arguments only")


def _function(name: str, z: Parts) -> Parts | None:
    a, b = z
    graph, call = a.graph, a.graph.call
    match name:
        case "re" | "im":
            return z[name == "im"], graph.zero
        case "conjugate":
            return a, -b
        case "abs":
            return _squared_modulus(z) ** 0.5, graph.zero
        case "arg":
            return call("atan2", b, a), graph.zero
        case "sign":
            return _over(z, (_squared_modulus(z) ** 0.5, graph.zero))
        case "exp":
            return _exp(z)
        case "log":
            return _log(z)
        case "sin":
            return call("sin", a) * call("cosh", b), call("cos", a) * call("sinh", b)
        case "cos":
            return call("cos", a) * call("cosh", b), -call("sin", a) * call("sinh", b)
        case "sinh":
            return call("sinh", a) * call("cos", b), call("cosh", a) * call("sin", b)
        case "cosh":
            return call("cosh", a) * call("cos", b), call("sinh", a) * call("sin", b)
        case "tan" | "tanh":
            top, bottom = _function(name.replace("tan", "sin"), z), _function(name.replace("tan", "cos"), z)
            return top and bottom and _over(top, bottom)
    return None


def _squared_modulus(z: Parts) -> Node:
    return z[0] ** 2 + z[1] ** 2


def _times(z: Parts, w: Parts) -> Parts:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


def _over(z: Parts, w: Parts) -> Parts:
    if w[1] is w[1].graph.zero:
        top, bottom = z, w[0]
    else:
        top, bottom = _times(z, (w[0], -w[1])), _squared_modulus(w)
    real, imaginary = (part if part.is_const(0) else part / bottom for part in top)
    return real, imaginary


def _integer_power(z: Parts, exponent: int) -> Parts:
    if exponent == 1:
        return z
    half = _integer_power(z, exponent // 2)
    return _times(_times(half, half), z) if exponent % 2 else _times(half, half)


def _exp(z: Parts) -> Parts:
    call = z[0].graph.call
    return call("exp", z[0]) * call("cos", z[1]), call("exp", z[0]) * call("sin", z[1])


def _log(z: Parts) -> Parts:
    call = z[0].graph.call
    return 0.5 * call("log", _squared_modulus(z)), call("atan2", z[1], z[0])
