"""A sparse Hessian whose entries lie on a few diagonals, as a stencil's do.

The loops add to those diagonals, which vectorises and needs no slots. Then the compressed rows are written in one pass.
"""

from dataclasses import replace

from ...graph.nodes import Array, Node
from ...loops.tree import Add, AddOuter, AddRow, Enter, Kernel, Nest, Sparse, Statement
from ..statements import indent
from .printer import CPrinter

_MOST_BANDS = 16  # on or above the main diagonal; each takes as much memory as the gradient

Bands = dict[int, Array]  # by how far each lies above the main diagonal; an entry stands at its row


def with_bands(kernel: Kernel) -> tuple[Kernel, Bands]:
    """The kernel as it is, and no bands, unless all that it adds to a sparse Hessian lies in some."""
    hessian = kernel.sparse
    if not (hessian and hessian.is_symmetric):
        return kernel, {}
    offsets = {_offset(each) for nest in kernel.nests for each in nest.body if _adds_to(hessian, each)}
    upper = sorted({0, *(abs(offset) for offset in offsets if offset is not None)})
    if None in offsets or len(upper) > _MOST_BANDS:
        return kernel, {}
    bands = {offset: Array(f"band{offset}", (hessian.height,), "stage") for offset in upper}
    steps = [_into(bands, hessian, step) if isinstance(step, Nest) else step for step in kernel.steps]
    return replace(kernel, steps=steps, arrays=kernel.arrays | {band: band.shape for band in bands.values()}), bands


def compressing(printer: CPrinter, bands: Bands, hessian: Sparse, pattern: str) -> list[str]:
    """Copies the bands to the entries. ``pattern`` is the stem of the names of its starts and columns."""
    row, at, end = (printer.identifiers((compressing, name), name) for name in ("row", "at", "end"))
    entries, offsets = printer.array_name(hessian.entries), sorted({*bands, *(-offset for offset in bands)})

    def shifted(name: str, offset: int) -> str:
        return f"{name} {'-' if offset < 0 else '+'} {abs(offset)}" if offset else name

    values = [f"{printer.array_name(bands[abs(offset)])}[{shifted(row, min(offset, 0))}]" for offset in offsets]
    full = [f"{entries}[{shifted(at, k)}] = {value};" for k, value in enumerate(values)]
    partial = [
        f"if ({at} < {end} && {pattern}_columns[{at}] == {shifted(row, offset)}) {entries}[{at}++] = {value};"
        for offset, value in zip(offsets, values, strict=True)
    ]
    body = [f"int64_t {at} = {pattern}_starts[{row}];", f"const int64_t {end} = {pattern}_starts[{row} + 1];"]
    body += [f"if ({end} - {at} == {len(offsets)}) {{", *indent(full), "} else {", *indent(partial), "}"]
    header = f"for (int64_t {row} = 0; {row} < {printer(hessian.height)}; {row}++) {{"
    return ["", "/* From the bands to compressed rows */", header, *indent(body), "}"]


def _adds_to(hessian: Sparse, statement: Statement) -> bool:
    return isinstance(statement, Enter | AddRow | AddOuter) and statement.target is hessian


def _offset(statement: Statement) -> int | None:
    gap: Node | None = statement.place[1] - statement.place[0] if isinstance(statement, Enter) else None
    return gap.data if gap and gap.op == "const" else None


def _into(bands: Bands, hessian: Sparse, nest: Nest) -> Nest:
    """What goes below the main diagonal is left out, since it goes above it too."""
    banded = nest.doing([])
    for statement in nest.body:
        if not (isinstance(statement, Enter) and statement.target is hessian):
            banded.do(statement)
        elif (offset := _offset(statement)) is not None and offset >= 0:
            banded.do(Add(bands[offset], statement.place[:1], statement.amount))
    return banded
