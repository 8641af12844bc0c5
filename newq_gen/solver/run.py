"""What all methods share: evaluating, counting, the limits, and the best point so far."""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Mask, Variables
from ..linalg.symmetric import Cholesky, Symmetric
from ..result import Status
from .host import Host
from .minimise.spectrum import inverse_iteration, least_shift
from .minimise.step import reflected_step
from .outcomes import BAD_START, CALLED_OFF, OUT_OF_STEPS, RUNNING, Outcome


class Point(NamedTuple):
    """The objective at ``x``. Variables that lack a derivative are ``undefined``, and have 0 for it in ``hess``."""

    x: Variables
    fun: float
    jac: Variables
    hess: Symmetric
    undefined: Mask


class Run:
    """One solve in progress. Each kind of problem has a subclass, whose ``solve`` is its default method."""

    host: Host
    start: Variables
    x: Variables  # where the latest step led
    point: Point  # the start, or where a method that has Hessians left off
    best: Variables
    best_fun: float
    fault: Variables  # the latest place where something was not finite
    nit: int
    nfev: int
    outcome: Outcome  # RUNNING until the solve is to stop

    def __init__(self, host: Host, start: Variables) -> None:
        self.host, self.nit, self.nfev = host, 0, 0
        self.start = self.x = self.best = self.fault = np.clip(start, host.lower, host.upper)
        self.point = self.visit(self.start)
        self.best_fun = self.point.fun
        self.outcome = RUNNING if np.isfinite(self.point.fun) else BAD_START
        if host.report(self.start, self.point.fun, self.point.jac, 0):
            self.outcome = CALLED_OFF

    def solve(self) -> Outcome:
        raise NotImplementedError

    def review(self, outcome: Outcome) -> Outcome:
        """What the outcome of a method that only minimises means for this kind of problem."""
        return outcome

    def value(self, x: Variables) -> float:
        self.nfev += 1
        fun = self.host.value(x)
        if not np.isfinite(fun):
            self.fault = x
        return fun

    def evaluate(self, x: Variables) -> Point:
        self.nfev += 1
        fun, jac, hess = self.host.derivatives(x)
        undefined = hess.drop_undefined(jac)
        return Point(x, fun, jac, hess, undefined)

    def visit(self, x: Variables) -> Point:
        """The same, where the Hessian may never be read."""
        return self.evaluate(x)

    def earlier_place(self) -> Variables:
        """Where the verdict on a descent from ``point`` looks back to for a plateau's edge, until it has fallen."""
        return self.point.x

    def row_sums(self, hessian: Symmetric, weights: Variables) -> Variables:
        """Of the magnitudes of the scaled Hessian, or more. This and the next six differ where it is iterated on."""
        return weights * hessian.magnitudes_times(weights)

    def newton_step(self, matrix: Symmetric, gradient: Variables, damping: float) -> tuple[Variables, float, bool]:
        return reflected_step(matrix, gradient, damping)

    def least_shift(self, matrix: Symmetric) -> float:
        return least_shift(matrix)

    def softest(self, matrix: Symmetric, shift: float, cholesky: Cholesky, start: Variables) -> tuple[Variables, float]:
        return inverse_iteration(matrix, shift, cholesky, start)

    def tries_another_face(self, bounds: int) -> bool:
        """Of a corner at which so many ``bounds`` hold nothing back."""
        return self.goes_on()

    def makes_steps_exact(self, is_wanted: bool) -> bool:
        """Whether they were not exact before, and are now."""
        return False

    def evident_minimum(self, point: Point) -> Outcome:
        """The verdict on a point whose gradient is small, if it shows without a descent from there. Else RUNNING."""
        return RUNNING

    def rounding(self, x: Variables) -> float:
        """A bound on the rounding error of the value, or 0 where the formula gives none."""
        bound = self.host.rounding(x)
        return bound if np.isfinite(bound) else 0.0

    def step_to(self, x: Variables, fun: float, gradient: Variables) -> bool:
        """Count a step, and tell whether to go on. Only the step after the last allowed one meets the limit."""
        if self.nit >= self.host.max_iterations:
            self.outcome = OUT_OF_STEPS
            return False
        self.x, self.nit = x, self.nit + 1
        if -np.inf < fun <= self.best_fun:
            self.best, self.best_fun = x, fun
        if self.host.report(x, fun, gradient, self.nit):
            self.outcome = CALLED_OFF
        return self.goes_on()

    def move_to(self, x: Variables) -> bool:
        """As ``step_to``, and keep the derivatives there."""
        self.point = self.visit(x)
        return self.step_to(x, self.point.fun, self.point.jac)

    def goes_on(self) -> bool:
        if self.outcome is RUNNING:
            self.outcome = self.host.interruption()
        return self.outcome is RUNNING

    def finish(self, outcome: Outcome) -> None:
        """End at the last point if the outcome is a verdict on it, and else at the best one."""
        self.outcome = outcome
        is_verdict = outcome.is_success() or outcome.status in (Status.SADDLE, Status.NOT_A_ROOT, Status.STALLED)
        x = self.x if is_verdict else self.best
        if (x != self.point.x).any():
            self.point = self.visit(x)
