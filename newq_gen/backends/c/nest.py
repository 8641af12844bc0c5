"""One nest of loops in C, with each value computed, and each sum kept, in the outermost loop that allows it."""

from collections.abc import Callable, Sequence

from ...graph.integers import Loop
from ...graph.nodes import Array, Kind, Node, walk
from ...graph.text import SUM
from ..statements import indent
from .parts import LONG, Parts, is_movable
from .printer import TYPES
from .workspace import Workspace

Target = tuple[Array, Node | None]  # an array and a position in it, or a plain number


class Nest:
    def __init__(self, work: Workspace, loops: Sequence[Loop]) -> None:
        self.work, self.printer, self.loops = work, work.printer, loops
        self._depths = {loop.index: k for k, loop in enumerate(loops, 1)}
        self.is_descending = False
        self.only_if: Node | None = None
        self._sums: dict[Target, list[Node]] = {}
        self._statements: list[tuple[Callable[..., str], Sequence[Node]]] = []

    def add(self, array: Array, position: Node | None, amount: Node) -> None:
        """``array[position] += amount`` in every pass."""
        self._sums.setdefault((array, position), []).append(amount)

    def do(self, statement: Callable[..., str], *nodes: Node) -> None:
        """``statement(*nodes)`` in every pass."""
        self._statements.append((statement, nodes))

    def lines(self) -> list[str]:
        printer, depth = self.printer, len(self.loops)
        sums = {target: amounts[0].graph.add(*amounts) for target, amounts in self._sums.items()}
        printer.forget()
        printer.name_indices(self.loops)
        values = self._values(sums)
        body = [statement(*nodes) for statement, nodes in self._statements]
        updates: list[list[str]] = [[] for _ in range(depth + 1)]
        for (array, position), amount in sums.items():
            place = printer.array_name(array) + (f"[{printer(position)}]" if position else "")
            if position and (level := self._level(position)) < depth:
                name = printer.identifiers.numbered("partial")
                values[level].append(f"{TYPES[self.work.number]} {name} = 0;")
                updates[level].append(f"{place} += {name};")
                place = name
            updates[depth].append(printer.increment(place, amount))

        for k in reversed(range(depth + 1)):
            body += updates[k]
            if self.only_if and self._level(self.only_if) == k:
                body = [f"if ({printer(self.only_if)}) {{", *indent(body), "}"]
            body = values[k] + body
            if k:
                body = [f"{self._header(self.loops[k - 1], self.is_descending and k == depth)} {{", *indent(body), "}"]
        return body

    def _level(self, node: Node) -> int:
        """How many of the loops a node must be inside."""
        return max(map(self._depths.__getitem__, node.free), default=0)

    def _values(self, sums: dict[Target, Node]) -> list[list[str]]:
        """For each level, the statements that compute its named values."""
        level, depth = self._level, len(self.loops)
        inner = [*sums.values(), *(node for _, nodes in self._statements for node in nodes)]
        outer = [node for node in (self.only_if, *(position for _, position in sums)) if node]
        limits = [limit for loop in self.loops for limit in loop[1:]]
        hoisted = {node for node in inner + limits if level(node) < depth}
        roots = inner + outer + limits
        parts = self._parts(roots)
        inputs = [node for own in parts.values() for node in own.inputs]

        def is_apart(node: Node, user: Node | None) -> bool:
            if node.kind is Kind.INT and node.free and node.height < 3:
                return False  # simple index arithmetic reads better in place, and compilers hoist it
            return level(node) < level(user) if user else node in hoisted and node.kind is not Kind.INT

        values: list[list[str]] = [[] for _ in range(depth + 1)]
        for node, name, text in self.printer.assignments(roots + inputs, is_apart if depth else None):
            values[level(node)].append(f"const {TYPES[node.kind]} {name} = {text};")
        for k, own in parts.items():
            values[k] += own.calls()
        return values

    def _parts(self, roots: list[Node]) -> dict[int, Parts]:
        """The levels whose arithmetic is long enough to be moved into functions."""
        levels: dict[int, list[Node]] = {}
        for node in filter(is_movable, walk(roots) if self.work.number is Kind.REAL else ()):
            levels.setdefault(self._level(node), []).append(node)
        return {k: Parts(self.work, nodes, roots) for k, nodes in levels.items() if len(nodes) > LONG}

    def _header(self, loop: Loop, is_descending: bool) -> str:
        index, start = self.printer(loop.index), self.printer(loop.start, SUM)
        if is_descending:
            return f"for (int64_t {index} = {self.printer(loop.stop - 1)}; {index} >= {start}; {index}--)"
        return f"for (int64_t {index} = {start}; {index} < {self.printer(loop.stop, SUM)}; {index}++)"
