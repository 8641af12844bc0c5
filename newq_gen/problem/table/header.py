"""Choosing the row that names the columns, and with it the grid that the file is meant to be read in."""

import itertools
import statistics
from collections.abc import Iterable, Mapping, Sequence

from ...errors import ProblemError
from ...layout import listing
from .cells import filled_width, is_comment, is_number
from .grid import Grid, Row
from .layout import TableLayout, sample_of
from .named import LEADING_WORDS, named_layouts, spellings
from .names import COLUMN_OPTION, describe_headings, match_or_count
from .numbered import numbered_layouts

HEAD_ROWS = 2000  # in which the header is looked for


def find_header(readings: Iterable[list[Grid]], wanted: Mapping[str, str]) -> TableLayout:
    """The header that has a column for each name. ``wanted`` gives each name's heading, or its number."""
    first: list[tuple[Grid, list[Row]]] = []
    for grids in readings:
        heads = [(grid, _head(grid)) for grid in grids]
        first = first or heads
        search = numbered_layouts if all(heading.isdecimal() for heading in wanted.values()) else named_layouts
        if layouts := [layout for grid, head in heads for layout in search(grid, head, wanted)]:
            return _choose(layouts)
        if all(heading.isascii() for heading in wanted.values()):
            break  # no other code page would spell them differently
    raise ProblemError(_absence(first, wanted))


def _head(grid: Grid) -> list[Row]:
    rows = []
    try:
        for row in itertools.islice(grid.rows(), HEAD_ROWS):
            if filled_width(row[1]):
                rows.append(row)
    except ProblemError:
        # Quotes that make no sense with this delimiter may do so with another. If not, reading the body says so.
        if grid.sheet is not None:
            raise
    return rows


def _choose(layouts: Sequence[TableLayout]) -> TableLayout:
    # "Plot: y against t" is a title if anything below it could be the header.
    lowest = max(layout.line for layout in layouts)
    layouts = [layout for layout in layouts if layout.line == lowest or not LEADING_WORDS.match(layout.lead)]
    surest = {layout.line: layout.division for layout in sorted(layouts, key=lambda layout: layout.division)}
    layouts = [layout for layout in layouts if layout.grid.shows_gaps or layout.division == surest[layout.line]]
    sheets = dict.fromkeys(layout.grid.sheet for layout in layouts if layout.explained)
    if len(sheets) > 1:
        raise ProblemError(
            f"the sheets {listing(map(repr, sheets))} all have these columns; "
            "choose one with --sheet (in Python, `sheet` of a Table)"
        )
    highest = max(layout.rank for layout in layouts)
    best = [layout for layout in layouts if layout.rank == highest]
    chosen = max(best, key=lambda layout: (layout.line, layout.grid.shows_gaps))
    for other in best:  # among comments there is no telling a title from the header
        if chosen.lead and other.line != chosen.line and other.found != chosen.found:
            raise ProblemError(
                f"lines {other.line} and {chosen.line} could each be the header; uncomment the right one"
            )
    return chosen


def _absence(heads: Sequence[tuple[Grid, list[Row]]], wanted: Mapping[str, str]) -> str:
    """Why no header was found, with the headings of the row that looks most like one."""
    if not any(head for _, head in heads):
        return "it is empty"
    grid, head = max(heads, key=lambda pair: sum(is_number(c) for _, cells in sample_of(pair[1][::-1]) for c in cells))
    numeric = [cells for _, cells in sample_of(head[::-1]) if any(map(is_number, cells))]
    if not numeric:
        return f"it has no rows of numbers in its first {HEAD_ROWS:,} lines"
    width = statistics.mode(map(filled_width, numeric))
    if all(heading.isdecimal() for heading in wanted.values()):
        return f"its columns are numbered from 1 to {width}, and {listing(wanted.values())} must all hold numbers"
    headings = _likeliest_headings(grid, head, width, wanted)
    if not headings:
        options = COLUMN_OPTION.format(" --column ".join(f"{name}={number}" for number, name in enumerate(wanted, 1)))
        return f"no row names the columns {listing(wanted.values())}; add one, or give their numbers, as in {options}"
    absent = [name for name in wanted if name not in match_or_count(wanted, headings)]
    option = COLUMN_OPTION.format(f'"{absent[0]}=HEADING"')
    return (
        f"there is no column {listing(wanted[name] for name in absent)} among {describe_headings(headings)}. "
        f"Rename one or choose it with {option}; or give {absent[0]} a start if it is unknown"
    )


def _likeliest_headings(grid: Grid, head: Sequence[Row], width: int, wanted: Mapping[str, str]) -> list[str]:
    best: tuple[tuple[int, bool, bool], list[str]] = ((0, False, True), [])
    for _, cells in head:
        if filled_width(cells) == width and any(map(is_number, cells)) and not is_comment(cells):
            break
        for headings, _ in spellings(grid, cells):
            score = (len(match_or_count(wanted, headings)), filled_width(headings) == width, not is_comment(cells))
            if score > best[0]:
                best = score, headings
    return best[1]
