"""Columns of data that are in memory: mappings, data frames and structured arrays."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import ProblemError
from ...layout import as_numbers, listing, name_of
from .names import describe_headings, match_or_count, single_places
from .numbers import DATES, parse_columns


class Frame:
    def __init__(self, data: Any) -> None:
        self._sources = _sources(data)
        self.keys = [key for key, _ in self._sources]
        self._headings = [name_of(key) for key in self.keys]

    def find(self, wanted: Mapping[str, str]) -> dict[str, int]:
        """The place of each name that has a column."""
        found = match_or_count(wanted, self._headings)
        present = {name: heading for name, heading in wanted.items() if name in found}
        return single_places(found, present, self._headings, "rename or drop a column")

    def require(self, wanted: Mapping[str, str]) -> dict[str, Any]:
        """The column of each name, as the user made it."""
        places = self.find(wanted)
        if absent := [name for name in wanted if name not in places]:
            raise ProblemError(
                f"the data have no column {listing(wanted[name] for name in absent)} among "
                f"{describe_headings(self._headings) or 'none'}. Rename one or choose it with `columns` of a Table; "
                f"or give {absent[0]} a start if it is to be fitted, or a value in `parameters`"
            )
        return {name: self.fetch(place) for name, place in places.items()}

    def fetch(self, place: int) -> Any:
        key, fetch = self._sources[place]
        return fetch(key)


def _sources(data: Any) -> list[tuple[object, Callable[[Any], Any]]]:
    """Each column's key, with the function that fetches it. A data frame's named index counts as a column."""
    if hasattr(type(data), "collect"):
        raise ProblemError(f"a {type(data).__name__} holds no data yet; call its collect()")
    if isinstance(data, np.ndarray):
        keys = data.dtype.names
    elif hasattr(data, "keys"):
        keys = data.keys()
    else:  # Arrow, Polars
        keys = getattr(data, "column_names", None) or getattr(data, "columns", None)
    if keys is None:
        raise ProblemError(
            f"data must be a mapping of columns, a data frame or the path of a table, not {type(data).__name__}"
        )

    def level(key: object) -> Any:
        return data.index.get_level_values(key).to_series(index=data.index)

    sources = [(key, data.__getitem__) for key in keys]
    levels = getattr(getattr(data, "index", None), "names", ())
    return sources + [(key, level) for key in levels if key is not None and key not in keys]


def as_column(given: object, name: str, decimal: str | None = None) -> np.ndarray:
    """A copy in floats, with NaN for missing values."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise ProblemError(f"{name} must have one number per row, but its rows differ in length") from None
    if array.dtype.kind in "mM":
        raise ProblemError(f"{name} holds dates or durations; {DATES}")
    if array.dtype.kind not in "OUT" or array.ndim != 1:
        return as_numbers(given, name).copy()
    # NumPy turns the numbers of a mixed list into text, so such a list is read item by item.
    items = given if isinstance(given, list | tuple) else array
    cells = [float(item) if isinstance(item, numbers.Real) else str(item) for item in items]
    return parse_columns({name: cells}, "{} at index {}".format, decimal=decimal)[name]
