"""From a file's bytes to its columns."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ...errors import ProblemError
from ...runtime.rows import warn_caller
from .body import Body
from .cells import OTHER_MARK
from .grid import Grid
from .header import find_header
from .layout import TableLayout, aligned
from .names import COLUMN_OPTION, single_places
from .numbers import parse_columns, proven_mark
from .text import text_readings
from .workbook import sheets

# Where semicolons divide the cells, it is mostly because the comma is the decimal mark.
_USUAL_MARKS = {";": ","}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
}


def read_file(
    path: str | os.PathLike[str], wanted: Mapping[str, str], decimal: str | None, sheet: str | None, sigma: str | None
) -> dict[str, np.ndarray]:
    """Each name's column, by the heading or number ``wanted`` for it, with NaN for missing values."""
    try:
        content = Path(path if os.path.exists(path) else os.path.expanduser(path)).read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ProblemError(f"cannot read the table {os.fspath(path)!r:.200}: {cause}") from None
    try:
        return _columns(_find_layout(content, wanted, sheet), wanted, decimal, sigma)
    except ProblemError as error:
        raise ProblemError(f"{os.fspath(path)}: {error}") from None


def _find_layout(content: bytes, wanted: Mapping[str, str], sheet: str | None) -> TableLayout:
    layout = find_header(_readings(content, sheet), wanted)
    remedy = f"rename a column, or choose one by its number with {COLUMN_OPTION.format('{name}=NUMBER')}"
    single_places(layout.found, wanted, layout.headings, remedy)
    if layout.doubt:
        warn_caller(layout.doubt)
    return aligned(layout)


def _readings(content: bytes, sheet: str | None) -> Iterator[list[Grid]]:
    if content.startswith(b"PK\x03\x04"):
        return iter([sheets(content, sheet)])
    if sheet is not None:
        raise ProblemError("it is not an xlsx workbook, so it has no sheets")
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise ProblemError(f"it is {kind}; save it as CSV or xlsx")
    return text_readings(content)


def _columns(
    layout: TableLayout, wanted: Mapping[str, str], decimal: str | None, sigma: str | None
) -> dict[str, np.ndarray]:
    usual_mark = _USUAL_MARKS.get(layout.grid.delimiter, ".")
    first_cells = [str(cell).strip() for cells in layout.explained for cell in layout.used(cells)]
    mark = decimal or proven_mark(first_cells) or usual_mark
    body = Body(layout, wanted, mark)
    if body.plain and not decimal and any(OTHER_MARK[mark] in "".join(map(str, c)) for c in body.cells.values()):
        body = Body(layout, wanted, None)  # with both marks about, every cell has a say in which is the decimal one

    def where(name: str, line: int) -> str:
        place = layout.found[name][0]
        heading = layout.headings[place].strip()
        return f"{layout.grid.place(line)}, column {repr(heading) if heading else place + 1}"

    columns = parse_columns(
        body.cells, lambda name, index: where(name, body.lines[index]), decimal=decimal, usual_marks=usual_mark
    )
    lines = np.concatenate([body.lines, *(plain.lines for plain in body.plain)])
    order = np.argsort(lines, kind="stable")
    for index, name in enumerate(columns):
        columns[name] = np.concatenate([columns[name], *(plain.numbers[index] for plain in body.plain)])[order]
    if sigma is not None:
        is_complete = ~np.any([np.isnan(column) for column in columns.values()], axis=0)
        if (bad := np.flatnonzero((columns[sigma] <= 0) & is_complete)).size:
            place = where(sigma, lines[order[bad[0]]])
            raise ProblemError(f"{place}: sigma must be positive, not {columns[sigma][bad[0]]:g}")
    for remark in body.remarks:
        warn_caller(remark)
    return columns
