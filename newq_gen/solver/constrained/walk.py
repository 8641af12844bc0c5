"""What the parts of a constrained solve share: evaluating, counting, the limits and the units."""

import numpy as np

from ...linalg.arrays import Mask, Rows, Variables
from ..outcomes import CALLED_OFF, OUT_OF_STEPS, RUNNING, Outcome
from .host import ProgrammeHost
from .units import Units


class Walk:
    host: ProgrammeHost
    units: Units
    start: Variables
    x: Variables  # where the latest step led
    multipliers: Rows  # there
    weight: float  # of the objective: 0 while only the violation counts
    fault: Variables  # the latest place where something was not finite
    nit: int
    nfev: int
    outcome: Outcome  # RUNNING until the solve is to stop

    def values(self, x: Variables) -> tuple[float, Rows]:
        """The value is NaN unless the rows are finite."""
        self.nfev += 1
        fun, rows = self.host.values(x)
        if not (np.isfinite(fun) and np.isfinite(rows).all()):
            self.fault, fun = x, np.nan
        return self.weight * fun, rows

    def linearise(self, x: Variables, multipliers: Rows) -> tuple[float, Variables, Rows, Mask]:
        """Sets J and H too. The mask has the variables that lack a derivative, for which 0 stands."""
        self.nfev += 1
        fun, gradient, rows, undefined = self.host.linearise(x)
        unbent = self.host.curve(x, self.weight, multipliers)
        if not (np.isfinite(fun) and np.isfinite(rows).all()):
            self.fault, fun = x, np.nan
        is_finite = np.isfinite(gradient)
        return (
            self.weight * fun,
            np.where(is_finite, self.weight * gradient, 0.0),
            rows,
            undefined | unbent | ~is_finite,
        )

    def sizes(self, x: Variables) -> Variables:
        return np.maximum(abs(x), self.units.variables)

    def growth(self, x: Variables) -> float:
        """How many times as far out as the start a point is."""
        return (abs(x) / self.sizes(self.start)).max()

    def violations(self, rows: Rows) -> Rows:
        return np.where(self.host.is_equality, abs(rows), np.maximum(rows, 0.0))

    def step_to(self, x: Variables, multipliers: Rows, gradient: Variables) -> bool:
        """Count a step, and tell whether to go on. Only the step after the last allowed one meets the limit."""
        if self.nit >= self.host.max_iterations:
            self.outcome = OUT_OF_STEPS
            return False
        self.x, self.multipliers, self.nit = x, multipliers, self.nit + 1
        if self.host.report(x, gradient, self.nit):
            self.outcome = CALLED_OFF
        return self.goes_on()

    def goes_on(self) -> bool:
        if self.outcome is RUNNING:
            self.outcome = self.host.interruption()
        return self.outcome is RUNNING
