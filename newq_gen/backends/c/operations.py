"""A kernel's operations on whole arrays, as calls into helpers.c and blas.c."""

from ...graph.nodes import Array, Node
from ...loops.tree import Listed, Operation, Transposed, View, array_of
from .blas import contraction_lines, mending_lines, squares_lines
from .stretches import in_slabs
from .workspace import Workspace


def operation_lines(work: Workspace, operation: Operation, shapes: dict[Array, tuple[Node, ...]]) -> list[str]:
    printer, one = work.printer, work.graph.integer(1)
    printer.forget()
    helper, address = printer.helper, printer.address
    match operation.name, operation.operands:
        case "carry", (Listed() as listed, Node() as run, links):
            return [helper("carry_listed", work.address_of(listed), listed.height, run, _or_null(links))]
        case "mirror" | "add_transpose", (Array() as matrix,):
            return [helper(operation.name, matrix, matrix.shape[0])]
        case "contract", (View() as target, View() as left, View() as right, Node() as scale):
            return contraction_lines(work, target, left, right, scale)
        case "mend_product", (View() as target, View() as left, View() as right, View() as used):
            return mending_lines(work, target, left, right, used)
        case "add_squares", (Array() as half, Array() as weights, View() as view):
            return squares_lines(work, half, weights, view)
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
