"""A dense Hessian over pairs of points, written directly.

Each pass of a loop over pairs is alone in reaching its block. So it stores the block and its transpose, and only the
blocks on the diagonal are cleared, added to and mirrored.
"""

from dataclasses import replace

from ...graph.integers import Loop, highest, lowest
from ...graph.nodes import Array, Node
from ...loops.accesses import access_of
from ...loops.boxes import stride_of, terms_of
from ...loops.tree import Add, Kernel, Nest, Operation, Place, Store

_WIDEST = 6  # numbers for each point


def with_direct_blocks(kernel: Kernel) -> Kernel:
    """For a kernel that adds to the upper triangle and mirrors it. Any other stays as it is."""
    match kernel.steps:
        case [*steps, Operation("mirror", (Array() as hessian,))]:
            pass
        case _:
            return kernel
    places = {nest: [add.place for add in _additions(nest, hessian)] for nest in kernel.nests}
    is_contracted = any(isinstance(step, Operation) and hessian in access_of(step).changed for step in steps)
    if is_contracted or any(len(place) != 2 for own in places.values() for place in own):
        return kernel
    for nest in (nest for nest in places if len(nest.loops) == 2 and places[nest] and not nest.only_if):
        strides = (stride_of(row, loop.index) for row, _ in places[nest] for loop in nest.loops)
        width = next(filter(None, strides), 0)
        if not 0 < width <= _WIDEST or hessian.shape[0].data % width or not (pair := _pair_of(nest.loops)):
            continue
        blocks = [place for place in places[nest] if _points(place, width) == pair]
        others = [place for each, own in places.items() for place in own if each is not nest or place not in blocks]
        if blocks and all(_is_on_diagonal(place, width) for place in others):
            return _rewritten(replace(kernel, steps=steps), hessian, nest, blocks, width)
    return kernel


def _rewritten(kernel: Kernel, hessian: Array, nest: Nest, blocks: list[Place], width: int) -> Kernel:
    graph, size = hessian.shape[0].graph, hessian.shape[0].data
    direct = nest.doing([])
    for statement in nest.body:
        if isinstance(statement, Add) and statement.array is hessian and statement.place in blocks:
            statement = Store(hessian, (statement.place, statement.place[::-1]), statement.amount)
        direct.do(statement)
    steps = [direct if step is nest else step for step in kernel.steps]

    points = Loop(graph.index("block"), graph.integer(0), graph.integer(size // width))
    clearing, mirroring = Nest((points,)), Nest((points,))
    for down in range(width):
        for across in range(down, width):
            row, column = points.index * width + down, points.index * width + across
            clearing.do(Store(hessian, ((row, column),), graph.zero))
            if down < across:
                mirroring.do(Store(hessian, ((column, row),), graph.item(hessian, row * size + column)))
    steps += [mirroring] * (width > 1)
    if len(blocks) == width**2 and _takes_every_pair(nest.loops, size // width):
        return replace(kernel, steps=[clearing, *steps], overwritten=kernel.overwritten | {hessian})
    return replace(kernel, steps=steps)


def _additions(nest: Nest, hessian: Array) -> list[Add]:
    return [statement for statement in nest.body if isinstance(statement, Add) and statement.array is hessian]


def _points(place: Place, width: int) -> tuple[Node | None, ...]:
    """The row and the column as width * point + coordinate, with None for a position of another form."""
    points: list[Node | None] = []
    for position in place:
        graph = position.graph
        terms = terms_of(position)
        whole, coordinate = divmod(sum(term.data for term in terms if term.op == "const"), width)
        steps = (index * ((stride_of(position, index) or 0) // width) for index in position.free)
        point = graph.add(graph.integer(whole), *steps)
        points.append(point if point * width + coordinate is position else None)
    return tuple(points)


def _is_on_diagonal(place: Place, width: int) -> bool:
    row, column = _points(place, width)
    return row is not None and row is column


def _pair_of(loops: tuple[Loop, ...]) -> tuple[Node, Node] | None:
    """The two indices, the lesser first, if one is always less than the other."""
    first, second = (loop.index for loop in loops)
    if lowest(second - first, loops) > 0:
        return first, second
    return (second, first) if highest(second - first, loops) < 0 else None


def _takes_every_pair(loops: tuple[Loop, ...], points: int) -> bool:
    outer, inner = loops
    if not outer.is_fixed:
        return False
    start, stop = outer.start.data, outer.stop.data
    if inner.start is outer.index + 1 and inner.stop.is_const(points):
        return start == 0 and stop >= points - 1
    return inner.start.is_const(0) and inner.stop is outer.index and start <= 1 and stop == points
