"""Views of flat arrays in NumPy, and their products."""

import math
from dataclasses import replace

from ...graph.nodes import Array, Node
from ...graph.text import PRODUCT
from ...loops.tree import View
from .printer import NumpyPrinter, assignment, bracketed, has_axes

_THIN = 4  # a product is thin if its depth is so many times its shorter side
_LONGEST_CALL = 2**31  # multiplications; a longer product is cut into slabs, between which Python sees Ctrl-C


def view_text(printer: NumpyPrinter, view: View) -> str:
    """As a block of the array in another shape, if it is one."""
    if view.through:
        return _function_text(printer, view)
    moving = sorted((k for k, length in enumerate(view.shape) if length > 1), key=lambda k: -view.strides[k])
    order = [moving.pop(0) if length > 1 else k for k, length in enumerate(view.shape)]
    block = view.along(*order)
    if any(n > 1 and block.strides[k] != math.prod(block.shape[k + 1 :]) for k, n in enumerate(block.shape)):
        return f"strided({printer.array_name(view.array)}, {view.offset}, {view.shape}, {view.strides})"
    return _in_order(_block_text(printer, view.array, view.offset, block.shape), order)


def _function_text(printer: NumpyPrinter, view: View) -> str:
    """That of the data is worked out once, and in the order in which they lie."""
    order = sorted(range(len(view.shape)), key=lambda k: -view.strides[k])
    plain = replace(view.along(*order), through="")
    text = f"np.{view.through}({view_text(printer, plain)})"
    if view.array.role == "parameter":
        name = printer.identifiers(view.along(*order), f"{view.array.name}_{view.through}")
        printer.constants[name], text = text, name
    return _in_order(text, order)


def _in_order(text: str, order: list[int]) -> str:
    """Undoes this ``order`` of the axes."""
    if order == sorted(order):
        return text
    return f"{text}.T" if len(order) == 2 else f"{text}.transpose{tuple(map(order.index, sorted(order)))}"


def _block_text(printer: NumpyPrinter, array: Array, offset: int, shape: tuple[int, ...]) -> str:
    own = tuple(length.data if length.op == "const" else 0 for length in array.shape)
    if has_axes(array) and own == shape:
        return printer.shaped_name(array)
    text, has_rows = printer.array_name(array), array.role in ("stage", "vector") and len(own) > 1
    if array.is_complex or math.prod(own) != math.prod(shape):
        text, has_rows = f"{text}{'.ravel()' * has_rows}[{offset}:{offset + math.prod(shape)}]", False
    return f"{text}.reshape({', '.join(map(str, shape))})" if has_rows or len(shape) > 1 else text


def contraction_lines(printer: NumpyPrinter, target: View, left: View, right: View, scale: Node) -> list[str]:
    (batch, height, width), depth = target.shape, left.shape[2]
    # OpenBLAS is quickest when a thin product has few rows. Any other is best laid out as its target is.
    is_thin = _THIN * min(height, width) <= depth
    if height == 1 or (width > 1 and (height > width if is_thin else target.strides[1] < target.strides[2])):
        target, left, right = target.transposed, right.transposed, left.transposed
    if batch == 1 and height * width * depth > _LONGEST_CALL:
        first, second, third = (view_text(printer, view.along(1, 2)) for view in (target, left, right))
        return bracketed("add_product(", [first, second, third, printer(scale)], ")")
    if batch == 1:
        axes = (1, 2) if target.shape[2] > 1 else (1,)
        target, left, right = target.along(*axes), left.along(1, 2), right.along(*axes)
    operator, scale = ("-=", -scale) if scale.data < 0 else ("+=", scale)
    product = f"{view_text(printer, left)} @ {view_text(printer, right)}"
    product = product if scale.is_const(1) else f"{printer(scale, PRODUCT)} * ({product})"
    return assignment(assignable(view_text(printer, target)), product, operator)


def assignable(text: str) -> str:
    return text if text.endswith("]") else f"{text}[:]"
