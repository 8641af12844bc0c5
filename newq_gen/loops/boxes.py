"""Nests whose limits are all numbers, and the positions in them that are linear in the indices."""

import math
from collections.abc import Iterable, Sequence

from ..graph.integers import Loop
from ..graph.nodes import Array, Node, split_coefficient
from ..program.passes import number_of_pass
from .tree import View

Axis = tuple[Loop, ...]  # loops that count as one, the slowest first


def length_of(loops: Iterable[Loop]) -> int:
    return math.prod(max(loop.stop.data - loop.start.data, 0) for loop in loops)


def terms_of(position: Node) -> tuple[Node, ...]:
    return position.args if position.op == "add" else (position,)


def index_steps(position: Node) -> dict[Node, int] | None:
    """The coefficient of each index, if it is linear in them."""
    steps = {}
    for term in terms_of(position):
        coefficient, factors = split_coefficient(term)
        if len(factors) == 1 and factors[0].op == "index":
            steps[factors[0]] = coefficient
        elif term.free:
            return None
    return steps


def stride_of(position: Node, index: Node) -> int | None:
    """How far an integer moves with each step of the index, if that is a constant."""
    stride = 0
    for term in terms_of(position):
        if index in term.free:
            coefficient, factors = split_coefficient(term)
            if factors != (index,):
                return None
            stride += coefficient
    return stride


def place_of_pass(loops: Sequence[Loop]) -> Node:
    """In an array with one entry for each."""
    return number_of_pass(loops, loops[0].index.graph)[0]


def view_at(array: Array, position: Node, axes: Sequence[Axis]) -> View | None:
    """What the passes find at ``position``, if that moves along each axis in equal steps, and never backwards."""
    steps, loops = index_steps(position), [loop for axis in axes for loop in axis]
    rest = [term for term in terms_of(position) if not term.free]
    if steps is None or steps.keys() - {loop.index for loop in loops} or any(term.op != "const" for term in rest):
        return None
    strides = []
    for axis in axes:
        moving = [loop for loop in axis if length_of([loop]) > 1]
        stride = steps.get(moving[-1].index, 0) if moving else 0
        expected = (stride * length_of(moving[k:]) for k in range(1, len(moving) + 1))
        if stride < 0 or [steps.get(loop.index, 0) for loop in moving] != list(expected):
            return None
        strides.append(stride)
    offset = sum(term.data for term in rest) + sum(steps.get(loop.index, 0) * loop.start.data for loop in loops)
    return View(array, offset, tuple(map(length_of, axes)), tuple(strides))


def never_meets(view: View) -> bool:
    """Whether each stride is longer than the shorter ones can reach together, so that all the entries are distinct."""
    reach = 0
    for stride, length in sorted(zip(view.strides, view.shape, strict=True)):
        if length > 1 and stride <= reach:
            return False
        reach += stride * (length - 1)
    return True
