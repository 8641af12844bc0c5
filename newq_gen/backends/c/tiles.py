"""The innermost loop of a long nest, a tile of passes at a time, as several short loops (loop fission).

Plain arithmetic has loops of its own, which a compiler vectorises. Between them, elementary functions take a whole
tile, and what cannot be vectorised runs pass by pass: gathers, calls into libm, and scatters. Arrays on the stack carry
the values from one loop to the next.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ...graph.integers import Loop
from ...graph.nodes import Kind, Node, walk
from ...loops.boxes import stride_of
from ..statements import indent, unsigned
from .elementary import BRANCH_FREE, OWN, TOGETHER
from .printer import TYPES, CPrinter

TILE = 48  # passes; with a power of two, the arrays would fall on few sets of the cache
_VECTOR_STRIDES = -1, 1, 2, 3, 4  # GCC gives up on a loop that reads an array in longer steps
_OPERATIONS_PER_CARRIED = 1.5  # with fewer, a tile stays one scalar loop


class Action(NamedTuple):
    """Statements that run in each pass, and what they print."""

    operands: Sequence[Node]
    lines: Callable[[], Iterable[str]]


class _Call(NamedTuple):
    function: str
    args: tuple[Node, ...]


class Tiles:
    """Made before the values outside the loop are named, since it says which those are.

    What the printer has a name for already, and varies in the loop, is the index or a read of a table.
    """

    def __init__(self, printer: CPrinter, loop: Loop, roots: Sequence[Node]) -> None:
        self.printer, self.loop, self.index = printer, loop, loop.index
        self.lane = printer.identifiers(Tiles, "lane")
        self._first, self._count = (printer.identifiers((Tiles, name), name) for name in ("first", "count"))
        self._tabled = {node for node in printer.names if self.index in node.free}
        self._calls: dict[Node, _Call] = {}
        self._rounds: dict[Node, int] = {}  # of each node in the loop: how many others that are apart it waits for
        self.invariants: list[Node] = []  # what the loop reads of the values outside it
        self._plan(roots)
        self._known: dict[Node, str] = {}
        self._arrays: dict[Node, str] = {}

    def repays(self, scatters: int) -> bool:
        """Whether vector instructions save more than it costs to carry values from the gathers and to the scatters."""
        operations = sum(len(node.args) - 1 or 1 for node in self._rounds if not _is_cheap(node) and node.args)
        carried = scatters + sum(map(self._is_apart, self._rounds))
        return bool(self._calls) or operations >= _OPERATIONS_PER_CARRIED * carried

    def lines(
        self, start: str, stop: str, main: Sequence[Action], later: Sequence[Action], last: Sequence[Action]
    ) -> list[str]:
        """The ``main`` actions join the arithmetic. Each ``later`` one vectorises alone, and the ``last`` need not."""
        self._known = dict(self.printer.names)
        rounds = self._apart_by_round()
        wanted = [node for action in (*later, *last) for node in self._carried(action.operands)]
        needs = [self._inputs(apart) for apart in rounds]
        needs.append([node for action in main for node in action.operands] + wanted)
        body = []
        for number, apart in enumerate(rounds):
            body += self._loop([], True, needs[number] + self._reused(*needs[number:]))
            body += self._apart(apart)
        body += self._loop(main, True, wanted)
        for action in later:
            body += self._loop([action], is_vector=True)
        body += self._loop(last, is_vector=False)
        return self._around(start, stop, body)

    def fused_lines(self, start: str, stop: str, actions: Sequence[Action]) -> list[str]:
        """One loop for all, where there is too little arithmetic to be worth carrying."""
        self._known = dict(self.printer.names)
        return self._around(start, stop, self._loop(actions, is_vector=False))

    def _plan(self, roots: Sequence[Node]) -> None:
        pending = [(root, False) for root in roots]
        while pending:
            node, is_ready = pending.pop()
            if self.index not in node.free:
                self.invariants.append(unsigned(node))
            elif is_ready:
                self._rounds[node] = max(self._rounds.get(arg, 0) for arg in self._args(node)) + self._is_apart(node)
            elif node in self._tabled:
                self._rounds[node] = 0
            elif node not in self._rounds:
                if call := _call_of(node):
                    self._calls[node] = call
                pending += [(node, True), *((arg, False) for arg in self._args(node))]

    def _args(self, node: Node) -> tuple[Node, ...]:
        return self._calls[node].args if node in self._calls else node.args

    def _is_apart(self, node: Node) -> bool:
        """Whether it stays out of the loops of plain arithmetic. Integers are computed wherever they are used."""
        if node in self._tabled or node.kind is Kind.INT:
            return False
        if node.op == "item":
            return node.data.is_integer or stride_of(node.args[0], self.index) not in _VECTOR_STRIDES
        if node in self._calls or any(arg.kind is Kind.INT for arg in node.args):
            return True
        return node.data != -1 if node.op == "power" else node.op == "call" and node.data not in BRANCH_FREE

    def _apart_by_round(self) -> list[list[Node]]:
        rounds: list[list[Node]] = [[] for _ in range(max(self._rounds.values(), default=0))]
        for node, number in self._rounds.items():
            if self._is_apart(node):
                rounds[number - 1].append(node)
        return rounds

    def _inputs(self, apart: list[Node]) -> list[Node]:
        whole = [arg for node in apart if node in self._calls for arg in self._calls[node].args]
        return whole + self._carried(arg for node in apart if node not in self._calls for arg in node.args)

    def _carried(self, nodes: Iterable[Node]) -> list[Node]:
        """What plain arithmetic has to hand to another loop that prints these."""
        below = walk(nodes, lambda node: self._is_plain(node) and _is_cheap(node))
        return [node for node in below if self._is_plain(node) and not _is_cheap(node)]

    def _reused(self, needs: list[Node], *later: list[Node]) -> list[Node]:
        """What a loop computes on the way to its ``needs``, and later loops would compute again."""

        def is_new(node: Node) -> bool:
            return self._is_plain(node) and node not in self._known

        own = {node for node in walk(needs, is_new) if is_new(node) and not _is_cheap(node)}
        used = walk((node for nodes in later for node in nodes), lambda node: is_new(node) and node not in own)
        return [node for node in used if node in own]

    def _is_plain(self, node: Node) -> bool:
        return self.index in node.free and node not in self._tabled and not self._is_apart(node)

    def _apart(self, nodes: list[Node]) -> list[str]:
        printer, groups = self.printer, dict[tuple[object, ...], list[Node]]()
        for node in (node for node in nodes if node in self._calls):
            function, args = self._calls[node]
            groups.setdefault((function in TOGETHER or function, *args), []).append(node)
        lines = self._loop([], False, [node for node in nodes if node not in self._calls])
        for group in groups.values():
            group.sort(key=lambda node: self._calls[node].function != TOGETHER[0])
            name = "_".join(self._calls[node].function for node in group)
            results = [self._new_array(node, self._calls[node].function + "_") for node in group]
            inputs = [self._arrays[arg] for arg in self._calls[group[0]].args]
            lines.append(printer.helper(f"{name}_each", *results, *inputs, self._count))
        return lines

    def _loop(self, actions: Sequence[Action], is_vector: bool, kept: Sequence[Node] = ()) -> list[str]:
        """A loop over the tile that runs ``actions``, and puts the nodes that are ``kept`` into arrays."""
        printer, kept = self.printer, [node for node in dict.fromkeys(kept) if node not in self._arrays]
        roots = [*kept, *(node for action in actions for node in action.operands)]
        printer.forget(but=self._known)
        printer.is_branch_free = is_vector
        body = [f"const {TYPES[node.kind]} {name} = {text};" for node, name, text in printer.assignments(roots)]
        read = walk(roots, lambda node: node not in self._known)
        reads_index = any(node in self._tabled and node not in self._arrays for node in read)
        body += [f"{self._new_array(node, 'tile')}[{self.lane}] = {printer(node)};" for node in kept]
        body += [line for action in actions for line in action.lines()]
        printer.is_branch_free = False
        if not body:
            return []
        body[:0] = [f"const int64_t {printer(self.index)} = {self._first} + {self.lane};"] * reads_index
        header = f"for (int64_t {self.lane} = 0; {self.lane} < {self._count}; {self.lane}++) {{"
        return [f"{printer.prefix.upper()}_INDEPENDENT"] * is_vector + [header, *indent(body), "}"]

    def _new_array(self, node: Node, stem: str) -> str:
        self._arrays[node] = name = self.printer.identifiers.numbered(stem)
        if node.op != "neg":  # which is printed as a sign, so it cannot stand in for its argument
            self._known[node] = f"({name}[{self.lane}] != 0)" if node.kind is Kind.BOOL else f"{name}[{self.lane}]"
        return name

    def _around(self, start: str, stop: str, body: list[str]) -> list[str]:
        first, prefix = self._first, self.printer.prefix
        tile = f"{prefix.upper()}_TILE"
        head = [f"const int64_t {self._count} = {prefix}_index_min({stop} - {first}, {tile});"]
        head += ["double " + ", ".join(f"{name}[{tile}]" for name in self._arrays.values()) + ";"] * bool(self._arrays)
        return [f"for (int64_t {first} = {start}; {first} < {stop}; {first} += {tile}) {{", *indent(head + body), "}"]


def _is_cheap(node: Node) -> bool:
    """Whether it is computed again in each loop that uses it."""
    return node.kind is not Kind.REAL or node.op in ("neg", "item")


def _call_of(node: Node) -> _Call | None:
    """The function that computes the node for a whole tile, if there is one."""
    if node.kind is not Kind.REAL:
        return None
    if node.is_call(*OWN):
        return _Call(node.data, node.args)
    if node.op == "select" and {arg.data for arg in node.args[1:] if arg.op == "call"} == {"log", "log1p"}:
        graph, (condition, *logs) = node.graph, node.args
        ones = (graph.number(log.data == "log1p") for log in logs)
        arguments = (log.args[0] for log in logs)
        return _Call("log_sum", (graph.select(condition, *arguments), graph.select(condition, *ones)))
    return None
