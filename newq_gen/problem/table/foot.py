"""The rows at the foot of a table that are no data: closing lines, and a block of totals or statistics."""

import itertools
import re
from collections.abc import Sequence

from .cells import Aggregate, Cell, Kind, as_texts, is_missing, is_number, kind_of
from .grid import Row
from .layout import TableLayout

_SUMMARY = re.compile(
    r"\W*((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|min|max|count|variance"
    r"|std|sd|sem|rsd|st(andar)?d?\W*(dev|err)\w*)\W*",
    re.IGNORECASE,
)
_MOST_SUMMARY_ROWS = 12


def count_foot(layout: TableLayout, rows: Sequence[Row]) -> int:
    """How many of the last ``rows`` are the foot.

    A block of statistics begins with a label such as "Mean", has such labels in half of its rows, and repeats none.
    """
    upwards = rows[::-1]
    closing = _count_closing(layout, upwards)
    last = upwards[closing : closing + _MOST_SUMMARY_ROWS]
    labels = [summary_label(layout, cells) for _, cells in last]
    count = max(
        (k for k in range(1, len(last) + 1) if labels[k - 1] and 2 * sum(map(bool, labels[:k])) >= k), default=0
    )
    words = [label for label in labels[:count] if isinstance(label, str)]
    above = [cells for line, cells in layout.numeric_rows if count and line < last[count - 1][0]]
    if not above or len(set(words)) < len(words) or any(summary_label(layout, cells) for cells in above):
        return closing
    return closing + count + _count_closing(layout, upwards[closing + count :])


def summary_label(layout: TableLayout, cells: Sequence[Cell]) -> str | bool:
    """The word that marks a row of statistics; or just whether a workbook's formulas make it one."""
    words = (cell for cell in cells if isinstance(cell, str) and _SUMMARY.fullmatch(cell))
    return next(words, any(isinstance(cell, Aggregate) for cell in layout.used(cells)))


def could_be_data(layout: TableLayout, cells: Sequence[Cell]) -> bool:
    """Whether a user might miss this row: it has a number, or something in each column that is used."""
    return any(map(is_number, cells)) or (len(cells) == layout.usual_length and all(layout.used(cells)))


def _count_closing(layout: TableLayout, upwards: Sequence[Row]) -> int:
    return sum(1 for _ in itertools.takewhile(lambda row: _is_closing(layout, row[1]), upwards))


def _is_closing(layout: TableLayout, cells: Sequence[Cell]) -> bool:
    """Neither a row of numbers, nor one with a damaged cell, which is to be reported."""
    kinds = [kind_of(cell) for cell in cells if not is_missing(cell)]
    if all(is_number(cell) or is_missing(cell) for cell in layout.used(cells)):
        return bool(kinds) and Kind.NUMBER not in kinds
    if set(kinds) == {Kind.WORD}:
        return True
    first = layout.explained[0] if layout.explained else cells
    if kind_of(first[0]) in (Kind.NUMBER, Kind.DATE) and kind_of(cells[0]) is Kind.WORD:
        return True
    has_form = len(kinds) >= min(layout.width, 2) and (layout.grid.shows_gaps or len(cells) == layout.usual_length)
    return not has_form and _count_numbers(cells) < _count_numbers(first)


def _count_numbers(cells: Sequence[Cell]) -> int:
    return sum(map(is_number, " ".join(as_texts(cells)).split()))
