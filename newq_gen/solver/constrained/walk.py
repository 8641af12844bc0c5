"""What the parts of a constrained solve share: evaluating, counting, the limits and the units."""

import numpy as np

from ...linalg.arrays import Mask, RowMask, Rows, Variables
from ..outcomes import CALLED_OFF, OUT_OF_STEPS, RUNNING, Outcome
from .host import ProgrammeHost
from .units import Units

# So many times as far out as the start, a point may be running off; has if it is no minimum; and has whatever it is.
OUTGROWN, ASTRAY, GONE = 1e4, 1e10, 1e20


class Walk:
    host: ProgrammeHost
    cones: RowMask  # the rows of lengths
    units: Units
    start: Variables
    first_sizes: Variables  # of the variables at the start
    first_rows: Rows  # the rows' units there
    first_height: float  # the objective's size there
    reach: Variables  # the largest that each variable has been since the units were taken, and at least its unit
    x: Variables  # where the latest step led
    multipliers: Rows  # there
    weight: float  # of the objective: 0 while only the violation counts
    fault: Variables  # the latest place where something was not finite
    has_been_feasible: bool  # roughly
    refuge: Variables  # the lowest point at which every row has held
    refuge_fun: float
    stalls: int  # how many legs have stalled
    nit: int
    nfev: int
    outcome: Outcome  # RUNNING until a limit or the callback stops the solve

    def values(self, x: Variables) -> tuple[float, Rows]:
        fun, rows = self.host.values(x)
        return self._counted(x, fun, rows), rows

    def linearise(self, x: Variables, multipliers: Rows) -> tuple[float, Variables, Rows, Mask]:
        """Sets J and H too. The mask has the variables that lack a derivative, for which 0 stands."""
        fun, gradient, rows, undefined = self.host.linearise(x)
        unbent = self.host.curve(x, self.weight, multipliers)
        fun, is_finite = self._counted(x, fun, rows), np.isfinite(gradient)
        return fun, np.where(is_finite, self.weight * gradient, 0.0), rows, undefined | unbent | ~is_finite

    def sizes(self, x: Variables) -> Variables:
        return np.maximum(abs(x), self.reach)

    def growth(self, x: Variables) -> float:
        """How many times as far out as the start a point is."""
        return (abs(x) / self.first_sizes).max()

    def is_added(self) -> Mask:
        """Which variables stand for kinks."""
        return np.arange(len(self.x)) >= self.host.own_size

    def step_to(self, x: Variables, multipliers: Rows, gradient: Variables) -> bool:
        """Count a step, and tell whether to go on. Only the step after the last allowed one meets the limit."""
        if self.nit >= self.host.max_iterations:
            self.outcome = OUT_OF_STEPS
            return False
        self.x, self.multipliers, self.nit = x, multipliers, self.nit + 1
        self.reach = np.maximum(self.reach, abs(x))
        if self.host.report(x, gradient, self.nit):
            self.outcome = CALLED_OFF
        return self.goes_on()

    def goes_on(self) -> bool:
        if self.outcome is RUNNING:
            self.outcome = self.host.interruption()
        return self.outcome is RUNNING

    def _counted(self, x: Variables, fun: float, rows: Rows) -> float:
        """The weighted value, which is NaN unless the rows are finite too."""
        self.nfev += 1
        if np.isfinite(fun) and np.isfinite(rows).all():
            return self.weight * fun
        self.fault = x
        return np.nan
