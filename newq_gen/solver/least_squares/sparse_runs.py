"""Fits and systems on sparse Jacobians: the same runs, with what is dense or done variable by variable replaced.

This is not translated to C.
"""

from typing import Any

import numpy as np

from ...linalg.arrays import EPSILON, Mask, Rows, Variables, norm
from ...linalg.patterns import coordinates
from ..minimise.curvature import generic
from ..minimise.descent import Descent
from ..minimise.iterating import IteratingRun
from ..minimise.survey import NEARBY
from ..outcomes import AT_BOUNDED_MINIMUM, AT_FLAT_MINIMUM, AT_MINIMUM, RUNNING, Outcome
from .equations import EquationsRun
from .fit import CLEAR_CURVATURE, LEAST_GROWTH, LINEAR_PRECISION, NOISE_MARGIN, FitRun, has_curvature
from .gauss_newton import GOOD, GaussNewton
from .linearisation import SquaresRun
from .probes import has_level_profile, is_attracting, is_regular_minimum
from .sparse import SparseLinearisation
from .sparse_host import DeferredPoint, SparseHost

# A variable has not been flung to where the model is another if its effect has changed by less than this factor.
_ALIKE = 4
# After so many steps, New Q-Newton needs its own safeguards against a crawl.
_MOST_NEWTON_STEPS = 128
# The search for a parameter's scale takes up to 64 factorisations.
_MOST_RESCALED = 16


class SparseRun(IteratingRun, SquaresRun):
    host: SparseHost

    def visit(self, x: Variables) -> Any:
        self.nfev += 1
        return DeferredPoint(self.host, x)

    def linearisation_of(self, x: Variables, residuals: Rows, jacobian: Any) -> Any:
        return SparseLinearisation(self.host.factoriser, x, self.host.total(x, residuals), residuals, jacobian)

    def first_radius(self, model: Any, svd: Any, size: float) -> float:
        """Wide enough for the full step, if the linearisation holds that far.

        Of many variables, some are near 0 by chance; and on a fine grid, the step is far longer than the residuals.
        Either would take many damped steps, each with several factorisations.
        """
        if not size > 0:
            return max(np.sqrt(model.fun), svd.length())
        if svd.length() > size:
            trial = self.linearise(self.step_end(model.x, svd.step(0.0)))
            is_alike = (trial.lengths <= _ALIKE * model.lengths) & (model.lengths <= _ALIKE * trial.lengths)
            if model.fun - trial.fun >= GOOD * svd.reduction() and is_alike.all():
                return svd.length()
        return size


class SparseEquationsRun(SparseRun, EquationsRun):
    def has_level_family(self, x: Variables) -> bool:
        descent: Any = GaussNewton(self, self.linearise(x))
        return descent.svd.null_direction() is not None and has_level_profile(descent)


class SparseFitRun(SparseRun, FitRun):
    def first_linear_parameters(self) -> Mask:
        """They take a Hessian to find, so none are known unless the start is far too small."""
        self._first_lengths = self.last.lengths
        if 0 < LEAST_GROWTH * norm(self.last.lengths * self.last.x) < np.sqrt(self.last.fun):
            return self.linear_parameters(self.last, self.point)
        return np.full(self.x.size, False)

    def linear_parameters(self, model: Any, point: Any) -> Mask:
        from scipy.sparse import csr_array

        if not self.host.can_form:
            return np.full(self.x.size, False)
        difference = csr_array(csr_array(point.hess.entries) - model.hessian().entries)
        (rows, columns), lengths = coordinates(difference), model.lengths
        is_bent = ~(abs(difference.data) < 2 * LINEAR_PRECISION * lengths[rows] * lengths[columns])
        linear = (self.host.lower < self.host.upper) & ~point.undefined & (lengths > 0)
        linear[rows[is_bent & (rows == columns)]] = False
        linear[rows[is_bent & (columns < rows) & linear[columns]]] = False
        return linear

    def is_linear(self, model: Any, free: Mask, linear: Mask) -> bool:
        """If their columns are as long as at the start, and are the same on both sides close by."""
        if (free & (model.lengths != self._first_lengths)).any():
            return False
        is_free = free[model.jacobian.pattern.columns]
        move = generic(NEARBY * np.where(model.x != 0, abs(model.x), 1.0) * free, 0)
        for sign in 1.0, -1.0:
            jacobian: Any = self.residuals(self.clip(model.x + sign * move))[1]
            if not np.array_equal(jacobian.entries[free[jacobian.pattern.columns]], model.jacobian.entries[is_free]):
                return False
        return True

    def hastens(self, descent: GaussNewton) -> bool:
        """For as long as the value falls or the steps shrink. Along a free gauge, rounding would keep them going."""
        newton = Descent(self, self.evaluate(descent.model.x), self.host.lower, self.host.upper, abs(self.start))
        for _ in range(_MOST_NEWTON_STEPS):
            before, length = newton.point.fun, newton.last_length
            if newton.has_run_off() or not newton.advance():
                break
            self.point = newton.point
            if not self.step_to(self.point.x, self.point.fun, self.point.jac):
                break
            if before - self.point.fun <= newton.noise and not newton.last_length < length / 2:
                break
        descent.restart(self.linearise(self.x))
        return True

    def quick_verdict(self, descent: Any) -> Outcome:
        model, svd = descent.model, descent.svd
        if not descent.has_converged or self.is_linear(model, svd.free, svd.free) and svd.has_full_rank():
            return RUNNING
        if (model.x != self.point.x).any():
            self.point = self.visit(model.x)
        if svd.seems_of_full_rank() and is_regular_minimum(descent, self.point):
            return AT_MINIMUM if svd.free.all() else AT_BOUNDED_MINIMUM
        is_semidefinite = svd.null_direction() is not None and has_curvature(descent, self.point, -CLEAR_CURVATURE)
        return AT_FLAT_MINIMUM if is_semidefinite and has_level_profile(descent) else RUNNING

    def earlier_place(self) -> Variables:
        return self.start

    def last_word(self, by_jacobian: Outcome, by_hessian: Outcome) -> Outcome:
        """Large residuals can curve a direction that J does not see, and a loss can level one that it does."""
        if by_hessian in (AT_MINIMUM, AT_BOUNDED_MINIMUM):
            return by_hessian
        return AT_FLAT_MINIMUM if self.host.objective.loss else by_jacobian

    def attracts(self, descent: GaussNewton) -> bool:
        """Residuals that are all rounding leave J'J as the whole Hessian, and no push is needed."""
        return descent.model.fun <= descent.noise() or is_attracting(descent)

    def begins_again(self, descent: GaussNewton, linear: Mask, restarts: int) -> bool:
        """Other scales are sought only for a few parameters, such as the rates that many amplitudes share."""
        if 2 * norm(descent.model.slope) < self.host.gtol:
            return False
        if restarts == 0:
            self._linear = self.linear_parameters(self.linearise(self.start), self.evaluate(self.start))
        nonlinear = (self.host.lower < self.host.upper) & ~self._linear
        if restarts > 0 and nonlinear.sum() > _MOST_RESCALED:
            return False
        return super().begins_again(descent, self._linear, restarts)

    def drop_noise(self, descent: Any) -> None:
        """All at once, but for those that are of no effect because their slopes have faded."""
        lengths = descent.model.lengths
        effects = np.where(lengths > np.sqrt(EPSILON) * self._first_lengths, lengths * abs(descent.model.x), 0.0)
        if (chosen := (effects > 0) & (effects < NOISE_MARGIN * descent.model.error())).any():
            self.try_at_zero(descent, chosen)
