"""The statements of one nest in NumPy, each for all the passes at once."""

import dataclasses
import math
from collections.abc import Iterator

from ...graph.nodes import Array, Kind, Node
from ...loops.boxes import length_of, never_meets, view_at
from ...loops.tree import (
    Add,
    AddOuter,
    AddRow,
    Enter,
    KeepLarger,
    Listed,
    Mark,
    Matrix,
    Nest,
    Operation,
    Place,
    Report,
    Sparse,
    Statement,
    Store,
    Transposed,
    View,
    nodes_of,
    position_in,
)
from .places import as_slices, is_distinct
from .printer import NumpyPrinter, assignment, bracketed, has_axes, headed, quoted
from .views import assignable, contraction_lines, view_text

_LEAST_RESHAPED = 2**12  # passes; with fewer, an array of positions reads better and costs little more


class Statements:
    """``slots`` names the arrays of slots, one for each ``Enter``. A nest that ``is_cut`` runs in stretches."""

    def __init__(self, printer: NumpyPrinter, nest: Nest, is_cut: bool) -> None:
        self.printer, self.nest, self.is_cut = printer, nest, is_cut
        self.body = [self._masked(statement) for statement in nest.body]
        self.slots: list[str] = []
        self.targets: dict[str, str] = {}  # the views that it writes to, by the names of their stretches
        self.returns = False  # the number that it stores is the kernel's one result
        self._indices = frozenset(loop.index for loop in nest.loops)

    def operands(self) -> list[Node]:
        """What the lines print."""
        return [node for statement in self.body for node in self._operands(statement)]

    def view_of(self, item: Node) -> str:
        """What the item reads in all the passes, as a view of its array, if it has that form."""
        array, (position,) = item.data, item.args
        if array.is_integer and item.kind is Kind.REAL:
            return ""
        if has_axes(array) and (slices := as_slices(position, self.nest.loops, [n.data for n in array.shape])):
            return f"{self.printer.shaped_name(array)}[{slices}]"
        if slices := as_slices(position, self.nest.loops):
            return f"{self.printer.array_name(array)}[{slices}]"
        view = self._view_at(array, position)
        return view_text(self.printer, view) if view else ""

    def _target_view(self, array: Array, place: Place) -> str:
        """For a place that is written to, if it has an axis for each loop."""
        if not place or not (position := position_in(array, place)).free >= self._indices:
            return ""
        widths = [length.data if length.op == "const" else 0 for length in array.shape[1 : len(place)]]
        if all(widths) and (slices := as_slices(position, self.nest.loops, (math.inf, *widths))):
            return f"{self.printer.array_name(array)}[{slices}]"
        view = self._view_at(array, position)
        return assignable(view_text(self.printer, view)) if view and never_meets(view) else ""

    def _view_at(self, array: Array, position: Node) -> View | None:
        """With an axis for each loop, of length 1 if the position stays put along it."""
        loops = self.nest.loops
        if not all(loop.is_fixed for loop in loops) or length_of(loops) < _LEAST_RESHAPED:
            return None
        return view_at(array, position, [(loop,) * (loop.index in position.free) for loop in loops])

    def lines(self) -> Iterator[str]:
        printer, slots = self.printer, iter(self.slots)
        for statement in self.body:
            match statement:
                case Report(check):
                    names = [printer(loop.index) for loop in self.nest.loops]
                    labels = (quoted(loop.index.data[0]) for loop in self.nest.loops)
                    indices = "{" + ", ".join(map(": ".join, zip(labels, names, strict=True))) + "}"
                    texts = [quoted(text) for text in (check.before, check.after) if text]
                    yield from bracketed("yield Fault(", [*map(printer, nodes_of(statement)), indices, *texts], ")")
                case Store(_, ((),), amount) if self.returns:
                    yield from headed("return", printer(amount))
                case Store(array, places, amount):
                    yield from assignment(" = ".join(self._entry(array, place) for place in places), printer(amount))
                case Add(array, place, amount):
                    yield from self._add(array, place, amount)
                case KeepLarger(array, (position,), amount):
                    yield from self._call("keep_larger", array, position, amount)
                case Enter(target, place, amount):
                    yield from self._add(target.entries, place, amount, next(slots))
                case AddRow() | AddOuter():
                    yield from self._on_rows(statement)

    def pattern_lines(self) -> Iterator[str]:
        """For the kernel of a pattern, which notes the places of its entries."""
        for statement in self.body:
            yield from self._on_rows(statement) if isinstance(statement, AddRow | AddOuter) else ()
        if entered := [statement for statement in self.body if isinstance(statement, Enter)]:
            places = [f"({', '.join(map(self.printer, statement.place))})" for statement in entered]
            yield from bracketed(f"{name_of(self.printer, entered[0].target)}.enter({self.indices()}, [", places, "])")

    def _masked(self, statement: Statement) -> Statement:
        """Every pass runs, so those that are to be skipped add zeros."""
        if isinstance(statement, Mark):
            graph = statement.condition.graph
            statement = Add(statement.array, statement.place, graph.select(statement.condition, graph.one, graph.zero))
        if not (only_if := self.nest.only_if):
            return statement
        assert isinstance(statement, Add | AddRow | AddOuter)
        return dataclasses.replace(
            statement, amount=only_if.graph.select(only_if, statement.amount, only_if.graph.zero)
        )

    def _operands(self, statement: Statement) -> list[Node]:
        match statement:
            case Add(array, place, amount) if self._is_scattered(array, place):
                return [position_in(array, place), amount]
            case Add(array, place, amount) | Store(array, (place,), amount) if self._target_view(array, place):
                return [amount]
            case Enter(_, _, amount) if self.slots:
                return [amount]
        return list(nodes_of(statement))

    def _add(self, array: Array, place: Place, amount: Node, slot: str = "") -> list[str]:
        if self._is_scattered(array, place):
            return self._call("add_at", array, slot or position_in(array, place), amount)
        operator, text = ("-=", self.printer(-amount)) if amount.op == "neg" else ("+=", self.printer(amount))
        if self.nest.loops and self._is_fixed(place):
            text = f"np.sum({text})" if amount.free >= self._indices else f"summed({text}, {self.indices()})"
        return assignment(f"{array.name}[{slot}]" if slot else self._entry(array, place), text, operator)

    def _on_rows(self, statement: AddRow | AddOuter) -> list[str]:
        printer, target, row, amount, at = self.printer, statement.target, statement.row, statement.amount, statement.at
        left, right = (statement.left, statement.right) if isinstance(statement, AddOuter) else (None, statement.source)
        if isinstance(target, Sparse):
            return self._call(f"{name_of(printer, target)}.add", amount, left, row, right, at)
        if isinstance(target, Listed):
            return self._call(f"{name_of(printer, target)}.add", row, amount, right, at)
        if left:
            return self._call(f"{name_of(printer, left)}.add_outer_to", target, amount, row, right, at)
        if isinstance(right, Listed):
            return self._call(f"{name_of(printer, right)}.add_to", target, row, amount, at)
        return self._call("add_rows", target, row, amount, right, at)

    def _call(self, function: str, *arguments: Matrix | Node | str | None) -> list[str]:
        return bracketed(f"{function}(", [*(name_of(self.printer, each) for each in arguments), self.indices()], ")")

    def indices(self) -> str:
        return f"[{', '.join(self.printer(loop.index) for loop in self.nest.loops)}]"

    def _entry(self, array: Array, place: Place) -> str:
        if not (view := self._target_view(array, place)):
            return self.printer.array_name(array) + f"[{', '.join(map(self.printer, place))}]" * bool(place)
        if not self.is_cut:
            return view
        name = self.printer.identifiers.numbered(f"{array.name}_")
        self.targets[name] = view.removesuffix("[:]")
        return assignable(name)

    def _is_fixed(self, place: Place) -> bool:
        return not any(index.free for index in place)

    def _is_scattered(self, array: Array, place: Place) -> bool:
        """Whether it takes ``add_at``: passes may meet, or ``+=`` would be slow, on two long arrays of indices."""
        if self._is_fixed(place) or self._target_view(array, place):
            return False
        if len(place) == 2 and len(self.nest.loops) > 1:
            return True
        return not any(
            is_distinct(index, self.nest.loops, self.nest.counter) for index in {*place, position_in(array, place)}
        )


def operation_lines(printer: NumpyPrinter, operation: Operation) -> list[str]:
    match operation.name, operation.operands:
        case "contract", (View() as target, View() as left, View() as right, Node() as scale):
            return contraction_lines(printer, target, left, right, scale)
    first, *others = (name_of(printer, operand) for operand in operation.operands)
    if isinstance(operation.operands[0], Listed):
        return [f"{first} = {first}.carried({', '.join(others)})"]
    if operation.name == "fill":
        return [f"{first}.fill({others[0]})"]
    return bracketed(f"{operation.name}(", [first, *others], ")")


def name_of(printer: NumpyPrinter, operand: Matrix | View | Node | str | None) -> str:
    """A sparse matrix goes by the name of its sum of outer products."""
    match operand:
        case Node():
            return printer(operand)
        case Array():
            return printer.array_name(operand)
        case Transposed(array):
            return f"{printer.array_name(array)}.T"
        case View():
            return view_text(printer, operand)
        case Listed():
            return printer.identifiers(operand, operand.name)
        case Sparse():
            return printer.identifiers(operand, f"{operand.entries.name}_parts")
    return str(operand)
