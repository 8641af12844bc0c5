"""The statements of a kernel in C. Those on rows are calls into helpers.c."""

from collections.abc import Iterator, Sequence

from ...graph.nodes import Array, Node
from ...loops.tree import (
    AddOuter,
    AddRow,
    Enter,
    KeepLarger,
    Listed,
    Mark,
    Place,
    Report,
    Sparse,
    Statement,
    Store,
    Transposed,
    array_of,
    nodes_of,
    position_in,
)
from .workspace import Workspace


class Statements:
    """For one nest. Sums are left to it, since it keeps them in the outermost loop that it can."""

    def __init__(self, work: Workspace) -> None:
        self.work, self.printer, self.helper = work, work.printer, work.printer.helper

    def operands(self, statement: Statement) -> list[Node]:
        """What the statement's text prints."""
        match statement:
            case Report(check):
                return [check.condition]
            case Store(array, places, amount):
                return [*(position_in(array, place) for place in places if place), amount]
            case Enter() if self.work.is_watched:
                return [statement.amount]
            case AddRow(Array() | Transposed() as target, row, amount, source, at):
                start = row if isinstance(target, Transposed) else row * target.shape[1]
                return [start, amount, at * source.shape[1] if isinstance(source, Array) else at]
        return list(nodes_of(statement))

    def lines(self, statements: Sequence[Statement]) -> Iterator[str]:
        slots = 0
        for statement in statements:
            if isinstance(statement, Enter) and self.work.is_watched:
                target = self.printer.array_name(statement.target.entries)
                yield self.printer.increment(f"{target}[slot[{slots}]]", statement.amount)
                slots, self.work.reads_slots = slots + 1, True
            else:
                yield self._text(statement)
        yield from [f"slot += {slots};"] * bool(slots)

    def target(self, array: Array, place: Place) -> str:
        return self.printer.entry(array, position_in(array, place)) if place else self.printer.array_name(array)

    def _text(self, statement: Statement) -> str:
        printer, helper, address_of = self.printer, self.helper, self.work.address_of
        match statement:
            case Report(check):
                return f"if ({printer(check.condition)}) return 0;"
            case Store(array, places, amount):
                return f"{' = '.join(self.target(array, place) for place in places)} = {printer(amount)};"
            case KeepLarger(array, place, amount):
                return f"{self.target(array, place)} = {helper('larger', self.target(array, place), amount)}"
            case Mark(array, place, condition):
                return f"if ({printer(condition)}) " * (condition.op != "const") + f"{self.target(array, place)} = 1;"
            case Enter(_, place, amount):
                return helper("sparse_add", self._pattern(), *place, amount)
            case AddRow():
                return self._add_row(statement)
            case AddOuter(target, amount, left, row, right, at):
                factors = amount, address_of(left), row, address_of(right), at
                if isinstance(target, Sparse):
                    return helper("sparse_outer", self._pattern(), *factors)
                return helper("add_outer", target, target.shape[1], *factors)
        raise AssertionError(statement)

    def _add_row(self, statement: AddRow) -> str:
        printer, helper, address_of = self.printer, self.helper, self.work.address_of
        target, source = statement.target, statement.source
        row, amount, at = self.operands(statement)
        if isinstance(target, Array | Transposed):
            start = (
                printer.address(array_of(target), row),
                target.array.shape[1] if isinstance(target, Transposed) else 1,
            )
            if isinstance(source, Array):
                return helper("add_row", *start, amount, printer.address(source, at), source.shape[1])
            assert source
            return helper("add_listed", *start, amount, address_of(source), at)
        assert not isinstance(source, Array)
        if isinstance(target, Listed):
            if source:
                return helper("list_row", address_of(target), row, amount, address_of(source), at)
            return helper("list_entry", address_of(target), row, at, amount)
        if source:
            name = "sparse_row" if target.is_symmetric else "sparse_add_row"
            return helper(name, self._pattern(), row, amount, address_of(source), at)
        return helper("sparse_entry", self._pattern(), row, at, amount)

    def _pattern(self) -> str:
        self.work.searches_pattern = True
        return "&pattern"
