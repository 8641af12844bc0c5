"""Descent on a sum of squares with Gauss-Newton curvature, in a trust region (Moré's Levenberg-Marquardt method)."""

import numpy as np

from ...linalg.arrays import Mask, Variables, norm
from .linearisation import Linearisation, SquaresRun, Svd, balanced_svd

# Ratios of the actual reduction to the predicted one: the least that is accepted, and those that change the radius.
_ACCEPTABLE, _POOR, GOOD = 1e-4, 0.25, 0.75
# The radius grows tenfold, and not twofold, if the ratio is this near to 1.
_EXACT = 1e-3
# A variable with little effect must not be flung far: a move by its own size counts as this share of the residuals.
_LEAST_EFFECT, _LARGEST_SCALE = 0.1, 1e150
# A reduction shows clearly in the values if it is this many times their noise.
_VISIBLE = 100
# A damped step may be this much longer than was asked.
_RADIUS_SLACK, _MOST_DAMPING_ITERATIONS = 1.1, 50
# Nothing is left to gain below this share of the sum of squares, or below this sum.
_NEGLIGIBLE_SHARE, _SMALLEST_SQUARES = 1e-24, 1e-290
# A descent that ends with its full step within this share of the point's length has converged.
_SHORT = 1e-2
# It gives way to the exact Hessian after so many steps in a row that each leave this share of the sum.
_MOST_SLOW_STEPS, _SLOW = 100, 0.999
# A full step that leaves this share of the reduction shows that convergence is linear.
_LINEAR_RATE = 0.02


class GaussNewton:
    """Goes downhill one ``advance`` at a time."""

    run: SquaresRun
    linear: Mask  # parameters that poor steps are to solve for
    model: Linearisation
    svd: Svd
    scale: Variables  # the greatest effect that each variable has had
    radius: float
    rounding: float  # the bound on the value's rounding error, once a step has failed
    first_fun: float
    has_converged: bool
    slow_steps: int
    linear_steps: int  # how many in a row have converged only linearly

    def __init__(self, run: SquaresRun, model: Linearisation) -> None:
        self.run, self.linear = run, np.full(len(model.x), False)
        self.restart(model)

    def restart(self, model: Linearisation) -> None:
        self.model, self.first_fun, self.rounding = model, model.fun, 0.0
        self.has_converged, self.slow_steps, self.linear_steps = False, 0, 0
        relative = np.where(model.x != 0, _LEAST_EFFECT * np.sqrt(model.fun) / abs(model.x), 0.0)
        self.scale = np.maximum(model.lengths, np.minimum(relative, _LARGEST_SCALE))
        self.svd = self._on_active_set(model, model.svd(self.scale, self._free(model)))
        self.radius = self.run.first_radius(model, self.svd, norm(self.scale * model.x))

    def advance(self) -> bool:
        if not self.model.is_finite() or self.slow_steps >= _MOST_SLOW_STEPS:
            return False
        fun, predicted, is_full = self.model.fun, self.svd.reduction(), self.svd.length() <= self.radius
        if not self._search():
            reach = norm(self.scale * self.model.x) + np.sqrt(fun)
            is_level = self.svd.reduction() <= self.noise() or fun < _SMALLEST_SQUARES
            self.has_converged = is_level and self.svd.length() <= _SHORT * reach
            return False
        left, noise = self.svd.reduction(), self.noise()
        self.slow_steps = self.slow_steps + 1 if self.model.fun > _SLOW * fun and left > noise else 0
        is_linear = is_full and max(_LINEAR_RATE * predicted, _VISIBLE * noise) < left < min(predicted, _SHORT * fun)
        self.linear_steps = self.linear_steps + 1 if is_linear else 0
        return True

    def noise(self) -> float:
        """A change in the sum of squares that rounding could account for."""
        error = self.model.error()
        return 2 * self.rounding + 4 * error * (np.sqrt(self.model.fun) + error)

    def accept(self, trial: Linearisation) -> None:
        self.scale, self.rounding = np.maximum(self.scale, trial.lengths), 0.0
        self.model, self.svd = trial, self._factorise(trial)

    def _search(self) -> bool:
        run, x, fun, full = self.run, self.model.x, self.model.fun, self.svd.reduction()
        if full <= _NEGLIGIBLE_SHARE * fun or fun < _SMALLEST_SQUARES:
            return False
        # A radius within which no gain could be seen, as in the flat valley of a line through timestamps, is widened.
        while 0 < self.radius < self.svd.length() and _VISIBLE * self.noise() < full:
            if self.model.predicted_reduction(self.svd.step(self._damping())) >= _VISIBLE * self.noise():
                break
            self.radius *= 10
        while full > self.noise() and self.radius > 0:
            damping = self._damping()
            end, is_cut = self._inside(self.svd.step(damping))
            predicted, length = self.model.predicted_reduction(end - x), norm(self.scale * (end - x))
            if not predicted > self.noise() and not is_cut:
                break
            trial = run.linearise(end)
            if not fun - trial.fun >= GOOD * predicted and not is_cut and trial.is_finite():
                trial = self._corrected(trial, damping, length)
            ratio = (
                (fun - trial.fun) / predicted if predicted > self.noise() else float(trial.fun <= fun + self.noise())
            )
            is_better = ratio > _ACCEPTABLE and trial.is_finite()
            if not is_better or ratio < _POOR:
                self.radius = min(length, self.radius) / (2 if is_better else 4)
            elif ratio > GOOD:
                self.radius = max(self.radius, length * (10 if abs(ratio - 1) < _EXACT else 2))
            if is_better:
                self.accept(trial)
                return True
            self.rounding = self.rounding if self.rounding > 0 else run.model_rounding(x)
        return self._polish()

    def _damping(self) -> float:
        """What makes the step about as long as the radius, by Moré's iteration: Newton's method on 1 / length."""
        damping = 0.0
        for _ in range(_MOST_DAMPING_ITERATIONS):
            length = self.svd.damped_length(damping)
            if not length > _RADIUS_SLACK * self.radius:
                break
            damping += (length / self.radius - 1) / self.svd.shrinkage(damping)
        return damping

    def _polish(self) -> bool:
        """Where values can no longer judge a short step, take the full one if it leaves a much shorter one."""
        trial = self.run.linearise(self._inside(self.svd.step(0.0))[0])
        if trial.fun > self.model.fun + self.noise():
            self.rounding = self.run.model_rounding(self.model.x)
        if not (trial.fun <= self.model.fun + self.noise() and trial.is_finite()):
            return False
        svd = self._factorise(trial)
        if not svd.is_nearer_than(self.svd):
            return False
        self.model, self.svd = trial, svd
        return True

    def _corrected(self, trial: Linearisation, damping: float, length: float) -> Linearisation:
        """Bend a step back into a curved valley.

        Linear parameters go to their best values, as in Golub and Pereyra's variable projection. That lets an
        amplitude pass through infinity while its rate changes sign. Otherwise, solve for what the model missed.
        """
        model = self.model
        if (self.linear & self.svd.free).any():
            correction = balanced_svd(trial, self.linear & self.svd.free).step(0.0)
        else:
            missed = trial.slope - model.slope_after(trial.x - model.x)
            correction = trial.svd_like(self.scale, self.svd.free, self.svd).step_for(missed, damping)
            if not norm(self.scale * correction) <= length / 2:
                return trial
        corrected = self.run.linearise(self.run.step_end(trial.x, correction))
        return corrected if corrected.fun < trial.fun else trial

    def _factorise(self, model: Linearisation) -> Svd:
        return self._on_active_set(model, model.svd_like(self.scale, self._free(model), self.svd))

    def _free(self, model: Linearisation) -> Mask:
        low, high = model.x <= self.run.host.lower, model.x >= self.run.host.upper
        return ~((low & high) | (low & (model.slope > 0)) | (high & (model.slope < 0)))

    def _on_active_set(self, model: Linearisation, first: Svd) -> Svd:
        """A variable on a bound is also held if the step would take it outside."""
        low, high, svd = model.x <= self.run.host.lower, model.x >= self.run.host.upper, first
        while (svd.free & (low | high)).any():
            step = svd.step(0.0)
            is_leaving = (low & (step < 0)) | (high & (step > 0))
            if not is_leaving.any():
                break
            svd = model.svd_like(self.scale, svd.free & ~is_leaving, svd)
        return svd

    def _inside(self, step: Variables) -> tuple[Variables, bool]:
        """Where the step ends within the bounds, and whether one cut it short."""
        x = self.model.x
        end = self.run.step_end(x, step)
        is_blocked = (end != x + step) & (end != x)
        if not is_blocked.any():
            return end, False
        # Clipping turns the step, perhaps uphill. Stopping at the first bound keeps its direction.
        shares = np.where(is_blocked, (end - x) / step, np.inf)
        short = np.where(shares == shares.min(), end, self.run.clip(x + shares.min() * step))
        return end if self.model.predicted_reduction(end - x) > self.model.predicted_reduction(
            short - x
        ) else short, True
