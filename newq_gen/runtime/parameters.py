"""The parameters of a model: their defaults, and the checks on new values."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..layout import ByName, as_numbers, listing, name_of
from .rows import complete_rows, is_series, paired, require_rows, warn_caller

Values = dict[str, np.ndarray]


def shaped(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """``array`` if it has this shape. A flat vector may stand for a matrix of one row or one column."""
    if array.shape != shape and not (array.ndim == 1 and shape in ((array.size, 1), (1, array.size))):
        wanted = f"has shape {shape}" if shape else "is a single number"
        raise ProblemError(f"the parameter {name} {wanted}, but its value has shape {array.shape}")
    return array.reshape(shape)


class Parameters:
    """Values by name, each a contiguous array of its default's type: whole, real or complex numbers.

    ``sizes`` are those in shapes and in the limits of families, which cannot change.
    """

    def __init__(
        self, defaults: Mapping[str, ArrayLike], integers: Sequence[str] = (), sizes: ByName | None = None
    ) -> None:
        self.integers, self.sizes = tuple(integers), dict(sizes or {})
        self.defaults = {
            name: self._typed(name, value, np.iscomplexobj(value) and name not in self.integers)
            for name, value in defaults.items()
        }

    def merged(self, given: Any) -> Values:
        """The defaults, with the given values in their place."""
        if not hasattr(given, "items"):
            raise ProblemError(f"parameters must map symbols or their names to values, not be a {type(given).__name__}")
        values = dict(self.defaults)
        for key, value in given.items():
            name = name_of(key)
            if name in self.sizes:
                if not np.array_equal(value, self.sizes[name]):
                    raise ProblemError(
                        f"{name} sets the length of an array or a family, so a new value needs a new Problem"
                    )
            elif name not in values:
                raise ProblemError(f"there is no parameter {name}; the parameters are: {listing(values) or 'none'}")
            else:
                values[name] = self._shaped(name, self._typed(name, value, np.iscomplexobj(values[name])))
        return values

    def _shaped(self, name: str, array: np.ndarray) -> np.ndarray:
        return shaped(name, array, self.defaults[name].shape)

    def _typed(self, name: str, value: ArrayLike, is_complex: bool) -> np.ndarray:
        array = as_numbers(value, f"the parameter {name}", complex if is_complex else float)
        if name not in self.integers:
            return array
        if not (whole := (array == np.rint(array)) & (abs(array) <= 2**53)).all():
            raise ProblemError(
                f"{name} is used as an index or a limit, so it needs whole numbers, not {array[~whole][0]}"
            )
        return array.astype(np.int64)


class TableParameters(Parameters):
    """A fit's ``columns`` may change their common length, as long as it stays at least ``unknowns``.

    ``read`` turns new data of other forms into a mapping.
    """

    def __init__(
        self,
        defaults: Mapping[str, ArrayLike],
        integers: Sequence[str] = (),
        sizes: ByName | None = None,
        columns: Sequence[str] = (),
        sigma: str | None = None,
        unknowns: int = 0,
        read: Callable[[Any], ByName] | None = None,
    ) -> None:
        super().__init__(defaults, integers, sizes)
        self.columns, self.sigma, self.unknowns, self.read = tuple(columns), sigma, unknowns, read

    def merged(self, given: Any) -> Values:
        given = self.read(given) if self.read else given
        named: dict[str, Any] = {name_of(key): value for key, value in given.items()} if hasattr(given, "items") else {}
        if not (new := {name: named[name] for name in (*self.columns, self.sigma) if name in named}):
            return super().merged(given)
        shuffled = [name for name, each in new.items() if is_series(each) and not each.index.is_monotonic_increasing]
        if shuffled and (kept := [name for name in self.columns if name not in new]):
            warn_caller(
                f"{listing(shuffled)}, whose labels are out of order, was paired with {listing(kept)} by position"
            )
        return super().merged(named | self._complete_rows(paired(new)))

    def _shaped(self, name: str, array: np.ndarray) -> np.ndarray:
        return array if name in self.columns else super()._shaped(name, array)

    def _complete_rows(self, new: Mapping[str, ArrayLike]) -> Values:
        values = self.defaults | {name: _with_nan_for_gaps(name, column) for name, column in new.items()}
        if self.sigma and self.sigma not in self.columns and values[self.sigma].ndim:
            raise ProblemError(f"this fit has one {self.sigma} for all rows; for one each, build it with an array")
        columns = {name: values[name] for name in self.columns if name != self.sigma}
        columns, sigma = complete_rows(columns, values[self.sigma] if self.sigma else None, self.sigma or "")
        rows = len(next(iter(columns.values())))
        require_rows(rows, self.unknowns, None)
        if self.sigma in self.columns and sigma is not None:
            columns[self.sigma] = np.full(rows, sigma)
        return columns


def _with_nan_for_gaps(name: str, column: Any) -> np.ndarray:
    if isinstance(column, list | tuple) or (np.ndim(column) == 1 and np.asarray(column).dtype.kind == "O"):
        column = [np.nan if item is None or type(item).__name__ == "NAType" else item for item in column]
    return as_numbers(column, f"the parameter {name}")
