"""Nodes as text. ``Printer`` knows the arithmetic that Python and C share; ``describe`` writes a formula for people."""

from __future__ import annotations

from fractions import Fraction

from .nodes import COMPARISONS, REDUCTIONS, Kind, Node

CHOICE, LOGIC, COMPARISON, SUM, PRODUCT, UNARY, POWER, ATOM = range(8)
Text = tuple[str, int]  # with the precedence of its outermost operator


class Printer:
    """Prints arithmetic, and leaves the other operations to ``special``. Nodes in ``names`` print as their name."""

    times, over = " * ", " / "

    def __init__(self) -> None:
        self.names: dict[Node, str] = {}

    def __call__(self, node: Node, at_least: int = CHOICE) -> str:
        if node in self.names:
            return self.names[node]
        text, precedence = self.define(node)
        return text if precedence >= at_least else f"({text})"

    def define(self, node: Node) -> Text:
        op, args = node.op, node.args
        if op == "add":
            return self._sum(args), SUM
        if op == "mul":
            return self._product(args), PRODUCT
        if op == "div":
            return self(args[0], PRODUCT) + self.over + self(args[1], UNARY), PRODUCT
        if op == "neg":
            return "-" + self(args[0], PRODUCT), PRODUCT
        if op == "power" and node.data == -1:
            return self(node.graph.one) + self.over + self(args[0], UNARY), PRODUCT
        if op in COMPARISONS:
            if args[0].op == "const":
                return f"{self(args[1], SUM)} {op.replace('<', '>')} {self(args[0], SUM)}", COMPARISON
            return f"{self(args[0], SUM)} {op} {self(args[1], SUM)}", COMPARISON
        return self.special(node)

    def special(self, node: Node) -> Text:
        raise NotImplementedError

    def _sum(self, terms: tuple[Node, ...]) -> str:
        signed = [(_is_negative(term), term) for term in terms]
        if signed[0][0] and not signed[1][0]:
            signed[:2] = signed[1], signed[0]
        rest = (" - " + self(-term, PRODUCT) if minus else " + " + self(term, PRODUCT) for minus, term in signed[1:])
        return self(signed[0][1], SUM) + "".join(rest)

    def _product(self, factors: tuple[Node, ...]) -> str:
        first, graph = factors[0], factors[0].graph
        if first.op == "const" and isinstance(first.data, Fraction):
            top = (graph.number(first.data.numerator),) * (first.data.numerator != 1)
            return self._product(top + factors[1:]) + self.over + self(graph.number(first.data.denominator))
        return self.times.join([self(first, PRODUCT), *(self(factor, UNARY) for factor in factors[1:])])


def _is_negative(node: Node) -> bool:
    return node.op == "neg" or (node.op == "const" and node.kind is not Kind.COMPLEX and node.data < 0)


def describe(node: Node, limit: int = 120) -> str:
    """The formula in at most ``limit`` characters, however large it is as a tree."""
    text = _FormulaPrinter(limit)(node)
    return text if len(text) <= limit else text[: limit - 3] + "..."


class _FormulaPrinter(Printer):
    times, over = "*", "/"
    _DEPTH = 40

    def __init__(self, budget: int) -> None:
        super().__init__()
        self._budget, self._depth = budget, 0

    def define(self, node: Node) -> Text:
        self._budget -= 1
        if self._budget < 0 or self._depth > self._DEPTH:
            return "...", ATOM
        self._depth += 1
        text = super().define(node.graph.written.get(node, node))
        self._depth -= 1
        return text

    def special(self, node: Node) -> Text:
        op, args, data = node.op, node.args, node.data
        if op == "const":
            text = str(data).removesuffix(".0")
            return text, PRODUCT if "/" in text or text.startswith("-") else ATOM
        if op in ("index", "size"):
            return data[0] if op == "index" else "rows" if data == "rows" else "length", ATOM
        if op == "item":
            shown = [self(arg) for arg in args[: len(args) - data.is_complex]]
            text = f"{data.name}[{', '.join(shown)}]" if shown else data.name
            return f"{('re', 'im')[args[-1].data]}({text})" if data.is_complex else text, ATOM
        if op == "power" and data == 0.5:
            return f"sqrt({self(args[0])})", ATOM
        if op == "power" or node.is_call("pow"):
            exponent = node.graph.number(data) if op == "power" else args[1]
            return f"{self(args[0], ATOM)}**{self(exponent, ATOM)}", POWER
        if node.is_call("real", "integer", "frozen"):
            return self.define(args[0])
        if op == "call":
            return f"{data}({', '.join(map(self, args))})", ATOM
        if op in REDUCTIONS:
            index, start, stop, body = args
            return f"{op.title()}({self(body)}, ({self(index)}, {self(start)}, {self(stop - 1)}))", ATOM
        if op == "select":
            return f"{self(args[1], LOGIC)} if {self(args[0], LOGIC)} else {self(args[2])}", CHOICE
        if op == "not":
            return f"not {self(args[0], ATOM)}", LOGIC
        return f"{self(args[0], COMPARISON)} {op} {self(args[1], COMPARISON)}", LOGIC
