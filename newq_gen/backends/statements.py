"""From nodes to statements: which values get a name, and in which loop each is computed."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from ..graph.integers import Loop, highest
from ..graph.nodes import Array, Kind, Node, walk
from ..graph.spelling import spell
from ..graph.text import ATOM, CHOICE, SUM, UNARY, Printer, Text
from ..program.program import Program
from .names import RESERVED, Names

LINE = 116
_INLINE = 64  # characters; a longer expression gets a name


def program_names(program: Program, prefix: str = "newq", reserved: frozenset[str] = RESERVED) -> Names:
    """The user's names go first, so that ours give way to them."""
    names = Names(prefix, reserved)
    for array in program.formula.parameters + program.formula.variables:
        names(array, array.name)
    for output in program.outputs.values():
        for _, block in output.blocks:
            for loop in block.loops:
                names(("index", loop.index.data[0]), loop.index.data[0])
    return names


def program_nodes(program: Program) -> list[Node]:
    """Every node that the kernels compute."""
    roots: list[Node] = []
    for output in program.outputs.values():
        for _, block in output.blocks:
            roots += [node for group in (*block.loops, *block.terms) for node in group]
            roots += [node for read in block.reads for node in read[1:4]] + [value for *_, value in block.curvatures]
    roots += [node for check in program.index_checks for loop in check.loops for node in loop]
    return walk(roots + [check.condition for check in program.index_checks])


def tables_of(nodes: Iterable[Node]) -> list[Array]:
    return list(dict.fromkeys(node.data for node in nodes if node.op == "item" and node.data.role == "table"))


def longest_runs(loops: Sequence[Loop]) -> list[float]:
    """For each loop of a nest, a bound on its passes that is at least 1, and infinite if the data decides."""
    return [max(highest(loop.stop - loop.start, loops[:depth]), 1) for depth, loop in enumerate(loops)]


class CodePrinter(Printer):
    """Prints nodes in one function, and notes the arrays and sizes that it reads."""

    def __init__(self, identifiers: Names) -> None:
        super().__init__()
        self.identifiers = identifiers
        self.arrays: dict[Array, None] = {}
        self.sizes: dict[Node, None] = {}
        self._texts: dict[Node, Text] = {}

    def __call__(self, node: Node, at_least: int = CHOICE) -> str:
        if node in self.names:
            return self.names[node]
        text, precedence = self._texts.get(node) or self.define(node)
        return text if precedence >= at_least else f"({text})"

    def assignments(
        self, roots: Iterable[Node], is_apart: Callable[[Node, Node | None], bool] | None = None
    ) -> Iterator[tuple[Node, str, str]]:
        """Name what ``roots`` need, and yield each (node, name, expression) after those that it uses.

        A value is named if it is used twice, is long, or ``is_apart`` from its user, as outside its loop.
        """
        roots = list(roots)
        nodes = [node for node in walk(roots, lambda node: node not in self.names) if node not in self.names]
        uses: Counter[Node] = Counter()
        for user, args in [(None, roots), *((node, node.args) for node in nodes if node.op != "neg")]:
            for arg in args:
                uses[unsigned(arg)] += 2 if is_apart and is_apart(arg, user) else 1
        for node in nodes:
            if not node.args or node.op == "neg":
                continue
            self._texts[node] = text, _ = self.define(node)
            if (uses[node] > 1 and not self._is_trivial(node)) or len(text) > _INLINE:
                self.names[node] = self.identifiers.numbered(self._stem(node))
                yield node, self.names[node], text

    def name_indices(self, loops: Iterable[Loop], repeats: Counter[str] | None = None) -> None:
        """An index keeps its name in every nest, unless an outer one has it already, or one of ``repeats``."""
        repeats = Counter() if repeats is None else repeats
        for loop in loops:
            name = loop.index.data[0]
            self.names[loop.index] = self.identifiers(("index", name, *[repeats[name]] * bool(repeats[name])), name)
            repeats[name] += 1

    def forget(self, but: Mapping[Node, str] | None = None) -> None:
        self.names, self._texts = dict(but or {}), {}

    def array_name(self, array: Array) -> str:
        self.arrays[array] = None
        return array.name if array.role == "vector" else self.identifiers(array, array.name)

    def size_name(self, node: Node) -> str:
        self.sizes[node] = None
        return "rows" if node.data == "rows" else self.identifiers(node, "extent")

    def call(self, spelling: str, args: Iterable[Node]) -> Text:
        text = spell(spelling, [self(arg, UNARY if "{" in spelling else CHOICE) for arg in args])
        outermost = spelling
        while (flatter := re.sub(r"\([^()]*\)", "", outermost)) != outermost:
            outermost = flatter
        return text, SUM if " " in outermost else UNARY if spelling.startswith("(") else ATOM

    def _is_trivial(self, node: Node) -> bool:
        return node.op == "item" and all(arg.op == "const" for arg in node.args) and node.data.role == "stage"

    def _stem(self, node: Node) -> str:
        if node.op == "item" and node.data.role != "table":
            name = node.data.name if node.data.role == "vector" else self.identifiers(node.data, node.data.name)
            return name.rstrip("_") + "_"
        return {Kind.BOOL: "case", Kind.INT: "at"}.get(node.kind, "t")


def unsigned(node: Node) -> Node:
    """A negation is never named, so it stands for its argument."""
    return node.args[0] if node.op == "neg" else node


def indent(lines: Iterable[str]) -> list[str]:
    return ["    " + line if line else line for line in lines]
