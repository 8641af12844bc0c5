"""A table on disk, with what the user said about how to read it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import ProblemError
from ...layout import listing
from .body import read_body
from .grids import readings
from .header import find_header
from .numbers import parse_columns

# Where semicolons divide the cells, it is mostly because the comma is the decimal mark.
_USUAL_MARKS = {";": ","}


@dataclass(frozen=True)
class TableFile:
    path: str | os.PathLike[str]
    # The heading, or the number, of each name whose column is called something else.
    headings: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    sheet: str | None = None

    def read(self, names: Sequence[str], positive: str | None = None) -> dict[str, np.ndarray]:
        """The named columns, with NaN for missing values. The column ``positive`` must be so."""
        if strays := [name for name in self.headings if name not in names]:
            raise ProblemError(f"--column names {listing(strays)}, but the fit's columns are {listing(names)}")
        try:
            content = Path(self.path).expanduser().read_bytes()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ProblemError(f"cannot read the table {os.fspath(self.path)!r:.200}: {cause}") from None
        try:
            return self._parse(content, {name: self.headings.get(name, name) for name in names}, positive)
        except ProblemError as error:
            raise ProblemError(f"{os.fspath(self.path)}: {error}") from None

    def _parse(self, content: bytes, wanted: Mapping[str, str], positive: str | None) -> dict[str, np.ndarray]:
        header = find_header(readings(content, self.sheet), wanted)
        lines, cells = read_body(header, wanted)

        def where(name: str, index: int) -> str:
            place = header.found[name][0]
            heading = header.headings[place].strip()
            return f"{header.grid.place(lines[index])}, column {repr(heading) if heading else place + 1}"

        columns = parse_columns(
            cells,
            where,
            decimal=self.decimal,
            usual_marks=_USUAL_MARKS.get(header.grid.delimiter, "."),
            remedy="give the decimal mark with --decimal, or write one number of the column with a fourth decimal",
        )
        if positive is not None:
            is_complete = ~np.any([np.isnan(column) for column in columns.values()], axis=0)
            if (bad := (columns[positive] <= 0) & is_complete).any():
                index = int(np.argmax(bad))
                raise ProblemError(
                    f"{where(positive, index)}: sigma must be positive, not {columns[positive][index]:g}"
                )
        return columns
