"""What the form of a position tells: whether passes can meet there, and whether it is a slice."""

import math
from collections.abc import Sequence

from ...graph.integers import Loop, highest, lowest
from ...graph.nodes import Node, split_coefficient


def is_distinct(position: Node, loops: Sequence[Loop], counter: Node | None) -> bool:
    """Whether no two passes have the same: each index must step further than those before it can reach together."""
    if (steps := _steps(position)) is None:
        return False
    if counter in steps:
        return len(steps) == 1
    reach = 0.0
    for loop in sorted(loops, key=lambda loop: abs(steps.get(loop.index, 0))):
        if not (step := abs(steps.get(loop.index, 0))) > reach:
            return False
        reach += step * (highest(loop.index, loops) - lowest(loop.index, loops))
    return True


def as_slice(position: Node, loops: Sequence[Loop]) -> str:
    """Empty unless the position rises in even steps through one loop of fixed length."""
    if len(loops) != 1 or not loops[0].is_fixed or loops[0].start.data >= loops[0].stop.data:
        return ""
    first, last = lowest(position, loops), highest(position, loops)
    if (step := (_steps(position) or {}).get(loops[0].index, 0)) <= 0 or not math.isfinite(last - first) or first < 0:
        return ""
    return f"{int(first)}:{int(last) + 1}" + f":{step}" * (step > 1)


def _steps(position: Node) -> dict[Node, int] | None:
    """The coefficient of each index, if it is linear in them."""
    steps = {}
    for term in position.args if position.op == "add" else [position]:
        coefficient, factors = split_coefficient(term)
        if len(factors) == 1 and factors[0].op == "index":
            steps[factors[0]] = coefficient
        elif term.free:
            return None
    return steps
