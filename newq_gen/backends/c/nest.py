"""One nest of loops in C, with each value computed, and each sum kept, in the outermost loop that allows it."""

from collections.abc import Callable, Iterable

from ...graph.integers import Loop
from ...graph.nodes import Array, Kind, Node, walk
from ...graph.text import SUM
from ...loops.tree import Add, Nest, Store, position_in
from ...program.program import Extent
from ..statements import indent
from .memo import Memo, memos
from .parts import LONG, Parts, is_movable
from .printer import TYPES
from .statements import Statements
from .stretches import in_stretches, long_loop
from .workspace import Workspace

Target = tuple[Array, Node | None]  # an array and a position in it, or a plain number


class NestWriter:
    def __init__(self, work: Workspace, nest: Nest, uses_tables: bool = True) -> None:
        self.work, self.printer, self.nest, self.loops = work, work.printer, nest, nest.loops
        self._uses_tables = uses_tables
        self._depths = {loop.index: k for k, loop in enumerate(nest.loops, 1)}
        self._depths |= {nest.counter: len(nest.loops)} if nest.counter else {}

    def lines(self) -> list[str]:
        body, writer = self.nest.body, Statements(self.work)
        sums: dict[Target, Node] = {}
        for add in (statement for statement in body if isinstance(statement, Add)):
            target = add.array, position_in(add.array, add.place) if add.place else None
            sums[target] = sums[target] + add.amount if target in sums else add.amount
        others = [statement for statement in body if not isinstance(statement, Add)]
        operands = [node for statement in others for node in writer.operands(statement)]
        return self._scheduled(sums, operands, lambda: writer.lines(others))

    def measure(self, name: str, extent: Extent) -> list[str]:
        """Statements that bring the index ``name`` from 1 to the extent."""

        def statement() -> list[str]:
            operator, least = ("+=", 0) if extent.is_total else ("=", name)
            return [f"{name} {operator} {self.printer.helper('index_max', least, extent.length)}"]

        return self._scheduled({}, [extent.length], statement)

    def _scheduled(
        self, sums: dict[Target, Node], operands: list[Node], statements: Callable[[], Iterable[str]]
    ) -> list[str]:
        printer, nest, depth = self.printer, self.nest, len(self.loops)
        inner = [*sums.values(), *operands]
        tabled = list(memos(self.work, self.loops, inner, nest.is_revisited)) if self._uses_tables else []
        before = self._fill([memo for memo in tabled if memo.is_new])
        printer.forget()
        printer.name_indices(self.loops)
        printer.names.update({memo.call: printer.entry(memo.table, memo.position) for memo in tabled})
        updates: list[list[str]] = [[] for _ in range(depth + 1)]
        outer = [node for node in (nest.only_if, *(position for _, position in sums)) if node]
        is_counted = nest.counter and any(nest.counter in node.free for node in inner + outer)
        if nest.counter and is_counted:
            printer.names[nest.counter] = printer.identifiers.numbered("count")
            before.append(f"int64_t {printer(nest.counter)} = 0;")
        values = self._values(inner, outer)
        body = list(statements())
        for (array, position), amount in _in_address_order(sums):
            place = printer.entry(array, position) if position else printer.array_name(array)
            if position and (level := self._level(position)) < depth:
                name = printer.identifiers.numbered("partial")
                values[level].append(f"{TYPES[max(amount.kind, Kind.REAL)]} {name} = 0;")
                updates[level].append(f"{place} += {name};")
                place = name
            updates[depth].append(printer.increment(place, amount))
        updates[depth] += [f"{printer(nest.counter)}++;"] if nest.counter and is_counted else []

        cut, within = long_loop(self.loops) if self.work.is_watched else (None, 1)
        for k in reversed(range(depth + 1)):
            body += updates[k]
            if nest.only_if and self._level(nest.only_if) == k:
                body = [f"if ({printer(nest.only_if)}) {{", *indent(body), "}"]
            body = values[k] + body
            if k and self.loops[k - 1] is cut:
                body = in_stretches(self.work, cut, within, body)
            elif k:
                body = [f"{self._header(self.loops[k - 1])} {{", *indent(body), "}"]
        return before + body

    def _fill(self, tables: list[Memo]) -> list[str]:
        nests: dict[Loop, Nest] = {}
        for memo in tables:
            nests.setdefault(memo.loop, Nest((memo.loop,))).do(Store(memo.table, ((memo.position,),), memo.call))
        return [line for nest in nests.values() for line in NestWriter(self.work, nest, uses_tables=False).lines()]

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

    def _header(self, loop: Loop) -> str:
        index, start = self.printer(loop.index), self.printer(loop.start, SUM)
        return f"for (int64_t {index} = {start}; {index} < {self.printer(loop.stop, SUM)}; {index}++)"


def _in_address_order(sums: dict[Target, Node]) -> list[tuple[Target, Node]]:
    """Neighbours in an array come together, which reads better and lets the compiler pair them in one instruction."""
    groups: dict[Target, list[tuple[int, Target]]] = {}
    for array, position in sums:
        last = position and (position.args[-1] if position.op == "add" else position)
        offset = last.data if last and last.op == "const" else 0
        groups.setdefault((array, position and position - offset), []).append((offset, (array, position)))
    return [(target, sums[target]) for group in groups.values() for _, target in sorted(group, key=lambda e: e[0])]
