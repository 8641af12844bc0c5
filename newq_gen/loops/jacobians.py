"""The chain rule for rows: the derivatives of a read by the variables, added to a row of some matrix."""

from ..graph.nodes import Array, Node
from ..program.program import Read
from .storage import Storage
from .tree import Add, AddRow, Enter, Matrix, Nest, Place, Sparse, Transposed


def add_derivatives(nest: Nest, storage: Storage, target: Matrix, row: Node, weight: Node, read: Read) -> None:
    """target[row] += weight * (the derivatives of ``read`` by the variables)."""
    if read.source:
        nest.do(AddRow(target, row, weight, storage.jacobian(read.source), read.position))
    elif isinstance(target, Array | Transposed):
        nest.do(Add(*entry_of(target, row, read.position), weight))
    elif isinstance(target, Sparse) and not target.is_symmetric:
        nest.do(Enter(target, (row, read.position), weight))
    else:
        nest.do(AddRow(target, row, weight, None, read.position))


def entry_of(matrix: Array | Transposed, row: Node, column: Node) -> tuple[Array, Place]:
    return (matrix.array, (column, row)) if isinstance(matrix, Transposed) else (matrix, (row, column))
