"""New Q-Newton's method where the Hessian is too large to form or to factorise. This is not translated to C."""

import math
from functools import cache, cached_property

import numpy as np

from ...linalg.arrays import Variables, dot, norm, reciprocals
from ...linalg.elimination import Elimination
from ...linalg.fill import dense_factoring_time, iteration_time, sparse_factoring_time
from ...linalg.iterated import Allowance, Iterated, Products
from ...linalg.patterns import plan_for
from ...linalg.sparse import SparseSymmetric
from ...linalg.symmetric import Cholesky, Symmetric
from ...result import Hessian
from ..host import Host
from ..objective import Objective
from ..options import DEFAULT_METHOD, Options
from ..outcomes import AT_BOUNDED_MINIMUM, AT_MINIMUM, RUNNING, UNCONFIRMED, Outcome
from ..run import Point, Run
from .approach import Approach
from .curvature import WHOLE_CORNER, Curvature
from .descent import Descent
from .safe import NEAR, MinimumRun
from .truncated import Truncation

# A sparse Hessian is iterated on if a factorisation takes as long as so many products.
_WORTH_TRYING = 150
# Where no factorisation can take over: the most products for a step, and for anything else.
_MOST_FOR_STEP, _MOST_PRODUCTS = 2000, 20_000
# A verdict needs only the size of Newton's step. The paper's methods take the step itself.
_FOR_SIZE, _FOR_STEP = 0.5, 1e-8
# A row of the Hessian may outweigh its diagonal so many times more than the rows do on average, and be scaled by it.
_UNEVEN = 32.0
# Newton's step must be so many times shorter than the distance that counts as near.
_WELL_WITHIN = 10.0


class IteratingHost(Host, Allowance):
    """Its Hessians are products with vectors, or else formed: dense or sparse, and iterated on if that is quicker."""

    def __init__(self, objective: Objective, options: Options) -> None:
        self.elimination = Elimination(objective.plans)
        super().__init__(objective, options, self._formed)
        is_default = options.method == DEFAULT_METHOD
        self.accuracy, self._budget = _FOR_SIZE if is_default else _FOR_STEP, math.nan
        self._products, self._spared = 0, 1
        self.can_form = not objective.times or objective.times.forming < math.inf
        self.can_form &= objective.has_room or not is_default
        self.has_run_out = self.can_form and not (is_default and self.prefers_iterations())

    def prefers_iterations(self) -> bool:
        return True

    def derivatives(self, x: Variables) -> tuple[float, Variables, Symmetric]:
        if self.objective.products and not self.has_run_out:
            fun, gradient, times, magnitudes, diagonal = self.objective.products(x)
            formed = cache(lambda: self._formed(self.objective.derivatives(x)[2]))
            return np.float64(fun), gradient, Iterated(self, Products(times, magnitudes, diagonal, formed), x, fun)
        fun, gradient, matrix = super().derivatives(x)
        if math.isnan(self._budget) and not self.has_run_out:
            self._budget = self._budget_for(matrix, iteration_time(x.size, matrix.entries.size))
            self.has_run_out = self._budget < _WORTH_TRYING
        if self.has_run_out or not np.isfinite(matrix.entries.data).all():
            return fun, gradient, matrix
        products = Products(matrix.__matmul__, matrix.magnitudes_times, matrix.diagonal(), lambda: matrix)
        return fun, gradient, Iterated(self, products, x, fun)

    def spares_factorisation(self) -> None:
        self._spared += 1

    def allows(self, count: int, matrix: Iterated) -> bool:
        if self.has_run_out or self.interruption() is not RUNNING:
            return False
        if not self.can_form:
            return count < _MOST_PRODUCTS
        self._products += 1
        if math.isnan(self._budget) and (times := self.objective.times):
            each = iteration_time(matrix.x.size, times.product)
            if times.is_sparse and self._products < _WORTH_TRYING * self._spared:
                return True  # the pattern is not studied before that could pay
            formed = matrix.products.formed() if times.is_sparse else None
            self._budget = times.forming / each + self._budget_for(formed, each)
        self.has_run_out = self._products >= self._budget * self._spared
        return not self.has_run_out

    def _budget_for(self, matrix: Symmetric | None, each: float) -> float:
        """How many iterations, of ``each`` nanoseconds, take as long as a factorisation."""
        if not isinstance(matrix, SparseSymmetric):
            return dense_factoring_time(self.lower.size) / each

        def factoring_time(pattern: Hessian) -> float:
            return sparse_factoring_time(pattern, _WORTH_TRYING * each / 2)

        return plan_for(self.objective.plans, matrix.entries, factoring_time) / each

    def _formed(self, hessian: Hessian) -> Symmetric:
        return Symmetric(hessian) if isinstance(hessian, np.ndarray) else SparseSymmetric(self.elimination, hessian)


class IteratingRun(Run):
    """Lanczos's iteration does what factorisations do for the descent and the verdict."""

    host: IteratingHost

    def row_sums(self, hessian: Symmetric, weights: Variables) -> Variables:
        """Rows are scaled alike where they can be, since iterations are quickest with an even diagonal."""
        sums = super().row_sums(hessian, weights)
        if not isinstance(hessian, Iterated) or not (seen := sums[sums > 0]).size:
            return sums
        return np.maximum(sums, min(seen.max(), _UNEVEN / np.mean(1 / np.maximum(seen, 1.0))))

    def newton_step(self, matrix: Symmetric, gradient: Variables, damping: float) -> tuple[Variables, float, bool]:
        self.host.spares_factorisation()
        if isinstance(matrix, Iterated):
            step, is_convex = self._truncation.step(matrix, gradient, damping)
            if not self.host.has_run_out:
                return step, damping, is_convex
            matrix = matrix.direct
        return super().newton_step(matrix, gradient, damping)

    def least_shift(self, matrix: Symmetric) -> float:
        if not isinstance(matrix, Iterated):
            return super().least_shift(matrix)
        if matrix.weights is not None and not matrix.weights.any():
            return 0.0
        return matrix.lowest.shift if matrix.lowest else super().least_shift(matrix.direct)

    def softest(self, matrix: Symmetric, shift: float, cholesky: Cholesky, start: Variables) -> tuple[Variables, float]:
        if not (isinstance(matrix, Iterated) and start.any()):
            return super().softest(matrix, shift, cholesky, start)
        if not self.host.has_run_out and (vector := matrix.softest()) is not None:
            return vector, dot(vector, matrix @ vector)
        if self.host.has_run_out:
            return super().softest(matrix.direct, shift, matrix.direct.factor(shift), start)
        return start / norm(start), 0.0

    def tries_another_face(self, bounds: int) -> bool:
        if self.host.has_run_out or bounds <= WHOLE_CORNER:
            return self.goes_on()
        self.host.is_in_doubt = True
        return False

    def makes_steps_exact(self, is_wanted: bool) -> bool:
        was_exact, self._truncation.is_exact = self._truncation.is_exact, is_wanted
        return is_wanted and not (was_exact or self.host.has_run_out)

    def evident_minimum(self, point: Point) -> Outcome:
        if not isinstance(point.hess, Iterated):
            return RUNNING
        curvature = _ShortOfMinimum(Descent(self, point, self.host.lower, self.host.upper, abs(self.start)))
        if not curvature.is_evident:
            return RUNNING
        return AT_BOUNDED_MINIMUM if curvature.held.any() else AT_MINIMUM

    def step_to(self, x: Variables, fun: float, gradient: Variables) -> bool:
        self.host.is_in_doubt = False
        return super().step_to(x, fun, gradient)

    def finish(self, outcome: Outcome) -> None:
        if outcome.is_success() and self.host.is_in_doubt:
            outcome = UNCONFIRMED if self.host.interruption() is RUNNING else self.host.interruption()
        super().finish(outcome)

    @cached_property
    def _truncation(self) -> Truncation:
        return Truncation(self.host, math.inf if self.host.can_form else _MOST_FOR_STEP)


class _ShortOfMinimum(Curvature):
    """Kantorovich's condition shows a regular minimum close by, which spares the steps from here to the last digit."""

    def measure(self) -> None:
        """Newton's step is no longer than the gradient over the least eigenvalue."""
        descent, weights, self.is_evident = self.descent, self.weights, False
        gradient, leeway = np.where(weights > 0, weights * descent.gradient, 0.0), NEAR * np.maximum(descent.reach, 1.0)
        length, room = norm(gradient), norm(leeway * reciprocals(weights))
        # A family of minima is told at once: this far off its floor, it has eigenvalues of the gradient's size.
        if self.unseen.any() or not (room > 0 and self.matrix.factor(-_WELL_WITHIN * length / room).exists()):
            return
        super().measure()
        if self.is_definite() and (length / self.least * abs(self.softest) <= leeway).all():
            diagonal = np.maximum(abs(self.matrix.diagonal()), self.least)
            self.is_evident = self.holds_around(
                weights * gradient / diagonal, length / self.least, length**2 / self.least
            )


class IteratingMinimumRun(IteratingRun, MinimumRun):
    def solve(self) -> Outcome:
        self._anchor = self.point.x
        if isinstance(self.point.hess, Iterated):
            self._anchor = Approach(self, self.point, self.host.lower, self.host.upper, abs(self.start)).follow()
        outcome = super().solve() if self.outcome is RUNNING else self.outcome
        if outcome.is_success() and self.host.is_in_doubt and self.host.can_form and self.goes_on():
            self.host.has_run_out, self.host.is_in_doubt = True, False
            self.point = self.evaluate(self.point.x)
            return super().solve()
        return outcome

    def earlier_place(self) -> Variables:
        return self._anchor
