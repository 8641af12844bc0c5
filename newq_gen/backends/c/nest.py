"""One nest of loops in C, with each value computed, and each sum kept, in the outermost loop that allows it."""

from collections.abc import Callable, Sequence

from ...graph.integers import Loop
from ...graph.nodes import Array, Kind, Node, walk
from ...graph.text import SUM
from ..statements import indent
from .memo import Memo, memos
from .parts import LONG, Parts, is_movable
from .printer import TYPES
from .stretches import in_stretches, long_loop
from .workspace import Workspace

Target = tuple[Array, Node | None]  # an array and a position in it, or a plain number


class Nest:
    def __init__(self, work: Workspace, loops: Sequence[Loop], uses_tables: bool = True) -> None:
        self.work, self.printer, self.loops, self._uses_tables = work, work.printer, loops, uses_tables
        self._depths = {loop.index: k for k, loop in enumerate(loops, 1)}
        self.is_descending = False
        self.is_revisited = False  # the backward sweep runs the same loops again
        self.only_if: Node | None = None
        self._sums: dict[Target, list[Node]] = {}
        self._statements: list[tuple[Callable[..., str], Sequence[Node]]] = []

    def add(self, array: Array, position: Node | None, amount: Node) -> None:
        """``array[position] += amount`` in every pass."""
        self._sums.setdefault((array, position), []).append(amount)

    def do(self, statement: Callable[..., str], *nodes: Node) -> None:
        """``statement(*nodes)`` in every pass."""
        self._statements.append((statement, nodes))

    def store(self, array: Array, position: Node, value: Node) -> None:
        """``array[position] = value`` in every pass."""
        self.do(lambda at, value: f"{self.printer.entry(array, at)} = {self.printer(value)};", position, value)

    def lines(self) -> list[str]:
        printer, depth = self.printer, len(self.loops)
        sums = {target: amounts[0].graph.add(*amounts) for target, amounts in self._sums.items()}
        inner = [*sums.values(), *(node for _, nodes in self._statements for node in nodes)]
        tabled = list(memos(self.work, self.loops, inner, self.is_revisited)) if self._uses_tables else []
        before = self._fill([memo for memo in tabled if memo.is_new])
        printer.forget()
        printer.name_indices(self.loops)
        printer.names.update({memo.call: printer.entry(memo.table, memo.position) for memo in tabled})
        values = self._values(inner, [node for node in (self.only_if, *(position for _, position in sums)) if node])
        body = [statement(*nodes) for statement, nodes in self._statements]
        updates: list[list[str]] = [[] for _ in range(depth + 1)]
        for (array, position), amount in _in_address_order(sums):
            place = printer.entry(array, position) if position else printer.array_name(array)
            if position and (level := self._level(position)) < depth:
                name = printer.identifiers.numbered("partial")
                values[level].append(f"{TYPES[self.work.number]} {name} = 0;")
                updates[level].append(f"{place} += {name};")
                place = name
            updates[depth].append(printer.increment(place, amount))

        cut, within = long_loop(self.loops) if self.work.is_watched else (None, 1)
        for k in reversed(range(depth + 1)):
            body += updates[k]
            if self.only_if and self._level(self.only_if) == k:
                body = [f"if ({printer(self.only_if)}) {{", *indent(body), "}"]
            body = values[k] + body
            if k:
                loop, is_descending = self.loops[k - 1], self.is_descending and k == depth
                if loop is cut:
                    body = in_stretches(printer, loop, within, is_descending, body)
                else:
                    body = [f"{self._header(loop, is_descending)} {{", *indent(body), "}"]
        return before + body

    def _fill(self, tables: list[Memo]) -> list[str]:
        nests: dict[Loop, Nest] = {}
        for memo in tables:
            nests.setdefault(memo.loop, Nest(self.work, [memo.loop], uses_tables=False)).store(
                memo.table, memo.position, memo.call
            )
        return [line for nest in nests.values() for line in nest.lines()]

    def _level(self, node: Node) -> int:
        """How many of the loops a node must be inside."""
        return max(map(self._depths.__getitem__, node.free), default=0)

    def _values(self, inner: list[Node], outer: list[Node]) -> list[list[str]]:
        """For each level, the statements that compute its named values. ``inner`` are needed in every pass."""
        level, depth = self._level, len(self.loops)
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
        unnamed = [
            node for node in walk(roots, lambda node: node not in self.printer.names) if node not in self.printer.names
        ]
        levels: dict[int, list[Node]] = {}
        for node in filter(is_movable, unnamed if self.work.number is Kind.REAL else ()):
            levels.setdefault(self._level(node), []).append(node)
        return {k: Parts(self.work, nodes, roots) for k, nodes in levels.items() if len(nodes) > LONG}

    def _header(self, loop: Loop, is_descending: bool) -> str:
        index, start = self.printer(loop.index), self.printer(loop.start, SUM)
        if is_descending:
            return f"for (int64_t {index} = {self.printer(loop.stop - 1)}; {index} >= {start}; {index}--)"
        return f"for (int64_t {index} = {start}; {index} < {self.printer(loop.stop, SUM)}; {index}++)"


def _in_address_order(sums: dict[Target, Node]) -> list[tuple[Target, Node]]:
    """Neighbours in an array come together, which reads better and lets the compiler pair them in one instruction."""
    groups: dict[Target, list[tuple[int, Target]]] = {}
    for array, position in sums:
        last = position and (position.args[-1] if position.op == "add" else position)
        offset = last.data if last and last.op == "const" else 0
        groups.setdefault((array, position and position - offset), []).append((offset, (array, position)))
    return [(target, sums[target]) for group in groups.values() for _, target in sorted(group, key=lambda e: e[0])]
