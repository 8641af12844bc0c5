"""``Model``: a problem's kernels on one backend, with the solvers that run on them."""

from __future__ import annotations

import functools
import importlib
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .backends.c.load import CBackend, CKernels
from .backends.c.printer import MissingInC
from .backends.code import Code
from .backends.compiler import CompilerError
from .backends.numpy.load import NumpyBackend, Values
from .driver.layout import Layout, listing
from .driver.objective import Objective
from .driver.options import Options
from .driver.result import Result
from .runtime.kernels import Kernels
from .runtime.parameters import Parameters
from .runtime.sampling import Sampler
from .runtime.solver import Solver

if TYPE_CHECKING:
    from .backends.lambdify import LambdifyBackend
    from .backends.native import NativeKernels, NativeSolver

# The driver's module and function for each kind of problem.
ALGORITHMS = {
    "minimize": ("solve", "solve_dense"),
    "sparse": ("sparse", "solve_sparse"),
    "fit": ("least_squares", "solve_fit"),
    "equations": ("least_squares", "solve_equations"),
    "roots": ("roots", "solve_roots"),
    "expectation": ("expectation", "solve_expectation"),
}


class Recipe(NamedTuple):
    """All that a model is made from. It holds source and numbers, and no compiled code."""

    kind: str
    name: str | None
    code: Code
    layout: Layout
    parameters: Parameters
    starts: list[np.ndarray]
    bounds: tuple[np.ndarray, np.ndarray] | None
    sampler: Sampler | None
    lambdified: LambdifyBackend | None


class Model(Solver):
    """Exact derivatives of a problem, and its solvers. ``compile`` makes one; it is thread-safe and picklable."""

    def __init__(self, recipe: Recipe, backend: str) -> None:
        self._recipe, self._kind, self._name = recipe, recipe.kind, recipe.name
        self._numpy = NumpyBackend(recipe.code)
        self._c = (
            _load_c(recipe.code, self._numpy, may_fall_back=backend == "auto") if backend in ("auto", "c") else None
        )
        self._backend = "lambdify" if recipe.lambdified else "c" if self._c else "numpy"
        self._wants_c = backend in ("auto", "c")
        solve = functools.partial(_solve_in_python, "sparse" if recipe.code.is_sparse else recipe.kind)
        super().__init__(
            self._kernels_at,
            self._numpy.explain,
            solve,
            recipe.layout,
            recipe.parameters,
            recipe.starts,
            recipe.bounds,
            recipe.sampler,
        )

    @property
    def backend(self) -> str:
        """The backend in use: "c", "numpy" or "lambdify"."""
        return self._backend

    def solve_many(
        self,
        starts: Any,
        *,
        parameters: Any = None,
        jobs: int | None = None,
        executor: Executor | None = None,
        **solve_options: Any,
    ) -> list[Result]:
        """Solve from each start, on all cores or on ``executor``. ``parameters`` is one mapping, or one per start."""
        from .many.batch import solve_many

        return solve_many(self, starts, parameters=parameters, jobs=jobs, executor=executor, **solve_options)

    def search(
        self,
        tries: int,
        *,
        seed: int | None = None,
        jobs: int | None = None,
        executor: Executor | None = None,
        **solve_options: Any,
    ) -> list[Result]:
        """Spend ``tries`` local solves looking for the global minimum; return the distinct minima, lowest first."""
        from .many.search import search

        return search(self, tries, seed=seed, jobs=jobs, executor=executor, **solve_options)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker may have no compiler.
        return Model, (self._recipe, "auto" if self._wants_c else self._backend)

    def __repr__(self) -> str:
        return (
            f"<Model{f' {self._name!r}' if self._name else ''} in {listing(self._layout.shapes)}, on {self._backend}>"
        )

    def _bind(self, parameters: Mapping[Any, Any] | None = None) -> Bound:
        return self._bound if parameters is None else self._bind_values(self._parameters.merged(parameters))

    def _bind_defaults(self) -> Objective:
        self._bound = self._bind_values(self._parameters.defaults)
        return self._bound.objective

    def _bind_values(self, values: Values) -> Bound:
        compiled = self._c.bind(values) if self._c else None
        objective = self._objective_at(values, compiled.kernels() if compiled else self._kernels_at(values))
        return Bound(self, values, objective, compiled)

    def _kernels_at(self, values: Values) -> Kernels:
        if self._recipe.lambdified:
            self._numpy.check_indices(values)
            return self._recipe.lambdified.kernels(values)
        return self._c.bind(values).kernels() if self._c else self._numpy.kernels(values)

    def _run(self, parameters: Mapping[Any, Any] | None, start: np.ndarray, options: Options) -> Result:
        return self._bind(parameters).solve(start, options)


class Bound:
    """A model at one set of parameter values."""

    def __init__(self, model: Model, parameters: Values, objective: Objective, compiled: CKernels | None) -> None:
        self.parameters, self.objective, self._compiled = parameters, objective, compiled
        self._kind, self._algorithm, self._numpy = model._kind, model._algorithm, model._numpy

    @functools.cached_property
    def kernels(self) -> NativeKernels | None:
        """The compiled kernels, if the C solver can run on them."""
        compiled = self._compiled
        if compiled is None or compiled.pattern or self._kind == "expectation":
            return None
        from .backends.native import NativeKernels

        addresses = compiled.backend.addresses
        return NativeKernels(addresses, compiled.data.ctypes.data, compiled.rows, compiled.work_size, compiled)

    @functools.cached_property
    def native(self) -> NativeSolver | None:
        if self.kernels is None:
            return None
        from .backends.native import NativeSolver

        return NativeSolver(self._kind, self.objective, self.kernels)

    def solve(self, start: np.ndarray, options: Options) -> Result:
        result = self.native.solve(start, options) if self.native else None
        return self._algorithm(self.objective, start, options) if result is None else result

    def holomorphic_many(self, points: np.ndarray) -> np.ndarray:
        """g, g' and g'' at each point, as three rows."""
        flat = np.array(points, complex).ravel()
        return (
            self._compiled.holomorphic_many(flat)
            if self._compiled
            else self._numpy.holomorphic_many(self.parameters, flat)
        )


def _load_c(code: Code, numpy: NumpyBackend, may_fall_back: bool) -> CBackend | None:
    try:
        return CBackend(code, numpy)
    except (CompilerError, MissingInC) as error:
        if not may_fall_back:
            raise
        if isinstance(error, CompilerError):
            warnings.warn(f"{error}; using the slower NumPy backend", RuntimeWarning, stacklevel=4)
        return None


def _solve_in_python(kind: str, objective: Objective, start: np.ndarray, options: Options) -> Result:
    from .driver.rivals import ALL_METHODS

    module, function = ALGORITHMS[kind]
    solve = getattr(importlib.import_module(f"{__package__}.driver.{module}"), function)
    return solve(objective, start, options, ALL_METHODS)
