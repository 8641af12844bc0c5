"""Orthogonal polynomials, by their three-term recurrences (DLMF 18.9), since their monomials cancel.

The recurrence is written out for a constant degree. SciPy runs it for any other whole degree, provided that it is given
an integer: for a float it sums the hypergeometric series, which is for degrees that are not whole.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .definitions import LOWEST_GAUSS, gauss, with_slopes
from .domains import is_count, is_whole, restricted
from .nodes import Graph, Kind, Node, Operand

_HIGHEST_WRITTEN_OUT = 1000
_HIGHEST_CHOSEN = 100  # SciPy has no recurrence for a complex x, so there the degree picks one of this many steps
_HIGHEST_PLAIN = 6  # up to this degree the recurrence is a formula like any other, open to every rewriting


class Family(NamedTuple):
    """Each function takes the orders, such as Jacobi's a and b, after its other arguments."""

    # (k, x) -> A, C and D of p[k + 1] = (A p[k] - C p[k - 1]) / D
    step: Callable[..., tuple[Node, Operand, Operand]]
    # (graph, n) -> the factor, family and orders of the derivative, whose degree is n - 1
    slope: Callable[..., tuple[Operand, str, Sequence[Node]]]
    scipy: str
    orders: int = 0


def _jacobi_step(k: int, x: Node, a: Node, b: Node) -> tuple[Node, Operand, Operand]:
    if k == 0:
        return (a + b + 2) * x + (a - b), 0, 2
    s = a + b + 2 * k
    return (
        (s + 1) * (s * (s + 2) * x + (a - b) * (a + b)),
        2 * (a + k) * (b + k) * (s + 2),
        2 * (k + 1) * (a + b + (k + 1)) * s,
    )


FAMILIES = {
    "legendre": Family(
        lambda k, x: ((2 * k + 1) * x, k, k + 1), lambda g, n: (1, "gegenbauer", [g.number(1.5)]), "eval_legendre"
    ),
    "chebyshevt": Family(lambda k, x: (2 * x if k else x, 1, 1), lambda g, n: (n, "chebyshevu", []), "eval_chebyt"),
    "chebyshevu": Family(lambda k, x: (2 * x, 1, 1), lambda g, n: (2, "gegenbauer", [g.number(2)]), "eval_chebyu"),
    "gegenbauer": Family(
        lambda k, x, a: (2 * (a + k) * x, 2 * a + (k - 1), k + 1),
        lambda g, n, a: (2 * a, "gegenbauer", [a + 1]),
        "eval_gegenbauer",
        1,
    ),
    "jacobi": Family(
        _jacobi_step, lambda g, n, a, b: (0.5 * (n + a + b + 1), "jacobi", [a + 1, b + 1]), "eval_jacobi", 2
    ),
    "hermite": Family(lambda k, x: (2 * x, 2 * k, 1), lambda g, n: (2 * n, "hermite", []), "eval_hermite"),
    "hermite_prob": Family(lambda k, x: (x, k, 1), lambda g, n: (n, "hermite_prob", []), "eval_hermitenorm"),
    "assoc_laguerre": Family(
        lambda k, x, a: (a + (2 * k + 1) - x, a + k, k + 1),
        lambda g, n, a: (-1, "assoc_laguerre", [a + 1]),
        "eval_genlaguerre",
        1,
    ),
}


def whole_partials(name: str, g: Graph, _: Node, n: Node, *rest: Node) -> list[Node | None]:
    """Of the row whole_NAME, which SciPy evaluates. sympy's rules are 0/0 at the ends."""
    factor, family, orders = FAMILIES[name].slope(g, n, *rest[:-1])
    slope = g.call(f"whole_{family}", n - 1, *orders, rest[-1]) * factor
    return [*[None] * len(rest), g.select(n.equals(0), g.zero, slope)]


def legendre(g: Graph, n: Node, x: Node) -> Node:
    return _by_degree("legendre", g.select(n < 0, -1 - n, n), [], x, lambda: _gauss("legendre", n, n + 1, g.one, x))


def chebyshevt(g: Graph, n: Node, x: Node) -> Node:
    return _by_degree("chebyshevt", g.call("abs", n), [], x, lambda: _gauss("chebyshevt", n, n, g.number(0.5), x))


def chebyshevu(g: Graph, n: Node, x: Node) -> Node:
    degree = g.select(n < -1, -2 - n, n)
    value = _by_degree(
        "chebyshevu", degree, [], x, lambda: (degree + 1) * _gauss("chebyshevu", n, n + 2, g.number(1.5), x)
    )
    return g.select(n.equals(-1), g.zero, g.select(n < -1, -value, value))


def gegenbauer(g: Graph, n: Node, a: Node, x: Node) -> Node:
    def series() -> Node:
        scale = g.call("pochhammer", 2 * a, n) * g.call("reciprocal_gamma", n + 1)
        return g.select(is_count(-1 - n), g.zero, scale * _gauss("gegenbauer", n, n + 2 * a, a + 0.5, x))

    value = _by_degree("gegenbauer", n, [a], x, series)
    if _is_written_out(n):
        return value
    return restricted(value, a > -0.5, "gegenbauer(n, a, x)", "a > -1/2, unless n is a constant 0, 1, 2, ...")


def jacobi(g: Graph, n: Node, a: Node, b: Node, x: Node) -> Node:
    value = _by_degree("jacobi", n, [a, b], x, lambda: _binomial(n, a) * _gauss("jacobi", n, n + a + b + 1, a + 1, x))
    if _is_written_out(n):  # the recurrence divides by a + b + k for 2 <= k <= 2n - 2
        is_regular = ~is_count(-2 - a - b) | (a + b < 2 - 2 * n)
        return restricted(value, is_regular, "jacobi(n, a, b, x)", "a + b other than -2, -3, ...")
    wanted = "a, b > -1 and n other than -1, -2, ..., unless n is a constant 0, 1, 2, ..."
    return restricted(value, (a > -1) & (b > -1) & ~is_count(-1 - n), "jacobi(n, a, b, x)", wanted)


def hermite(name: str, g: Graph, n: Node, x: Node) -> Node:
    return restricted(_by_degree(name, n, [], x, lambda: g.nan), is_count(n), name, "the degrees 0, 1, 2, ...")


def laguerre(g: Graph, n: Node, a: Node, x: Node) -> Node:
    value = _by_degree("assoc_laguerre", n, [a], x, lambda: _binomial(n, a) * g.call("hyp1f1", -n, a + 1, x))
    if _is_written_out(n):
        return value
    return restricted(value, a > -1, "assoc_laguerre(n, a, x)", "a > -1, unless n is a constant 0, 1, 2, ...")


def associated_legendre(g: Graph, degree: Node, m: Node, x: Node) -> Node:
    """With sympy's sign."""
    n, order = g.select(degree < 0, -1 - degree, degree), g.call("abs", m)
    odd_factorial = g.call("pow", g.number(2), order) * g.call("pochhammer", g.number(0.5), order)
    scale = g.select(m < 0, g.call("pochhammer", n - order + 1, 2 * order) ** -1, g.call("pow", -g.one, order))
    rest = _whole("gegenbauer", g.call("max", n - order, g.zero), [order + 0.5], x)
    shape = g.call("pow", g.call("one_minus_square", x), 0.5 * order) * rest
    value = g.select(n < order, g.zero, scale * odd_factorial * shape)
    is_known = is_whole(degree) & is_whole(m) & ~(m < -n)
    return restricted(value, is_known, "assoc_legendre(n, m, x)", "whole n and m, with m >= -n")


def _by_degree(name: str, n: Node, orders: Sequence[Node], x: Node, otherwise: Callable[[], Node]) -> Node:
    graph, is_polynomial = x.graph, is_count(n)
    polynomial = graph.nan if is_polynomial is graph.false else _whole(name, n, orders, x)
    return polynomial if is_polynomial is graph.true else graph.select(is_polynomial, polynomial, otherwise())


def _is_written_out(n: Node) -> bool:
    return n.op == "const" and n.data in range(_HIGHEST_WRITTEN_OUT + 1)


def _whole(name: str, n: Node, orders: Sequence[Node], x: Node) -> Node:
    is_constant = _is_written_out(n)
    if not is_constant and x.kind is Kind.REAL:
        return x.graph.call(f"whole_{name}", n, *orders, x)
    if (is_constant and n.data <= _HIGHEST_PLAIN) or any(order.active for order in orders):
        value = _derivative(name, n, orders, x, 0)
    else:
        value = with_slopes(x, lambda count, at: _derivative(name, n, orders, at, count))
    wanted = f"degrees up to {_HIGHEST_CHOSEN}, or constant ones up to {_HIGHEST_WRITTEN_OUT}"
    return value if is_constant else restricted(value, ~(n > _HIGHEST_CHOSEN), f"{name} of a complex number", wanted)


def _derivative(name: str, n: Node, orders: Sequence[Node], x: Node, count: int) -> Node:
    graph = x.graph
    if count:
        factor, family, orders = FAMILIES[name].slope(graph, n, *orders)
        return _derivative(family, n - 1, orders, x, count - 1) * factor
    before, value, chosen = graph.zero, graph.one, graph.select(n.equals(0), graph.one, graph.zero)
    for k in range(int(n.data) if _is_written_out(n) else _HIGHEST_CHOSEN):
        a, c, d = FAMILIES[name].step(k, x, *orders)
        before, value = value, (a * value - before * c) / d
        chosen = graph.select(n.equals(k + 1), value, chosen)
    return chosen


def _gauss(name: str, n: Node, b: Node, c: Node, x: Node) -> Node:
    return gauss(-n, b, c, 0.5 - 0.5 * x, name, f"whole degrees, and others between {LOWEST_GAUSS} and {-LOWEST_GAUSS}")


def _binomial(n: Node, a: Node) -> Node:
    """Of n + a over n."""
    return n.graph.call("pochhammer", n + 1, a) / n.graph.call("gamma", a + 1)
