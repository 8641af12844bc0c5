"""Bounds, and what else one call may bring in place of the problem's own: an earlier result as the start."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..layout import Layout, as_numbers, listing, name_of
from ..solver.objective import Objective
from .parameters import Values

Copied = TypeVar("Copied")
Limits = tuple[np.ndarray, np.ndarray]
# From a variable, or an entry of one, to its lower and upper sides. None leaves a side open.
Bounds = Mapping[Any, Sequence[ArrayLike | None]]


def twin(original: Copied) -> Copied:
    """A shallow copy, for one call to change. ``copy.copy`` takes as long as a small solve."""
    other = object.__new__(type(original))
    other.__dict__ = original.__dict__.copy()
    return other


def resumed(start: Any, objective: Objective) -> tuple[Any, np.ndarray | None]:
    """If the start is a result, its point and, where they fit, its multipliers: one for each row. Else it stays.

    The result may be another model's or a generated module's, with the same variables in another order.
    """
    if not (hasattr(start, "nit") and hasattr(start, "layout")):
        return start, None
    layout, theirs, programme = objective.layout, start.layout, objective.programme
    if theirs is not layout and (theirs.shapes, theirs.is_complex) != (layout.shapes, layout.is_complex):
        raise ProblemError(
            f"the start is a result in {_shapes_text(theirs)}, but the variables are {_shapes_text(layout)}; "
            "give a value for each of these, as result.values has for its own"
        )
    x = start.x if theirs is layout else layout.flatten(theirs.values(start.x))
    return x, start.multipliers_for(programme.outline) if programme and hasattr(start, "multipliers_for") else None


def unshared(values: Values, defaults: Values) -> Values:
    """With copies of the caller's arrays, which may have changed by the time that a result makes its Hessian."""
    if values is defaults:
        return values
    return {name: array if array is defaults[name] else array.copy() for name, array in values.items()}


def _shapes_text(layout: Layout) -> str:
    names = (f"{name} of shape {shape}" if shape else name for name, shape in layout.shapes.items())
    return "the complex " * layout.is_complex + listing(names)


def read_bounds(bounds: object, layout: Layout, kept: Limits | None = None) -> Limits | None:
    """The lower and the upper sides, or None if all are open. Where ``bounds`` is silent, those ``kept`` hold."""
    if bounds is None:
        return kept
    if not isinstance(bounds, Mapping):
        raise ProblemError("bounds must map variables to (low, high), as in {x: (0, None)}")
    limits = np.array(kept) if kept else np.full((2, layout.size), [[-np.inf], [np.inf]])
    lower, upper = limits[0], limits[1]
    for key, pair in bounds.items():
        name, entry = (key.base.name, key.indices) if getattr(key, "is_Indexed", False) else (name_of(key), ())
        if name not in layout.shapes:
            raise ProblemError(f"bounds are given for {name}, but the variables are {listing(layout.shapes)}")
        if not isinstance(pair, tuple | list | np.ndarray) or getattr(pair, "ndim", 1) == 0 or len(pair) != 2:
            raise ProblemError(f"the bounds of {name} must be a pair (low, high), not {pair!r:.60}")
        for limit, side in (lower, _closed(pair[0], -np.inf)), (upper, _closed(pair[1], np.inf)):
            if not entry and (type(side) is float or type(side) is int and abs(side) < 2**63):  # the quick way
                limit[layout.places[name]] = side
                continue
            numbers = as_numbers(side, f"the bounds of {name}")
            try:
                _assign(limit[layout.places[name]].reshape(layout.shapes[name]), entry, numbers)
            except (ValueError, IndexError, TypeError):
                raise ProblemError(f"the bounds of {key} do not fit the shape {layout.shapes[name]}") from None
    if np.count_nonzero(lower < upper) < layout.size:
        is_sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
        if not is_sound[k := int(is_sound.argmin())]:
            raise ProblemError(
                f"the bounds of {layout.label(k)} leave no room: low is {lower[k]} and high is {upper[k]}"
            )
    return (lower, upper) if np.count_nonzero(np.isfinite(limits)) else None


def _closed(side: Any, infinity: float) -> Any:
    """``side`` with an infinity for each None."""
    if isinstance(side, list | tuple):
        return [_closed(entry, infinity) for entry in side]
    return infinity if side is None else side


def _assign(target: np.ndarray, entry: Sequence[Any], numbers: np.ndarray) -> None:
    """Broadcast ``numbers`` into one entry of ``target``, or into all of it. They may also list it flat."""
    place: Any = (*map(int, entry), ...)
    target[place] = numbers.reshape(target.shape) if numbers.shape == (target.size,) and not entry else numbers
