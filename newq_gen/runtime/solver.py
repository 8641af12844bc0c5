"""The calls that a model and a generated module share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..driver.errors import ProblemError
from ..driver.layout import Layout, listing
from ..driver.objective import Objective
from ..driver.options import Options
from ..driver.result import Result
from .kernels import Kernels
from .parameters import Parameters


class Solver:
    """A problem's kernels, with the handling of users' points and parameters around them."""

    def __init__(
        self,
        kernels: Callable[[dict[str, np.ndarray]], Kernels],
        explain: Callable[[dict[str, np.ndarray], np.ndarray], str],
        algorithm: Callable[[Objective, np.ndarray, Options], Result],
        layout: Layout,
        parameters: Parameters,
        starts: Sequence[np.ndarray] = (),
        bounds: tuple[np.ndarray, np.ndarray] | None = None,
        sampler: Any = None,
    ) -> None:
        self._kernels, self._explain, self._algorithm, self._sampler = kernels, explain, algorithm, sampler
        self._layout, self._parameters, self._starts, self._bounds = layout, parameters, list(starts), bounds
        self._default = self._bind_defaults()

    def value(self, x: Any, parameters: Mapping[Any, Any] | None = None) -> float:
        """The objective at ``x``, which is a flat sequence or a mapping by name."""
        return self._objective(parameters).value(self._layout.flatten(x))

    def gradient(self, x: Any, parameters: Mapping[Any, Any] | None = None) -> np.ndarray:
        """The exact gradient at ``x``."""
        objective, point = self._objective(parameters), self._layout.flatten(x)
        return objective.gradient(point) if objective.gradient else objective.derivatives(point)[1]

    def hessian(self, x: Any, parameters: Mapping[Any, Any] | None = None) -> Any:
        """The exact Hessian at ``x``: an array, or a ``scipy.sparse`` array when it is large and sparse."""
        return self.derivatives(x, parameters)[2]

    def derivatives(self, x: Any, parameters: Mapping[Any, Any] | None = None) -> tuple[float, np.ndarray, Any]:
        """The value, the gradient and the Hessian, in one pass."""
        objective = self._default if parameters is None else self._objective(parameters)
        return objective.derivatives(self._layout.flatten(x))

    def solve(
        self,
        start: Any = None,
        *,
        method: str = "newq-safe",
        parameters: Mapping[Any, Any] | None = None,
        gtol: float | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[Any], Any] | None = None,
        trace: bool = False,
        seed: int | None = None,
        **constants: Any,
    ) -> Result:
        """Solve from ``start``, or from the problem's first start. ``constants`` are those of the method."""
        if start is None and not self._starts:
            raise ProblemError(f"there is no start: give a number for {listing(self._layout.shapes)}")
        x = self._starts[0] if start is None else self._layout.start(start)
        options = Options(method, gtol, max_iterations, time_limit, callback, trace, seed, **constants)
        return self._run(parameters, x, options)

    def _bind_defaults(self) -> Objective:
        return self._objective_at(self._parameters.defaults, self._kernels(self._parameters.defaults))

    def _run(self, parameters: Mapping[Any, Any] | None, start: np.ndarray, options: Options) -> Result:
        return self._algorithm(self._objective(parameters), start, options)

    def _objective(self, parameters: Mapping[Any, Any] | None) -> Objective:
        if parameters is None:
            return self._default
        values = self._parameters.merged(parameters)
        return self._objective_at(values, self._kernels(values))

    def _objective_at(self, values: dict[str, np.ndarray], kernels: Kernels) -> Objective:
        def resample(generator: np.random.Generator) -> Objective:
            fresh = values | self._sampler.draw(generator)
            return self._objective_at(fresh, self._kernels(fresh))

        return Objective(
            self._layout,
            kernels.value,
            kernels.derivatives,
            bounds=self._bounds,
            explain=lambda x: self._explain(values, x),
            residuals=kernels.residuals,
            has_sigma=self._parameters.sigma is not None,
            holomorphic=kernels.holomorphic,
            gradient=kernels.gradient,
            resample=resample if self._sampler else None,
            batch=self._sampler.batch if self._sampler else 0,
        )
