"""The variables by name, and their places in the flat vector ``x``."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from .errors import ProblemError

Number = float | complex | np.ndarray  # a variable's value, in its own shape
# The keys are symbols, or their names.
ByName = Mapping[Any, ArrayLike]
PointLike = ArrayLike | ByName
_FLOAT = np.dtype(float)


def name_of(key: Any) -> str:
    """The name of a mapping's key, which is a symbol or already a name. That of q(t) is q, and of its derivative q'."""
    if isinstance(key, str):
        return key
    if getattr(key, "is_Derivative", False) and hasattr(key.expr, "name") and key.derivative_count.is_Integer:
        return key.expr.name + "'" * int(key.derivative_count)
    return str(getattr(key, "name", key))


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names for a message, cut short when there are many."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def as_numbers(given: object, what: str, dtype: type = float) -> np.ndarray:
    """``given`` as an array, with an error that names ``what`` where NumPy would guess or drop a part."""
    try:
        array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
        if array.dtype.kind == "O":
            array = np.array([complex(+item) for item in array.flat]).reshape(array.shape)
        if array.dtype.kind not in "biufc":
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{what} must be numbers without units or symbols, not {given!r:.60}") from None
    if isinstance(given, np.ndarray) and hasattr(given, "mask"):
        array = np.where(np.ma.getmaskarray(given), np.nan, array)
    if array.dtype.kind == "c" and dtype is not complex:
        if (abs(array.imag) > 0).any():  # sympy's nan has NaN in both parts
            raise ProblemError(f"{what} must be real, not complex")
        array = array.real
    return np.asarray(array, dtype, order="C")


def _is_labelled(point: object) -> TypeGuard[ByName]:
    """A pandas Series with names, whose order need not be ours."""
    return hasattr(point, "items") and any(name_of(key).isidentifier() for key, _ in point.items())


class Layout:
    """Names and shapes of the variables. A complex variable takes two places: real part, imaginary part."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]], is_complex: bool = False) -> None:
        self.shapes = dict(shapes)
        self.is_complex = is_complex
        self.places: dict[str, slice] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            count = 2 if is_complex else math.prod(shape)
            self.places[name] = slice(self.size, self.size + count)
            self.size += count

    def values(self, x: np.ndarray) -> dict[str, Number]:
        """Name to value, in each variable's own shape."""
        if self.is_complex:
            return {name: complex(*x[place]) for name, place in self.places.items()}
        return {
            name: x[place].reshape(self.shapes[name]).copy() if self.shapes[name] else float(x[place.start])
            for name, place in self.places.items()
        }

    def label(self, position: int) -> str:
        """What the user calls ``x[position]``, such as ``p[3, 1]``."""
        name, place = next(item for item in self.places.items() if position < item[1].stop)
        if self.is_complex:
            return f"{('Re', 'Im')[position]} {name}"
        index = np.unravel_index(position - place.start, self.shapes[name] or (1,))
        return f"{name}[{', '.join(map(str, index))}]" if self.shapes[name] else name

    def flatten(self, point: PointLike, what: str = "x") -> np.ndarray:
        """The flat vector for a mapping, a sequence or a number. It may share memory with ``point``."""
        if type(point) is np.ndarray and point.dtype is _FLOAT and point.ndim == 1 and point.size == self.size:
            return point
        if isinstance(point, Mapping) or _is_labelled(point):
            return self._from_mapping(point, what)
        array = as_numbers(point, what, complex if self.is_complex else float)
        if self.is_complex:
            array = array.reshape(1).view(float) if array.size == 1 else as_numbers(point, what)
        if array.size != self.size:
            raise ProblemError(
                f"{what} has length {array.size}, but the variables ({listing(self.shapes)}) need {self.size}"
            )
        return array.ravel()

    def start(self, point: PointLike | None, defaults: Sequence[np.ndarray] = ()) -> np.ndarray:
        """As ``flatten``, for a point that must be finite. None stands for the first of ``defaults``."""
        if point is None and not defaults:
            raise ProblemError(f"there is no start: give a number for {listing(self.shapes)}")
        if point is None:
            return defaults[0]
        x = self.flatten(point, "the start")
        if np.count_nonzero(np.isfinite(x)) < x.size:  # which is quicker than all()
            position = int(np.argmin(np.isfinite(x)))
            raise ProblemError(f"the start must be finite, but {self.label(position)} is {x[position]}")
        return x

    def _from_mapping(self, point: ByName, what: str) -> np.ndarray:
        given = {name_of(key): number for key, number in point.items()}
        if unknown := [name for name in given if name not in self.shapes]:
            raise ProblemError(f"{what} names {listing(unknown)}, but the variables are {listing(self.shapes)}")
        if missing := [name for name in self.shapes if name not in given]:
            raise ProblemError(f"{what} gives no value for {listing(missing)}")
        x = np.empty(self.size)
        for name, shape in self.shapes.items():
            array = as_numbers(given[name], f"{what} of {name}", complex if self.is_complex else float)
            is_flat = array.ndim == 1 and array.size == math.prod(shape)
            if array.shape not in (shape, ()) and not is_flat:
                raise ProblemError(f"{what} of {name} has shape {array.shape}, but {name} has shape {shape}")
            x[self.places[name]] = array.ravel().view(float)
        return x
