"""Descent on a sum of squares with Gauss-Newton curvature, inside a trust radius and the bounds."""

import math
from collections.abc import Generator

import numpy as np

from .curvature import EPSILON
from .linearisation import Linearisation, ScaledSvd
from .loop import Point, Run, norm
from .rounding import linearise, within_bounds

_SMALLEST_SQUARES = 1e-290
_MOST_SLOW_STEPS = 100


class GaussNewton:
    """One descent from ``x``. ``rounding`` is the length of the residuals' rounding errors, where it was measured."""

    def __init__(self, run: Run, x: np.ndarray, weights: np.ndarray | None = None, rounding: float = 0.0) -> None:
        self.run, self.weights, self.rounding = run, weights, rounding
        self.model = linearise(run, x, weights)
        self.first_fun = self.model.fun
        # Whether the full step has become too small to matter, and whether the radius has instead.
        self.has_converged = self.is_stuck = False
        # How many steps in a row have been full ones near a minimum, and yet left much of the way to go.
        self.creeping_steps = 0

    @property
    def has_plunged(self) -> bool:
        """Whether the sum of squares has fallen so far that the scales, or much sooner the weights, are out of date."""
        return self.model.fun < (1e-64 if self.weights is None else 1e-4) * self.first_fun

    @property
    def noise(self) -> float:
        """A change in the sum of squares that rounding errors could account for."""
        error = self._error()
        return 4 * error * (math.sqrt(self.model.fun) + error)

    def steps(self, gtol: float = 0.0) -> Generator[Point, None, None]:
        """The points carry no Hessian."""
        if not self.model.is_finite():
            return
        # A variable with little effect must not be flung far away. So each is measured by the greatest effect that
        # it has had, and at least by its own size.
        relative = np.where(self.model.x != 0, 0.1 * math.sqrt(self.model.fun) / abs(self.model.x), 0)
        self.scale = np.maximum(self.model.lengths, np.minimum(relative, 1e150))
        self.svd = self._factorise(self.model)
        self.radius = norm(self.scale * self.model.x) or math.sqrt(self.model.fun)
        slow_steps = 0
        while not self.has_plunged and slow_steps < _MOST_SLOW_STEPS and 2 * norm(self.model.slope) >= gtol:
            fun, gain, is_full = self.model.fun, self.svd.gain, self.svd.length <= self.radius
            if self._advance():
                left, noise = self.svd.gain, self.noise
                slow_steps = slow_steps + 1 if self.model.fun > 0.999 * fun and left > noise else 0
                is_creeping = is_full and max(0.02 * gain, 1e3 * noise) < left < min(gain, 1e-2 * fun)
                self.creeping_steps = self.creeping_steps + 1 if is_creeping else 0
                yield self._point()
            elif not self._rescale():
                reach = norm(self.scale * self.model.x) + math.sqrt(self.model.fun)
                is_level = self.svd.gain <= self.noise or self.model.fun < _SMALLEST_SQUARES
                self.has_converged = is_level and self.svd.length <= 1e-2 * reach
                self.is_stuck = not self.has_converged
                return

    def drop_noise(self) -> Point | None:
        """Set to 0 the variables whose whole effect is a rounding error. The rank then shows what they multiply."""
        first = self.model
        for index in range(first.x.size):
            x, length = self.model.x.copy(), self.model.lengths[index]
            if not 0 < length * abs(x[index]) < 8 * self._error():
                continue
            x[index] = 0.0
            trial = self._try(within_bounds(self.run, x))
            # The slope must hold all the way: b in a*exp(-b*t) is no rounding error just because a is one.
            is_linear = trial.is_finite() and abs(trial.lengths[index] - length) < 1e-6 * length
            if is_linear and trial.fun <= self.model.fun + self.noise:
                self.model, self.svd = trial, self._factorise(trial)
        return self._point() if (self.model.x != first.x).any() else None

    def _error(self) -> float:
        """The length of the residuals' rounding errors."""
        return self.rounding + EPSILON * (float(self.model.lengths @ abs(self.model.x)) + math.sqrt(self.model.fun))

    def _rescale(self) -> bool:
        """Measure the variables by their present effects, if one that has faded may only look dependent."""
        if self.svd.has_full_rank or not (self.scale > 1e3 * self.model.lengths).any():
            return False
        self.scale = self.model.lengths
        self.svd = self._factorise(self.model)
        return True

    def _advance(self) -> bool:
        """Move to a better point, if there is one."""
        model, svd, noise = self.model, self.svd, self.noise
        if svd.gain <= 1e-24 * model.fun or model.fun < _SMALLEST_SQUARES:
            return False
        # A radius within which no gain could be seen, as in the flat valley of a line through timestamps, is widened.
        while (
            0 < self.radius < svd.length and model.gain(svd.step(svd.damping_for(self.radius))) < 100 * noise < svd.gain
        ):
            self.radius *= 10
        while svd.gain > noise and self.radius > 0:
            damping = svd.damping_for(self.radius)
            x, gain, is_cut = self._inside(svd.step(damping))
            if not gain > noise and not is_cut:
                break
            length = norm(self.scale * (x - model.x))
            trial = self._try(x)
            if model.fun - trial.fun < 0.75 * gain and not is_cut:
                trial = self._corrected(trial, damping, length)
            ratio = (model.fun - trial.fun) / gain if gain > noise else float(trial.fun <= model.fun + noise)
            is_better = ratio > 1e-4 and trial.is_finite()
            if not is_better or ratio < 0.25:
                self.radius = min(length, self.radius) * (0.5 if is_better else 0.25)
            elif ratio > 0.75:
                self.radius = max(self.radius, length * (10 if abs(ratio - 1) < 1e-3 else 2))
            if is_better:
                self.scale = np.maximum(self.scale, trial.lengths)
                self.model, self.svd = trial, self._factorise(trial)
                return True
        return self._polish(noise)

    def _polish(self, noise: float) -> bool:
        """Where values can no longer judge a short step, take the full one if it leaves a much shorter one."""
        trial = self._try(self._inside(self.svd.step(0.0))[0])
        if not (trial.fun <= self.model.fun + noise and trial.is_finite()):
            return False
        svd = self._factorise(trial)
        if not svd.gain < 0.7 * self.svd.gain or (svd.rank < self.svd.rank and (svd.free == self.svd.free).all()):
            return False
        self.model, self.svd = trial, svd
        return True

    def _try(self, x: np.ndarray) -> Linearisation:
        return linearise(self.run, x, self.weights)

    def _corrected(self, trial: Linearisation, damping: float, length: float) -> Linearisation:
        """Bend the step back into a curved valley, by solving for what the linear model missed."""
        model = self.model
        triangle, projected = model.reduced[:, :-1], model.reduced[:, -1]
        missed = trial.residuals @ model.jacobian - (projected + triangle @ (trial.x - model.x)) @ triangle
        correction = self.svd.answer(missed, damping)
        if not norm(self.scale * correction) <= 0.5 * length:
            return trial
        corrected = self._try(within_bounds(self.run, trial.x + correction))
        return corrected if corrected.fun < trial.fun else trial

    def _factorise(self, model: Linearisation) -> ScaledSvd:
        """A variable on a bound is held if the gradient, or else the step, would take it outside."""
        if self.run.objective.bounds is None:
            return ScaledSvd(model, self.scale, np.ones(model.x.size, bool))
        lower, upper = self.run.objective.bounds
        at_lower, at_upper = model.x <= lower, model.x >= upper
        free = ~((at_lower & at_upper) | (at_lower & (model.slope > 0)) | (at_upper & (model.slope < 0)))
        while True:
            svd = ScaledSvd(model, self.scale, free)
            step = svd.step(0.0)
            leaving = (at_lower & (step < 0)) | (at_upper & (step > 0))
            if not leaving.any():
                return svd
            free = free & ~leaving

    def _inside(self, step: np.ndarray) -> tuple[np.ndarray, float, bool]:
        """Where the step ends within the bounds, the gain that is expected there, and whether a bound cut it short."""
        model = self.model
        x = within_bounds(self.run, model.x + step)
        gain = model.gain(x - model.x)
        blocked = (x != model.x + step) & (x != model.x)
        if not blocked.any():
            return x, gain, False
        # Clipping turns the step, perhaps uphill. Stopping at the first bound keeps its direction.
        shares = np.where(blocked, (x - model.x) / step, np.inf)
        first = np.argmin(shares)
        short = within_bounds(self.run, model.x + shares[first] * step)
        short[first] = x[first]
        short_gain = model.gain(short - model.x)
        return (x, gain, True) if gain > short_gain else (short, short_gain, True)

    def _point(self) -> Point:
        model = self.model
        if self.weights is None:
            return Point(model.x, model.fun, 2 * model.slope, None)
        residuals = model.residuals / self.weights
        return Point(model.x, float(residuals @ residuals), 2 * (residuals / self.weights) @ model.jacobian, None)
