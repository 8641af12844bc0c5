"""The C solver, run on a model's compiled kernels. It is built once for each kind of problem, not for each problem.

Like an extension module, the library lets go of the GIL itself. So it can take it back to look for Ctrl-C or to call
a callback, and an exception from either comes out of the call.
"""

import ctypes
import functools
import math
import os
import struct
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..kinds import ProblemKind
from ..kinds.fit import covariance_at
from ..linalg.arrays import norm
from ..result import Result, Step
from ..runtime.solving import METHODS, describe, pick_method
from ..solver import outcomes
from ..solver.objective import Objective
from ..solver.options import DEFAULT_METHOD, Options
from ..solver.paper import newton
from . import cache
from .compiler import CompilerError, exported, load_library, python_functions
from .fallback import Fallback
from .templates import DIRECTORY, render

# The paper's methods, unlike the default, need every eigenvalue. Beyond this many variables LAPACK is the quicker.
_LARGEST_FOR_EIGENVALUES = 120
_OUTCOMES = {each.number: each for each in vars(outcomes).values() if isinstance(each, outcomes.Outcome)}
_METHODS = {**METHODS, "newton": newton}  # in the order of types.h
_METHOD_CODES = {name: code for code, name in enumerate(_METHODS)}
_KERNELS = "value", "derivatives", "rounding", "residuals", "holomorphic"  # in the order of host.c
_HEAD = 5  # numbers at the start of a record: the cause, the value, the steps, the evaluations and the seconds
# The quickest way to hand a writable array to a library.
_memory_of: Callable[..., object] = (ctypes.c_char * 0).from_buffer
# In the order of native.c.jinja.
_PYTHON_FUNCTIONS = (
    "PyEval_SaveThread",
    "PyEval_RestoreThread",
    "PyErr_CheckSignals",
    "PyObject_CallFunction",
    "Py_DecRef",
)


class NativeKernels(NamedTuple):
    """Addresses and sizes, and the object that owns what they point to."""

    functions: Mapping[str, int]
    data: int
    rows: int
    work_size: int
    owner: object


class Batch(NamedTuple):
    """Solves as arrays. A status is its place in ``Status``."""

    x: np.ndarray
    fun: np.ndarray
    status: np.ndarray
    nit: np.ndarray
    records: np.ndarray


class NativeSolver:
    def __init__(self, kind: ProblemKind, objective: Objective, kernels: NativeKernels, fallback: Fallback) -> None:
        self._kind, self._objective, self._kernels, self._fallback = kind, objective, kernels, fallback
        self._size = size = objective.layout.size
        self._brief = _HEAD + 2 * size
        self._full = self._brief + size * (size + 1) + (size * size + 1) * kind.has_covariance
        self._bounds = objective.bounds and tuple(map(np.ascontiguousarray, objective.bounds))
        bounds = [side.ctypes.data for side in self._bounds] if self._bounds else [0, 0]
        functions = (kernels.functions.get(name, 0) for name in _KERNELS)
        self._problem = struct.pack(
            "2N7PN2P", size, kernels.rows, kernels.data, 0, *functions, kernels.work_size, *bounds
        )

    def accepts(self, options: Options) -> bool:
        """Whether this solve can be done in C. The first that can builds the solver."""
        if self._size > self._kind.largest_in_c or self._fallback.is_taken:
            return False
        if options.method != DEFAULT_METHOD and (
            options.method not in _METHODS or self._bounds or self._size > _LARGEST_FOR_EIGENVALUES
        ):
            return False
        try:
            _library(self._kind)
        except CompilerError as error:
            self._fallback.take(error, "Python solver")
            return False
        return True

    def solve(self, start: np.ndarray, options: Options) -> Result | None:
        """None if Python has to do this."""
        if not self.accepts(options):
            return None
        record, seed, trace, stop, observer = np.empty(self._full), None, None, None, None
        if options.method != DEFAULT_METHOD:
            seed = os.urandom(8) if options.seed is None else struct.pack("Q", options.seed % 2**64)
        if options.trace or options.callback:
            watcher = _Observer(self._size, options)
            trace, stop, observer = watcher.trace, ctypes.byref(watcher.stop), ctypes.py_object(watcher)
        settings, x, out = _settings(options), start.tobytes(), _memory_of(record)
        if lacking := _library(self._kind)(self._problem, settings, 1, x, seed, None, stop, observer, out, self._full):
            raise _no_workspace(lacking)
        return self._result(record, options, trace)

    def solve_batch(
        self,
        starts: np.ndarray,
        options: Options,
        seeds: np.ndarray | None = None,
        data: np.ndarray | None = None,
        stop: ctypes.c_int | None = None,
        derivatives: bool = True,
    ) -> Batch:
        """``data`` has the address of each row's own parameters. Setting ``stop`` abandons the batch."""
        length = self._full if derivatives else self._brief
        records = np.zeros((len(starts), length))
        columns = (
            np.asarray(starts, float).tobytes(),
            os.urandom(8 * len(starts)) if seeds is None else np.asarray(seeds, np.uint64).tobytes(),
            None if data is None else np.asarray(data, np.uintp).tobytes(),
        )
        flag, settings, out = None if stop is None else ctypes.byref(stop), _settings(options), _memory_of(records)
        if lacking := _library(self._kind)(self._problem, settings, len(starts), *columns, flag, None, out, length):
            raise _no_workspace(lacking)
        if stop is not None and stop.value:
            raise InterruptedError
        causes, fun, nit = records[:, :3].T
        return Batch(records[:, _HEAD : _HEAD + self._size], fun, causes.astype(int) % 16, nit.astype(int), records)

    def result(self, batch: Batch, row: int, options: Options) -> Result:
        return self._result(batch.records[row].copy(), options, None)

    def _result(self, record: np.ndarray, options: Options, trace: list[Step] | None) -> Result:
        objective, size, brief = self._objective, self._size, self._brief
        cause, fun, nit, nfev, seconds = record[:_HEAD].tolist()
        outcome, x, end = _OUTCOMES[int(cause) // 16], record[_HEAD : _HEAD + size], brief + size * (size + 1)
        if len(record) == brief:
            _, jac, hess = objective.derivatives(x)
        else:
            jac, hess = record[brief : brief + size], record[brief + size : end].reshape(size, size)
        _, status, message = outcome
        if "{" in message:
            message = describe(outcome, objective, record[_HEAD + size : brief])
        result = Result(
            x, fun, jac, hess, status, message, int(nit), int(nfev), options.method, seconds, objective.layout, trace
        )
        if add_errors := self._kind.add_errors:
            if len(record) == brief:
                return add_errors(objective, result, *covariance_at(objective, x))
            return add_errors(objective, result, record[end:-1].reshape(size, size), int(record[-1]))
        return result


class _Observer:
    """Called from C at the start and after each step, with addresses for arrays."""

    def __init__(self, size: int, options: Options) -> None:
        self._array, self._callback = ctypes.c_double * size, options.callback
        self.trace: list[Step] | None = [] if options.trace else None
        self.stop = ctypes.c_int(0)

    def __call__(self, x: int, fun: float, gradient: int, nit: int) -> None:
        with np.errstate(all="ignore"):
            step = Step(
                np.array(self._array.from_address(x)), fun, nit, norm(np.array(self._array.from_address(gradient)))
            )
        if self.trace is not None:
            self.trace.append(step._replace(x=step.x.copy()))
        if self._callback and nit:
            answer = self._callback(step)
            self.stop.value = isinstance(answer, bool | np.bool_) and bool(answer)


def _no_workspace(doubles: int) -> MemoryError:
    return MemoryError(f"the solver could not get {8 * doubles / 1e9:.3g} GB of memory for its workspace")


def _settings(options: Options) -> bytes:
    is_plain = options.method == DEFAULT_METHOD and not options.constants
    constants = {} if is_plain else pick_method(options, _METHODS, None)[1]
    constants = {name: tuple(value) if name == "deltas" else value for name, value in constants.items()}
    return _packed(options.method, options.gtol, options.max_iterations, options.time_limit, **constants)


@functools.lru_cache(maxsize=64)
def _packed(
    method: str,
    gtol: float | None,
    max_iterations: int,
    time_limit: float | None,
    deltas: Sequence[float] = (),
    alpha: float = 0.0,
    bounded: bool = False,
    armijo: float = 0.0,
    factor: float = 0.0,
) -> bytes:
    limits = -1.0 if gtol is None else gtol, math.inf if time_limit is None else time_limit
    counts = _METHOD_CODES[method], min(max_iterations, 2**31 - 1), len(deltas)
    return struct.pack(f"6d2lN{len(deltas)}d", *limits, alpha, bounded, armijo, factor, *counts, *deltas)


@functools.cache
def _library(kind: ProblemKind) -> Callable[..., int]:
    def source() -> str:
        from .native_source import solver_source

        return render("native.c.jinja", solver=solver_source(kind), is_complex=kind.is_complex)

    # Translating takes longer than many a job, so the cache knows the library by the files that it is made from.
    package = Path(__file__).parents[1]
    folders = package / "solver", package / "linalg", package / "backends", DIRECTORY
    files = sorted(path for folder in folders for path in folder.rglob("*.*") if path.suffix != ".pyc")
    stamp = kind.name + cache.digest(b"".join(path.read_bytes() for path in files if path.is_file()))
    # Fused multiply-adds speed up the factorisations, and nothing here depends on their absence.
    library = load_library(source, ("-O2", "-ffp-contract=fast"), stamp)
    function = ctypes.PYFUNCTYPE(ctypes.c_size_t)(exported(library, "newq_native"))
    function.argtypes = None  # type: ignore[assignment]
    return functools.partial(function, struct.pack(f"{len(_PYTHON_FUNCTIONS)}P", *python_functions(*_PYTHON_FUNCTIONS)))
