"""The C solvers, run on a model's compiled kernels. One is built for each kind of problem, and one for all programmes.

Like an extension module, the library lets go of the GIL itself. So it can take it back to look for Ctrl-C or to call
a callback, and an exception from either comes out of the call.
"""

import ctypes
import functools
import math
import os
import struct
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..kinds import ProblemKind
from ..kinds.fit import covariance_at
from ..linalg.arrays import norm
from ..result import Result, Step
from ..runtime.solving import METHODS, describe, pick_method
from ..solver import outcomes
from ..solver.constrained import outcomes as constrained_outcomes
from ..solver.objective import Objective
from ..solver.options import DEFAULT_METHOD, DEFAULT_OPTIONS, Options
from ..solver.paper import newton
from . import cache
from .c.load import CKernels
from .compiler import CompilerError, builtin_function, exported, load_library, python_functions
from .fallback import Fallback
from .forks import ForkSafeLock
from .templates import DIRECTORY, render

# The paper's methods, unlike the default, need every eigenvalue. Beyond this many variables LAPACK is the quicker.
_LARGEST_FOR_EIGENVALUES = 120
OUTCOMES = {
    each.number: each
    for module in (outcomes, constrained_outcomes)
    for each in vars(module).values()
    if isinstance(each, outcomes.Outcome)
}
_METHODS = {**METHODS, "newton": newton}  # in the order of types.h
_METHOD_CODES = {name: code for code, name in enumerate(_METHODS)}
_KERNELS = "value", "derivatives", "rounding", "residuals", "holomorphic"  # in the order of host.c
# The numbers at the start of a record: the cause, the steps, the evaluations, the value, the seconds and two marks.
HEAD = 7
_NUMBERS = struct.Struct("3q2d")
read_head: Callable[..., tuple[int, int, int, float, float]] = _NUMBERS.unpack_from
write_head = _NUMBERS.pack_into
STATUSES = 16  # a cause is its outcome's number times this, plus its status
_INVALID = 9  # a status that only C has
_UNSOLVED = -1  # in the place of a cause
# In the order of native.c.jinja.
_PYTHON_FUNCTIONS = (
    "PyEval_SaveThread",
    "PyEval_RestoreThread",
    "PyErr_CheckSignals",
    "PyObject_CallFunction",
    "Py_DecRef",
    "PyLong_FromSize_t",
    "PyBytes_AsString",
)
_BUILDING = ForkSafeLock()  # several threads of a batch may be the first to need a second solver
Share = Callable[[int, int], Callable[[], None]]


class NativeKernels(NamedTuple):
    """Addresses and sizes, and the object that owns what they point to."""

    functions: Mapping[str, int]
    data: int
    rows: int
    work_size: int
    owner: object

    @classmethod
    def of(cls, compiled: CKernels) -> "NativeKernels":
        return cls(compiled.backend.addresses, compiled.data.ctypes.data, compiled.rows, compiled.work_size, compiled)


class Batch:
    """Solves as arrays, which are views of their records."""

    def __init__(self, records: np.ndarray, size: int) -> None:
        self.records, self.size = records, size

    def __getitem__(self, rows: slice | np.ndarray) -> "Batch":
        return Batch(self.records[rows], self.size)

    def ends(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The points, the values, the statuses as their places in ``Status``, and the steps."""
        return self.points(), self.records[:, 3], self.statuses(), self.records.view(np.int64)[:, 1]

    def points(self) -> np.ndarray:
        return self.records[:, HEAD : HEAD + self.size]

    def statuses(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        codes = self.records.view(np.int64)[rows, 0] % STATUSES
        return codes - (codes > _INVALID)

    def marks(self) -> np.ndarray:
        """Where the Hessians were not kept, the trace of each and the sum of its squared entries."""
        return self.records[:, 5:HEAD]

    def seconds(self) -> float:
        return sum(self.records[:, 4].tolist())

    def is_solved(self) -> np.ndarray:
        return self.records.view(np.int64)[:, 0] != _UNSOLVED


class NativeBatches:
    """What ``solve_many`` and ``search`` ask of a solver in C."""

    data: int  # the address of the parameters
    sizes: Hashable  # solves at other parameters can share a batch if these are the same

    def accepts(self, options: Options) -> bool:
        """Whether this solve can be done in C. The first that can builds the solver."""
        raise NotImplementedError

    def result(self, batch: Batch, row: int, options: Options) -> Result:
        raise NotImplementedError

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
        batch, share = self.prepare_batch(starts, options, seeds, data, stop, derivatives)
        share(0, len(starts))()
        if stop is not None and stop.value:
            raise InterruptedError
        return batch

    def prepare_batch(
        self,
        starts: np.ndarray,
        options: Options,
        seeds: np.ndarray | None = None,
        data: np.ndarray | None = None,
        stop: ctypes.c_int | None = None,
        derivatives: bool = True,
    ) -> tuple[Batch, Share]:
        """A batch with nothing solved yet, and a function from a range of its rows to the call that solves them.

        Any number of threads may make that call. Each takes the next row that is left, until none is.
        """
        raise NotImplementedError


class LibrarySolver(NativeBatches):
    """One library's solver. ``kind`` is None for the interior method, whose programme is the ``appendix``."""

    def __init__(
        self,
        kind: ProblemKind | None,
        objective: Objective,
        kernels: NativeKernels,
        fallback: Fallback,
        lengths: tuple[int, int],
        appendix: bytes = b"",
    ) -> None:
        """``lengths`` are those of a record without derivatives, and with them."""
        self._kind, self._kernels, self._fallback = kind, kernels, fallback
        self._size, (self._brief, self._full) = objective.layout.size, lengths
        self.data, self.sizes = kernels.data, (kernels.rows, kernels.work_size, appendix)
        self._usual_settings: bytes | None = None  # once the default options have been accepted
        functions = (kernels.functions.get(name, 0) for name in _KERNELS)
        self._head = struct.pack("2N7PN", self._size, kernels.rows, kernels.data, 0, *functions, kernels.work_size)
        self._appendix = appendix
        self.take_bounds(objective)

    def take_bounds(self, objective: Objective) -> None:
        """``objective`` may differ from the last in nothing else."""
        self.objective, self._bounds = (
            objective,
            objective.bounds and tuple(map(np.ascontiguousarray, objective.bounds)),
        )
        bounds = [side.ctypes.data for side in self._bounds] if self._bounds else [0, 0]
        self._problem = self._head + struct.pack("2Pq", *bounds, self._full) + self._appendix

    def accepts(self, options: Options) -> bool:
        if self._fallback.is_taken or not self._suits(options):
            return False
        try:
            with _BUILDING.here():
                _library(self._kind)
        except CompilerError as error:
            self._fallback.take(error, "Python solver")
            return False
        return True

    def solve(self, start: np.ndarray, options: Options, multipliers: np.ndarray | None = None) -> Result | None:
        """None if Python has to do this."""
        seed = trace = stop = observer = None
        if options is not DEFAULT_OPTIONS or (settings := self._usual_settings) is None:
            if not self.accepts(options):
                return None
            settings = _settings(options)
            if options is DEFAULT_OPTIONS:
                self._usual_settings = settings
            if options.method != DEFAULT_METHOD:
                seed = _random_seeds(1) if options.seed is None else np.array([options.seed % 2**64], np.uint64)
            if options.trace or options.callback:
                observer = _Observer(self._size, options)
                trace, stop = observer.trace, observer.stop
        record, solve = np.empty(self._full), _library(self._kind)
        warm = None if multipliers is None else np.ascontiguousarray(multipliers, float)
        if lacking := solve(self._problem, settings, start.tobytes(), record, None, seed, None, warm, stop, observer):
            raise _no_workspace(lacking)
        return self._result(record, options, trace)

    def prepare_batch(
        self,
        starts: np.ndarray,
        options: Options,
        seeds: np.ndarray | None = None,
        data: np.ndarray | None = None,
        stop: ctypes.c_int | None = None,
        derivatives: bool = True,
    ) -> tuple[Batch, Share]:
        length = self._full if derivatives else self._brief
        records = np.full((len(starts), length), _UNSOLVED, np.int64).view(float)
        given = self._problem, _settings(options), np.asarray(starts, float).tobytes(), records
        optional = (
            _random_seeds(len(starts)) if seeds is None else np.ascontiguousarray(seeds, np.uint64),
            None if data is None else np.ascontiguousarray(data, np.uintp),
            None,  # a batch begins cold
            None if stop is None else np.frombuffer(memoryview(stop), np.intc),
        )

        def solve(queue: np.ndarray) -> None:
            if lacking := _library(self._kind)(*given, queue, *optional, None):
                raise _no_workspace(lacking)

        def share(first: int, end: int) -> Callable[[], None]:
            return functools.partial(solve, np.array([first, min(end, len(records)), length], np.int64))

        return Batch(records, self._size), share

    def result(self, batch: Batch, row: int, options: Options) -> Result:
        return self._result(batch.records[row].copy(), options, None)

    def _suits(self, options: Options) -> bool:
        raise NotImplementedError

    def _result(self, record: np.ndarray, options: Options, trace: list[Step] | None) -> Result:
        raise NotImplementedError


class NativeSolver(LibrarySolver):
    """A kind's ordinary solver."""

    _kind: ProblemKind

    def __init__(self, kind: ProblemKind, objective: Objective, kernels: NativeKernels, fallback: Fallback) -> None:
        size = objective.layout.size
        brief = HEAD + 2 * size
        full = brief + size * (size + 1) + (size * size + 1) * kind.has_covariance
        super().__init__(kind, objective, kernels, fallback, (brief, full))
        self._x, self._fault = slice(HEAD, HEAD + size), slice(HEAD + size, brief)
        self._jac, self._hess = slice(brief, brief + size), slice(brief + size, brief + size * (size + 1))

    def _suits(self, options: Options) -> bool:
        if options.method != DEFAULT_METHOD and (
            options.method not in _METHODS or self._bounds or self._size > _LARGEST_FOR_EIGENVALUES
        ):
            return False
        return self._size <= self._kind.largest_in_c

    def _result(self, record: np.ndarray, options: Options, trace: list[Step] | None) -> Result:
        objective, size, x, is_brief = self.objective, self._size, record[self._x], len(record) == self._brief
        cause, nit, nfev, fun, seconds = read_head(record)
        if is_brief:
            _, jac, hess = objective.derivatives(x)
        else:
            jac, hess = record[self._jac], record[self._hess].reshape(size, size)
        _, status, message = outcome = OUTCOMES[cause // STATUSES]
        if "{" in message:
            message = describe(outcome, objective, record[self._fault])
        result = Result(x, fun, jac, hess, status, message, nit, nfev, options.method, seconds, objective.layout, trace)
        if add_errors := self._kind.add_errors:
            if is_brief:
                return add_errors(objective, result, *covariance_at(objective, x))
            return add_errors(objective, result, record[self._hess.stop : -1].reshape(size, size), int(record[-1]))
        return result


class _Observer:
    """Called from C at the start and after each step, with addresses for arrays."""

    def __init__(self, size: int, options: Options) -> None:
        self._array, self._callback = ctypes.c_double * size, options.callback
        self.trace: list[Step] | None = [] if options.trace else None
        self.stop = np.zeros(1, np.intc)

    def __call__(self, x: int, fun: float, gradient: int, nit: int) -> None:
        with np.errstate(all="ignore"):
            step = Step(
                np.array(self._array.from_address(x)), fun, nit, norm(np.array(self._array.from_address(gradient)))
            )
        if self.trace is not None:
            self.trace.append(step._replace(x=step.x.copy()))
        if self._callback and nit:
            answer = self._callback(step)
            self.stop[0] = isinstance(answer, bool | np.bool_) and bool(answer)


def _random_seeds(count: int) -> np.ndarray:
    return np.frombuffer(os.urandom(8 * count), np.uint64)


def _no_workspace(doubles: int) -> MemoryError:
    return MemoryError(f"the solver could not get {8 * doubles / 1e9:.3g} GB of memory for its workspace")


def _settings(options: Options) -> bytes:
    is_plain = options.method == DEFAULT_METHOD and not options.constants
    constants = {} if is_plain else pick_method(options, _METHODS, None)[1]
    constants = {name: tuple(value) if name == "deltas" else value for name, value in constants.items()}
    limits = options.gtol, options.max_iterations, options.time_limit, options.is_brief
    return _packed(options.method, *limits, **constants)


@functools.lru_cache(maxsize=64)
def _packed(
    method: str,
    gtol: float | None,
    max_iterations: int,
    time_limit: float | None,
    is_brief: bool,
    deltas: Sequence[float] = (),
    alpha: float = 0.0,
    bounded: bool = False,
    armijo: float = 0.0,
    factor: float = 0.0,
) -> bytes:
    limits = -1.0 if gtol is None else gtol, math.inf if time_limit is None else time_limit
    counts = _METHOD_CODES[method], min(max_iterations, 2**31 - 1), is_brief, len(deltas)
    return struct.pack(f"6d3lN{len(deltas)}d", *limits, alpha, bounded, armijo, factor, *counts, *deltas)


@functools.cache
def _library(kind: ProblemKind | None) -> Callable[..., int]:
    """Of a kind's ordinary solver, or of the interior method."""

    def source() -> str:
        from .native_source import solver_source

        is_complex = kind and kind.is_complex
        return render("native.c.jinja", solver=solver_source(kind), is_complex=is_complex, is_interior=not kind)

    # Translating takes longer than many a job, so the cache knows the library by the files that it is made from.
    package = Path(__file__).parents[1]
    folders = package / "solver", package / "linalg", package / "backends", DIRECTORY
    files = sorted(path for folder in folders for path in folder.rglob("*.*") if path.suffix != ".pyc")
    stamp = (kind.name if kind else "interior") + cache.digest(
        b"".join(path.read_bytes() for path in files if path.is_file())
    )
    # Fused multiply-adds speed up the factorisations, and nothing here depends on their absence.
    library = load_library(source, ("-O2", "-ffp-contract=fast"), stamp)
    # NumPy's ABI has an array's pointer to its numbers right after the head that every object has.
    python = *python_functions(*_PYTHON_FUNCTIONS), id(None), object.__basicsize__
    define = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)(exported(library, "newq_native"))
    return builtin_function(define(struct.pack(f"{len(python)}P", *python)), library)
