"""What the form of a position tells: whether passes can meet there, and whether it is a slice."""

import math
from collections.abc import Sequence

from ...graph.integers import Loop, highest, lowest
from ...graph.nodes import Node, walk
from ...loops.boxes import index_steps


def is_distinct(position: Node, loops: Sequence[Loop], counter: Node | None) -> bool:
    """Whether no two passes have the same: each index must step further than those before it can reach together."""
    if (steps := index_steps(position)) is None:
        return False
    if counter in steps:
        return len(steps) == 1
    reach = 0.0
    for loop in sorted(loops, key=lambda loop: abs(steps.get(loop.index, 0))):
        if not (step := abs(steps.get(loop.index, 0))) > reach:
            return False
        reach += step * (highest(loop.index, loops) - lowest(loop.index, loops))
    return True


def as_slices(position: Node, loops: Sequence[Loop], shape: Sequence[float] = (math.inf,)) -> str:
    """The flat position as slices of an array of this shape, with an axis for each loop of the nest.

    It is empty unless the loops are fixed, and each rises along an axis of its own, in the order of the axes.
    """
    steps = index_steps(position)
    is_known = all(node.op in ("const", "index", "add", "mul", "neg") for node in walk([position]))
    is_box = all(loop.is_fixed and loop.start.data < loop.stop.data for loop in loops)
    if not (steps and is_known and is_box and min(steps.values()) > 0 and (first := lowest(position, loops)) >= 0):
        return ""
    parts, pending, rest = list[str](), list(loops), int(first)
    for axis, length in enumerate(shape):
        while pending and pending[0].index not in steps:
            parts, pending = [*parts, "None"], pending[1:]
        stride = int(math.prod(shape[axis + 1 :]))
        start, rest = divmod(rest, stride)
        step, remainder = divmod(steps[pending[0].index], stride) if pending else (0, 0)
        if not step or remainder:
            parts.append(str(start))
            continue
        if (last := start + step * (pending[0].stop.data - pending[0].start.data - 1)) >= length:
            return ""
        parts, pending = [*parts, f"{start}:{last + 1}" + f":{step}" * (step > 1)], pending[1:]
    return "" if any(loop.index in steps for loop in pending) else ", ".join(parts + ["None"] * len(pending))
