"""Finding the row that names the columns, and with it the grid that the file is meant to be read in."""

import itertools
import re
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...errors import ProblemError
from ...layout import listing
from .grids import Grid, Row
from .names import describe_headings, match_headings, single_places
from .numbers import Cell, is_missing, is_number

# The header is looked for in this many rows, and judged by the first rows below it.
HEAD_ROWS = 2000
_SAMPLE_ROWS = 50
COMMENT_MARKS = ("#", "%", "//", "!")
_BY_NUMBER = "rename a column, or choose one by its number with --column {name}=NUMBER"


@dataclass(frozen=True)
class Header:
    grid: Grid
    # In a table without a header, the line before the first row, and headings that are empty.
    line: int
    headings: Sequence[str]
    found: Mapping[str, list[int]]
    is_comment: bool
    # The first rows below, without comments and empty rows.
    sample: Sequence[Row]

    @property
    def has_row_labels(self) -> bool:
        """Whether every row has one cell more than the header, as R and pandas write their index."""
        widths = {filled_width(cells) for _, cells in self.sample if any(map(is_number, cells))}
        return max(widths, default=0) == len(self.headings) + 1 and (self.grid.shows_gaps or len(widths) == 1)

    def fits(self, cells: Sequence[Cell], shift: int) -> bool:
        """Whether these cells are a row of numbers under this header, once ``shift`` labels are set aside."""
        width, count = len(self.headings) + shift, filled_width(cells)
        if count > width or (count < width and not self.grid.shows_gaps):
            return False
        used = [cells[places[0] + shift] for places in self.found.values() if places[0] + shift < count]
        return any(map(is_number, used)) and all(is_number(cell) or is_missing(cell) for cell in used)

    @property
    def rank(self) -> tuple[int, bool, bool]:
        shift = self.has_row_labels
        return sum(self.fits(cells, shift) for _, cells in self.sample), not shift, not self.is_comment

    def places(self, wanted: Mapping[str, str]) -> dict[str, int]:
        return single_places(self.found, wanted, self.headings, _BY_NUMBER)


def is_comment(cells: Sequence[Cell]) -> bool:
    """Excel's error values, such as #N/A and #DIV/0!, are cells and no comments."""
    first = cells[0].lstrip() if cells and isinstance(cells[0], str) else ""
    return first.startswith(COMMENT_MARKS) and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|#{3,})", first.rstrip())


def filled_width(cells: Sequence[Cell]) -> int:
    """The number of cells, less the empty ones at the end."""
    width = len(cells)
    while width and not str(cells[width - 1]).strip():
        width -= 1
    return width


def find_header(readings: Iterable[list[Grid]], wanted: Mapping[str, str]) -> Header:
    """The header that has a column for each name. ``wanted`` gives each name's heading, or its number."""
    first: list[tuple[Grid, list[Row]]] = []
    for grids in readings:
        heads = [(grid, _head(grid)) for grid in grids]
        first = first or heads
        search = _numbered if all(heading.isdecimal() for heading in wanted.values()) else _named
        if headers := [header for grid, head in heads for header in search(grid, head, wanted)]:
            return _choose(headers)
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


def _named(grid: Grid, head: Sequence[Row], wanted: Mapping[str, str]) -> Iterator[Header]:
    """Every row with the wanted headings, down to the first numbers below one of them."""
    latest: Header | None = None
    for index, (line, cells) in enumerate(head):
        if latest and not is_comment(cells) and latest.fits(cells, latest.has_row_labels):
            return
        for headings in _spellings(grid, cells):
            found = _match(wanted, headings)
            if len(found) == len(wanted):
                latest = Header(grid, line, headings, found, is_comment(cells), _sample(head[index + 1 :]))
                yield latest


def _match(wanted: Mapping[str, str], headings: Sequence[str]) -> dict[str, list[int]]:
    numbers = {name: int(text) for name, text in wanted.items() if text.isdecimal()}
    numbered = {name: [number - 1] for name, number in numbers.items() if 0 < number <= len(headings)}
    return numbered | match_headings(wanted, headings)


def _spellings(grid: Grid, cells: Sequence[Cell]) -> Iterator[list[str]]:
    """The headings that a row may hold. Its words need not be divided as the numbers below are."""
    headings = [cell if isinstance(cell, str) else f"{cell:g}" for cell in cells[: filled_width(cells)]]
    if all(map(is_number, headings)):
        return
    if is_comment(cells):
        if grid.shows_gaps:
            yield list(headings)  # the mark may belong to the heading, as in "% yield"
        headings[0] = headings[0].strip().lstrip("".join(COMMENT_MARKS))
        if not grid.shows_gaps and not headings[0]:
            del headings[0]
        if len(headings) == 1 and grid.delimiter not in ("", " "):
            yield headings[0].split()
    if grid.delimiter == " " and len(joined := _join_units(headings)) < len(headings):
        yield joined
    yield headings


def _join_units(words: Sequence[str]) -> list[str]:
    headings: list[str] = []
    for word in words:
        if headings and word.startswith(("(", "[")):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings


def _numbered(grid: Grid, head: Sequence[Row], wanted: Mapping[str, str]) -> Iterator[Header]:
    """For columns that are all given by number, the table starts at the first row of its usual width with a number."""
    places = [int(number) - 1 for number in wanted.values()]
    rows = [
        (line, cells)
        for line, cells in head
        if not is_comment(cells) and any(is_number(cells[place]) for place in places if 0 <= place < len(cells))
    ]
    width = statistics.mode(len(cells) for _, cells in rows) if rows else 0
    if min(places) >= 0 and max(places) < width:
        start = next(line for line, cells in rows if len(cells) == width)
        found = {name: [place] for name, place in zip(wanted, places, strict=True)}
        yield Header(grid, start - 1, [""] * width, found, False, _sample(row for row in head if row[0] >= start))


def _choose(headers: Sequence[Header]) -> Header:
    ranks = [header.rank for header in headers]
    best = [header for header, rank in zip(headers, ranks, strict=True) if rank == max(ranks)]
    sheets = dict.fromkeys(header.grid.sheet for header, rank in zip(headers, ranks, strict=True) if rank[0])
    if len(sheets) > 1:
        raise ProblemError(
            f"the sheets {listing(map(repr, sheets))} all have these columns; choose one with --sheet, or save it alone"
        )
    # A title may mention every name too, but the header stands below it. Among comments there is no telling.
    chosen = max(best, key=lambda header: header.line)
    for other in best:
        if chosen.is_comment and other.line != chosen.line and other.found != chosen.found:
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
        options = " ".join(f"--column {name}={number}" for number, name in enumerate(wanted, 1))
        return f"no row names the columns {listing(wanted.values())}; add one, or give their numbers, as in {options}"
    absent = [name for name in wanted if name not in _match(wanted, headings)]
    return (
        f"there is no column {listing(wanted[name] for name in absent)} among {describe_headings(headings)}. "
        f'Rename one or choose it with --column "{absent[0]}=HEADING"; or give {absent[0]} a start if it is unknown'
    )


def _likeliest_headings(grid: Grid, head: Sequence[Row], width: int, wanted: Mapping[str, str]) -> list[str]:
    best: tuple[tuple[int, bool, bool], list[str]] = ((0, False, True), [])
    for _, cells in head:
        if filled_width(cells) == width and any(map(is_number, cells)) and not is_comment(cells):
            break
        for headings in _spellings(grid, cells):
            score = (len(_match(wanted, headings)), len(headings) == width, not is_comment(cells))
            if score > best[0]:
                best = score, headings
    return best[1]
