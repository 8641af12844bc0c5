"""The rows of a fit's data: which of them count, and whether there are enough."""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..layout import listing


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's own code that led here."""
    package, frame, level = __name__.partition(".")[0], sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_series(column: object) -> bool:
    return hasattr(column, "reindex") and hasattr(column, "index") and getattr(column, "ndim", 0) == 1


def paired(columns: Mapping[str, Any]) -> dict[str, Any]:
    """The columns, with the rows of pandas Series in one order: each label's values are one row, as in pandas.

    Series of one length whose labels differ, such as ``y[:-1]`` and ``y[1:]``, stay paired by position.
    """
    indexes = {name: column.index for name, column in columns.items() if is_series(column)}
    if len(indexes) < 2:
        return dict(columns)
    first, *others = indexes.values()
    if not (rivals := [index for index in others if not index.equals(first)]):
        return dict(columns)
    names = listing(indexes)
    if all(len(index) == len(first) and not (index.isin(first).all() and first.isin(index).all()) for index in rivals):
        warn_caller(f"{names} have different labels, so they were paired by position")
        return dict(columns)
    unlabelled = [name for name, column in columns.items() if name not in indexes and np.iterable(column)]
    if unlabelled or not all(index.is_unique for index in indexes.values()):
        cause = f"{listing(unlabelled)} has no labels" if unlabelled else "some labels are repeated"
        raise ProblemError(
            f"the labels of {names} differ in order or in number, and {cause}, so it is unclear which values belong "
            "together; put the columns in one data frame, or pass arrays to pair them by position"
        )
    labels = first.append(list(indexes.values())).unique()
    return {name: column.reindex(labels) if name in indexes else column for name, column in columns.items()}


def complete_rows(
    columns: Mapping[str, np.ndarray], sigma: np.ndarray | None, sigma_name: str = "sigma"
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """The columns and ``sigma`` without the rows that have a NaN. A ``sigma`` that is one number stays one number."""
    per_row = list(columns.items())
    if sigma is not None and sigma.ndim > 0:
        per_row.append((sigma_name, sigma))
    elif sigma is not None and not 0 < sigma < np.inf:
        raise ProblemError(f"sigma must be positive and finite, not {sigma}")
    _require_one_length(per_row)

    gaps = {name: np.isnan(column) for name, column in per_row if not np.isfinite(column).all()}
    keep = ~np.any(list(gaps.values()), axis=0) if gaps else np.True_
    for name, column in per_row:
        if name in gaps and (infinite := np.isinf(column) & keep).any():
            raise ProblemError(f"{name} is infinite at index {np.argmax(infinite)}; NaN there would leave the row out")
    if sigma is not None and sigma.ndim > 0 and (bad := (sigma <= 0) & keep).any():
        raise ProblemError(f"sigma must be positive, but it is {sigma[bad][0]:g} at index {np.argmax(bad)}")
    if not gaps:
        return dict(columns), sigma
    gappy = listing(name for name, is_gap in gaps.items() if is_gap.any())
    if not keep.any():
        raise ProblemError(f"every row has a missing value in {gappy}")
    warn_caller(f"left out {count_of(int(np.sum(~keep)), 'row')} of {keep.size:,} for a missing value in {gappy}")
    kept_sigma = sigma if sigma is None or sigma.ndim == 0 else sigma[keep]
    return {name: column[keep] for name, column in columns.items()}, kept_sigma


def _require_one_length(columns: list[tuple[str, np.ndarray]]) -> None:
    for name, column in columns:
        if column.ndim != 1:
            raise ProblemError(f"{name} must have one number per row, but its shape is {column.shape}")
    if len({len(column) for _, column in columns}) > 1:
        lengths = listing(f"{name} has {len(column)}" for name, column in columns)
        raise ProblemError(f"the columns must have the same number of rows, but {lengths}")


def require_rows(rows: int, size: int, bounds: tuple[np.ndarray, np.ndarray] | None) -> None:
    """Refuse a fit with fewer rows than parameters. Fixed parameters do not count."""
    free = size if bounds is None else int(np.sum(bounds[0] < bounds[1]))
    if rows < max(free, 1):
        raise ProblemError(
            f"the data have {count_of(rows, 'row')}, too few to fit {count_of(free, 'parameter')}; "
            "add rows, or fix some parameters"
        )
