"""The statements and operations of a kernel in C. Those on rows and matrices are calls into helpers.c."""

from collections.abc import Iterator, Sequence

from ...graph.nodes import Array, Node
from ...loops.tree import (
    AddOuter,
    AddRow,
    Enter,
    KeepLarger,
    Listed,
    Mark,
    Operation,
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
from .stretches import in_slabs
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


def operation_lines(work: Workspace, operation: Operation, shapes: dict[Array, tuple[Node, ...]]) -> list[str]:
    printer, one = work.printer, work.graph.integer(1)
    printer.forget()
    helper, address = printer.helper, printer.address
    match operation.name, operation.operands:
        case "carry", (Listed() as listed, Node() as run, links):
            return [helper("carry_listed", work.address_of(listed), listed.height, run, _or_null(links))]
        case "mirror" | "add_transpose", (Array() as matrix,):
            return [helper(operation.name, matrix, matrix.shape[0])]
        case "add_squares", (Array() as half, Array() as weights, Array() as rows):
            depth, size = rows.shape

            def squares(first: Node, count: Node | str) -> str:
                return helper("add_squares", half, address(weights, first), address(rows, first * size), count, size)

            return in_slabs(work, depth, size, squares)
        case "add_product", (Array() as target, Array() | Transposed() as left, Array() as right):
            (height, size), depth = target.shape, right.shape[0]
            down, across = (one, height) if isinstance(left, Transposed) else (depth, one)

            def product(first: Node, count: Node | str) -> str:
                factors = address(array_of(left), first * across), down, across, address(right, first * size)
                return helper("add_product", target, *factors, height, count, size)

            return in_slabs(work, depth, height, product)
        case name, (Array() as rows, *others):
            # The others take their operands, and then the first one's height and, if they work on rows, its width.
            shape = shapes[rows] if name in ("fill", "running_product") else (*shapes[rows], one)[:2]
            return [helper(name, rows, *map(_or_null, others), *shape)]
    raise AssertionError(operation)


def _or_null(operand: object) -> Node | Array | str:
    return operand if isinstance(operand, Node | Array) else "NULL"
