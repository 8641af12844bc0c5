"""All that the solver asks of the world. ``templates/c/host.c`` answers the same calls in C."""

import time
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..linalg.arrays import Jacobian, Rows, Variables, norm
from ..linalg.symmetric import Symmetric
from ..result import Hessian, Step
from .objective import Objective
from .options import Options
from .outcomes import OUT_OF_TIME, RUNNING, Outcome
from .splitmix import SplitMix64


class Host:
    """The kernels and the options of one solve. Its numbers are NumPy's, which divide by 0 as C's do."""

    lower: Variables
    upper: Variables
    gtol: float  # negative for the method's default
    max_iterations: int
    is_brief: bool  # whether a point in doubt is left to another solver

    def __init__(self, objective: Objective, options: Options, matrix: Callable[[Hessian], Symmetric]) -> None:
        self.began, self.objective, self.options, self.matrix = time.perf_counter(), objective, options, matrix
        self.lower, self.upper = objective.bounds or np.full((2, objective.layout.size), [[-np.inf], [np.inf]])
        self.gtol, self.max_iterations = -1.0 if options.gtol is None else options.gtol, options.max_iterations
        self.is_brief = options.is_brief
        self.trace: list[Step] | None = [] if options.trace else None

    def value(self, x: Variables) -> float:
        return np.float64(self.objective.value(x))

    def derivatives(self, x: Variables) -> tuple[float, Variables, Symmetric]:
        fun, gradient, hessian = self.objective.derivatives(x)
        return np.float64(fun), gradient, self.matrix(hessian)

    def rounding(self, x: Variables) -> float:
        return self.objective.rounding(x)[0]

    def residuals(self, x: Variables) -> tuple[Rows, Jacobian]:
        """A fixed variable's slopes are 0, even where they are undefined."""
        assert self.objective.residuals
        residuals, jacobian = self.objective.residuals(x)
        jacobian[:, self.lower == self.upper] = 0.0
        return residuals, jacobian

    def residual_rounding(self, x: Variables) -> Rows:
        return self.objective.rounding(x)

    def holomorphic(self, z: complex) -> tuple[complex, complex, complex]:
        assert self.objective.holomorphic
        g, slope, bend = np.array(self.objective.holomorphic(complex(z)), complex)
        return g, slope, bend

    def draw(self) -> float:
        """The next of the seed's numbers, which are uniform between -1 and 1."""
        return self.random.uniform(-1, 1)

    def report(self, x: Variables, fun: float, gradient: Variables, nit: int) -> bool:
        """Tell of the start or of a step, and learn whether the callback wants to stop."""
        if self.trace is None and self.options.callback is None:
            return False
        with np.errstate(all="ignore"):
            step = Step(x.copy(), float(fun), nit, float(norm(gradient)))
        if self.trace is not None:
            self.trace.append(step._replace(x=x.copy()))
        answer = nit and self.options.callback and self.options.callback(step)
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def interruption(self) -> Outcome:
        limit = self.options.time_limit
        return OUT_OF_TIME if limit is not None and time.perf_counter() - self.began >= limit else RUNNING

    @cached_property
    def random(self) -> SplitMix64:
        return SplitMix64(self.options.seed)
