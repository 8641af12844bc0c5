"""From C source to callables, which release the GIL while they run."""

import ctypes
import functools
from collections.abc import Callable

import numpy as np

from ...result import Hessian
from ...runtime.parameters import Values
from ...runtime.sparse_chain import SparseChain, SparsePattern
from ...solver.objective import Kernels
from ..code import Code
from ..compiler import exported, load_library, python_functions
from ..linking import lease
from ..numpy.load import NumpyBackend
from .library import CLibrary

# In the order of library.c.jinja.
_PYTHON_FUNCTIONS = "PyEval_SaveThread", "PyEval_RestoreThread", "PyErr_CheckSignals", "PyFloat_FromDouble"
_WORK_HEAD = 2  # doubles, as in watch.c
_ListKernels = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)


class CBackend:
    """``addresses`` are good for as long as it lives."""

    def __init__(self, code: Code, numpy: NumpyBackend) -> None:
        if isinstance(part := code.part("c"), Exception):
            raise part
        self.code, self.numpy = code, numpy
        self.library: CLibrary = part
        self.addresses, self.functions = _load(part)
        self._pattern: tuple[list[np.ndarray], SparsePattern, np.ndarray] | None = None

    def bind(self, values: Values) -> "CKernels":
        self.numpy.check_indices(values)
        return CKernels(self, values)

    def pattern(self, values: Values) -> tuple[SparsePattern, np.ndarray]:
        """The pattern and, in the order of the loops, the places of the output's curvatures between variables."""
        key, known = [values[name] for name in self.library.structural], self._pattern
        if known is None or not all(map(np.array_equal, key, known[0])):
            chain, slots = self.numpy.chain(values), [np.empty(0, np.int32)]
            assert isinstance(chain, SparseChain)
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
        self._members = members  # the struct points into them
        self.data = np.array(
            [a.ctypes.data if is_pointer else a.view(np.uint64) for a, is_pointer in members], np.uint64
        )
        self.work_size = int(backend.functions["work_size"](self.data))
        self._spare: list[np.ndarray] = []  # workspaces that no call is using

    def kernels(self) -> Kernels:
        has = self.backend.functions.__contains__
        return Kernels(
            value=self.value,
            derivatives=self._dense_derivatives() if self.pattern is None else self._sparse_derivatives,
            rounding=self.rounding,
            residuals=self.residuals if has("residuals") else None,
            holomorphic=self.holomorphic if has("holomorphic") else None,
            gradient=self.gradient if has("gradient") else None,
        )

    def value(self, x: np.ndarray) -> float:
        return self._call("value", x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = np.empty(self.size)
        self._call("gradient", x, gradient)
        return gradient

    def rounding(self, x: np.ndarray) -> np.ndarray:
        bounds = np.empty(max(self.backend.library.rows, 1))
        self._call("rounding", x, bounds)
        return bounds

    def residuals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, columns = np.empty(self.rows), np.empty((self.size, self.rows))
        self._call("residuals", x, residuals, columns)
        return residuals, columns.T

    def holomorphic(self, z: complex) -> tuple[complex, complex, complex]:
        g = np.empty(3, complex)
        self._call("holomorphic", np.array([z], complex).view(float), g)
        return tuple(g.tolist())

    def holomorphic_many(self, points: np.ndarray) -> np.ndarray:
        g = np.empty((len(points), 3), complex)
        self._call("holomorphic_many", points, np.array(len(points), np.int64), g)
        return g.T

    def _dense_derivatives(self) -> Callable[[np.ndarray], tuple[float, np.ndarray, Hessian]]:
        """``_call`` written out, with nothing to look up: the call can take longer than a small kernel."""
        function, data = self.backend.functions["derivatives"], self.data
        spare, workspace = self._spare, self._workspace
        size, shape, empty, contiguous = self.size, (self.size, self.size), np.empty, np.ascontiguousarray

        def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, Hessian]:
            gradient, hessian, work = empty(size), empty(shape), workspace()
            fun = function(contiguous(x), data, gradient, hessian, work)
            spare.append(work)
            return fun, gradient, hessian

        return derivatives

    def _sparse_derivatives(self, x: np.ndarray) -> tuple[float, np.ndarray, Hessian]:
        assert self.pattern is not None
        gradient, entries = np.empty(self.size), np.empty(len(self.pattern.indices))
        return self._call("derivatives", x, gradient, entries), gradient, self.pattern.matrix(entries)

    def _call(self, name: str, x: np.ndarray, *outputs: np.ndarray) -> float:
        work = self._workspace()
        fun = self.backend.functions[name](np.ascontiguousarray(x), self.data, *outputs, work)
        self._spare.append(work)
        return fun

    def _workspace(self) -> np.ndarray:
        try:
            return self._spare.pop()
        except IndexError:
            # Never empty: NumPy would point such a slice at the head itself.
            return np.empty(_WORK_HEAD + self.work_size + 1)[_WORK_HEAD:]


def _load(library: CLibrary) -> tuple[dict[str, int], dict[str, Callable[..., float]]]:
    """The kernels' addresses, and their built-in functions. The library is unloaded when the last of those is gone."""
    python, new_builtin = python_functions(*_PYTHON_FUNCTIONS), _builtin_maker()
    shared = load_library(library.source, library.flags)
    holder = lease(shared)
    # NumPy's ABI has an array's pointer to its numbers right after the head that every object has.
    host = (ctypes.c_void_p * (len(python) + 1))(*python, object.__basicsize__)
    kernels, definitions = ((ctypes.c_void_p * len(library.kernels))() for _ in range(2))
    _ListKernels(exported(shared, "newq_kernels"))(host, kernels, definitions)
    functions = [new_builtin(definition, holder, None) for definition in definitions]
    return dict(zip(library.kernels, kernels, strict=True)), dict(zip(library.kernels, functions, strict=True))


@functools.cache
def _builtin_maker() -> Callable[[int | None, object, None], Callable[..., float]]:
    """Takes a definition, and an object for the function to hold."""
    (address,) = python_functions("PyCFunction_NewEx")
    return ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(address)
