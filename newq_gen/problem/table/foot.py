"""The rows at the foot of a table that are no data: closing lines, and totals."""

import itertools
import re
from collections.abc import Sequence

from .cells import Cell, Kind, is_missing, is_number, kind_of
from .grid import Row
from .layout import TableLayout

_SUMMARY = re.compile(
    r"\W*((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std|sd|count)\W*", re.I
)
_MOST_SUMMARY_ROWS = 7


def count_foot(layout: TableLayout, rows: Sequence[Row]) -> int:
    """How many of the last ``rows`` are the foot. "Total" and "Mean" mark it only if no row above has such a label."""
    foot = list(itertools.takewhile(lambda row: _is_summary(row[1]) or _is_closing(layout, row[1]), reversed(rows)))
    above = [cells for line, cells in layout.numeric_rows if foot and line < foot[-1][0]]
    summaries = sum(_is_summary(cells) for _, cells in foot)
    if above and not any(map(_is_summary, above)) and summaries <= _MOST_SUMMARY_ROWS:
        return len(foot)
    return sum(1 for _ in itertools.takewhile(lambda row: _is_closing(layout, row[1]), foot))


def could_be_data(layout: TableLayout, cells: Sequence[Cell]) -> bool:
    """Whether a user might miss this row: it has a number, or something in each column that is used."""
    return any(map(is_number, cells)) or (len(cells) == layout.usual_length and all(layout.used(cells)))


def _is_summary(cells: Sequence[Cell]) -> bool:
    return any(_SUMMARY.fullmatch(str(cell)) for cell in cells)


def _is_closing(layout: TableLayout, cells: Sequence[Cell]) -> bool:
    """Neither a row of numbers, nor one with a damaged cell, which is to be reported."""
    kinds = [kind_of(cell) for cell in cells if not is_missing(cell)]
    if all(is_number(cell) or is_missing(cell) for cell in layout.used(cells)):
        return bool(kinds) and Kind.NUMBER not in kinds
    begins_with_numbers = any(kind_of(first[0]) in (Kind.NUMBER, Kind.DATE) for first in layout.explained[:1])
    is_prose = begins_with_numbers and kind_of(cells[0]) is Kind.WORD
    has_form = len(kinds) >= min(layout.width, 2) and (layout.grid.shows_gaps or len(cells) == layout.usual_length)
    return is_prose or not has_form or set(kinds) == {Kind.WORD}
