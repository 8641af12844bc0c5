"""A fit's columns, from a mapping, a data frame or a file: the first ones, and new ones for a later solve."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from ..layout import ByName, listing, name_of
from ..runtime.rows import is_series, paired, warn_caller
from .table.frame import Frame, as_column
from .table.table import Table

# The parameters of one call. Those of a fit may be a whole table.
NewValues: TypeAlias = ByName | Table | str | os.PathLike[str]
TABLE_OR_PATH = Table, str, os.PathLike


class Columns(NamedTuple):
    """With NaN for missing values. The arrays are copies, so the user may go on changing the data."""

    by_name: dict[str, np.ndarray]
    sigma: np.ndarray | None
    labels: np.ndarray | None  # of the rows, if they come from pandas


def load_columns(data: Any, names: Sequence[str], sigma: object = None) -> Columns:
    """The named columns, and ``sigma``: a number, an array, or a column's name or symbol."""
    table = data if isinstance(data, Table) else Table(data)
    sigma_name = column_name(sigma)
    wanted = table.wanted(list(dict.fromkeys([*names, sigma_name] if sigma_name is not None else names)))
    given: dict[str, Any] = {}
    if table.is_file:
        from .table.file import read_file  # a fit of arrays, or no fit at all, need not import the reader

        given |= read_file(table.source, wanted, table.decimal, table.sheet, sigma_name)
    else:
        given |= Frame(table.source).require(wanted)
    if sigma is not None and sigma_name is None:
        sigma_name = "sigma" if "sigma" not in given else "the argument sigma"
        given[sigma_name] = sigma
    given = paired(given)
    columns = {name: as_column(column, name, table.decimal) for name, column in given.items()}
    deviations = None if sigma_name is None else columns[sigma_name]
    return Columns({name: columns[name] for name in names}, deviations, _labels(list(given.values())))


def column_name(sigma: object) -> str | None:
    """None for a ``sigma`` that is given as numbers."""
    return name_of(sigma) if isinstance(sigma, str | sp.Symbol) else None


def _labels(columns: Sequence[Any]) -> np.ndarray | None:
    """Only those that can be stored without pandas."""
    labels = next((np.array(column.index) for column in columns if is_series(column)), None)
    is_plain = labels is not None and (labels.dtype != object or all(type(label) is str for label in labels))
    return labels if is_plain else None


def is_one_table(given: Any) -> bool:
    """A mapping, a data frame, a structured array or a file, and no sequence of them."""
    is_frame = any(hasattr(type(given), each) for each in ("items", "columns", "column_names"))
    is_structured = isinstance(given, np.ndarray) and given.dtype.names is not None
    return is_frame or is_structured or isinstance(given, TABLE_OR_PATH)


@dataclass(frozen=True)
class NewData:
    """Turns the ``parameters`` of a later solve, which may be anything that the first data may, into arrays by name."""

    columns: Sequence[str]
    defaults: Mapping[str, np.ndarray]
    # Columns that are not replaced are paired with the new ones as they were first given.
    with_gaps: Mapping[str, np.ndarray]
    labels: np.ndarray | None

    def __call__(self, given: Any) -> ByName:
        if isinstance(given, TABLE_OR_PATH):
            return load_columns(given, self.columns).by_name
        if not is_one_table(given):
            return given  # to be refused
        if not (isinstance(given, dict) and given.keys() <= self.defaults.keys()):
            given = self._by_name(given)
        new = {name: given[name] for name in self.columns if name in given}
        if not new:
            return given
        new = paired(self._completed(new) if len(new) < len(self.columns) else new)
        return given | {name: as_column(column, name) for name, column in new.items()}

    def _by_name(self, data: Any) -> dict[Any, Any]:
        frame = Frame(data)
        # A parameter's own name never stands for a column that differs from it in case.
        names = [*self.columns, *(name for name in map(name_of, frame.keys) if name in self.defaults)]
        places = frame.find({name: name for name in names})
        rest = {key: frame.fetch(place) for place, key in enumerate(frame.keys) if place not in places.values()}
        if all(name in places for name in self.columns):
            # A whole table may have further columns. A single number is no column, but a misspelt parameter.
            rest = {key: value for key, value in rest.items() if not np.iterable(value)}
            places = {name: at for name, at in places.items() if isinstance(data, Mapping) or self.defaults[name].ndim}
        return rest | {name: frame.fetch(place) for name, place in places.items()}

    def _completed(self, new: dict[str, Any]) -> dict[str, Any]:
        """With the other columns as they were first given, if the new ones are as long as those."""
        first = {name: (self.with_gaps or self.defaults)[name] for name in self.columns if name not in new}
        shape = next(iter(first.values())).shape
        if self.labels is not None and all(is_series(column) and column.shape == shape for column in new.values()):
            series = next(iter(new.values()))
            if np.array_equal(series.index, np.arange(shape[0])) and _is_shuffled_count(self.labels):
                warn_caller(f"{listing(new)} was paired by label with the first data, whose rows are in another order")
            return {name: type(series)(column, self.labels) for name, column in first.items()} | new
        is_as_long = self.with_gaps and any(as_column(column, name).shape == shape for name, column in new.items())
        return first | new if is_as_long else new


def _is_shuffled_count(labels: np.ndarray) -> bool:
    """A fresh Series counts its rows from 0, whether or not it is meant to be labelled so."""
    count = np.arange(len(labels))
    return np.array_equal(np.sort(labels), count) and not np.array_equal(labels, count)
