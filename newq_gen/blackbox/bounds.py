"""Bounds, as a ``Bounds`` object or as pairs."""

from typing import Any, TypeAlias

import numpy as np
from scipy import optimize

from ..errors import ProblemError
from ..layout import as_numbers

Box: TypeAlias = tuple[np.ndarray, np.ndarray]


def read_bounds(bounds: Any, size: int) -> Box | None:
    """One pair serves all the variables. ``keep_feasible`` needs no reading, as no point ever leaves the box."""
    if bounds is None:
        return None
    lows: Any
    highs: Any
    if isinstance(bounds, optimize.Bounds):
        lows, highs = np.ravel(bounds.lb), np.ravel(bounds.ub)
    else:
        try:
            lows, highs = zip(*bounds, strict=True)
        except (TypeError, ValueError):
            raise ProblemError(f"bounds must be a Bounds or pairs, as in [(0, 1)], not {bounds!r:.60}") from None
    lower, upper = _side(lows, -np.inf), _side(highs, np.inf)
    if not {lower.size, upper.size} <= {1, size}:
        raise ProblemError(f"there are {size} variables but {max(lower.size, upper.size)} pairs of bounds")
    if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise ProblemError("a lower bound is above its upper one, or leaves no finite value")
    return (np.full(size, lower), np.full(size, upper)) if np.isfinite(np.r_[lower, upper]).any() else None


def _side(entries: Any, far: float) -> np.ndarray:
    """NaN is open, as in L-BFGS-B: it is what None becomes in an array of floats."""
    if not isinstance(entries, np.ndarray) or entries.dtype == object:
        entries = [far if entry is None else np.asarray(entry).squeeze().tolist() for entry in entries]
    side = as_numbers(entries, "the bounds")
    if side.ndim != 1:
        raise ProblemError("each bound must be one number, or None")
    return np.where(np.isnan(side), far, side)
