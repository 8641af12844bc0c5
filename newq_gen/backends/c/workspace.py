"""What one kernel in C needs beside its statements: arrays from the caller's workspace, and the structs on them."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

from ...graph.formula import Formula
from ...graph.integers import Loop
from ...graph.nodes import Array, Kind, Node
from ...graph.text import PRODUCT
from ...loops.tree import Kernel, Listed
from .printer import TYPES, CPrinter

KEPT = "newq_kept"  # the memory of the arrays that one kernel keeps for others


class Pace(NamedTuple):
    """How a nest of loops is run."""

    is_tiled: bool = False
    has_long_runs: bool = False
    is_shared: bool = False  # its sums are added up stretch by stretch, so threads can take some each


class Workspace:
    """All arrays start as zeros. The flags tell what the statements so far have come to need.

    In a model's library, which ``is_watched``, long loops look for Ctrl-C and a sparse matrix has a list of slots.
    """

    def __init__(self, formula: Formula, printer: CPrinter, is_watched: bool = False) -> None:
        self.printer, self.graph, self.is_watched = printer, formula.graph, is_watched
        self.number = Kind.COMPLEX if formula.is_complex else Kind.REAL
        self.polls = self.shares = self.reads_slots = self.searches_pattern = False
        self.pace_of: Callable[[tuple[Loop, ...]], Pace] = lambda _: Pace()
        self.lengths: dict[Array, Node] = {}
        self._arrays: dict[Hashable, Array] = {}
        self._listed: dict[Listed, list[Array]] = {}

    def hold(self, kernel: Kernel) -> None:
        self.lengths |= _lengths(kernel.arrays)
        for rows in kernel.listed:
            parts = dict.fromkeys(["values", "columns"], rows.pool) | dict.fromkeys(["firsts", "counts"], rows.height)
            parts |= {"places": rows.width, "end": self.graph.integer(1)}
            self._listed[rows] = [self.array((rows, part), f"{rows.name}_{part}", size) for part, size in parts.items()]

    def array(self, key: Hashable, name: str, length: Node) -> Array:
        if key not in self._arrays:
            self._arrays[key] = Array(name, (length,), "stage")
            self.lengths[self._arrays[key]] = length
        return self._arrays[key]

    def has(self, key: Hashable) -> bool:
        return key in self._arrays

    def address_of(self, rows: Listed) -> str:
        return "&" + self.printer.identifiers(rows, rows.name)

    def size(self) -> Node:
        """In doubles."""
        return self.graph.add(self.graph.integer(0), *self.lengths.values()) * (1 + (self.number is Kind.COMPLEX))

    def kept_size(self, kernel: Kernel) -> Node:
        return self.graph.add(self.graph.integer(0), *_lengths(kernel.kept).values())

    def kept_declarations(self, kernel: Kernel) -> list[str]:
        lines = self._carved(KEPT, _lengths(kernel.kept))
        return lines + [self.printer.clear(KEPT, self.kept_size(kernel))] if lines and not kernel.inputs else lines

    def declarations(self) -> list[str]:
        printer, number = self.printer, TYPES[self.number]
        if lines := self._carved("work" if self.number is Kind.REAL else f"({number} *)work", self.lengths):
            lines.append(printer.clear("work", self.size()))
        for rows, parts in self._listed.items():
            fields = ", ".join(map(printer.array_name, parts))
            lines.append(f"const {printer.prefix}_listed {printer.identifiers(rows, rows.name)} = {{{fields}}};")
        return lines

    def _carved(self, start: str, lengths: dict[Array, Node]) -> list[str]:
        printer, lines = self.printer, []
        printer.forget()
        for array, length in lengths.items():
            lines.append(f"{TYPES[self.number]} *{printer.array_name(array)} = {start};")
            start = f"{printer.array_name(array)} + {printer(length, PRODUCT)}"
        return lines


def _lengths(shapes: dict[Array, tuple[Node, ...]]) -> dict[Array, Node]:
    return {array: math.prod(shape[1:], start=shape[0]) for array, shape in shapes.items()}
