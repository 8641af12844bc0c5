"""The layout of a grid whose columns are all given by number, so that it needs no header."""

import dataclasses
import itertools
import statistics
from collections.abc import Iterator, Mapping, Sequence

from .cells import Cell, Kind, as_texts, filled_width, is_comment, is_number, kind_of
from .grid import Grid, Row
from .layout import SAMPLE_ROWS, TableLayout, sample_of
from .names import counted, heading_or_number, match_headings, match_or_count


def numbered_layouts(grid: Grid, head: Sequence[Row], wanted: Mapping[str, str]) -> Iterator[TableLayout]:
    """For columns that are all given by number, the table starts at the first row that is like the later ones."""
    rows = [(line, cells) for line, cells in head if not is_comment(cells) and any(map(is_number, cells))]
    if not rows:
        return
    # Each number has a vote, so that a title with one in it does not outvote a row.
    votes = [(len(cells), reach) for _, cells in rows for reach in [_reach(cells)] * sum(map(is_number, cells))]
    width, reach = map(statistics.mode, zip(*votes, strict=True))
    # A note may be there or not.
    rows = [
        (line, [*cells, *[""] * width][:width]) for line, cells in rows if len(cells) == width or _reach(cells) == reach
    ]
    later = [cells for _, cells in rows[len(rows) // 2 :][:SAMPLE_ROWS]]
    usual = [statistics.mode(map(kind_of, column)) for column in zip(*later, strict=True)]
    has_header = any(line < rows[0][0] and filled_width(cells) == width for line, cells in head)
    has_corner = not has_header and {cells[0] == "" for _, cells in rows[1:]} == {False}
    above = list(itertools.takewhile(lambda row: _stands_above(row[1], usual, has_corner), rows))
    by_number = counted(wanted, width)
    all_count = len(by_number) == len(wanted)
    # Numbers that count no column are headings, so a first row that has them all is no data.
    if not (above or all_count) and len(match_headings(wanted, as_texts(rows[0][1]))) == len(wanted):
        above = rows[:1]
    headings = as_texts(above[-1][1]) if above else [""] * width
    found = by_number if all_count else match_or_count(wanted, headings)
    if len(found) < len(wanted) or len(above) == len(rows):
        return
    start, first = rows[len(above)]
    sample = sample_of(row for row in head if row[0] >= start)
    layout = TableLayout(grid, start - 1, [""] * width, found, "", sample)
    doubt = heading_or_number(wanted, headings, found) if all_count else ""
    if not doubt and all_count and above and layout.explains(above[-1][1]):
        doubt = f"{grid.place(above[-1][0])} has numbers, but is unlike the rows below, so it was taken for headings"
    if not above and _may_be_headings(layout.used(first), [layout.used(cells) for cells in layout.explained[1:]]):
        doubt = f"{grid.place(start)} was taken for data; if its whole numbers are headings, put # before it"
    yield dataclasses.replace(layout, doubt=doubt)


def _reach(cells: Sequence[Cell]) -> int:
    """The place of the last number."""
    return max(place for place, cell in enumerate(cells) if is_number(cell))


def _stands_above(cells: Sequence[Cell], usual: Sequence[Kind], has_corner: bool) -> bool:
    """Whether a row has a word over a column of numbers or dates, or is the only one to begin with an empty cell."""
    over_values = [kind_of(cell) for cell, kind in zip(cells, usual, strict=True) if kind in (Kind.NUMBER, Kind.DATE)]
    return Kind.WORD in over_values or (cells[0] == "" and has_corner)


def _may_be_headings(first: Sequence[Cell], others: Sequence[Sequence[Cell]]) -> bool:
    """Distinct whole numbers, over columns that have no others."""

    def is_whole(cell: Cell) -> bool:
        return as_texts([cell])[0].strip().isdecimal()

    is_alone = len(others) > 1 and not any(all(map(is_whole, cells)) for cells in others)
    return is_alone and all(map(is_whole, first)) and len(set(first)) == len(first)
