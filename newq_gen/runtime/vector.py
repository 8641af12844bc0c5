"""The three calls of a vector function, for one point or a batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..layout import Layout, as_numbers, listing
from .kernels import Functions

_POINTS_AT_ONCE = 4096  # their arrays stay in the processor's cache


class VectorCalls:
    """``shape`` is that of the value at one point."""

    def __init__(self, layout: Layout, shape: tuple[int, ...], is_sparse: bool) -> None:
        self.layout, self.shape, self.is_sparse = layout, shape, is_sparse

    def value(self, functions: Functions, x: Any) -> Any:
        if (points := self._points(x)).ndim == 1:
            return functions["outputs_values"](points).reshape(self.shape)[()]
        return self._batch(functions, points, "outputs_values")[0]

    def derivatives(self, functions: Functions, x: Any) -> tuple[Any, Any]:
        if (points := self._points(x)).ndim == 1:
            values, jacobian = functions["outputs"](points)
            return values.reshape(self.shape)[()], jacobian
        values, jacobians = self._batch(functions, points, "outputs")
        return values, jacobians

    def _points(self, x: Any) -> np.ndarray:
        """One flat point, or a row for each of a batch."""
        layout = self.layout
        if hasattr(x, "items") and np.ndim(x) < 2:
            return layout.flatten(x)
        array = as_numbers(x, "x")
        if array.ndim == 2 and array.shape[1] == layout.size:
            return array
        if array.ndim > 1 and array.shape != (layout.size, 1) and [array.shape] != list(layout.shapes.values()):
            raise ProblemError(
                f"x has shape {array.shape}, but the variables ({listing(layout.shapes)}) need ({layout.size},), "
                f"or (points, {layout.size}) for a batch"
            )
        return layout.flatten(array)

    def _batch(self, functions: Functions, points: np.ndarray, name: str) -> list[Any]:
        count, rows = len(points), int(np.prod(self.shape))
        if many := functions.get(f"{name}_many"):
            values, *jacobians = many(points)
        elif name == "outputs":
            values = np.empty((count, rows))
            jacobians = [[None] * count if self.is_sparse else np.empty((count, rows, self.layout.size))]
            for k, point in enumerate(points):
                values[k], jacobians[0][k] = functions[name](point)
        else:
            values, jacobians = np.array([functions[name](point) for point in points]), []
        return [values.reshape(count, *self.shape), *jacobians]


def with_batches(functions: Functions) -> Functions:
    """For NumPy code with no loop, in which each variable may as well be an array over the points."""

    def many(function: Callable[..., Any]) -> Callable[[np.ndarray], list[np.ndarray]]:
        def batch(points: np.ndarray) -> list[np.ndarray]:
            results: list[np.ndarray] = []
            for first in range(0, max(len(points), 1), _POINTS_AT_ONCE):
                found = function(np.ascontiguousarray(points[first : first + _POINTS_AT_ONCE].T))
                parts = found if isinstance(found, tuple) else [found]
                results = results or [np.empty((len(points), *part.shape[:-1])) for part in parts]
                for result, part in zip(results, parts, strict=True):
                    result[first : first + _POINTS_AT_ONCE] = np.moveaxis(part, -1, 0)
            return results

        return batch

    return {**functions, **{f"{name}_many": many(function) for name, function in functions.items()}}
