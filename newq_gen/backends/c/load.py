"""From C source to callables, which release the GIL while they run."""

import ctypes
import functools
from collections.abc import Callable
from typing import Literal

import numpy as np

from ...program.program import (
    CONSTRAINTS,
    CONSTRAINTS_ROUNDING,
    LAGRANGIAN,
    LIFTED,
    OBJECTIVE,
    OUTPUTS,
    RESIDUALS,
    SMOOTH_ROUNDING,
)
from ...result import Hessian
from ...runtime.kernels import Functions
from ...runtime.parameters import Values
from ...runtime.sparse_rows import SparsePattern
from ..code import Code
from ..compiler import builtin_function, exported, load_library, python_functions
from ..linking import lease
from ..numpy.load import NumpyBackend
from .blas import connect_blas
from .cores import cores_address
from .library import CLibrary

# In the order of library.c.jinja.
_PYTHON_FUNCTIONS = "PyEval_SaveThread", "PyEval_RestoreThread", "PyErr_CheckSignals", "PyFloat_FromDouble"
_WORK_HEAD = 2  # doubles, as in watch.c
_LONGEST_BATCH = 2**22  # entries of Jacobians in one call; Python sees Ctrl-C between calls
_ListKernels = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)


class CBackend:
    """``addresses`` are good for as long as it lives. A spare one has the kernels that no solve begins with."""

    def __init__(self, code: Code, numpy: NumpyBackend, is_spare: bool = False) -> None:
        if isinstance(part := code.library(is_spare), Exception):
            raise part
        self.code, self.numpy = code, numpy
        self.library: CLibrary = part
        self.addresses, self.functions = _load(part)

    def bind(self, values: Values) -> "CKernels":
        self.numpy.check_indices(values)
        return CKernels(self, values)


class CKernels:
    """The kernels of one library, bound to one set of parameter values."""

    def __init__(self, backend: CBackend, values: Values) -> None:
        self.backend, self._values, library = backend, values, backend.library
        self.size, self.rows = backend.code.size, backend.code.rows_at(values)
        # The struct's members, each with whether it is passed by address. A pattern is put in when it is first needed.
        members = [(np.array(word, np.int64), False) for word in (self.rows, *[0] * 3 * len(library.sparse))]
        members += [(values[name], is_pointer) for name, is_pointer in library.parameters]
        members += [(table, True) for table in library.tables]
        self._members = members  # the struct points into them
        self._patterns: dict[str, tuple[SparsePattern, np.ndarray]] = {}
        self.data = np.array(
            [a.ctypes.data if is_pointer else a.view(np.uint64) for a, is_pointer in members], np.uint64
        )
        self.work_size = int(backend.functions["work_size"](self.data))
        self._spare: list[np.ndarray] = []  # workspaces that no call is using

    def functions(self) -> Functions:
        names, partial = self.backend.functions.keys(), functools.partial
        functions: dict[str, Callable[..., object]] = {
            "value": partial(self._call, "value"),
            "gradient": partial(self._gradient, "gradient", self.size),
            "rounding": partial(self._vector, "rounding", self.rows if self.backend.code.bounds_rows else 1),
            "linearised": self._linearised,
            "product": partial(self._product, "product"),
            "magnitudes": partial(self._product, "magnitudes"),
            "holomorphic": self._holomorphic,
            "holomorphic_many": self._holomorphic_many,
            "outputs_many": partial(self._many, "outputs_many", [(), (self.size,)]),
            "outputs_values_many": partial(self._many, "outputs_values_many", [()]),
        }
        sparse = self.backend.library.sparse
        if "derivatives" in names:
            functions["derivatives"] = (
                partial(self._second_order, "derivatives", OBJECTIVE, self.size)
                if OBJECTIVE in sparse
                else self._dense_derivatives()
            )
        for name in names & {RESIDUALS, OUTPUTS}:
            functions[name] = self._with_jacobian(name, self.rows, self.size)
            functions[f"{name}_values"] = partial(self._vector, f"{name}_values", self.rows)
        if (outline := self.backend.code.outline) and CONSTRAINTS in names:
            functions |= self._of_programme(len(outline.senses), self.size + len(outline.floors))
        return {name: function for name, function in functions.items() if name in names}

    def _of_programme(self, rows: int, size: int) -> dict[str, Callable[..., object]]:
        partial = functools.partial
        return {
            CONSTRAINTS: self._with_jacobian(CONSTRAINTS, rows, size),
            f"{CONSTRAINTS}_values": partial(self._vector, f"{CONSTRAINTS}_values", rows),
            CONSTRAINTS_ROUNDING: partial(self._vector, CONSTRAINTS_ROUNDING, rows),
            LAGRANGIAN: partial(self._second_order, LAGRANGIAN, LAGRANGIAN, size),
            LIFTED: partial(self._vector, LIFTED, size - self.size),
            "smooth_value": partial(self._call, "smooth_value"),
            "smooth_gradient": partial(self._gradient, "smooth_gradient", size),
            SMOOTH_ROUNDING: partial(self._vector, SMOOTH_ROUNDING, 1),
        }

    def _gradient(self, name: str, size: int, x: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty(size)
        return self._call(name, x, gradient), gradient

    def _linearised(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        gradient, diagonal = np.empty(self.size), np.empty(self.size)
        kept = np.empty(int(self.backend.functions["kept_size"](self.data)))
        return self._call("linearised", x, gradient, diagonal, kept), gradient, diagonal, kept

    def _product(self, name: str, x: np.ndarray, direction: np.ndarray, kept: np.ndarray) -> np.ndarray:
        product = np.empty(self.size)
        self._call(name, x, np.ascontiguousarray(direction, float), product, kept)
        return product

    def _vector(self, name: str, length: int, x: np.ndarray) -> np.ndarray:
        values = np.empty(length)
        self._call(name, x, values)
        return values

    def _with_jacobian(self, name: str, count: int, size: int) -> Callable[[np.ndarray], tuple[np.ndarray, Hessian]]:
        """A dense one is written out, as ``_dense_derivatives`` is. A function's outputs come in their own shape."""
        if name in self.backend.library.sparse:
            return functools.partial(self._sparse_rows, name, count)
        function, data, spare, workspace = self.backend.functions[name], self.data, self._spare, self._workspace
        rows = self.backend.code.shape if name == OUTPUTS else count
        shape, empty, contiguous = (count, size), np.empty, np.ascontiguousarray
        order: Literal["F", "C"] = "F" if name in self.backend.library.by_columns else "C"
        # A workspace that no kernel writes to serves all threads at once.
        needs_own, shared = bool(self.work_size or self.backend.library.polls), np.empty(1)

        def linearised(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, jacobian, work = empty(rows), empty(shape, None, order), workspace() if needs_own else shared
            function(contiguous(x), data, values, jacobian, work)
            if needs_own:
                spare.append(work)
            return values, jacobian

        return linearised

    def _sparse_rows(self, name: str, count: int, x: np.ndarray) -> tuple[np.ndarray, Hessian]:
        pattern = self._pattern(name)
        values, entries = np.empty(count), np.empty(len(pattern.indices))
        self._call(name, x, values, entries)
        return values, pattern.matrix(entries)

    def _many(self, name: str, tails: list[tuple[int, ...]], points: np.ndarray) -> list[np.ndarray]:
        results = [np.empty((len(points), self.rows, *tail)) for tail in tails]
        step = 1 + _LONGEST_BATCH // (self.rows * self.size)
        for first in range(0, len(points), step):
            part, *filled = (array[first : first + step] for array in (points, *results))
            self._call(name, part, np.array(len(part), np.int64), *filled)
        return results

    def _holomorphic(self, z: complex) -> tuple[complex, complex, complex]:
        g = np.empty(3, complex)
        self._call("holomorphic", np.array([z], complex).view(float), g)
        return tuple(g.tolist())

    def _holomorphic_many(self, points: np.ndarray) -> np.ndarray:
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

    def _second_order(
        self, name: str, output: str, size: int, x: np.ndarray, *inputs: np.ndarray
    ) -> tuple[float, np.ndarray, Hessian]:
        pattern = self._pattern(output) if output in self.backend.library.sparse else None
        gradient, entries = np.empty(size), np.empty(len(pattern.indices) if pattern else (size, size))
        fun = self._call(name, x, *(np.ascontiguousarray(each, float) for each in inputs), gradient, entries)
        return fun, gradient, pattern.matrix(entries) if pattern else entries

    def _pattern(self, output: str) -> SparsePattern:
        """Threads that come here at once all put in the same one, which stays alive."""
        if output not in self._patterns:
            found = self.backend.numpy.pattern(output, self._values)
            self._patterns.setdefault(output, (found, found.slots_in_turn))
        pattern, slots = self._patterns[output]
        if not self.data[(place := 1 + 3 * self.backend.library.sparse.index(output)) + 2]:
            self.data[place : place + 3] = [array.ctypes.data for array in (slots, pattern.indptr, pattern.indices)]
        return pattern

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
    python = python_functions(*_PYTHON_FUNCTIONS)
    shared = load_library(library.source, library.flags)
    holder = lease(shared)
    connect_blas(shared, library.source)
    # NumPy's ABI has an array's pointer to its numbers right after the head that every object has.
    host = (ctypes.c_void_p * (len(python) + 2))(*python, object.__basicsize__, cores_address())
    kernels, definitions = ((ctypes.c_void_p * len(library.kernels))() for _ in range(2))
    _ListKernels(exported(shared, "newq_kernels"))(host, kernels, definitions)
    functions = [builtin_function(definition, holder) for definition in definitions]
    return dict(zip(library.kernels, kernels, strict=True)), dict(zip(library.kernels, functions, strict=True))
