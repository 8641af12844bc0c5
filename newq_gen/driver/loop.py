"""The loop that all methods share: counting, tracing, limits and the result.

A method is a generator. It takes a ``Run``, yields the point that each step reaches, and returns an ``Outcome``.
Its keyword-only arguments are the constants that users may set.
"""

import math
import time
from collections.abc import Callable, Generator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .curvature import DenseCurvature, Scaling
from .objective import Objective
from .options import Options
from .outcomes import BAD_START, CALLED_OFF, OUT_OF_STEPS, OUT_OF_TIME, Outcome, Status
from .result import Result, Step
from .splitmix import SplitMix64


class Point(NamedTuple):
    """A place, with the objective's value and derivatives there."""

    x: np.ndarray
    fun: float
    jac: np.ndarray
    hess: Any

    def is_finite(self) -> bool:
        entries = self.hess if isinstance(self.hess, np.ndarray) else self.hess.data
        return math.isfinite(self.fun) and bool(np.isfinite(self.jac).all() and np.isfinite(entries).all())


Steps = Generator[Point, None, Outcome]
Method = Callable[..., Steps]


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """BLAS would wake its threads for long vectors, which on a busy machine takes longer than the product."""
    return float(a @ b if a.size < 10_000 else np.einsum("i,i", a, b))


def norm(vector: np.ndarray) -> float:
    """The Euclidean length, also where its square overflows or underflows."""
    length = math.sqrt(dot(vector, vector))
    return length if 1e-140 < length < 1e140 else float(np.hypot.reduce(vector, initial=0.0))


class Run:
    """One solve in progress. It starts from ``start``, clipped to the bounds."""

    def __init__(
        self, objective: Objective, start: np.ndarray, options: Options, curvature: Scaling = DenseCurvature
    ) -> None:
        self.began = time.perf_counter()
        self.objective = objective
        self.options = options
        self.curvature = curvature
        self.nit = self.nfev = 0
        self.start = start.copy() if objective.bounds is None else np.clip(start, *objective.bounds)
        self.point = self.best = self.evaluate(self.start)
        # The latest place where something was not finite, for the message.
        self.fault = self.start
        with np.errstate(all="ignore"):
            self.trace = [self._step()] if options.trace else None

    @cached_property
    def random(self) -> SplitMix64:
        return SplitMix64(self.options.seed)

    def value(self, x: np.ndarray) -> float:
        self.nfev += 1
        fun = self.objective.value(x)
        if not math.isfinite(fun):
            self.fault = x
        return fun

    def evaluate(self, x: np.ndarray) -> Point:
        self.nfev += 1
        return Point(x, *self.objective.derivatives(x))

    def is_late(self) -> bool:
        limit = self.options.time_limit
        return limit is not None and time.perf_counter() - self.began >= limit

    def follow(self, steps: Steps) -> Outcome:
        """Take a method's steps until it ends or a limit does. Another method may then go on from ``point``."""
        if not math.isfinite(self.best.fun):
            return BAD_START
        with np.errstate(all="ignore"):
            while True:
                try:
                    point = next(steps)
                except StopIteration as end:
                    return end.value
                # The limit is tested after the method has had its say, so that a last allowed step can succeed.
                if self.nit >= self.options.max_iterations:
                    return OUT_OF_STEPS
                self._move(point)
                if self.options.callback is not None and self._is_called_off():
                    return CALLED_OFF
                if self.is_late():
                    return OUT_OF_TIME

    def result(self, outcome: Outcome) -> Result:
        """The result at the last point if the outcome is a verdict on it, and else at the best point seen."""
        is_verdict = outcome.success or outcome.status in (Status.SADDLE, Status.NOT_A_ROOT, Status.STALLED)
        point = self.point if is_verdict else self.best
        message = describe(outcome, self.objective, self.fault)
        seconds = time.perf_counter() - self.began
        method, layout = self.options.method, self.objective.layout
        return Result(*point, outcome.status, message, self.nit, self.nfev, method, seconds, layout, self.trace)

    def _move(self, point: Point) -> None:
        self.point = point
        self.nit += 1
        # Values on different random batches cannot be compared, so there the latest point counts as the best.
        if math.isfinite(point.fun) and (point.fun <= self.best.fun or self.objective.resample):
            self.best = point
        if self.trace is not None:
            self.trace.append(self._step())

    def _is_called_off(self) -> bool:
        answer = self.options.callback and self.options.callback(self._step())
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _step(self) -> Step:
        return Step(self.point.x.copy(), self.point.fun, self.nit, norm(self.point.jac))


def describe(outcome: Outcome, objective: Objective, fault: np.ndarray) -> str:
    """The outcome's message, naming the sub-expression that is not finite at ``fault`` where it asks for one."""
    if "{culprit}" not in outcome.message:
        return outcome.message
    clause = objective.explain(fault) if objective.explain else ""
    return outcome.message.replace("{culprit}", f": {clause}" if clause else "")
