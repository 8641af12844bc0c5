"""The robust losses of ``problem/losses.py``, in forms that keep their digits from z = 0 to the largest."""

from collections.abc import Callable, Sequence

from .nodes import Node

# Below this z, the first two terms of a weight's series are exact to rounding, and there is no 0/0.
_SMALL = 1e-8


def _huber(z: Node) -> tuple[Node, Node]:
    graph, outer = z.graph, 2 * z**0.5 - 1
    return graph.select(z > 1, outer, z), graph.select(z > 1, _weight(outer, z), graph.one)


def _soft_l1(z: Node) -> tuple[Node, Node]:
    """2(√(1 + z) - 1), without its cancellation."""
    mean = 0.5 * (1 + (1 + z) ** 0.5)
    return z / mean, mean**-0.5


def _cauchy(z: Node) -> tuple[Node, Node]:
    rho = z.graph.call("log1p", z)
    return rho, z.graph.select(z > _SMALL, _weight(rho, z), 1 - 0.25 * z)


def _arctan(z: Node) -> tuple[Node, Node]:
    rho = z.graph.call("atan", z)
    return rho, z.graph.select(z > _SMALL, _weight(rho, z), z.graph.one)


def _weight(rho: Node, z: Node) -> Node:
    return (rho / z) ** 0.5


# From z to ρ(z), and to the weight √(ρ(z)/z).
_LOSSES: dict[str, Callable[[Node], tuple[Node, Node]]] = {
    "huber": _huber,
    "soft_l1": _soft_l1,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


def robust_term(rows: Sequence[Node], loss: str, scale: float) -> tuple[Node, list[Node]]:
    """One term of the objective, and ``rows`` weighted so that their squares add up to it."""
    rho, weight = _LOSSES[loss](rows[0].graph.add(*(row**2 for row in rows)) * scale**-2)
    return rho * scale**2, [row * weight for row in rows]
