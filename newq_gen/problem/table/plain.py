"""The quick way through a long text: NumPy's own reader, for each block whose every line is a row of plain numbers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .cells import COMMENT_MARKS
from .grid import Row
from .layout import TableLayout
from .text import TextGrid

_SWAP_MARKS = str.maketrans(".,", ",.")


class Plain(NamedTuple):
    line: int  # the first
    numbers: np.ndarray  # for each name, its column


def rows_and_blocks(layout: TableLayout, mark: str | None) -> Iterator[Row | Plain]:
    """The grid's rows, with blocks that are plain with the decimal ``mark`` in place of theirs. None asks for rows."""
    grid = layout.grid
    if not (mark and isinstance(grid, TextGrid) and layout.explained) or grid.delimiter == "  " or layout.ends_in_words:
        yield from grid.rows()
        return
    # The rows that settled the layout, and those of the last two blocks, which hold the foot, are looked at one by one.
    starts = {block.line: index for index, block in enumerate(grid.blocks[:-2]) if block.line > layout.sample[-1][0]}
    rows = grid.rows()
    while row := next(rows, None):
        first = index = starts.get(row[0], 0)
        while index and grid.blocks[index].line in starts:
            if (numbers := _read(grid.blocks[index].text, layout, mark)) is None:
                del starts[grid.blocks[index].line]
            else:
                yield Plain(grid.blocks[index].line, numbers)
                index += 1
        if index == first:
            yield row
        else:
            rows = grid.rows(index)


def _read(text: str, layout: TableLayout, mark: str) -> np.ndarray | None:
    if any(each[0] in text and each in text for each in COMMENT_MARKS):  # one character is found much sooner
        return None
    delimiter = layout.grid.delimiter
    if mark == ",":
        text, delimiter = text.translate(_SWAP_MARKS), delimiter.translate(_SWAP_MARKS)
    numbers = _load(text, layout, delimiter)
    return _load(_with_gaps_filled(text, delimiter), layout, delimiter) if numbers is None else numbers


def _with_gaps_filled(text: str, delimiter: str) -> str:
    text = "\n" + text.replace("NA", "nan")
    if delimiter != " ":
        for before, after in (delimiter, delimiter), (delimiter, delimiter), ("\n", delimiter), (delimiter, "\n"):
            text = text.replace(before + after, f"{before}nan{after}")
    return text[1:]


def _load(text: str, layout: TableLayout, delimiter: str) -> np.ndarray | None:
    lines = text.split("\n")[:-1]
    if layout.usual_length < layout.width or not lines[0].strip() or lines[-1].count('"') % 2:
        return None
    # Of the other cells it only matters how many there are, and that those beyond the last column are empty.
    fields = [(str(place), float if place in layout.places else "U1") for place in range(layout.usual_length)]
    try:
        rows = np.loadtxt(lines, fields, comments=None, delimiter=delimiter.strip(" ") or None, quotechar='"', ndmin=1)
    except ValueError:
        return None
    numbers = np.array([rows[str(place)] for place in layout.places])
    is_odd = len(rows) != len(lines) or np.isinf(numbers).any() or np.isnan(numbers).all(axis=0).any()
    return None if is_odd or any((rows[name] != "").any() for name, _ in fields[layout.width :]) else numbers
