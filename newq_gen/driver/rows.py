"""The rows of a fit's data: which of them count, and whether there are enough."""

import warnings
from collections.abc import Mapping

import numpy as np

from .errors import ProblemError
from .layout import listing


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def complete_rows(
    columns: Mapping[str, np.ndarray], sigma: np.ndarray | None
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """The columns and ``sigma`` without the rows that have a NaN. A ``sigma`` that is one number stays one number."""
    per_row = list(columns.items())
    if sigma is not None and sigma.ndim > 0:
        per_row.append(("sigma", sigma))
    for name, column in per_row:
        if column.ndim != 1:
            raise ProblemError(f"{name} must have one number per row, but its shape is {column.shape}")
    if len({len(column) for _, column in per_row}) > 1:
        lengths = listing(f"{name} has {len(column)}" for name, column in per_row)
        raise ProblemError(f"the columns must have the same number of rows, but {lengths}")
    if sigma is not None and sigma.ndim == 0 and not 0 < sigma < np.inf:
        raise ProblemError(f"sigma must be positive and finite, not {sigma}")

    gaps = {name: np.isnan(column) for name, column in per_row if not np.isfinite(column).all()}
    keep = ~np.any(list(gaps.values()), axis=0)
    for name, column in per_row:
        if name in gaps and (infinite := np.isinf(column) & keep).any():
            raise ProblemError(f"{name} is infinite at index {np.argmax(infinite)}; NaN there would leave the row out")
    if sigma is not None and sigma.ndim > 0 and (bad := (sigma <= 0) & keep).any():
        raise ProblemError(f"sigma must be positive, but it is {sigma[bad][0]:g} at index {np.argmax(bad)}")
    if not gaps:
        return dict(columns), sigma
    if not keep.any():
        raise ProblemError(f"every row has a missing value in {listing(gaps)}")
    left_out = count_of(int(np.sum(~keep)), "row")
    warnings.warn(f"left out {left_out} of {len(keep):,} for a missing value in {listing(gaps)}", stacklevel=2)
    kept_sigma = sigma if sigma is None or sigma.ndim == 0 else sigma[keep]
    return {name: column[keep] for name, column in columns.items()}, kept_sigma


def require_rows(rows: int, size: int, bounds: tuple[np.ndarray, np.ndarray] | None) -> None:
    """Refuse a fit with fewer rows than parameters. Fixed parameters do not count."""
    free = size if bounds is None else int(np.sum(bounds[0] < bounds[1]))
    if rows < max(free, 1):
        raise ProblemError(
            f"the data have {count_of(rows, 'row')}, too few to fit {count_of(free, 'parameter')}; "
            "add rows, or fix some parameters"
        )
