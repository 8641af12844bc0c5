"""The rows below a header: which are data, and which cell of each belongs to which name."""

import itertools
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

from ...errors import ProblemError
from ...runtime.rows import count_of, warn_caller
from .grids import Row
from .header import COMMENT_MARKS, Header, filled_width, is_comment
from .names import match_headings
from .numbers import Cell, is_missing, is_number

# Text such as "<0.5" or "3 V" is a damaged value, where "1/s" and "10^3 Pa" are units.
_ALMOST_A_NUMBER = re.compile(r"\s*(?!1\s*/|10\s*[\^*⁻²³⁴-⁹])[^\w(\[]{0,3}\d")
_RULE = re.compile(r"[-=_+:`\s]{3,}")
_SUMMARY = re.compile(
    r"\W*((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std|sd|count)\W*", re.I
)
_MOST_UNIT_ROWS = 4
_MOST_SUMMARY_ROWS = 8
_BY_NUMBER = "name every column, or give the columns' numbers with --column NAME=NUMBER"


def read_body(header: Header, wanted: Mapping[str, str]) -> tuple[list[int], dict[str, list[Cell]]]:
    """The line of each row of data, and each name's cells."""
    shift = _label_columns(header)
    places = {name: place + shift for name, place in header.places(wanted).items()}
    width = len(header.headings) + shift
    has_notes = _ends_in_notes(header, width, places)
    lines: list[int] = []
    columns: dict[str, list[Cell]] = {name: [] for name in places}
    targets = [(columns[name].append, place) for name, place in places.items()]
    last: deque[Sequence[Cell]] = deque(maxlen=_MOST_SUMMARY_ROWS)
    for line, cells in _data_rows(header, wanted, places):
        if len(cells) != width or has_notes:
            cells = _regular(header, (line, cells), width, places, has_notes)
        lines.append(line)
        last.append(cells)
        for append, place in targets:
            append(cells[place])
    if not lines:
        raise ProblemError(f"there are no rows of numbers below the header in {header.grid.place(header.line)}")
    if count := _count_summaries(header, last, lines):
        where = header.grid.place(lines[-count])
        warn_caller(f"left out {count_of(count, 'row')} from {where} on, labelled as a total or the like")
        return lines[:-count], {name: cells[:-count] for name, cells in columns.items()}
    return lines, columns


def _count_summaries(header: Header, last: Sequence[Sequence[Cell]], lines: Sequence[int]) -> int:
    """How many rows at the foot are labelled "Total" or "Mean", in a table whose other rows have no such labels."""

    def is_labelled(cells: Sequence[Cell]) -> bool:
        return any(_SUMMARY.fullmatch(str(cell)) for cell in cells)

    count = sum(1 for _ in itertools.takewhile(is_labelled, reversed(last)))
    if count in (0, len(last)):
        return 0
    return 0 if any(is_labelled(cells) for line, cells in header.sample if lines[0] <= line < lines[-count]) else count


def _data_rows(header: Header, wanted: Mapping[str, str], places: Mapping[str, int]) -> Iterator[Row]:
    """The rows below the header, less units, comments and empty rows."""
    unit_rows, has_begun, lookalikes = 0, False, []
    for line, cells in header.grid.rows():
        if line <= header.line or not cells:
            continue
        first = cells[0]
        if isinstance(first, str) and not first.lstrip("-")[:1].isdigit():
            if not filled_width(cells) or all(not cell or _RULE.fullmatch(str(cell)) for cell in cells):
                continue
            if is_comment(cells):
                # In a column of labels, "#7" may be a row that was struck out, or just a label.
                if 0 not in places.values() and header.fits(cells, 0):
                    lookalikes.append(line)
                continue
        if not has_begun and unit_rows < _MOST_UNIT_ROWS and _holds_units(cells, places):
            _refuse_second_header(header, (line, cells), wanted)
            unit_rows += 1
            continue
        has_begun = True
        yield line, cells
    if lookalikes:
        where = header.grid.place(lookalikes[0])
        if not has_begun:
            raise ProblemError(f"every row from {where} on begins with a comment mark ({' '.join(COMMENT_MARKS)})")
        warn_caller(f"left out {count_of(len(lookalikes), 'row')} with a comment mark, first {where}")


def _holds_units(cells: Sequence[Cell], places: Mapping[str, int]) -> bool:
    used = [cells[place] for place in places.values() if place < len(cells)]
    if any(is_number(cell) or _ALMOST_A_NUMBER.match(str(cell)) for cell in used):
        return False
    return not all(map(is_missing, used)) or not any(is_number(cell) or str(cell).isalpha() for cell in cells if cell)


def _refuse_second_header(header: Header, row: Row, wanted: Mapping[str, str]) -> None:
    """A title or a comment that happens to mention every name must not pass for the header above the real one."""
    may_be_prose = header.is_comment or (not header.grid.shows_gaps and len(header.headings) > len(wanted))
    found = match_headings(wanted, [str(cell) for cell in row[1]])
    if may_be_prose and any(places != header.found[name] for name, places in found.items()):
        raise ProblemError(f"lines {header.line} and {row[0]} could each be the header; delete the one that is not")


def _label_columns(header: Header) -> int:
    """1 if the rows begin with a label that has no heading, else 0."""
    if not header.has_row_labels:
        return 0
    rows = [(line, cells) for line, cells in header.sample if any(map(is_number, cells))]
    if any(len(cells) <= len(header.headings) for _, cells in rows):
        return 0  # only some rows are too long, and the first of them will be reported
    labels = [str(cells[0]).strip().removesuffix(".0") for _, cells in rows]
    if not any(map(is_number, labels)):
        return 1
    # With commas between the cells, 1,2,5 may as well be 1 and 2,5.
    may_be_decimals = header.grid.delimiter == "," and not any("." in str(cell) for _, cells in rows for cell in cells)
    counts_from_one = labels == [str(number + 1) for number in range(len(rows))]
    where = (
        f"{header.grid.place(header.line)} has {count_of(len(header.headings), 'heading')} and the rows one cell more"
    )
    if may_be_decimals:
        raise ProblemError(
            f"{where}; if some commas are decimal commas, save the table with semicolons, else {_BY_NUMBER}"
        )
    if header.grid.is_indented(header.line) and all(label.isdecimal() for label in labels):
        return 1
    if not counts_from_one:
        raise ProblemError(f"{where}, so it is unclear which column has no name; {_BY_NUMBER}")
    warn_caller(f"{where}; the first, which counts 1, 2, 3, was taken for row numbers")
    return 1


def _ends_in_notes(header: Header, width: int, places: Mapping[str, int]) -> bool:
    """Whether the last column is free text, which between blanks may have any number of words, or none."""
    last = [cells[width - 1] for _, cells in header.sample if len(cells) >= width]
    return (
        not header.grid.shows_gaps and width - 1 not in places.values() and bool(last) and not any(map(is_number, last))
    )


def _regular(header: Header, row: Row, width: int, places: Mapping[str, int], has_notes: bool) -> Sequence[Cell]:
    """The cells of a row that is too short, too long or ends in notes, if it is clear where each belongs."""
    line, cells = row
    count = filled_width(cells)
    if has_notes and count >= width and is_number(cells[width - 1]):
        raise ProblemError(
            f"line {line} has the number {cells[width - 1]} where the other rows have text; "
            "remove any blank from inside a number, or begin the text with a word"
        )
    # Whichever value is missing from a row whose every column is in use, the row is left out.
    is_clear = header.grid.shows_gaps or len(set(places.values())) == width
    if (count <= width and is_clear) or (has_notes and count >= width - 1) or header.grid.sheet is not None:
        return [*cells, *[""] * (width - len(cells))]
    if count < width:
        remedy = "write NaN for a missing value, and put # before a line that is no data"
    elif header.grid.delimiter == ",":
        remedy = "put quotes around any cell with a comma in it"
    else:
        remedy = "name every column, and put quotes around any cell that has the delimiter in it"
    raise ProblemError(f"line {line} has {count_of(count, 'cell')}, but the table has {width} columns; {remedy}")
