"""A long nest as a function of one stretch of its outermost loop, which threads can share. See share.c."""

from collections.abc import Callable, Sequence

from ...graph.integers import Loop, highest, lowest
from ...graph.nodes import Array, Node
from ...graph.text import SUM
from ...loops.boxes import stride_of
from ..statements import indent
from .printer import wrapped
from .stretches import START, STOP
from .workspace import Workspace

SUMS = "newq_sums"  # those of one stretch


def are_apart(positions: Sequence[Node], loops: Sequence[Loop]) -> bool:
    """Whether each pass of the outermost loop has a part of the array to itself."""
    index = loops[0].index
    if not (stride := stride_of(positions[0], index)):
        return False
    offsets = [position - index * stride for position in positions]
    return max(highest(each, loops) for each in offsets) - min(lowest(each, loops) for each in offsets) < abs(stride)


def outlined(work: Workspace, body: Callable[[], list[str]], written: set[Array]) -> tuple[str, str]:
    """Makes a function of the statements. Gives its name, and the declaration of the ``newq_frame`` that it takes."""
    printer = work.printer
    arrays, sizes, printer.arrays, printer.sizes = printer.arrays, printer.sizes, {}, {}
    lines = body()
    members = {printer.array_name(array): _type_of(array, array in written) for array in list(printer.arrays)}
    members |= {printer(size): "const int64_t " for size in list(printer.sizes)}
    printer.arrays, printer.sizes = arrays | printer.arrays, sizes | printer.sizes
    name = f"newq_stretch{len(printer.functions) + 1}"
    fetched = [f"{kind}{member} = ((const {name}_frame *)newq_frame)->{member};" for member, kind in members.items()]
    members = members or {"0": "int newq_"}
    text = [
        "typedef struct {",
        *indent(f"{kind}{member};" for member, kind in members.items()),
        f"}} {name}_frame;",
        "",
        f"static void {name}(const void *newq_frame, int64_t {START}, int64_t {STOP}, double *{SUMS})",
        "{",
        *indent([f"(void)newq_frame, (void){SUMS};", *fetched, *lines]),
        "}",
    ]
    printer.functions.append("\n".join(wrapped(text)))
    return name, f"const {name}_frame newq_frame = {{{', '.join(members)}}};"


def shared_out(work: Workspace, function: str, frame: str, loop: Loop, step: int, places: list[str]) -> list[str]:
    """Runs the ``function`` on each stretch of ``step`` passes, and adds its sums to the ``places``."""
    printer, work.shares = work.printer, True
    limits = printer(loop.start, SUM), printer(loop.stop, SUM)
    lines = [frame] + [f"double {SUMS}[{len(places)}];"] * bool(places)
    lines += [
        printer.helper("share", function, "&newq_frame", *limits, step, SUMS if places else "NULL", len(places), "work")
    ]
    return ["{", *indent(lines + [f"{place} += {SUMS}[{k}];" for k, place in enumerate(places)]), "}"]


def _type_of(array: Array, is_written: bool) -> str:
    is_pointer = bool(array.shape) or array.role == "stage"
    return "const " * (not is_written) + ("int64_t " if array.is_integer else "double ") + "*" * is_pointer
