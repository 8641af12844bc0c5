"""Nodes as C expressions."""

import math
import re
import textwrap

from ...errors import ProblemError
from ...graph.functions import FUNCTIONS
from ...graph.nodes import Array, Kind, Node
from ...graph.text import ATOM, CHOICE, COMPARISON, LOGIC, PRODUCT, SUM, UNARY, Text
from ..names import Names
from ..statements import LINE, CodePrinter

TYPES = {Kind.BOOL: "int", Kind.INT: "int64_t", Kind.REAL: "double", Kind.COMPLEX: "double complex"}
_ON_INDICES = {"max": "newq_index_max", "min": "newq_index_min", "Mod": "newq_index_modulo"}


class MissingInC(ProblemError):
    """The formula needs a function that libm lacks."""


def number_text(number: complex) -> str:
    if isinstance(number, complex):
        imaginary = "I" if number.imag == 1 else f"{number_text(number.imag)} * I"
        return f"({number_text(number.real)} + {imaginary})" if number.real else f"({imaginary})"
    return repr(number) if math.isfinite(number) else repr(number).replace("inf", "INFINITY").replace("nan", "NAN")


def spelling(node: Node) -> str:
    """Of a call; empty if C has none."""
    function = FUNCTIONS[node.data]
    if node.kind is Kind.INT and node.data in _ON_INDICES:
        return _ON_INDICES[node.data]
    return function.c_complex if any(arg.kind is Kind.COMPLEX for arg in node.args) else function.c


def wrapped(lines: list[str]) -> list[str]:
    """Break long statements at spaces, which is all that C asks."""
    result = []
    for line in lines:
        if len(line) <= LINE:
            result.append(line)
        else:
            margin = " " * (len(line) - len(line.lstrip()) + 8)
            joined = re.sub(r"(?<=\w) (?=\*\w)", "\0", line)  # a pointer stays with its type
            parts = textwrap.wrap(
                joined, LINE, subsequent_indent=margin, break_long_words=False, break_on_hyphens=False
            )
            result += [part.replace("\0", " ") for part in parts]
    return result


class CPrinter(CodePrinter):
    def __init__(self, identifiers: Names, prefix: str, functions: list[str] | None = None) -> None:
        super().__init__(identifiers)
        self.prefix = prefix
        self.spellings: dict[str, str] = {}  # in place of the usual ones
        self.stride = 1  # between the numbers of the point, and of each result
        self.is_branch_free = False  # both sides of a choice are computed, as a vector instruction needs
        self.has_complex_stages = False  # even those whose terms are real
        self.functions = [] if functions is None else functions  # definitions that must precede the kernel

    def helper(self, name: str, *args: Node | Array | str | int) -> str:
        """A statement that calls one of the functions in helpers.c."""
        texts = (
            self(a) if isinstance(a, Node) else self.array_name(a) if isinstance(a, Array) else str(a) for a in args
        )
        return f"{self.prefix}_{name}({', '.join(texts)});"

    def entry(self, array: Array, position: Node) -> str:
        is_data = array.role in ("parameter", "table")
        return f"{self.array_name(array)}[{self(position if is_data or self.stride == 1 else position * self.stride)}]"

    def address(self, array: Array, offset: Node) -> str:
        name = self.array_name(array)
        return name if offset.is_const(0) else f"{name} + {self(offset, PRODUCT)}"

    def clear(self, name: str, length: Node) -> str:
        count = self(length) if length.op == "const" else f"(size_t){self(length, UNARY)}"
        return f"memset({name}, 0, {count} * sizeof *{name});"

    def increment(self, place: str, amount: Node) -> str:
        return f"{place} -= {self(-amount)};" if amount.op == "neg" else f"{place} += {self(amount)};"

    def special(self, node: Node) -> Text:
        op, args = node.op, node.args
        if op == "const":
            text = number_text(float(node.data) if node.kind is Kind.REAL else +node.data)
            return text, PRODUCT if text.startswith("-") else ATOM
        if op == "size":
            return self.size_name(node), ATOM
        if op == "item":
            text = self.entry(node.data, args[0]) if args else self.array_name(node.data)
            if self.has_complex_stages and node.data.role == "stage" and node.kind is Kind.REAL:
                return f"creal({text})", ATOM
            return (f"(double){text}", UNARY) if node.data.is_integer and node.kind is Kind.REAL else (text, ATOM)
        if op == "power":
            function = f"{self.prefix}_complex_power" if node.kind is Kind.COMPLEX else "pow"
            return f"{function}({self(args[0])}, {float(node.data)!r})", ATOM
        if op == "call":
            return self.call((self.spellings.get(node.data) or spelling(node)).replace("newq", self.prefix), args)
        if self.is_branch_free and op == "select" and node.kind is Kind.REAL:
            return f"{self.prefix}_pick({', '.join(map(self, args))})", ATOM
        if self.is_branch_free and op in ("and", "or"):
            return f"{self(args[0], ATOM)} {'&' if op == 'and' else '|'} {self(args[1], ATOM)}", LOGIC
        if op == "select":
            return f"{self(args[0], LOGIC)} ? {self(args[1], LOGIC)} : {self(args[2])}", CHOICE
        if op == "not" and args[0].op == "==":
            return " != ".join(self(side, SUM) for side in args[0].args), COMPARISON
        if op == "not":
            return "!" + self(args[0], ATOM), UNARY
        return f"{self(args[0], COMPARISON)} {'&&' if op == 'and' else '||'} {self(args[1], COMPARISON)}", LOGIC
