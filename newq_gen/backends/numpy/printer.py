"""Nodes as NumPy expressions."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence

from ...graph.functions import FUNCTIONS
from ...graph.integers import Loop
from ...graph.nodes import Array, Kind, Node
from ...graph.text import ATOM, CHOICE, COMPARISON, LOGIC, POWER, PRODUCT, SUM, UNARY, Text
from ..names import Names
from ..statements import LINE, CodePrinter

_ROOM = LINE - 12  # inside two functions


def number_text(number: complex) -> str:
    if isinstance(number, complex):
        return f"complex({number_text(number.real)}, {number_text(number.imag)})"
    return repr(number) if math.isfinite(number) else repr(number).replace("inf", "np.inf").replace("nan", "np.nan")


def bracketed(opening: str, items: Sequence[str], closing: str, room: int = _ROOM) -> list[str]:
    """Items between brackets, on one line if they fit and else filled into several."""
    if len(line := opening + ", ".join(items) + closing) <= room:
        return [line]
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) + 2 > room:
            lines.append("")
        lines[-1] += f" {item}," if lines[-1] else f"    {item},"
    return [opening, *lines, closing]


def assignment(target: str, text: str, operator: str = "=") -> list[str]:
    return headed(f"{target} {operator}", text)


def headed(head: str, text: str) -> list[str]:
    if len(line := f"{head} {text}") <= _ROOM:
        return [line]
    lines = textwrap.wrap(text, _ROOM - 4, break_long_words=False, break_on_hyphens=False)
    return [f"{head} (", *("    " + line for line in lines), ")"]


def has_axes(array: Array) -> bool:
    """Whether it is one of the user's, with several axes of fixed lengths."""
    is_plain = array.role in ("variable", "parameter") and not array.is_complex
    return is_plain and len(array.shape) > 1 and all(length.op == "const" for length in array.shape)


class NumpyPrinter(CodePrinter):
    """``printed`` gathers the names of values as they are used, and ``constants`` the arrays to be worked out ahead."""

    def __init__(self, identifiers: Names) -> None:
        super().__init__(identifiers)
        self.printed: set[str] = set()
        self.constants: dict[str, str] = {}
        self._shaped: dict[Array, None] = {}

    def __call__(self, node: Node, at_least: int = CHOICE) -> str:
        self.printed.update([self.names[node]] if node in self.names else [])
        return super().__call__(node, at_least)

    def array_name(self, array: Array) -> str:
        """Of its flat form."""
        name = super().array_name(array)
        return self.identifiers((array, "flat"), f"{name}_flat") if has_axes(array) else name

    def shaped_name(self, array: Array) -> str:
        self._shaped[array] = None
        return self.identifiers(array)

    def special(self, node: Node) -> Text:
        op, args = node.op, node.args
        if op == "const":
            if node.kind is Kind.BOOL:
                return f"np.{node.data}_", ATOM
            text = number_text(float(node.data) if node.kind is Kind.REAL else node.data)
            return text, PRODUCT if text.startswith("-") else ATOM
        if op == "size":
            return self.size_name(node), ATOM
        if op == "item":
            text = self.array_name(node.data) + (f"[{self(args[0])}]" if args else "")
            return f"np.float64({text})" if node.data.is_integer and node.kind is Kind.REAL else text, ATOM
        if op == "power":
            return f"{self(args[0], ATOM)} ** {node.data!r}", POWER
        if op == "call":
            return self.call(FUNCTIONS[node.data].numpy, args)
        if op == "select":
            return f"np.where({', '.join(map(self, args))})", ATOM
        if op == "not" and args[0].op == "==":
            return " != ".join(self(side, SUM) for side in args[0].args), COMPARISON
        if op == "not":
            return "~" + self(args[0], ATOM), UNARY
        return f"{self(args[0], SUM)} {'&' if op == 'and' else '|'} {self(args[1], SUM)}", LOGIC

    def statements(self, roots: Iterable[Node]) -> list[str]:
        return [line for _, name, text in self.assignments(roots) for line in assignment(name, text)]

    def nest(self, loops: Sequence[Loop], repeats: Counter[str]) -> list[str]:
        lines: list[str] = []
        self.name_indices(loops, repeats)
        for depth, loop in enumerate(loops, 1):
            *outer, inner = (self.names[each.index] for each in loops[:depth])
            target = ", ".join([*outer, inner]) if outer else f"({inner},)"
            lines += bracketed(f"{target} = loop(", [self(loop.start), self(loop.stop), *outer], ")")
        return lines

    def unpacking(self, role: str) -> list[str]:
        """Lines that fetch the variables, or the parameters, that have been printed."""
        lines = []
        for array in sorted(self.arrays | self._shaped, key=lambda array: array.offset):
            if array.role == role and array in self._shaped:
                shaped = f"{self._source(array)}.reshape({', '.join(map(self, array.shape))})"
                source = shaped if role == "variable" else f"parameters[{quoted(array.name)}]"
                lines.append(f"{self.shaped_name(array)} = {source}")
            if array.role == role and array in self.arrays:
                lines.append(f"{self.array_name(array)} = {self._source(array)}")
        return lines

    def _source(self, array: Array) -> str:
        if array.role == "variable":
            stop = array.offset + math.prod(length.data for length in array.shape)
            return f"point[{array.offset}:{stop}]" if array.shape else f"point[{array.offset}]"
        if array.is_complex:
            return f"parameters[{quoted(array.name)}].ravel().view(float)"
        return f"parameters[{quoted(array.name)}]" + (".ravel()" if array.shape else "[()]")


def quoted(text: str) -> str:
    return f'"{text}"' if text.isprintable() and not {'"', "\\"} & set(text) else repr(text)
