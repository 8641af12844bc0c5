"""Long loops in a model's library run in stretches, between which they look for Ctrl-C.

This is strip mining: the loop inside a stretch has no call and no exit, so it vectorises as the whole one did.
"""

from collections.abc import Callable, Sequence

from ...graph.integers import Loop, highest
from ...graph.nodes import Node
from ...graph.text import PRODUCT, SUM
from ..statements import indent, longest_runs
from .workspace import Workspace

_POLL = "newq_poll(work)"  # in library.c.jinja
START, STOP = "newq_start", "newq_stop"  # of a stretch
COUNTER = "int64_t newq_passes = 0;"
# A poll reads the clock, which costs under 1% of this many passes, even of the cheapest kind.
_STRETCH = 2**14
_SHORT_STRETCHES = 4  # to a usual one, where threads share them and should finish together
_SLAB = 64  # rows; the products take them four at a time, so a multiple of 4 changes no bit


def long_loop(loops: Sequence[Loop]) -> tuple[Loop | None, int]:
    """The innermost loop that may outlast a stretch, if any, and the most passes within one of its own."""
    within = 1
    for loop, length in zip(reversed(loops), reversed(longest_runs(loops)), strict=True):
        if within * length > _STRETCH:
            return loop, within
        within *= int(length)
    return None, within


def passes_in_stretch(within: int, is_shared: bool) -> int:
    """Of the loop that is cut."""
    return max(_STRETCH // (within * (_SHORT_STRETCHES if is_shared else 1)), 1)


def in_stretches(work: Workspace, start: str, stop: str, step: int, within: int, body: list[str]) -> list[str]:
    """Runs the ``body``, which goes from START to STOP, for each stretch."""
    stretch = [
        f"const int64_t {STOP} = newq_index_min({START} + {step}, {stop});",
        *body,
        _count(work, f"({STOP} - {START}) * {within}"),
    ]
    return [f"for (int64_t {START} = {start}; {START} < {stop}; {START} += {step}) {{", *indent(stretch), "}"]


def in_slabs(work: Workspace, depth: Node, height: Node, product: Callable[[Node, Node | str], str]) -> list[str]:
    """A product of matrices, of which ``product(first, count)`` adds some of the ``depth`` terms to ``height`` rows."""
    printer, graph = work.printer, work.graph
    if not work.is_watched or highest(depth, ()) * highest(height, ()) <= _STRETCH:
        return [product(graph.integer(0), depth)]
    first = graph.index("newq_start")
    printer.names[first] = "newq_start"
    slab = [
        product(first, f"newq_index_min({printer(depth, SUM)} - newq_start, {_SLAB})"),
        _count(work, f"{_SLAB} * {printer(height, PRODUCT)}"),
    ]
    return [
        f"for (int64_t newq_start = 0; newq_start < {printer(depth, SUM)}; newq_start += {_SLAB}) {{",
        *indent(slab),
        "}",
    ]


def _count(work: Workspace, passes: str) -> str:
    work.polls = True
    return f"if ((newq_passes += {passes}) >= {_STRETCH}) newq_passes = {_POLL};"
