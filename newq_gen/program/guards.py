"""Under which condition each node is used: what keeps an unused branch's NaN, or its bad index, from counting."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from ..graph.nodes import Graph, Node, by_serial, walk

Edge = tuple[Node, Node]  # an argument, and the condition under which its user needs it


class Guards:
    """Builds conditions as chains of conjunctions, so that the branches of a choice merge back into what they were."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._parents: dict[Node, tuple[Node, Node]] = {}

    def narrowed(self, guard: Node, condition: Node) -> Node:
        both = guard & condition
        if both is not guard and both.op != "const":
            self._parents.setdefault(both, (guard, condition))
        return both

    def either(self, guards: Sequence[Node]) -> Node:
        left = set(guards)
        if len(left) == 1:
            return guards[0]
        pending = sorted(left, key=by_serial)
        while pending:
            guard = pending.pop()
            if guard in left and guard in self._parents:
                parent, condition = self._parents[guard]
                if (sibling := parent & ~condition) in left:
                    left = (left - {guard, sibling}) | {parent}
                    pending.append(parent)
        result = self.graph.false
        for guard in sorted(left, key=by_serial):
            if left.isdisjoint(self._ancestors(guard)):
                result = result | guard
        return result

    def of_nodes(self, roots: Sequence[Node], edges: Callable[[Node], Iterable[Edge]]) -> dict[Node, Node]:
        """The guard of every node that ``edges`` reaches, users first."""
        incoming, found = {root: [self.graph.true] for root in roots}, {}
        for node in reversed(walk(roots)):
            if node in incoming:
                found[node] = guard = self.either(incoming.pop(node))
                for arg, condition in edges(node):
                    incoming.setdefault(arg, []).append(self.narrowed(guard, condition))
        return found

    def _ancestors(self, guard: Node) -> Iterator[Node]:
        while guard in self._parents and self._parents[guard][0].serial < guard.serial:
            guard = self._parents[guard][0]
            yield guard


def value_edges(node: Node, known: Callable[[Node], Node] = lambda condition: condition) -> list[Edge]:
    """The arguments that the value of ``node`` needs. ``known`` may weaken a condition to one that it implies."""
    true = node.graph.true
    if node.op == "select":
        condition, then, otherwise = node.args
        return [(condition, true), (then, known(condition)), (otherwise, known(~condition))]
    if node.op in ("and", "or"):
        # sympy keeps no order here, so the side that reads less is taken to protect the other.
        first, second = sorted(node.args, key=lambda side: (side.varies, _reads(side)))
        return [(first, true), (second, known(first if node.op == "and" else ~first))]
    return [(arg, true) for arg in node.args]


def _reads(condition: Node) -> bool:
    return condition.height > 8 or any(node.op == "item" and node.args for node in walk([condition]))
