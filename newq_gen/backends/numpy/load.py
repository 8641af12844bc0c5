"""From NumPy source to callables."""

import functools
from collections.abc import Callable
from types import CodeType
from typing import Any

import numpy as np

from ...runtime.chain import Chain
from ...runtime.dense_chain import DenseChain
from ...runtime.faults import Fault, likeliest_fault, refuse_faults
from ...runtime.kernels import Bounds, Straight, complex_kernels, real_kernels
from ...runtime.loops import loop
from ...runtime.parameters import Values
from ...runtime.sparse_chain import SparseChain
from ...runtime.stages import VARIABLES, Block, Local, Stage
from ...solver.objective import Kernels
from ..code import Code

_RUNTIME: list[Callable[..., object]] = [Chain, DenseChain, SparseChain, Straight, Stage, Block, Local, Fault, loop]
_STRETCH = 4096


class NumpyBackend:
    """It also checks indices and explains NaNs for the other backends."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self._modules: dict[str, dict[str, Any]] = {}

    def kernels(self, values: Values) -> Kernels:
        self.check_indices(values)
        if self.code.is_complex:
            return complex_kernels(self.chain(values), lambda: self.rounding(values))
        residuals = self._bound("kernels", "_residuals", values) if self.code.has_residuals else None
        return real_kernels(self.chain(values), lambda: self.rounding(values), residuals)

    def rounding(self, values: Values) -> Bounds:
        return self._bound("rounding", "_rounding", values)

    def chain(self, values: Values) -> Chain | Straight:
        return self._bound("kernels", "_objective", values)

    def holomorphic_many(self, values: Values, points: np.ndarray) -> np.ndarray:
        """g, g' and g'' at each point, as three rows."""
        chain, found = self.chain(values), np.empty((3, len(points)), complex)
        # A formula with no loop takes a stretch of points at once; one with loops is vectorised over those.
        stretch = _STRETCH if isinstance(chain, Straight) else 1
        with np.errstate(all="ignore"):
            for k in range(0, len(points), stretch):
                part = points[k : k + stretch]
                g, first, second = chain.derivatives(part[np.newaxis] if stretch > 1 else part)
                found[0, k : k + stretch], found[1, k : k + stretch], found[2, k : k + stretch] = (
                    g,
                    first[0],
                    second[0][0],
                )
        return found

    def check_indices(self, values: Values) -> None:
        if self.code.has_index_checks:
            refuse_faults(self._module("index_faults")["_index_faults"](values))

    def explain(self, values: Values, x: np.ndarray) -> str:
        point = x.view(complex) if self.code.is_complex else x
        return likeliest_fault(self._module("value_faults")["_value_faults"], self.chain, point, values)

    def _bound(self, part: str, name: str, values: Values) -> Any:
        """What a generated function makes of these parameters."""
        with np.errstate(all="ignore"):
            return self._module(part)[name](values)

    def _module(self, part: str) -> dict[str, Any]:
        if part not in self._modules:
            source, tables = self.code.part(part)
            namespace = {"np": np, "VARIABLES": VARIABLES, **{item.__name__: item for item in _RUNTIME}, **tables}
            if "special." in source:
                from scipy import special

                namespace["special"] = special
            exec(_compiled(source), namespace)
            self._modules[part] = namespace
        return self._modules[part]


@functools.lru_cache(maxsize=32)
def _compiled(source: str) -> CodeType:
    return compile(source, "<newq-gen kernels>", "exec")
