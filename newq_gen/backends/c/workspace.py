"""The arrays that one kernel carves out of the caller's workspace."""

from collections.abc import Hashable

from ...graph.formula import Formula
from ...graph.nodes import Array, Kind, Node
from ...graph.text import PRODUCT
from ...program.program import Stage
from .printer import TYPES, CPrinter

_LISTED_PARTS = ("jacobian", "columns", "counts", "places")


class Workspace:
    """An array is laid out when it is first asked for. All start as zeros."""

    def __init__(self, formula: Formula, printer: CPrinter, is_watched: bool = False) -> None:
        self.printer, self.graph, self.is_watched = printer, formula.graph, is_watched
        self.variables = formula.graph.integer(formula.size)
        self.number = Kind.COMPLEX if formula.is_complex else Kind.REAL
        self._arrays: dict[Hashable, Array] = {}
        self._lengths: dict[Array, Node] = {}
        self._listed: dict[Stage, str] = {}

    def argument(self, name: str) -> Array:
        """One of the kernel's own arguments or locals."""
        return self._arrays.setdefault(name, Array(name, (), "vector"))

    def hold(self, array: Array, length: Node) -> None:
        self._lengths[array] = length

    def array(self, key: Hashable, name: str, length: Node) -> Array:
        if key not in self._arrays:
            self._arrays[key] = Array(name, (length,), "stage")
            self.hold(self._arrays[key], length)
        return self._arrays[key]

    def of(self, stage: Stage, part: str) -> Array:
        """An array with one entry, or one row, for each cell of ``stage``."""
        width = (stage.capacity or self.variables) if part in ("jacobian", "product", "columns") else 1
        length = self.variables if part == "places" else stage.size * width
        return self.array((stage, part), f"{stage.array.name}_{part}", length)

    def has(self, key: Hashable) -> bool:
        return key in self._arrays

    def listed(self, stage: Stage) -> str:
        """The address of the struct that holds a listed Jacobian."""
        for part in _LISTED_PARTS:
            self.of(stage, part)
        self._listed[stage] = self.printer.identifiers((stage, "rows"), f"{stage.array.name}_rows")
        return "&" + self._listed[stage]

    def size(self) -> Node:
        """In doubles."""
        return self.graph.add(self.graph.integer(0), *self._lengths.values()) * (1 + (self.number is Kind.COMPLEX))

    def declarations(self) -> list[str]:
        printer, number = self.printer, TYPES[self.number]
        printer.forget()
        lines, start = [], "work" if self.number is Kind.REAL else f"({number} *)work"
        for array, length in self._lengths.items():
            lines.append(f"{number} *{printer.array_name(array)} = {start};")
            start = f"{printer.array_name(array)} + {printer(length, PRODUCT)}"
        if lines:
            lines.append(printer.clear("work", self.size()))
        for stage, name in self._listed.items():
            parts = [printer.array_name(self.of(stage, part)) for part in _LISTED_PARTS]
            fields = ", ".join([*parts, printer(stage.capacity or self.variables)])
            lines.append(f"const {printer.prefix}_listed {name} = {{{fields}}};")
        return lines
