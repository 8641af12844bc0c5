"""Cuts long straight-line code into short functions, which hand values on through the workspace.

A compiler's time grows with the square of the number of values that are alive in one function.
"""

from collections.abc import Iterable, Sequence

from ...graph.nodes import Kind, Node, by_serial, walk
from ..statements import indent, unsigned
from .printer import TYPES, CPrinter, wrapped
from .workspace import Workspace

LONG = 1000  # operations
_PART = 125


class Parts:
    """The operations ``nodes``, as functions. Those that are among ``roots``, or that they need, get names."""

    def __init__(self, work: Workspace, nodes: list[Node], roots: Sequence[Node]) -> None:
        self.work, self.printer = work, work.printer
        nodes = sorted(nodes, key=_order)
        self.parts = [nodes[k : k + _PART] for k in range(0, len(nodes), _PART)]
        home = {node: k // _PART for k, node in enumerate(nodes)}
        shared = {unsigned(root) for root in roots if unsigned(root) in home}
        for user in walk(roots, lambda node: node not in self.printer.names):
            if user.op != "neg" and user not in self.printer.names:
                shared.update(arg for arg in map(unsigned, user.args) if home.get(arg) != home.get(user))
        kept = sorted((node for node in shared if node.op != "const"), key=by_serial)
        self.inputs = [node for node in kept if node not in home]
        self.array = work.array(self, "kept", work.graph.integer(len(kept)))
        self.places = {node: k for k, node in enumerate(kept)}
        self.printer.names.update({node: self._place(node) for node in kept if node in home})

    def calls(self) -> list[str]:
        """Statements that hand over the inputs, which the printer can print by now, and run the parts."""
        printer = self.printer
        lines = [f"{self._place(node)} = {printer(node)};" for node in self.inputs]
        for part in self.parts:
            name = f"{printer.prefix}_part{len(printer.functions) + 1}"
            header = f"static {printer.prefix.upper()}_NOINLINE void {name}(double *kept)"
            printer.functions.append("\n".join([header, "{", *wrapped(indent(self._body(part))), "}"]))
            lines.append(f"{name}({printer.array_name(self.array)});")
        return lines

    def _place(self, node: Node) -> str:
        return f"{self.printer.array_name(self.array)}[{self.places[node]}]"

    def _body(self, part: list[Node]) -> Iterable[str]:
        printer, own = CPrinter(self.printer.identifiers.scope(), self.printer.prefix), set(part)
        printer.spellings = self.printer.spellings
        arguments = {unsigned(arg) for node in part for arg in node.args} - own
        printer.names = {node: f"kept[{self.places[node]}]" for node in arguments if node in self.places}
        results = [node for node in part if node in self.places]
        for node, name, text in printer.assignments(results):
            yield f"const {TYPES[node.kind]} {name} = {text};"
        yield from (f"kept[{self.places[node]}] = {printer(node)};" for node in results)


def _order(node: Node) -> float:
    """A sine and a cosine follow their argument at once, so that the compiler can make one call of the two."""
    return node.args[0].serial + 0.5 if node.is_call("sin", "cos") else node.serial


def is_movable(node: Node) -> bool:
    """Arithmetic on the variables, which needs no array and no index."""
    return node.varies and node.op not in ("item", "neg") and node.kind is not Kind.INT
