"""What ``compile`` makes of a ``Function``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .engine import Engine, build_engine
from .layout import ByName, PointLike, listing
from .problem.function import Function
from .result import for_console
from .runtime.kernels import Functions
from .runtime.vector import VectorCalls

_FLOAT = np.dtype(float)


class FunctionModel:
    """A vector function and its exact Jacobian. It is thread-safe and picklable.

    ``x`` is a flat sequence or a mapping by name. An array of shape (points, variables) is a batch, which adds a first
    axis to each dense result; sparse Jacobians then come as a list.
    """

    def __init__(self, function: Function, engine: Engine) -> None:
        self._function, self._engine, self._default = function, engine, engine.default.functions
        self._calls = VectorCalls(engine.layout, engine.shape, engine.is_sparse)
        # A small kernel in C takes less time than the checks on x, so a point that needs none goes straight to it.
        is_direct = engine.backend == "c" and engine.shape and not engine.is_sparse
        self._kernel, self._plain = self._default["outputs"], (engine.layout.size,) if is_direct else None

    def value(self, x: PointLike, parameters: ByName | None = None) -> np.ndarray:
        """The outputs at ``x``, in their own shape."""
        return self._calls.value(self._at(parameters), x)

    def jacobian(self, x: PointLike, parameters: ByName | None = None) -> Any:
        """(outputs, variables), both flat: an array, or a ``scipy.sparse`` array when it is large and sparse."""
        return self.derivatives(x, parameters)[1]

    def derivatives(self, x: PointLike, parameters: ByName | None = None) -> tuple[np.ndarray, Any]:
        """The value and the Jacobian, in one pass."""
        if parameters is None and type(x) is np.ndarray and x.shape == self._plain and x.dtype is _FLOAT:
            return self._kernel(x)
        return self._calls.derivatives(self._at(parameters), x)

    @property
    def backend(self) -> str:
        """The backend in use: "c", "numpy" or "lambdify"."""
        return self._engine.backend

    def _at(self, parameters: ByName | None) -> Functions:
        return self._default if parameters is None else self._engine.bind(parameters).functions

    def __reduce__(self) -> tuple[Callable[[Function, str], "FunctionModel"], tuple[Function, str]]:
        return rebuild, (self._function, self._engine.backend_elsewhere)

    def __repr__(self) -> str:
        engine = self._engine
        title = f" {engine.name!r}" if engine.name else ""
        variables = listing(engine.layout.shapes)
        return for_console(f"<Compiled function{title} of {variables}, with shape {engine.shape}, on {self.backend}>")


def rebuild(function: Function, backend: str) -> FunctionModel:
    """Pickles call this by name. They hold no generated code, so that any later version opens them."""
    return FunctionModel(function, build_engine(function, backend))
