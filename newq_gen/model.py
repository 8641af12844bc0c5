"""``Model``: exact derivatives of a problem, and its solvers."""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .engine import Engine, build_engine
from .errors import ProblemError
from .layout import PointLike, listing
from .problem.columns import NewValues
from .problem.problem import Problem
from .result import Hessian, Result, Step, for_console
from .runtime.kernels import rows_function
from .runtime.overrides import Bounds, resumed
from .runtime.parameters import Values
from .runtime.solving_sparse import hessian_or_operator, with_portable_hessian
from .solver.options import DEFAULT_METHOD, DEFAULT_OPTIONS, Options


class Model:
    """Exact derivatives of a problem, and its solvers. ``compile`` makes one; it is thread-safe and picklable."""

    def __init__(self, problem: Problem, engine: Engine) -> None:
        self._problem, self._engine = problem, engine
        self._layout, self._default = engine.layout, engine.default.objective

    def value(self, x: PointLike, parameters: NewValues | None = None) -> float:
        """The objective at ``x``, which is a flat sequence or a mapping by name."""
        objective = self._default if parameters is None else self._engine.bind(parameters).objective
        return objective.value(self._layout.flatten(x))

    def gradient(self, x: PointLike, parameters: NewValues | None = None) -> np.ndarray:
        """The exact gradient at ``x``."""
        objective, point = self._engine.bind(parameters).objective, self._layout.flatten(x)
        return objective.gradient(point) if objective.gradient else objective.derivatives(point)[1]

    def hessian(self, x: PointLike, parameters: NewValues | None = None) -> Hessian:
        """The exact Hessian at ``x``: an array, or a ``scipy.sparse`` array when it is large and sparse."""
        return self.derivatives(x, parameters)[2]

    def derivatives(self, x: PointLike, parameters: NewValues | None = None) -> tuple[float, np.ndarray, Hessian]:
        """The value, the gradient and the Hessian, in one pass."""
        objective = self._default if parameters is None else self._engine.bind(parameters).objective
        return objective.derivatives(self._layout.flatten(x))

    def hessian_vector(self, x: PointLike, v: PointLike, parameters: NewValues | None = None) -> np.ndarray:
        """The exact Hessian at ``x`` times ``v``. A large one is not formed."""
        functions, point = self._engine.bind(parameters).functions, self._layout.flatten(x)
        direction = self._layout.flatten(v, "v")
        if "product" in functions:
            return functions["product"](point, direction, functions["linearised"](point)[3])
        with np.errstate(all="ignore"):
            return functions["derivatives"](point)[2] @ direction

    def residuals(self, x: PointLike, parameters: NewValues | None = None) -> np.ndarray:
        """The residuals of equations, a fit or least squares at ``x``: flat, over sigma, and before any loss."""
        return self._rows(parameters, with_jacobian=False)(self._layout.flatten(x))

    def jacobian(self, x: PointLike, parameters: NewValues | None = None) -> Hessian:
        """The exact Jacobian of the residuals: an array, or a ``scipy.sparse`` array when it is large and sparse."""
        return self._rows(parameters, with_jacobian=True)(self._layout.flatten(x))[1]

    def _rows(self, parameters: NewValues | None, with_jacobian: bool) -> Callable[[np.ndarray], Any]:
        if (function := rows_function(self._engine.bind(parameters).functions, with_jacobian)) is None:
            raise ProblemError("only equations, fits and least squares have residuals; this model has a gradient")
        return function

    def solve(
        self,
        start: PointLike | Result | None = None,
        *,
        method: str = "newq-safe",
        parameters: NewValues | None = None,
        bounds: Bounds | None = None,
        gtol: float | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[Step], object] | None = None,
        trace: bool = False,
        seed: int | None = None,
        **constants: object,
    ) -> Result:
        """Solve from ``start``, or from the problem's first start. ``constants`` are those of the method.

        ``start`` may be an earlier result, whose multipliers are then used too. ``bounds`` overrides some.
        """
        point, multipliers = resumed(start, self._default)
        x = self._layout.start(point, self._engine.starts)
        sets_nothing = gtol is max_iterations is time_limit is callback is seed is None and not (trace or constants)
        if sets_nothing and type(method) is str and method == DEFAULT_METHOD:
            options = DEFAULT_OPTIONS
        else:
            options = Options(method, gtol, max_iterations, time_limit, callback, trace, seed, **constants)
        engine = self._engine
        values = self._own_values(parameters) if engine.is_large else None
        bound = engine.bind(values) if engine.is_large else engine.bind_to_solve(parameters)
        result = (bound if bounds is None else bound.within(engine.limits(bounds))).solve(x, options, multipliers)
        return self._with_hessian(result, values) if engine.is_large else result

    def _own_values(self, parameters: NewValues | None) -> Values | None:
        """A large Hessian may be made after the caller's arrays have changed."""
        values = self._engine.settled(parameters)
        return copy.deepcopy(values) if self._engine.is_large else values

    def _with_hessian(self, result: Result, values: Values | None) -> Result:
        return with_portable_hessian(result, hessian_at, self, values) if self._default.products else result

    @property
    def backend(self) -> str:
        """The backend in use: "c", "numpy" or "lambdify"."""
        return self._engine.backend

    def solve_many(
        self,
        starts: ArrayLike | Sequence[PointLike | Result],
        *,
        parameters: NewValues | Sequence[NewValues] | None = None,
        jobs: int | None = None,
        executor: Executor | None = None,
        **solve_options: Any,
    ) -> list[Result]:
        """Solve from each start, on all cores or on ``executor``. ``parameters`` is one mapping, or one per start."""
        from .search.batch import solve_many

        return solve_many(
            self._engine.within(solve_options.pop("bounds", None)),
            starts,
            self._with_hessian,
            parameters=parameters,
            jobs=jobs,
            executor=executor,
            **solve_options,
        )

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
        from .search.search import search

        values = self._own_values(solve_options.pop("parameters", None))
        engine = self._engine.within(solve_options.pop("bounds", None))
        minima = search(engine, tries, seed=seed, jobs=jobs, executor=executor, parameters=values, **solve_options)
        return [self._with_hessian(result, values) for result in minima]

    def __reduce__(self) -> tuple[Callable[[Problem, str], "Model"], tuple[Problem, str]]:
        return rebuild, (self._problem, self._engine.backend_elsewhere)

    def __repr__(self) -> str:
        title = f" {self._engine.name!r}" if self._engine.name else ""
        return for_console(f"<Model{title} in {listing(self._layout.shapes)}, on {self.backend}>")


def rebuild(problem: Problem, backend: str) -> Model:
    """Pickled models call this by name. They hold no generated code, so that any later version opens them."""
    return Model(problem, build_engine(problem, backend))


def hessian_at(model: Model, values: Values | None, x: np.ndarray) -> Hessian:
    """Pickled results call this by name."""
    return hessian_or_operator(model._engine.bind(values).objective, x)


def __getattr__(name: str) -> NoReturn:
    if name == "Recipe":
        raise ProblemError(
            "this pickled model holds code that an earlier version of newq-gen generated, and needs that version; "
            "compile its problem again, and the new model's pickle will open in every later one"
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
