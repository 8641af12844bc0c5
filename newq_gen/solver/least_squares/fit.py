"""Fits: Gauss-Newton curvature as far as it leads, then New Q-Newton on the exact Hessian."""

import numpy as np

from ...linalg.arrays import Mask, Square, Variables, norm
from ...linalg.orthogonal import gram
from ...result import Status
from ..host import Host
from ..minimise.safe import newq_safe
from ..outcomes import AT_BOUNDED_MINIMUM, AT_FLAT_MINIMUM, AT_MINIMUM, AT_SADDLE, RUNNING, Outcome
from ..run import Point
from .gauss_newton import GaussNewton
from .linearisation import Linearisation, SquaresRun, balanced_svd
from .scales import rescaled_start

# An eigenvalue of the Hessian, scaled by the lengths of the Jacobian's columns, has a clear sign beyond this.
CLEAR_CURVATURE = 1e-11
# Parameters are linear if their part of the Hessian is 2 J'J to this precision.
LINEAR_PRECISION = 1e-10
# They go straight to their best values if that changes the model by this many times its size, as a change of sign
# does, and gains this share of the sum of squares. Other such steps tend to end in huge amplitudes that cancel.
LEAST_GROWTH, _LEAST_GAIN = 1.5, 0.1
# Large residuals make Gauss-Newton converge linearly. After so many such steps the exact Hessian takes over.
_MOST_LINEAR_STEPS = 3
# The steps of variable projection, which gets a try where Gauss-Newton finds no isolated minimum.
_PROJECTED_STEPS = 100
# The scales are out of date once the sum of squares has fallen by this factor.
_STALE_SCALES = 1e-64
# Along a jump in the model, the two methods could take turns at slight gains for ever.
_MOST_FAILURES = 3
# A parameter whose whole effect is within so many rounding errors is tried at 0, where its slope must be the same.
NOISE_MARGIN, _SAME_SLOPE = 8, 1e-6
# A parameter with more than this share in the null vectors cannot be determined, however ill-conditioned the rest.
MOST_LEAK = 1e-2


class FitRun(SquaresRun):
    last: Linearisation  # where Gauss-Newton left off

    def __init__(self, host: Host, start: Variables) -> None:
        super().__init__(host, start)
        self.last = self.linearise(self.start)

    def solve(self) -> Outcome:
        linear = self.first_linear_parameters()
        self._set_amplitudes(linear)
        descent = GaussNewton(self, self.last)
        failures, is_patient, restarts = 0, False, 0
        while self._descend(descent, is_patient):
            if descent.linear_steps >= _MOST_LINEAR_STEPS and not is_patient and self.hastens(descent):
                is_patient = True
                continue
            outcome = self.quick_verdict(descent)
            if outcome is not RUNNING:
                return outcome
            is_settled = descent.has_converged and descent.svd.has_full_rank() or descent.linear_steps > 0
            if not is_settled and self.begins_again(descent, linear, restarts):
                restarts += 1
                continue
            model, svd = descent.model, descent.svd
            if (model.x != self.point.x).any():
                self.point = self.visit(model.x)
            is_isolated = descent.has_converged and svd.has_full_rank()
            minimum = AT_MINIMUM if svd.free.all() else AT_BOUNDED_MINIMUM
            # If the model is linear, the Hessian is as definite as J'J, even where it has too few digits to show it.
            is_linear = self.is_linear(model, svd.free, linear)
            if is_isolated and (is_linear or has_curvature(descent, self.point, CLEAR_CURVATURE)):
                return minimum
            is_semidefinite = has_curvature(descent, self.point, -CLEAR_CURVATURE)
            if is_isolated and is_semidefinite and self.attracts(descent):
                return minimum
            clearly_lower = self.point.fun - descent.noise() - 2 * self.rounding(model.x)
            outcome = newq_safe(self)
            has_diverged, has_fallen = outcome.status is Status.DIVERGED, self.point.fun < clearly_lower
            failures += int(not outcome.is_success())
            if self.outcome is not RUNNING or (has_fallen and (has_diverged or failures > _MOST_FAILURES)):
                return outcome
            if has_fallen or (descent.linear_steps >= _MOST_LINEAR_STEPS and not is_patient):
                is_patient = True
                descent.restart(self.linearise(self.point.x))
                continue
            if not descent.has_converged or outcome is AT_SADDLE:
                return outcome
            is_linear = is_linear and not (has_diverged and self._is_on_a_tail(model))
            if not (outcome.is_success() or is_linear or self._has_idle_parameters(descent)):
                return outcome
            # Nothing is lower. The Hessian has half the digits of the Jacobian's factors, so theirs is the verdict.
            if (self.point.x != model.x).any() and not self.step_to_model(model):
                break
            return self.last_word(minimum if is_isolated and is_semidefinite else AT_FLAT_MINIMUM, outcome)
        return self.outcome

    def first_linear_parameters(self) -> Mask:
        return self.linear_parameters(self.last, self.point)

    def linear_parameters(self, model: Linearisation, point: Point) -> Mask:
        """A set of parameters among which the Hessian is 2 J'J. Of a product a*b, only a is in it."""
        difference, free = abs(point.hess.array() / 2 - gram(model.triangle).array()), self.host.lower < self.host.upper
        is_plain = difference < LINEAR_PRECISION * model.lengths[:, None] * model.lengths
        linear, place = free & ~point.undefined & is_plain.diagonal(), np.arange(len(free))
        for i in range(len(free)):
            if (linear & (place < i) & ~is_plain[i]).any():
                linear = linear & (place != i)
        return linear

    def is_linear(self, model: Linearisation, free: Mask, linear: Mask) -> bool:
        """In the free parameters, at ``point``. ``linear`` are those that were so at the start."""
        return bool((~free | (linear & self.linear_parameters(model, self.point))).all())

    def hastens(self, descent: GaussNewton) -> bool:
        """Whether the descent has been moved on by New Q-Newton's steps, with the verdict left for later."""
        return False

    def quick_verdict(self, descent: GaussNewton) -> Outcome:
        """A success that shows with fewer factorisations than the general verdict takes, or else RUNNING."""
        return RUNNING

    def attracts(self, descent: GaussNewton) -> bool:
        """Whether an isolated minimum shows as one without its Hessian, which has too few digits for that."""
        return False

    def last_word(self, by_jacobian: Outcome, by_hessian: Outcome) -> Outcome:
        """Between the two verdicts on a point where nothing is lower."""
        return by_jacobian

    def begins_again(self, descent: GaussNewton, linear: Mask, restarts: int) -> bool:
        """Try for a better end than the descent's: from the start, and then from one with other scales."""
        nonlinear = (self.host.lower < self.host.upper) & ~linear
        if restarts == 2 or not nonlinear.any():
            return False
        origin = self.start if restarts == 0 else rescaled_start(self, nonlinear)
        if (origin != self.start).any() or (restarts == 0 and linear.any()):
            self.project(descent, origin)
        return True

    def drop_noise(self, descent: GaussNewton) -> None:
        """Set to 0 the parameters whose whole effect is a rounding error. The rank then shows what they multiply."""
        for i in range(len(self.x)):
            if 0 < descent.model.lengths[i] * abs(descent.model.x[i]) < NOISE_MARGIN * descent.model.error():
                self.try_at_zero(descent, np.arange(len(self.x)) == i)

    def try_at_zero(self, descent: GaussNewton, chosen: Mask) -> None:
        lengths, trial = descent.model.lengths, self.linearise(self.clip(np.where(chosen, 0.0, descent.model.x)))
        # b in a*exp(-b*t) is no rounding error just because a is one.
        is_same = trial.is_finite() and (~chosen | (abs(trial.lengths - lengths) < _SAME_SLOPE * lengths)).all()
        if is_same and trial.fun <= descent.model.fun + descent.noise():
            descent.accept(trial)

    def unit_covariance(self) -> tuple[Square, int]:
        """The inverse of J'J at ``point``, and the degrees of freedom.

        A fixed parameter has zeros. One that takes part in a dependence among J's columns has an infinite variance
        and NaN for its covariances; the others keep what they would have if the dependent ones were merged.
        """
        if (self.last.x != self.point.x).any():
            self.last = self.linearise(self.point.x)
        free, size = self.host.lower < self.host.upper, len(self.x)
        if not self.last.is_finite():
            return np.nan * np.eye(size), self.last.rows - free.sum()
        svd = balanced_svd(self.last, free)
        inverse = gram((svd.right * np.where(svd.singular > 0, 1 / svd.singular, 0.0)).T).array()
        # Rounding alone leaks up to cutoff / singular of a null vector into the other parameters.
        leak = np.minimum(svd.cutoff * svd.cutoff * inverse.diagonal(), MOST_LEAK)
        is_lost = free & ((svd.right * svd.right) @ (1.0 * (svd.singular == 0)) > leak)
        undefined = np.where(np.eye(size) > 0, np.inf, np.nan)
        return np.where(
            is_lost[:, None] | is_lost, undefined, svd.units[:, None] * svd.units * inverse
        ), self.last.rows - svd.rank()

    def _set_amplitudes(self, linear: Mask) -> None:
        """Started at 1 for data in thousands, they would grow slowly while the others bend the model out of shape."""
        if not (self.last.is_finite() and linear.any()):
            return
        svd = balanced_svd(self.last, linear)
        reduction, size = svd.reduction(), norm(np.where(linear, self.last.lengths * self.last.x, 0.0))
        if np.sqrt(reduction) > LEAST_GROWTH * size and reduction > _LEAST_GAIN * self.last.fun:
            trial = self.linearise(self.clip(self.last.x + svd.step(0.0)))
            if trial.fun < self.last.fun - reduction / 2 and trial.is_finite():
                self.last = trial
                self.step_to_model(trial)

    def project(self, descent: GaussNewton, origin: Variables) -> None:
        """Begin again by variable projection, and move the descent to where that ends if it is lower."""
        first = self.linearise(origin)
        linear = self.linear_parameters(first, self.evaluate(origin))
        other = GaussNewton(self, self.linearise(self.clip(origin + balanced_svd(first, linear).step(0.0))))
        other.linear = linear
        for _ in range(_PROJECTED_STEPS):
            if not (self.goes_on() and other.advance()):
                break
        if other.model.is_finite() and other.model.fun < descent.model.fun - descent.noise() - other.noise():
            descent.restart(other.model)
            self.step_to_model(other.model)

    def _descend(self, descent: GaussNewton, is_patient: bool) -> bool:
        """Gauss-Newton steps until they end or turn slow. False if a limit ends them."""
        while self.outcome is RUNNING and 2 * norm(descent.model.slope) >= self.host.gtol and descent.advance():
            self.step_to_model(descent.model)
            if descent.linear_steps >= _MOST_LINEAR_STEPS and not is_patient:
                break
            if 0 < descent.model.fun < _STALE_SCALES * descent.first_fun:
                descent.restart(descent.model)
        if descent.has_converged:
            self.drop_noise(descent)
            if (descent.model.x != self.x).any():
                self.step_to_model(descent.model)
        self.last = descent.model
        return self.outcome is RUNNING

    def _is_on_a_tail(self, model: Linearisation) -> bool:
        """A model that only looks linear, because a term has faded, has other slopes at the origin."""
        lengths = self.linearise(self.clip(0 * model.x)).lengths
        return not (abs(lengths - model.lengths) <= _SAME_SLOPE * model.lengths).all()

    def _has_idle_parameters(self, descent: GaussNewton) -> bool:
        """Whether the rank falls short only by parameters that have no effect anywhere, as b in b*t where t is 0.

        That is no plateau. A slope that has underflowed, as that of exp(-b*t), comes back at b = 0 or b = 1.
        """
        model, svd = descent.model, descent.svd
        idle = svd.free & (model.lengths == 0)
        if not (idle.any() and 0 < svd.rank() == (svd.free & ~idle).sum()):
            return False
        for probe in 0.0, 1.0:
            if (idle & (self.linearise(self.clip(np.where(idle, probe, model.x))).lengths > 0)).any():
                return False
        return True


def has_curvature(descent: GaussNewton, point: Point, least: float) -> bool:
    """Whether the Hessian, scaled by the lengths of the Jacobian's columns, has no eigenvalue below ``least``."""
    weights = np.where(descent.svd.free, 1 / descent.model.lengths, 0.0)
    return not (descent.svd.free & point.undefined).any() and point.hess.scaled(weights).factor(-least).exists()
