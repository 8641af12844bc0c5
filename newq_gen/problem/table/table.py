"""``Table``: data, with what the user says about how to read them."""

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import ProblemError
from ...layout import listing, name_of
from .names import COLUMN_OPTION


class Table:
    """Data for a fit that need a word on how to read them. ``source`` is a path, a data frame or a mapping of columns.

    ``columns`` maps a name in the relation to its column's heading, or to its number from 1. ``decimal`` is the
    decimal mark, "." or ",", and ``sheet`` the name of a workbook's sheet.
    """

    def __init__(
        self,
        source: Any,
        *,
        columns: Mapping[Any, str | int] | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        if columns is not None and not isinstance(columns, Mapping):
            raise ProblemError(f"columns must map names to headings or numbers, not be a {type(columns).__name__}")
        for name, heading in (columns or {}).items():
            if not isinstance(heading, str | numbers.Real) or not str(heading).strip():
                raise ProblemError(f"the column of {name} must be a heading or a number, not {heading!r:.60}")
        if decimal not in (None, ".", ","):
            raise ProblemError(f"the decimal mark must be '.' or ',', not {decimal!r:.60}")
        self.source, self.decimal, self.sheet = source, decimal, sheet
        self.columns = {name_of(name): str(heading) for name, heading in (columns or {}).items()}
        if sheet is not None and not (isinstance(sheet, str) and self.is_file):
            raise ProblemError(f"sheet must be the name of a sheet in a workbook's file, not {sheet!r:.60}")

    @property
    def is_file(self) -> bool:
        return isinstance(self.source, str | os.PathLike)

    def wanted(self, names: Sequence[str]) -> dict[str, str]:
        """Each name's heading, or its number."""
        if strays := [name for name in self.columns if name not in names]:
            option = COLUMN_OPTION.format(f"names {listing(strays)}")
            raise ProblemError(f"{option}, but the fit's columns are {listing(names)}")
        return {name: self.columns.get(name, name) for name in names}

    def __repr__(self) -> str:
        return f"<Table of {repr(os.fspath(self.source)) if self.is_file else type(self.source).__name__}>"
