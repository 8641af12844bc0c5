"""A fit's columns, from a mapping, a data frame or a file."""

import numbers
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..layout import as_numbers, listing, name_of
from ..runtime.rows import complete_rows
from .table.file import TableFile
from .table.names import describe_headings, match_headings, single_places
from .table.numbers import parse_columns


def load_columns(
    data: Any, names: Sequence[str], sigma: object = None
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """The complete rows of the named columns, and of ``sigma``: a number, an array, or a column's name or symbol.

    The arrays are copies, so the user may go on changing the data.
    """
    sigma_name = name_of(sigma) if isinstance(sigma, str) or getattr(sigma, "is_Symbol", False) else None
    needed = list(dict.fromkeys([*names, sigma_name] if sigma_name is not None else names))
    if not names:
        raise ProblemError("the relation uses no column of the data: each of its names has a start or a value")
    if isinstance(data, str | os.PathLike):
        data = TableFile(data)
    columns = data.read(needed, positive=sigma_name) if isinstance(data, TableFile) else _from_memory(data, needed)
    if sigma_name is not None:
        sigma = columns[sigma_name]
    elif sigma is not None:
        sigma = _as_column(sigma, "sigma")
    return complete_rows({name: columns[name] for name in names}, sigma, sigma_name or "sigma")


def _from_memory(data: Any, names: Sequence[str]) -> dict[str, np.ndarray]:
    sources = _sources(data)
    headings = [name_of(key) for key, _ in sources]
    wanted = {name: name for name in names}
    found = match_headings(wanted, headings)
    if absent := [name for name in names if name not in found]:
        raise ProblemError(
            f"the data have no column {listing(absent)} among {describe_headings(headings) or 'none'}. "
            f"Rename one; or give {absent[0]} a start if it is to be fitted, or a value in `parameters`"
        )
    places = single_places(found, wanted, headings, "rename or drop a column")
    return {name: _as_column(sources[place][1](sources[place][0]), name) for name, place in places.items()}


def _sources(data: Any) -> list[tuple[object, Any]]:
    """Each column's key, with the function that fetches it. A data frame's named index counts as a column."""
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
    sources = [(key, data.__getitem__) for key in keys]
    levels = getattr(getattr(data, "index", None), "names", ())
    return sources + [(key, data.index.get_level_values) for key in levels if key is not None and key not in keys]


def _as_column(given: object, name: str) -> np.ndarray:
    try:
        array = np.asarray(given)
    except ValueError:
        raise ProblemError(f"{name} must have one number per row, but its rows differ in length") from None
    if array.dtype.kind in "mM":
        raise ProblemError(f"{name} holds dates or durations; convert them to numbers, such as seconds since the first")
    if array.dtype.kind not in "OUT" or array.ndim != 1:
        return as_numbers(given, name).copy()
    # NumPy turns the numbers of a mixed list into text, so such a list is read item by item.
    items = given if isinstance(given, list | tuple) else array
    cells = [float(item) if isinstance(item, numbers.Real) else str(item) for item in items]
    return parse_columns({name: cells}, "{} at index {}".format, remedy="convert the column to numbers first")[name]
