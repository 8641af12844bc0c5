"""From NumPy source to callables."""

import functools
from collections.abc import Callable
from types import CodeType
from typing import Any

import numpy as np

from ...runtime import dense_rows, faults, listed_rows, loops, sparse_rows
from ...runtime.faults import likeliest_fault, refuse_faults
from ...runtime.kernels import Functions, bound_functions, modulus_functions, real_functions
from ...runtime.parameters import Values
from ...runtime.sparse_rows import SparsePattern
from ...runtime.vector import with_batches
from ..code import Code
from .source import RUNTIME

_DEFINED = vars(loops) | vars(dense_rows) | vars(listed_rows) | vars(sparse_rows) | vars(faults)
_STRETCH = 4096


class NumpyBackend:
    """It also checks indices, works out sparse patterns and explains NaNs for the other backends."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self._functions: dict[str, Callable[[Values], Any]] = {}

    def bind(self, values: Values) -> Functions:
        self.check_indices(values)
        functions = self.generated(values)
        if self.code.is_complex:
            many = functools.partial(_holomorphic_many, functions["derivatives"], self.code.takes_batches)
            return {**modulus_functions(functions), "holomorphic_many": many}
        if "value" in functions:
            return real_functions(functions)
        return with_batches(functions) if self.code.takes_batches else functions

    def generated(self, values: Values) -> Functions:
        names = self.code.kernels + self.code.spare_kernels
        return bound_functions({name: functools.partial(self._call, name) for name in names}, values)

    def pattern(self, output: str, values: Values) -> SparsePattern:
        with np.errstate(all="ignore"):
            return self._call(f"{output}_pattern", values)

    def check_indices(self, values: Values) -> None:
        if self.code.has_index_checks:
            refuse_faults(self._call("index_faults", values))

    def explain(self, values: Values, x: np.ndarray) -> str:
        point = x.view(complex) if self.code.is_complex else x
        return likeliest_fault(functools.partial(self._call, "value_faults"), values, point)

    def _call(self, name: str, values: Values) -> Any:
        """What a generated function makes of these parameters."""
        if name not in self._functions:
            source, tables = self.code.python(name)
            namespace = {"np": np, **{item: _DEFINED[item] for item in RUNTIME}, **tables}
            if "special." in source:
                from scipy import special

                namespace["special"] = special
            exec(_compiled(source), namespace)
            self._functions.setdefault(name, namespace[f"_{name}"])
        return self._functions[name](values)


def _holomorphic_many(derivatives: Callable[..., Any], takes_batches: bool, points: np.ndarray) -> np.ndarray:
    """g, g' and g'' at each point, as three rows. Code that has loops is vectorised over those, not over points."""
    found, stretch = np.empty((3, len(points)), complex), _STRETCH if takes_batches else 1
    for first in range(0, len(points), stretch):
        part = slice(first, first + stretch)
        g, slope, bend = derivatives(points[np.newaxis, part] if takes_batches else points[part])
        found[0, part], found[1, part], found[2, part] = g, slope[0], bend[0, 0]
    return found


@functools.lru_cache(maxsize=128)
def _compiled(source: str) -> CodeType:
    return compile(source, "<newq-gen kernels>", "exec")
