"""The large products of a dense Hessian, as operations on views.

The Jacobian of a stage that is linear in the variables may be a copy of the data. Then the data are read in its place.
"""

import math
from dataclasses import replace

from ..graph.nodes import Array
from .accesses import access_of
from .boxes import length_of, view_at
from .monomials import Monomial
from .plans import LONGEST, in_place
from .tree import Add, Kernel, Nest, Operand, Operation, Step, Transposed, View, position_in

LEAST_MULTIPLICATIONS = 2**22  # the plain loops take about a millisecond for so many
_NARROWEST = 16  # variables; with fewer, the plain loops are as quick


def with_dense_products(kernel: Kernel) -> Kernel:
    steps = [_on_views(step) if isinstance(step, Operation) else step for step in kernel.steps]
    kernel = replace(kernel, steps=steps)
    viewed = (
        each.array for step in steps if isinstance(step, Operation) for each in step.operands if isinstance(each, View)
    )
    for array in dict.fromkeys(array for array in viewed if array in kernel.arrays and len(array.shape) == 2):
        kernel = _without_copy(kernel, array)
    return kernel


def _whole(matrix: object) -> View | None:
    array = matrix.array if isinstance(matrix, Transposed) else matrix
    if not isinstance(array, Array) or not all(n.op == "const" and 1 < n.data <= LONGEST for n in array.shape):
        return None
    height, width = (length.data for length in array.shape)
    view = View(array, 0, (1, height, width), (0, width, 1))
    return view.transposed if isinstance(matrix, Transposed) else view


def _on_views(operation: Operation) -> Operation:
    if operation.name not in ("add_squares", "add_product"):
        return operation
    target, left, right = operation.operands
    if not ((whole := _whole(target)) and (rows := _whole(right))):
        return operation
    if rows.shape[2] < _NARROWEST or whole.shape[1] * math.prod(rows.shape) < LEAST_MULTIPLICATIONS:
        return operation
    if operation.name == "add_squares":
        return Operation("add_squares", (target, left, rows.along(1, 2)))
    return Operation("contract", (whole, _whole(left), rows, rows.array.shape[0].graph.one))


def _without_copy(kernel: Kernel, array: Array) -> Kernel:
    """If one statement fills the array from the data, and only whole views of it are read."""
    accesses = [(step, access_of(step)) for step in kernel.steps]
    writers = [step for step, access in accesses if array in access.changed]
    if len(writers) != 1 or not isinstance(nest := writers[0], Nest) or not (source := _source(nest, array)):
        return kernel
    steps: list[Step] = []
    for step, access in accesses:
        if step is nest:
            step = nest.doing(each for each in nest.body if not (isinstance(each, Add) and each.array is array))
        if isinstance(step, Operation):
            step = replace(step, operands=tuple(_moved(each, array, source) for each in step.operands))
        if array in access.needed and array in access_of(step).needed:
            return kernel
        steps += [step] if isinstance(step, Operation) or step.body else []
    return replace(kernel, steps=steps, arrays={own: shape for own, shape in kernel.arrays.items() if own is not array})


def _source(nest: Nest, array: Array) -> View | None:
    """The data that the nest copies to all of the matrix."""
    adds = [each for each in nest.body if isinstance(each, Add) and each.array is array]
    if len(adds) != 1 or nest.only_if or adds[0].amount.varies or not all(loop.is_fixed for loop in nest.loops):
        return None
    (add,), whole = adds, _whole(array)
    axes = [(), *(tuple(loop for loop in nest.loops if loop.index in index.free) for index in add.place)]
    if not whole or length_of(nest.loops) != math.prod(whole.shape):
        return None
    is_whole = view_at(array, position_in(array, add.place), axes) == whole
    return in_place(Monomial(factors=(add.amount,)), axes) if is_whole else None


def _moved(operand: Operand, array: Array, source: View) -> Operand:
    whole = _whole(array)
    assert whole
    return (
        {whole: source, whole.along(1, 2): source.along(1, 2)}.get(operand, operand)
        if isinstance(operand, View)
        else operand
    )
