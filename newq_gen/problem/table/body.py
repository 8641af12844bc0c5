"""The rows below a header: which of them are data, and whether each cell is surely in its column."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, cast

from ...errors import ProblemError
from ...runtime.rows import count_of
from .cells import COMMENT_MARKS, Cell, Kind, Merged, filled_width, is_comment, is_missing, is_number, kind_of
from .foot import could_be_data, count_foot, summary_label
from .grid import Row
from .layout import TableLayout
from .names import match_headings
from .plain import Plain, rows_and_blocks

_RULE = re.compile(r"[-=_+:`\s]{3,}")
_MOST_UNIT_ROWS = 4
_MOST_FOOT_ROWS = 2000


class Body:
    """The rows of data: as ``cells`` by name with their ``lines``, or among the ``plain`` blocks.

    ``mark`` is the decimal mark of those; with None there are none. ``remarks`` tell of each judgement that was made.
    """

    def __init__(self, layout: TableLayout, wanted: Mapping[str, str], mark: str | None) -> None:
        self.lines: list[int] = []
        self.cells: dict[str, list[Cell]] = {name: [] for name in layout.found}
        self.plain: list[Plain] = []
        self.remarks: list[str] = []
        self._layout, self._wanted = layout, wanted
        self._noted: list[Row] = []

        latest: list[Any] = []  # rows wait here until it is clear that they are not the foot
        for kind, pieces in itertools.groupby(self._data(rows_and_blocks(layout, mark)), type):
            if kind is Plain:
                self.plain += cast(Iterable[Plain], pieces)
                self._keep(latest, len(latest))
            while more := list(itertools.islice(pieces, _MOST_FOOT_ROWS)):
                latest += more
                self._keep(latest, max(len(latest) - _MOST_FOOT_ROWS, 0))
        self._keep(latest, len(latest) - count_foot(layout, latest))
        if not self.lines:
            raise ProblemError(f"there are no rows of numbers below the header in {layout.grid.place(layout.line)}")
        self._remark_on(foot=latest)

    def _data(self, pieces: Iterable[Row | Plain]) -> Iterator[Row | Plain]:
        """What is below the header, less units, comments and empty rows."""
        layout, unit_rows, has_begun, lookalikes = self._layout, 0, False, []
        for piece in pieces:
            if isinstance(piece, Plain):
                yield piece
                continue
            line, cells = piece
            if line <= layout.line or not cells:
                continue
            first = cells[0]
            if isinstance(first, str) and not first.lstrip("-")[:1].isdigit():
                if not filled_width(cells) or all(not cell or _RULE.fullmatch(str(cell)) for cell in cells):
                    continue
                if is_comment(cells):
                    # In a column of labels, "#7" may be a row that was struck out, or just a label.
                    if 0 not in layout.places and layout.explains(cells) and not layout.surplus(cells):
                        lookalikes.append(line)
                    continue
            if not has_begun and unit_rows < _MOST_UNIT_ROWS and _holds_units(cells, layout.used(cells)):
                _refuse_second_header(layout, piece, self._wanted)
                unit_rows += 1
                continue
            has_begun = True
            yield piece
        if lookalikes:
            where = layout.grid.place(lookalikes[0])
            if not has_begun:
                raise ProblemError(f"every row from {where} on begins with a comment mark ({' '.join(COMMENT_MARKS)})")
            self.remarks.append(f"left out {count_of(len(lookalikes), 'row')} with a comment mark, first {where}")

    def _keep(self, latest: list[Row], count: int) -> None:
        """Take the first ``count`` rows out of ``latest``, and into the columns."""
        layout = self._layout
        regular = None if layout.ends_in_words or layout.grid.sheet is not None else layout.width
        rows = list(filter(None, [row if len(row[1]) == regular else self._evened(*row) for row in latest[:count]]))
        del latest[:count]
        self.lines += [line for line, _ in rows]
        for column, place in zip(self.cells.values(), layout.places, strict=True):
            column += [cells[place] for _, cells in rows]

    def _evened(self, line: int, cells: Sequence[Cell]) -> Row | None:
        if _continues_merged_row(self._layout.used(cells)):
            return None
        if self._layout.grid.sheet is None:
            self._require_alignment(line, cells)
        return line, [*cells, *[""] * (self._layout.width - len(cells))]

    def _require_alignment(self, line: int, cells: Sequence[Cell]) -> None:
        """A row of another length than the header counts if each cell is still of its column's kind."""
        layout, count = self._layout, filled_width(cells)
        width, last = layout.width, layout.width - 1
        if layout.ends_in_words and count >= width and is_number(cells[last]):
            raise ProblemError(
                f"line {line} has the number {cells[last]} where the other rows have text; "
                "remove any blank from inside a number, or begin the text with a word"
            )
        if len(cells) <= width:
            # Whichever value is missing from a row whose every column is in use, the row is left out.
            if layout.grid.shows_gaps or len(set(layout.places)) == width or count >= width - layout.ends_in_words:
                return
            remedy = "write NaN for a missing value, and put # before a line that is no data"
        else:
            # A note beside the row begins with a word, unless the last column holds notes anyway.
            runs_on = layout.ends_in_notes and cells[last] != ""
            is_usual = len(cells) == layout.usual_length and count <= width
            if is_usual or ((runs_on or not is_number(layout.surplus(cells))) and layout.keeps_kinds(cells)):
                if not (runs_on or layout.grid.shows_gaps):
                    self._noted.append((line, cells))
                return
            if layout.grid.delimiter == ",":
                remedy = "put quotes around any cell with a comma in it"
            else:
                remedy = "name every column, and put quotes around any cell that has the delimiter in it"
        if Kind.DATE in map(kind_of, layout.used(cells)):
            return  # with a blank before its time; it is refused as a date
        cell_count = count_of(count if count != width else len(cells), "cell")
        raise ProblemError(f"line {line} has {cell_count}, but the table has {width} columns; {remedy}")

    def _remark_on(self, foot: Sequence[Row]) -> None:
        layout, grid = self._layout, self._layout.grid
        if any(could_be_data(layout, cells) for _, cells in foot):
            self.remarks.append(
                f"left out {count_of(len(foot), 'row')} from {grid.place(foot[0][0])} on, as totals or closing lines"
            )
        kept = [line for line, cells in layout.numeric_rows if line <= self.lines[-1] and summary_label(layout, cells)]
        if 0 < len(kept) < len(layout.numeric_rows) / 2:
            self.remarks.append(
                f"{grid.place(kept[0])} looks like a total or a mean, but stands among the data and was kept"
            )
        if self._noted:  # between blanks, it might be a unit or an exponent
            line, cells = self._noted[0]
            self.remarks.append(
                f"ignored the text after the last column in {count_of(len(self._noted), 'row')}, "
                f"first {layout.surplus(cells)!r:.40} in line {line}"
            )
        for name, place in zip(layout.found, layout.places, strict=True):
            span = grid.span(layout.line, place)
            if any(is_number(cell) for cells in layout.explained for cell in cells[span.start + 1 : span.stop]):
                self.remarks.append(
                    f"the heading of {name} is merged over columns {span.start + 1} to {span.stop}, and only the "
                    "first was read; put replicates in rows of their own"
                )


def _continues_merged_row(used: Sequence[Cell]) -> bool:
    """A merged cell counts in each of its rows that has a value of its own, as replicates do."""
    return any(isinstance(cell, Merged) for cell in used) and all(isinstance(c, Merged) or c == "" for c in used)


def _holds_units(cells: Sequence[Cell], used: Sequence[Cell]) -> bool:
    if not {kind_of(cell) for cell in used} <= {Kind.WORD, Kind.EMPTY}:
        return False
    return not all(map(is_missing, used)) or not any(is_number(cell) or str(cell).isalpha() for cell in cells if cell)


def _refuse_second_header(layout: TableLayout, row: Row, wanted: Mapping[str, str]) -> None:
    """A title or a comment that happens to mention every name must not pass for the header above the real one."""
    may_be_prose = layout.lead or (not layout.grid.shows_gaps and filled_width(layout.headings) > len(wanted))
    found = match_headings(wanted, [str(cell) for cell in row[1]])
    if may_be_prose and any(places != layout.found[name] for name, places in found.items()):
        raise ProblemError(f"lines {layout.line} and {row[0]} could each be the header; delete the one that is not")
