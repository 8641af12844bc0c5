"""A proposal for where the table is: its header, and which cell of a row stands under which heading."""

import dataclasses
import enum
import functools
import itertools
import re
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ...errors import ProblemError
from ...runtime.rows import count_of, warn_caller
from .cells import Cell, Kind, filled_width, is_comment, is_formula, is_missing, is_number, kind_of
from .grid import Grid, Row
from .names import COLUMN_OPTION
from .text import TextGrid

SAMPLE_ROWS = 50  # by which a layout is judged
_LABEL_HEADING = re.compile(r".*(?<![a-z])(id|name|label|sample|well|group|date|day|month|time)\W*", re.IGNORECASE)
_BY_NUMBER = f"name every column, or give the columns' numbers with {COLUMN_OPTION.format('NAME=NUMBER')}"


@dataclasses.dataclass(frozen=True)
class TableLayout:
    grid: Grid
    # In a table without a header, the line before the first row, and headings that are empty.
    line: int
    headings: Sequence[str]  # one for each column; that of an unnamed one is empty
    found: Mapping[str, list[int]]  # the columns that each name may stand for
    lead: str  # what stands before the headings, such as "#" or "Data:"; such a line may as well be prose
    # The first rows below, without comments and empty rows.
    sample: Sequence[Row]
    doubt: str = ""  # what the user should know if this layout is taken
    is_printed: bool = False  # the headings were found by the columns that they stand over

    @property
    def width(self) -> int:
        return len(self.headings)

    @functools.cached_property
    def numeric_rows(self) -> list[Row]:
        """Those of the sample, less any of another length at its end, which may be closing lines."""
        rows = [(line, cells) for line, cells in self.sample if any(map(is_number, cells))]
        usual = min(statistics.multimode(len(cells) for _, cells in rows), key=lambda n: abs(n - self.width), default=0)
        return list(itertools.dropwhile(lambda row: len(row[1]) != usual, rows[::-1]))[::-1]

    @functools.cached_property
    def usual_length(self) -> int:
        """How many cells a row has, with the empty ones at its end."""
        return len(self.numeric_rows[-1][1]) if self.numeric_rows else self.width

    @property
    def division(self) -> "Division":
        lengths = {len(cells) for _, cells in self.numeric_rows}
        if self.is_printed:
            return Division.ALIGNED
        if self.lead or filled_width(self.headings) < 2 or lengths != {self.width} or self.grid.delimiter == " ":
            return Division.UNSURE
        return Division.DELIMITED if self.grid.shows_gaps else Division.SPACED

    @functools.cached_property
    def holds_numbers(self) -> dict[int, bool]:
        """By place, whether a column holds only numbers or none. One that is mixed or empty is left out."""
        seen: dict[int, set[bool]] = {}
        for cells in self.explained:
            for place, cell in enumerate(cells[: self.width]):
                if not is_missing(cell) and (len(cells) == self.usual_length or place == self.width - 1):
                    seen.setdefault(place, set()).add(is_number(cell))
        return {place: kinds.pop() for place, kinds in seen.items() if len(kinds) == 1}

    @property
    def ends_in_notes(self) -> bool:
        """Whether the last column is free text that the fit does not use."""
        last = self.width - 1
        return self.holds_numbers.get(last) is False and last not in self.places

    @functools.cached_property
    def ends_in_words(self) -> bool:
        """Whether it ends in notes between blanks, where they may have any number of words, or none."""
        return not self.grid.shows_gaps and self.ends_in_notes

    @functools.cached_property
    def places(self) -> list[int]:
        return [places[0] for places in self.found.values()]

    def used(self, cells: Sequence[Cell]) -> list[Cell]:
        return [cells[place] if place < len(cells) else "" for place in self.places]

    def keeps_kinds(self, cells: Sequence[Cell]) -> bool:
        return all(
            is_number(cells[place]) == is_numeric or is_missing(cells[place])
            for place, is_numeric in self.holds_numbers.items()
        )

    def surplus(self, cells: Sequence[Cell]) -> Cell:
        """The first thing that a row has beyond the last column."""
        return next((cell for cell in cells[self.width :] if str(cell).strip()), "")

    def explains(self, cells: Sequence[Cell]) -> bool:
        """Whether these cells are a row of numbers under this header, perhaps with a note beside it."""
        if (
            self.grid.sheet is None
            and is_number(self.surplus(cells))
            and kind_of(cells[self.width - 1]) is not Kind.WORD
        ):
            return False
        if len(cells) < self.width and not self.grid.shows_gaps:
            return False
        values = [cell for cell in self.used(cells) if not is_missing(cell)]
        return bool(values) and all(is_number(cell) or is_formula(cell) for cell in values)

    @functools.cached_property
    def explained(self) -> list[Sequence[Cell]]:
        return [cells for _, cells in self.sample if self.explains(cells)]

    @functools.cached_property
    def labelled(self) -> "TableLayout | None":
        """The same with one column more in front, if every row is longer than the header: R writes row names so."""
        rows = [cells for _, cells in self.numeric_rows]
        is_longer = bool(rows) and min(map(len, rows)) > self.width and isinstance(self.grid, TextGrid)
        named = filled_width(self.headings)
        if not is_longer or max(map(filled_width, rows)) <= named or min(map(filled_width, rows)) > named + 1:
            return None
        found = {name: [place + 1 for place in places] for name, places in self.found.items()}
        return dataclasses.replace(self, headings=["", *self.headings], found=found)

    @functools.cached_property
    def rank(self) -> "Rank":
        cells = [cell for _, cells in self.numeric_rows for cell in cells]
        explained, with_labels = len(self.explained), len(self.labelled.explained) if self.labelled else 0
        return Rank(
            explained=max(explained, with_labels),
            undamaged=-sum(kind_of(cell) is Kind.DAMAGED for cell in cells),
            line=0 if self.lead else self.line,
            needs_no_labels=explained >= with_labels,
            whole=sum(filled_width(cells) == filled_width(self.headings) for _, cells in self.numeric_rows),
        )


class Division(enum.IntEnum):
    """What shows that a header is divided as its rows are. A single blank may be part of a cell, as in "Jan 2024"."""

    UNSURE = enum.auto()
    SPACED = enum.auto()  # runs of blanks part each into as many cells
    ALIGNED = enum.auto()
    DELIMITED = enum.auto()


class Rank(NamedTuple):
    """What speaks for a layout, the weightiest first."""

    explained: int  # rows
    undamaged: int  # a wrong delimiter leaves cells such as "5 7"
    line: int  # a title may mention every name too, but the header stands below it
    needs_no_labels: bool
    whole: int  # rows that fill just the named columns


def sample_of(rows: Iterable[Row]) -> list[Row]:
    return list(itertools.islice((row for row in rows if not is_comment(row[1])), SAMPLE_ROWS))


def aligned(layout: TableLayout) -> TableLayout:
    """``layout`` with a heading for each column. Where the header is one short, the first or the last has no name."""
    labelled, rows = layout.labelled, [cells for _, cells in layout.numeric_rows]
    if labelled is None:
        return layout
    labels = [str(cells[0]).strip() for cells in rows]
    if _is_set_apart(layout, labels):
        return labelled
    full = [cells for cells in rows if filled_width(cells) > filled_width(layout.headings)]
    if not any(map(labelled.explains, full)):
        return layout
    kinds = set(map(kind_of, labels))
    # Dates under the first heading may be its values, although they cannot be fitted.
    is_dated = kinds == {Kind.DATE} and 0 in layout.places
    unnamed_last = dataclasses.replace(layout, headings=[*layout.headings, ""])
    if not (is_dated or Kind.NUMBER in kinds or any(map(unnamed_last.explains, full))):
        return labelled

    where = f"{layout.grid.place(layout.line)} has {count_of(layout.width, 'heading')} and the rows one cell more"
    # With commas between the cells, 1,2,5 may as well be 1 and 2,5.
    has_points = any("." in str(cell) for cells in rows for cell in cells)
    if layout.grid.delimiter == "," and Kind.NUMBER in kinds and not has_points:
        raise ProblemError(
            f"{where}; if some commas are decimal commas, save the table with semicolons, else {_BY_NUMBER}"
        )
    counts = [label.removesuffix(".0") for label in labels] == [str(number + 1) for number in range(len(labels))]
    has_one_label = Kind.NUMBER not in kinds and any(is_number(cells[1]) for cells in rows)
    is_named = has_one_label and not is_dated and _LABEL_HEADING.fullmatch(layout.headings[0])
    # Row names are distinct, and between blanks a word that repeats may begin one, as in "Run 1".
    repeats = len(set(labels)) < len(labels)
    if not counts and (Kind.NUMBER in kinds or (repeats and not (is_named and layout.grid.shows_gaps))):
        raise ProblemError(f"{where}, so it is unclear which column has no name; {_BY_NUMBER}")
    chosen = unnamed_last if is_named else labelled
    read = " and ".join(f"{name} is column {places[0] + 1}" for name, places in chosen.found.items())
    taken = (
        "last was taken to have no name" if is_named else f"first was taken for row {'numbers' if counts else 'names'}"
    )
    warn_caller(f"{where}; the {taken}, so {read}. If that is wrong, {_BY_NUMBER}")
    return chosen


def _is_set_apart(layout: TableLayout, labels: Sequence[str]) -> bool:
    """Whether the file itself shows that the first cells are labels, in one of the two ways that R and pandas have."""
    assert isinstance(layout.grid, TextGrid)
    header, *rows = layout.grid.written([layout.line, *(line for line, _ in layout.numeric_rows)])
    is_quoted = len(set(labels)) == len(labels) and all(line.startswith('"') for line in (header, *rows))
    quotes_numbers = all(
        row.count('"') >= 2 * len(cells) for row, (_, cells) in zip(rows, layout.numeric_rows, strict=True)
    )
    indent = len(header) - len(header.lstrip(" "))
    is_left_of_header = all(row.find(label) + len(label) <= indent for row, label in zip(rows, labels, strict=True))
    return (is_quoted and not quotes_numbers) or (is_left_of_header and indent > 0)
