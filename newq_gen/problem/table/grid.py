"""One way to cut a file into rows of cells."""

import abc
from collections.abc import Iterator, Sequence

from .cells import Cell

# The number of the line or row, counted from 1, and its cells.
Row = tuple[int, Sequence[Cell]]


class Grid(abc.ABC):
    # " " for any run of blanks, "  " for runs of two or more, and "" in a workbook.
    delimiter: str = ""
    sheet: str | None = None

    @abc.abstractmethod
    def rows(self) -> Iterator[Row]: ...

    @property
    def shows_gaps(self) -> bool:
        """Whether an empty cell leaves a trace. Between blanks it does not, and the later cells move left."""
        return not self.delimiter.startswith(" ")

    def place(self, line: int) -> str:
        return f"line {line}" if self.sheet is None else f"sheet {self.sheet!r}, row {line}"

    def span(self, line: int, place: int) -> range:
        """The columns that a cell covers, which are several if it is merged."""
        return range(place, place + 1)
