"""The quick way through a long text: NumPy's own reader, for each block whose every line is a row of plain numbers."""

import io
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .cells import COMMENT_MARKS
from .grid import Row
from .layout import TableLayout
from .text import Block, TextGrid

_SWAP_MARKS = str.maketrans(".,", ",.")


class Plain(NamedTuple):
    lines: np.ndarray
    numbers: np.ndarray  # for each name, its column


def rows_and_blocks(layout: TableLayout, mark: str | None) -> Iterator[Row | Plain]:
    """The grid's rows, with blocks that are plain with the decimal ``mark`` in place of theirs. None asks for rows."""
    grid = layout.grid
    if not (mark and isinstance(grid, TextGrid) and layout.explained) or grid.delimiter == "  " or layout.ends_in_words:
        yield from grid.rows()
        return
    # The rows that settled the layout, and those of the last two blocks, which hold the foot, are looked at one by one.
    starts = {block.line: index for index, block in enumerate(grid.blocks[:-2]) if block.line > layout.sample[-1][0]}
    index = 0
    while True:
        for row in grid.rows(index):
            if row[0] in starts:
                break
            yield row
        else:
            return
        index = starts[row[0]]
        while starts.pop(grid.blocks[index].line, None) and (plain := _read(grid.blocks[index], layout, mark)):
            yield plain
            index += 1


def _read(block: Block, layout: TableLayout, mark: str) -> Plain | None:
    text, delimiter = block.text, layout.grid.delimiter
    lines = block.line + np.arange(text.count("\n"))
    # Below a first column of labels, a comment may be a row that was struck out, which has to be reported.
    skipped = ("\n", "# ") if 0 in layout.places else ("\n",)
    if "#" in text or text.startswith("\n") or "\n\n" in text:
        written = list(io.StringIO(text))
        is_kept = [not line.startswith(skipped) for line in written]
        text, lines = "".join(itertools.compress(written, is_kept)), lines[is_kept]
    if not text or any(each[0] in text and each in text for each in COMMENT_MARKS):  # one character is found sooner
        return None
    if mark == ",":
        text, delimiter = text.translate(_SWAP_MARKS), delimiter.translate(_SWAP_MARKS)
    numbers = _load(text, layout, delimiter)
    numbers = _load(_with_gaps_filled(text, delimiter), layout, delimiter) if numbers is None else numbers
    return None if numbers is None else Plain(lines, numbers)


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
