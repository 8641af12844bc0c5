"""One nest of loops in C, with each value computed, and each sum kept, in the outermost loop that allows it."""

import functools
from collections import Counter
from collections.abc import Sequence

from ...graph.integers import Loop
from ...graph.nodes import Array, Kind, Node, walk
from ...graph.text import SUM
from ...loops.boxes import stride_of
from ...loops.tree import Add, Nest, Statement, Store, position_in
from ...program.program import Extent
from ..statements import indent
from .memo import Memo, memos
from .parts import LONG, Parts, is_movable
from .printer import TYPES
from .sharing import SUMS, are_apart, outlined, shared_out
from .statements import Statements
from .stretches import START, STOP, in_stretches, long_loop, passes_in_stretch
from .tiles import Action, Tiles
from .workspace import Workspace

Target = tuple[Array, Node | None]  # an array and a position in it, or a plain number

_OWN_LOOPS = 4  # additions to one array that each get a vectorised loop; more are scattered together


class NestWriter:
    def __init__(self, work: Workspace, nest: Nest, uses_tables: bool = True) -> None:
        self.work, self.printer, self.nest, self.loops = work, work.printer, nest, nest.loops
        self._uses_tables = uses_tables
        self._depths = {loop.index: k for k, loop in enumerate(nest.loops, 1)}
        self._depths |= {nest.counter: len(nest.loops)} if nest.counter else {}
        self._pace = work.pace_of(nest.loops)
        self._cut, self._within = long_loop(self.loops) if work.is_watched else (None, 1)
        # Sums for the whole nest are then added up stretch by stretch, whether or not threads can take those.
        self._is_by_stretch = self._pace.is_shared and self._cut is self.loops[0]
        self._tabled: list[Memo] = []
        self._named: list[list[str]] = [[] for _ in range(len(self.loops) + 1)]  # the values of each level
        self._limits: dict[Loop, tuple[str, str]] = {}
        self._condition = ""
        # For each level, what stands before and after the loop inside it. The last is for a stretch.
        self._heads: list[list[str]] = [[] for _ in range(len(self.loops) + 2)]
        self._tails: list[list[str]] = [[] for _ in range(len(self.loops) + 2)]
        self._totals: list[Target] | None = None  # the sums that a function for threads hands back

    def lines(self) -> list[str]:
        body, writer = self.nest.body, Statements(self.work)
        sums: dict[Target, Node] = {}
        for add in (statement for statement in body if isinstance(statement, Add)):
            target = add.array, position_in(add.array, add.place) if add.place else None
            sums[target] = sums[target] + add.amount if target in sums else add.amount
        others = [statement for statement in body if not isinstance(statement, Add)]
        operands = [node for statement in others for node in writer.operands(statement)]
        before = self._begin([*sums.values(), *operands])
        if not (self._is_by_stretch and self._can_share(sums, others, operands)):
            return before + self._scheduled(sums, others, operands)
        self._totals = totals = list[Target]()
        written = {array for array, _ in sums} | {store.array for store in others if isinstance(store, Store)}
        function, frame = outlined(self.work, lambda: self._scheduled(sums, others, operands), written)
        self.printer.forget()
        step, places = passes_in_stretch(self._within, is_shared=True), list(map(self._entry, totals))
        return before + shared_out(self.work, function, frame, self.loops[0], step, places)

    def measure(self, name: str, extent: Extent) -> list[str]:
        """Statements that bring the index ``name`` from 1 to the extent."""
        self._begin([])
        self._values([extent.length], [])
        operator, least = ("+=", 0) if extent.is_total else ("=", name)
        return self._around([f"{name} {operator} {self.printer.helper('index_max', least, extent.length)}"])

    def _begin(self, roots: list[Node]) -> list[str]:
        """Fills the tables that the nest reads."""
        if self._uses_tables:
            self._tabled = list(memos(self.work, self.loops, roots, self.nest.is_revisited))
        lines = self._fill([memo for memo in self._tabled if memo.is_new])
        self.printer.forget()
        self.printer.name_indices(self.loops)
        return lines

    def _can_share(self, sums: dict[Target, Node], others: Sequence[Statement], operands: list[Node]) -> bool:
        """Whether no two passes of the outermost loop write to one place, but for sums over the whole nest."""
        roots, positions = [*sums.values(), *operands], dict[Array, list[Node]]()
        for array, position in sums:
            if position and position.free:
                positions.setdefault(array, []).append(position)
        if self._is_counted([*roots, *(position for _, position in sums if position)]) or self._long_levels(roots):
            return False
        is_stored = all(isinstance(statement, Store) for statement in others)
        return is_stored and all(are_apart(own, self.loops) for own in positions.values())

    def _scheduled(self, sums: dict[Target, Node], others: Sequence[Statement], operands: list[Node]) -> list[str]:
        """The loops with their statements. A nest that counts its passes, or skips some, has no tiles."""
        printer, nest, depth = self.printer, self.nest, len(self.loops)
        printer.names.update({memo.call: printer.entry(memo.table, memo.position) for memo in self._tabled})
        inner = [*sums.values(), *operands]
        outer = [node for node in (nest.only_if, *(position for _, position in sums)) if node]
        is_guarded = nest.only_if and self._level(nest.only_if) == depth
        if self._is_counted(inner + outer):
            assert nest.counter
            printer.names[nest.counter] = printer.identifiers.numbered("count")
            self._heads[0].append(f"int64_t {printer(nest.counter)} = 0;")
            self._tails[depth].append(f"{printer(nest.counter)}++;")
        elif self._pace.is_tiled and not is_guarded and not self._long_levels(inner):
            return self._tiled(sums, others, Tiles(printer, self.loops[-1], inner + outer))
        self._values(inner, outer)
        body = list(Statements(self.work).lines(others))
        body += [printer.increment(self._place(target, amount), amount) for target, amount in _in_address_order(sums)]
        return self._around(body)

    def _tiled(self, sums: dict[Target, Node], others: Sequence[Statement], tiles: Tiles) -> list[str]:
        """Sums in lanes and writes along an array join the vectorised arithmetic. The rest are scattered after it."""
        printer, writer, loop = self.printer, Statements(self.work), self.loops[-1]
        self._values(tiles.invariants, [])

        def is_along(position: Node | None) -> bool:
            return position is not None and stride_of(position, loop.index) == 1

        def addition(target: Target, amount: Node, lane: str = "") -> Action:
            if (position := target[1]) and loop.index in position.free:
                return Action([position, amount], lambda: [printer.increment(self._entry(target), amount)])
            place = self._place(target, amount, lane)
            return Action([amount], lambda: [printer.increment(place, amount)])

        def action(statements: Sequence[Statement]) -> Action:
            operands = [node for statement in statements for node in writer.operands(statement)]
            return Action(operands, functools.partial(writer.lines, statements))

        stores = [
            statement
            for statement in others
            if isinstance(statement, Store) and all(is_along(position_in(statement.array, p)) for p in statement.places)
        ]
        main, later, last = [action(stores)], list[Action](), [action([each for each in others if each not in stores])]
        moving = Counter(array for array, position in sums if position and loop.index in position.free)
        written = set[Array]()
        for (array, position), amount in _in_address_order(sums):
            level = self._level(position) if position else 0
            if level == 0 or (level < len(self.loops) and self._pace.has_long_runs):
                main.append(addition((array, position), amount, tiles.lane))
            elif is_along(position) and moving[array] <= _OWN_LOOPS:
                (later if array in written else main).append(addition((array, position), amount))
                written.add(array)
            else:
                last.append(addition((array, position), amount))
        scatters = len(last) - 1 + len(others) - len(stores)
        if not tiles.repays(scatters):
            return self._around(tiles.fused_lines(*self._span(loop), main + later + last), is_tiled=True)
        return self._around(tiles.lines(*self._span(loop), main, later, last), is_tiled=True)

    def _entry(self, target: Target) -> str:
        array, position = target
        return self.printer.entry(array, position) if position else self.printer.array_name(array)

    def _place(self, target: Target, amount: Node, lane: str = "") -> str:
        """What a pass adds to: a partial sum, or a ``lane`` of one, if the target stays the same for many passes."""
        printer, position = self.printer, target[1]
        level = self._level(position) if position else 0
        if level == len(self.loops):
            return self._entry(target)

        def partial(level: int, place: str) -> str:
            name = printer.identifiers.numbered("partial")
            self._heads[level].append(f"{TYPES[max(amount.kind, Kind.REAL)]} {name} = 0;")
            self._tails[level].append(f"{place} += {name};")
            return name

        if level == 0 and self._totals is not None:
            place = f"{SUMS}[{len(self._totals)}]"
            self._totals.append(target)
        else:
            place = self._entry(target)
            if level == 0 and self._is_by_stretch:
                place, level = partial(0, place), -1
        if not lane:
            return partial(level, place) if position or self._is_by_stretch else place
        name = printer.identifiers.numbered("lanes")
        self._heads[level].append(f"double {name}[{printer.prefix.upper()}_TILE] = {{0}};")
        self._tails[level].append(f"{place} += {printer.helper('sum_of_lanes', name)}")
        return f"{name}[{lane}]"

    def _around(self, body: list[str], is_tiled: bool = False) -> list[str]:
        """Puts the loops around the statements of a pass, or around the innermost loop if that ``is_tiled``."""
        printer, nest, depth = self.printer, self.nest, len(self.loops)
        for k in reversed(range(depth + 1)):
            body = self._heads[k] + body + self._tails[k]
            if nest.only_if and self._level(nest.only_if) == k:
                body = [f"if ({self._condition}) {{", *indent(body), "}"]
            body = self._named[k] + body
            if k == 0:
                break
            loop = self.loops[k - 1]
            if not (is_tiled and k == depth):
                index, (start, stop) = printer(loop.index), self._span(loop)
                body = [f"for (int64_t {index} = {start}; {index} < {stop}; {index}++) {{", *indent(body), "}"]
            if loop is self._cut and self._totals is None:
                step = passes_in_stretch(self._within, self._is_by_stretch)
                stretch = self._heads[-1] + body + self._tails[-1]
                body = in_stretches(self.work, *self._limits[loop], step, self._within, stretch)
        return body

    def _span(self, loop: Loop) -> tuple[str, str]:
        return (START, STOP) if loop is self._cut else self._limits[loop]

    def _fill(self, tables: list[Memo]) -> list[str]:
        nests: dict[Loop, Nest] = {}
        for memo in tables:
            nests.setdefault(memo.loop, Nest((memo.loop,))).do(Store(memo.table, ((memo.position,),), memo.call))
        return [line for nest in nests.values() for line in NestWriter(self.work, nest, uses_tables=False).lines()]

    def _level(self, node: Node) -> int:
        """How many of the loops a node must be inside."""
        return max(map(self._depths.__getitem__, node.free), default=0)

    def _is_counted(self, roots: Sequence[Node]) -> bool:
        return any(self.nest.counter in node.free for node in roots)

    def _values(self, inner: list[Node], outer: list[Node]) -> None:
        """Names values, each at its level, and prints the limits. ``inner`` are needed in every pass."""
        printer, level, depth = self.printer, self._level, len(self.loops)
        loops = self.loops[self._totals is not None :]  # a function for threads is given its stretch
        limits = [limit for loop in loops for limit in loop[1:]]
        hoisted = {node for node in inner + limits if level(node) < depth}
        roots = inner + outer + limits
        long = self._long_levels(roots) if self._totals is None else {}  # threads cannot share the parts' workspace
        parts = {k: Parts(self.work, nodes, roots) for k, nodes in long.items()}
        inputs = [node for own in parts.values() for node in own.inputs]

        def is_apart(node: Node, user: Node | None) -> bool:
            if node.kind is Kind.INT and node.free and node.height < 3:
                return False  # simple index arithmetic reads better in place, and compilers hoist it
            return level(node) < level(user) if user else node in hoisted and node.kind is not Kind.INT

        for node, name, text in printer.assignments(roots + inputs, is_apart if depth else None):
            self._named[level(node)].append(f"const {TYPES[node.kind]} {name} = {text};")
        for k, own in parts.items():
            self._named[k] += own.calls()
        self._limits = {loop: (printer(loop.start, SUM), printer(loop.stop, SUM)) for loop in loops}
        self._condition = printer(self.nest.only_if) if self.nest.only_if else ""

    def _long_levels(self, roots: list[Node]) -> dict[int, list[Node]]:
        """The arithmetic of the levels at which it is long enough to be moved into functions."""
        unnamed = [
            node for node in walk(roots, lambda node: node not in self.printer.names) if node not in self.printer.names
        ]
        levels: dict[int, list[Node]] = {}
        for node in filter(is_movable, unnamed if self.work.number is Kind.REAL else ()):
            levels.setdefault(self._level(node), []).append(node)
        return {k: nodes for k, nodes in levels.items() if len(nodes) > LONG}


def _in_address_order(sums: dict[Target, Node]) -> list[tuple[Target, Node]]:
    """Neighbours in an array come together, which reads better and lets the compiler pair them in one instruction."""
    groups: dict[Target, list[tuple[int, Target]]] = {}
    for array, position in sums:
        last = position and (position.args[-1] if position.op == "add" else position)
        offset = last.data if last and last.op == "const" else 0
        groups.setdefault((array, position and position - offset), []).append((offset, (array, position)))
    return [(target, sums[target]) for group in groups.values() for _, target in sorted(group, key=lambda e: e[0])]
