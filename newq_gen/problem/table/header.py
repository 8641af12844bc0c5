"""Finding the row that names the columns, and with it the grid that the file is meant to be read in."""

import dataclasses
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ...errors import ProblemError
from ...layout import listing
from .cells import COMMENT_MARKS, Cell, Kind, filled_width, is_comment, is_number, kind_of
from .grid import Grid, Row
from .layout import TableLayout
from .names import COLUMN_OPTION, counted, describe_headings, match_headings, match_or_count, mentions

# The header is looked for in this many rows, and judged by the first rows below it.
HEAD_ROWS = 2000
_SAMPLE_ROWS = 50
# What may stand before the first heading: a comment mark, or words such as "Data:" and "VARIABLES =".
_MARK = re.compile(rf"\s*[{''.join(COMMENT_MARKS)}]+\s*")
_WORDS = re.compile(r"[^:=]{1,40}[:=]\s*")


def find_header(readings: Iterable[list[Grid]], wanted: Mapping[str, str]) -> TableLayout:
    """The header that has a column for each name. ``wanted`` gives each name's heading, or its number."""
    first: list[tuple[Grid, list[Row]]] = []
    for grids in readings:
        heads = [(grid, _head(grid)) for grid in grids]
        first = first or heads
        search = _numbered if all(heading.isdecimal() for heading in wanted.values()) else _named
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


def _sample(rows: Iterable[Row]) -> list[Row]:
    return list(itertools.islice((row for row in rows if not is_comment(row[1])), _SAMPLE_ROWS))


def _named(grid: Grid, head: Sequence[Row], wanted: Mapping[str, str]) -> list[TableLayout]:
    """Every row with the wanted headings, down to the first numbers below one of them."""
    layouts: list[TableLayout] = []
    latest: list[TableLayout] = []
    spelt = [heading for heading in wanted.values() if not heading.isdecimal()]
    for index, (line, cells) in enumerate(head):
        if not is_comment(cells) and any(layout.explains(cells) for layout in latest):
            break
        if not mentions(spelt, "".join(_texts(cells))):
            continue
        proposed = []
        for headings, lead in _spellings(grid, cells):
            if len(found := match_or_count(wanted, headings)) == len(wanted):
                sample, doubt = _sample(head[index + 1 :]), _heading_or_number(wanted, headings, found)
                proposed.append(TableLayout(grid, line, headings, found, lead, sample, doubt))
        layouts += proposed
        latest = [*proposed, *(layout.labelled for layout in proposed if layout.labelled)] or latest
    return layouts


def _heading_or_number(wanted: Mapping[str, str], headings: Sequence[str], found: Mapping[str, list[int]]) -> str:
    """The doubt about a whole number that is one column's heading and another's number."""
    by_heading = match_headings(wanted, headings)
    for name, places in counted(wanted, len(headings)).items():
        if by_heading.get(name, places) != places:
            return (
                f"{wanted[name]} is both a column's number and the heading of column {by_heading[name][0] + 1}; "
                f"{name} was read from column {found[name][0] + 1}"
            )
    return ""


def _texts(cells: Sequence[Cell]) -> list[str]:
    return [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]


def _spellings(grid: Grid, cells: Sequence[Cell]) -> Iterator[tuple[list[str], str]]:
    """The headings that a row may hold, each time with what stands before them."""
    texts = _texts(cells)
    if all(map(is_number, texts)):
        return
    if grid.shows_gaps or not is_comment(cells):  # a mark may belong to the heading, as in "% yield"
        yield from ((headings, "#" * is_comment(cells)) for headings in _with_units(grid, texts))
    start = texts[0] if grid.shows_gaps else "\n".join(texts)  # between blanks, a lead may have several words
    for lead in filter(None, (pattern.match(start) for pattern in (_MARK, _WORDS))):
        rest = start[lead.end() :]
        words = [rest, *texts[1:]] if grid.shows_gaps else rest.split("\n")
        yield from ((headings, lead[0]) for headings in _with_units(grid, words))
        # What follows a lead need not be divided as the numbers below are.
        if len(words) == 1 and grid.delimiter not in ("", " "):
            yield rest.split(), lead[0]
        if not grid.shows_gaps and "," in rest:
            yield rest.replace("\n", " ").split(","), lead[0]


def _with_units(grid: Grid, words: list[str]) -> Iterator[list[str]]:
    if grid.delimiter == " " and len(joined := _join_units(words)) < len(words):
        yield joined
    yield words


def _join_units(words: Sequence[str]) -> list[str]:
    headings: list[str] = []
    for word in words:
        if headings and word.startswith(("(", "[")):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings


def _numbered(grid: Grid, head: Sequence[Row], wanted: Mapping[str, str]) -> Iterator[TableLayout]:
    """For columns that are all given by number, the table starts at the first row that is like the later ones."""
    rows = [(line, cells) for line, cells in head if not is_comment(cells) and any(map(is_number, cells))]
    width = statistics.mode(len(cells) for _, cells in rows) if rows else 0
    rows = [(line, cells) for line, cells in rows if len(cells) == width]
    later = [cells for _, cells in rows[len(rows) // 2 :][:_SAMPLE_ROWS]]
    usual = [statistics.mode(map(kind_of, column)) for column in zip(*later, strict=True)]
    above = list(itertools.takewhile(lambda row: _stands_above(row[1], usual), rows))
    if len(above) == len(rows):
        return
    start, first = rows[len(above)]
    headings = _texts(above[-1][1]) if above else [""] * width
    found = counted(wanted, width)
    if len(found) < len(wanted):
        found = match_or_count(wanted, headings)
    if len(found) < len(wanted):
        return
    sample = _sample(row for row in head if row[0] >= start)
    layout = TableLayout(grid, start - 1, [""] * width, found, "", sample)
    doubt = _heading_or_number(wanted, headings, found)
    if not doubt and found == counted(wanted, width) and above and layout.explains(above[-1][1]):
        doubt = f"{grid.place(above[-1][0])} has numbers, but is unlike the rows below, so it was taken for headings"
    if not above and _may_be_headings(layout.used(first), [layout.used(cells) for cells in layout.explained[1:]]):
        doubt = f"{grid.place(start)} was taken for data; if its whole numbers are headings, put # before it"
    yield dataclasses.replace(layout, doubt=doubt)


def _stands_above(cells: Sequence[Cell], usual: Sequence[Kind]) -> bool:
    """Whether a row has a word over a column of numbers or dates, or leaves the corner above one empty."""
    over_values = [kind_of(cell) for cell, kind in zip(cells, usual, strict=True) if kind in (Kind.NUMBER, Kind.DATE)]
    return Kind.WORD in over_values or (cells[0] == "" and usual[0] is not Kind.EMPTY)


def _may_be_headings(first: Sequence[Cell], others: Sequence[Sequence[Cell]]) -> bool:
    """Distinct whole numbers, over columns that have no others."""

    def is_whole(cell: Cell) -> bool:
        return _texts([cell])[0].strip().isdecimal()

    is_alone = len(others) > 1 and not any(all(map(is_whole, cells)) for cells in others)
    return is_alone and all(map(is_whole, first)) and len(set(first)) == len(first)


def _choose(layouts: Sequence[TableLayout]) -> TableLayout:
    # "Plot: y against t" is a title if anything below it could be the header.
    lowest = max(layout.line for layout in layouts)
    layouts = [layout for layout in layouts if layout.line == lowest or not _WORDS.match(layout.lead)]
    # Where a delimiter divides the header and every row alike, blanks are part of the cells, as in "Jan 2024".
    delimited = {layout.line for layout in layouts if layout.is_delimited}
    layouts = [layout for layout in layouts if layout.grid.shows_gaps or layout.line not in delimited]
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
    grid, head = max(heads, key=lambda pair: sum(is_number(c) for _, cells in _sample(pair[1][::-1]) for c in cells))
    numeric = [cells for _, cells in _sample(head[::-1]) if any(map(is_number, cells))]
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
        for headings, _ in _spellings(grid, cells):
            score = (len(match_or_count(wanted, headings)), filled_width(headings) == width, not is_comment(cells))
            if score > best[0]:
                best = score, headings
    return best[1]
