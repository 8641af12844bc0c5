"""From C source to callables, through ctypes, which releases the GIL for each call."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...runtime.kernels import Kernels
from ...runtime.sparse_chain import SparsePattern
from ..code import Code
from ..compiler import load_library, memory_of
from ..numpy.load import NumpyBackend, Values
from .library import CLibrary

# The quickest way that ctypes has to pass an array's memory; ndarray.ctypes takes several times as long.
_SMALL, _COPIED = 32, 4096  # variables
# The kernels in the order of the library's table, and what each returns.
_RETURNED = {
    "work_size": ctypes.c_size_t,
    "value": ctypes.c_double,
    "derivatives": ctypes.c_double,
    "residuals": None,
    "holomorphic": None,
    "gradient": ctypes.c_double,
}


class CBackend:
    def __init__(self, code: Code, numpy: NumpyBackend) -> None:
        if isinstance(part := code.part("c"), Exception):
            raise part
        self.code, self.numpy = code, numpy
        self.library: CLibrary = part
        self.shared = _loaded(part.source, part.flags)
        table = (ctypes.c_void_p * len(_RETURNED))()
        self.shared.newq_kernels(table)
        self.functions = {
            name: _function(address, returned)
            for (name, returned), address in zip(_RETURNED.items(), table, strict=True)
            if address
        }
        self.addresses = [address or 0 for address in table[:5]]  # all but the gradient's, for the C solver
        self._pattern: tuple[list[np.ndarray], SparsePattern, np.ndarray] | None = None

    def bind(self, values: Values) -> "CKernels":
        self.numpy.check_indices(values)
        return CKernels(self, values)

    def pattern(self, values: Values) -> tuple[SparsePattern, np.ndarray]:
        """The pattern and, in the order of the loops, the places of the output's curvatures between variables."""
        key, known = [values[name] for name in self.library.structural], self._pattern
        if known is None or not all(map(np.array_equal, key, known[0])):
            chain, slots = self.numpy.chain(values), [np.empty(0, np.int32)]
            for block in chain.stages[-1].blocks:
                if places := [
                    block.flat(chain.pattern.slots(keys)).astype(np.int32) for _, keys in chain.direct_keys(block)
                ]:
                    slots.append(np.stack(places, axis=1).ravel())
            known = self._pattern = [array.copy() for array in key], chain.pattern, np.concatenate(slots)
        return known[1:]


class CKernels:
    """The kernels of one library, bound to one set of parameter values."""

    def __init__(self, backend: CBackend, values: Values) -> None:
        self.backend, library = backend, backend.library
        self.size = library.size * (1 + backend.code.is_complex)
        self.rows = len(values[library.row_count]) if library.row_count else library.rows
        self.pattern = None
        # The struct's members, each with whether it is passed by address. A dense Hessian has no pattern.
        members: list[tuple[np.ndarray, bool]] = [(np.array(word, np.int64), False) for word in (self.rows, 0, 0, 0)]
        if backend.code.is_sparse:
            self.pattern, slots = backend.pattern(values)
            members[1:] = [(array, True) for array in (slots, self.pattern.indptr, self.pattern.indices)]
        members += [(values[name], is_pointer) for name, is_pointer in library.parameters]
        members += [(table, True) for table in library.tables]
        self._members = members
        self.data = np.array(
            [a.ctypes.data if is_pointer else a.view(np.uint64) for a, is_pointer in members], np.uint64
        )
        self._data = memory_of(self.data)
        self.work_size: int = backend.functions["work_size"](self._data)
        self._spare: list[Any] = []  # workspaces that no call is using

    def kernels(self) -> Kernels:
        has = self.backend.functions.__contains__
        return Kernels(
            self.value,
            self._small_derivatives() if self.size <= _SMALL else self.derivatives,
            self.residuals if has("residuals") else None,
            self.holomorphic if has("holomorphic") else None,
            self.gradient if has("gradient") else None,
        )

    def value(self, x: np.ndarray) -> float:
        return self._call("value", x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = np.empty(self.size)
        self._call("gradient", x, memory_of(gradient))
        return gradient

    def derivatives(self, x: np.ndarray) -> tuple[float, np.ndarray, Any]:
        size, pattern = self.size, self.pattern
        gradient, hessian = np.empty(size), np.empty((size, size) if pattern is None else len(pattern.indices))
        fun = self._call("derivatives", x, memory_of(gradient), memory_of(hessian))
        return fun, gradient, hessian if pattern is None else pattern.matrix(hessian)

    def residuals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, columns = np.empty(self.rows), np.empty((self.size, self.rows))
        self._call("residuals", x, memory_of(residuals), memory_of(columns))
        return residuals, columns.T

    def holomorphic(self, z: complex) -> tuple[complex, complex, complex]:
        g = np.empty(3, complex)
        self._call("holomorphic", np.array([z], complex), memory_of(g))
        return tuple(g.tolist())

    def holomorphic_many(self, points: np.ndarray) -> np.ndarray:
        g, work = np.empty((len(points), 3), complex), self._workspace()
        self.backend.shared.newq_holomorphic_many(
            memory_of(points), ctypes.c_size_t(len(g)), self._data, memory_of(g), work
        )
        self._spare.append(work)
        return g.T

    def _small_derivatives(self) -> Callable[[np.ndarray], tuple[float, np.ndarray, Any]]:
        """Here the call can take longer than the kernel, and copying old arrays is quicker than passing new ones."""
        function, size, frames = self.backend.functions["derivatives"], self.size, list[Any]()

        def new_frame() -> tuple[Any, ...]:
            gradient, hessian = np.empty(size), np.empty((size, size))
            arrays = self.data, gradient, hessian, np.empty(self.work_size + 1)
            return gradient.copy, hessian.copy, *(ctypes.byref(memory_of(array)) for array in arrays)

        def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, Any]:
            try:
                frame = frames.pop()
            except IndexError:
                frame = new_frame()
            copy_gradient, copy_hessian, data, gradient, hessian, work = frame
            results = function(x.tobytes(), data, gradient, hessian, work), copy_gradient(), copy_hessian()
            frames.append(frame)
            return results

        return derivatives

    def _call(self, name: str, x: np.ndarray, *outputs: Any) -> Any:
        work = self._workspace()
        # A copy is the quickest way to pass a short vector, which may be read-only.
        point = x.tobytes() if self.size <= _COPIED else np.ascontiguousarray(x).ctypes
        result = self.backend.functions[name](point, self._data, *outputs, work)
        self._spare.append(work)
        return result

    def _workspace(self) -> Any:
        try:
            return self._spare.pop()
        except IndexError:
            return memory_of(np.empty(self.work_size + 1))


@functools.lru_cache(maxsize=32)
def _loaded(source: str, flags: tuple[str, ...]) -> ctypes.CDLL:
    return load_library(source, flags)


def _function(address: int, returned: Any) -> Any:
    function = ctypes.CFUNCTYPE(returned)(address)
    function.argtypes = None  # type: ignore[assignment]
    return function
