"""The descent of ``newq-safe``: scaled, reflected Newton steps with a line search, until none is left."""

import math
from typing import Any

import numpy as np

from .curvature import EPSILON
from .loop import Point, Run, dot, norm
from .splitmix import SplitMix64
from .step import KRYLOV_SIZE, LEAST_SHIFT, reflected_step

Box = tuple[np.ndarray, np.ndarray]

_ARMIJO = 0.1
_TINY = 1e-300


class Descent:
    """Goes downhill from ``point`` inside a box, one ``advance`` at a time.

    Every quantity that it compares has the same units on both sides, so the units of the objective and of the
    variables do not matter. Only a variable that has never left 0 is taken to be of size 1.
    """

    def __init__(self, run: Run, point: Point, box: Box | None, reach: np.ndarray) -> None:
        self.run = run
        self.box = box
        # The largest size that each variable has had, and the same since it was last tried at 0.
        self.reach = reach.copy()
        self.recent_reach = reach.copy()
        # The last place where the value was clearly higher than it is now.
        self.anchor = point.x
        self.measured_noise = 0.0
        self.abysses = 0
        self.point = point
        self.restart(point)

    def restart(self, point: Point) -> None:
        """Go on from a point that no step of this descent led to."""
        self._arrive(point)
        self.damping = LEAST_SHIFT
        self.last_length = math.inf
        self.is_spent = self.is_convex = False
        self.long_steps = 0  # how many in a row went as far as they might
        self.slack = 1.0  # a factor on that limit, which doubles with each long step after the first three

    def advance(self) -> bool:
        """Take one step, if there is one that floating point can tell from none."""
        x, gradient = self.point.x, self.gradient
        free = ~(self.undefined | self.pressed(0.0))
        if self.is_spent or not gradient[free].any():
            return False
        weights = self.weights(free, abs(gradient) / self.sizes())
        step, weights, is_convex = self._step(weights)
        scales = np.divide(1, weights, out=np.zeros(x.size), where=weights > 0)
        length = norm(step * scales)
        if (abs(gradient) <= 2 * self.gradient_noise)[free].all():
            # Only an ill-conditioned minimum still gains from a step here.
            extent = norm(x * scales)
            if not (is_convex and 1e-14 * extent < length < min(1e-3 * extent, self.last_length / 2)):
                return False
        self.is_convex, self.last_length = is_convex, length
        longest = self._longest_stretch(scales, length)
        limit = min(longest, float((self._leash() / abs(step)).min()))
        stretch = 1.0 if self._try_zeros(step) else self._search(step, longest, limit)
        self.long_steps = self.long_steps + 1 if 2 * stretch > limit else 0
        self.slack = 2 * self.slack if self.long_steps > 3 else 1.0
        if stretch >= min(1.0, longest):
            self.damping = max(self.damping / 16, LEAST_SHIFT)
        elif stretch > 0 and length > 0:
            along = -dot(gradient, step) / length / length
            self.damping = min(max(self.damping, along * (1 / stretch - 1) / 4), 1e3)
        return stretch > 0

    def has_run_off(self) -> bool:
        return self.abysses >= 3 or has_run_off(self.run, self.point)

    @property
    def noise(self) -> float:
        """How much of a difference between two values near here may be rounding."""
        return max(self.rounding, self.measured_noise)

    def sizes(self) -> np.ndarray:
        return np.where(self.reach > 0, self.reach, 1.0)

    def clip(self, x: np.ndarray) -> np.ndarray:
        return x if self.box is None else np.clip(x, *self.box)

    def pressed(self, margin: np.ndarray | float, point: Point | None = None) -> np.ndarray:
        """The variables that are fixed, or that the gradient presses against a bound by more than ``margin``."""
        x, gradient = self.point.x, (point or self.point).jac
        if self.box is None:
            return np.zeros(x.size, bool)
        low, high = x <= self.box[0], x >= self.box[1]
        return (low & high) | (low & (gradient > margin)) | (high & (gradient < -margin))

    def weights(self, free: np.ndarray, least: np.ndarray | float) -> np.ndarray:
        """Scale factors that leave the Hessian's eigenvalues within [-1, 1]; 0 for a variable that it does not see."""
        diagonal = np.maximum(abs(self.hessian.diagonal()), least)
        if (diagonal[free] < _TINY).any():
            sizes = self.sizes()
            diagonal = np.where(diagonal < _TINY, self.magnitudes @ (sizes * free) / sizes, diagonal)
        first = np.where(free & (diagonal >= _TINY), 1 / np.sqrt(diagonal), 0.0)
        return first / np.sqrt(np.maximum(first * (self.magnitudes @ first), 1.0))

    def measure_noise(self, spacing: np.ndarray) -> None:
        """Estimate the rounding in the value from its third differences, to which a smooth function adds nothing."""
        x = self.point.x
        spacing = np.clip(abs(spacing), 256 * EPSILON * abs(x), 1e-8 * self.reach)
        spacing = spacing * SplitMix64(0).uniforms(0.5, 1, x.size)
        sides = []
        for sign in 1, -1:
            places = [x + sign * k * spacing for k in range(1, 8)]
            if self.box is not None:
                inside = self.clip(places[-1]) == places[-1]
                places = [np.where(inside, place, 2 * x - place) for place in places]
            values = np.array([self.run.value(self.clip(place)) for place in places])
            sides.append(abs(np.diff(values - self.point.fun, 3)).max())
        # A kink or a jump shows on one side, and rounding on both.
        if np.isfinite(sides).all():
            self.measured_noise = max(self.measured_noise, 2 * min(max(sides), 4 * min(sides)))

    def _arrive(self, point: Point) -> None:
        before, self.point = self.point, point
        self.undefined, self.gradient, self.hessian = _defined_part(point)
        self.magnitudes = abs(self.hessian)
        size = abs(point.x)
        np.maximum(self.reach, size, out=self.reach)
        np.maximum(self.recent_reach, size, out=self.recent_reach)
        # What moving x by one rounding error does to the gradient and to the value.
        self.gradient_noise = self.magnitudes @ (EPSILON * size)
        self.rounding = 8 * EPSILON * (abs(point.fun) + dot(abs(self.gradient) + self.gradient_noise, size))
        if before.fun - point.fun > 1e3 * self.measured_noise:
            self.measured_noise = 0.0
        if before.fun - point.fun > 1e8 * self.noise:
            self.anchor = before.x

    def _step(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """The step, the weights of the variables that took part in it, and whether their Hessian was convex."""
        x, gradient = self.point.x, self.gradient
        apart = np.zeros(x.size)
        if self.box is not None:
            # A variable that would reach its bound on its own goes there, and does not bend the others' step.
            alone = -gradient * weights * weights
            is_arriving = self.clip(x + alone) != x + alone
            apart, weights = np.where(is_arriving, alone, 0.0), np.where(is_arriving, 0.0, weights)
        for attempt in range(3):
            if not (gradient * weights).any():
                return apart, weights, True
            curvature = self.run.curvature(self.hessian, weights)
            step, self.damping, is_convex = reflected_step(curvature, gradient * weights, self.damping)
            if not is_convex and x.size > KRYLOV_SIZE:
                step = self._mended(step, gradient * weights, weights)
            if self.box is None or attempt == 2:
                break
            is_blocked = ((x <= self.box[0]) & (step < 0)) | ((x >= self.box[1]) & (step > 0))
            if not is_blocked.any():
                break
            weights = np.where(is_blocked, 0.0, weights)
        return self._reined_in(apart + step * weights, is_convex), weights, is_convex

    def _mended(self, step: np.ndarray, gradient: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Lanczos overlooks a variable of little effect, such as a distant atom's, and may fling it anywhere.

        Such a one takes the step that it would take alone. The gradient and the step are both scaled here.
        """
        is_flung = (abs(step * weights) > self.sizes() / 2) & (abs(gradient) < 0.05 * abs(gradient).max())
        mended = np.where(is_flung, -gradient, step)
        return mended if dot(mended, gradient) < 0 else step

    def _leash(self) -> np.ndarray:
        """How far each variable may move in one step, unless that is Newton's own."""
        return self.slack * self.sizes()

    def _reined_in(self, step: np.ndarray, is_convex: bool) -> np.ndarray:
        """Beside a steep wall, a line search is blind to variables of little effect, and would let them fly anywhere.

        So those that would outrun their leash wait, if the others gain nearly as much without them. Else they stop at
        its end, unless the step is Newton's own.
        """
        leash = self._leash()
        if not (is_flung := abs(step) > leash).any():
            return step
        reined = np.where(is_flung, 0.0, step)
        slope, promise = dot(self.gradient, reined), dot(self.gradient, step) / 2
        if slope < 0 and slope + dot(reined, self.hessian @ reined) / 2 < 0.9 * promise:
            return reined
        reined = np.clip(step, -leash, leash)
        is_newtons = is_convex and (self.hessian.diagonal() > 0)[is_flung].all()
        return step if is_newtons or not dot(self.gradient, reined) < 0 else reined

    def _longest_stretch(self, scales: np.ndarray, length: float) -> float:
        """The multiple of the step that goes as far as the point is large, so that a minimum nearby is not missed."""
        longest = np.divide(norm(scales * np.where(self.point.x != 0, self.point.x, self.sizes())), length)
        return float(longest * self.slack) if longest > 0 else math.inf

    def _try_zeros(self, step: np.ndarray) -> bool:
        """Put variables that are dwindling to 0 there at once: rounding would never end their approach."""
        x = self.point.x
        target = x + step
        left = np.where(x * step < 0, np.minimum(abs(x), abs(target)), np.inf)
        left[64 * abs(step) < abs(x)] = np.inf
        if not (left < 1e-9 * self.recent_reach).any():
            return False
        is_dwindling = left < 1e-5 * self.recent_reach
        self.recent_reach[is_dwindling] = 0.0
        # Where the step overshoots 0 by far, 0 is a kink or an edge, and the others should wait.
        if (abs(target) > 4 * abs(x))[is_dwindling].any():
            target = x
        is_there = (x == 0) & (abs(step) < 1e-9 * self.reach)
        trial = self.run.evaluate(self.clip(np.where(is_dwindling | is_there, 0.0, target)))
        self.abysses += trial.fun == -math.inf
        if not -math.inf < trial.fun <= self.point.fun:
            return False
        self._arrive(trial)
        return True

    def _search(self, step: np.ndarray, longest: float, limit: float) -> float:
        """Move along the step as far as pays, and give that multiple of it; 0 if no multiple does.

        Once the whole step has failed, no multiple above ``limit`` is tried.
        """
        here = self.point
        stretch, met_abyss = 1.0 if self.is_convex else min(1.0, longest), False
        for count in range(100):
            x = self.clip(here.x + stretch * step)
            if (x == here.x).all():
                break
            slope = dot(self.gradient, x - here.x)
            if -math.inf < slope < 0:
                fun = self.run.value(x)
                if fun == -math.inf and not met_abyss:
                    met_abyss, self.abysses = True, self.abysses + 1
                is_slight = -slope < 1e-9 * abs(here.fun) or (abs(step) <= 1e-5 * self.reach).all()
                if count == 0 and is_slight and fun - here.fun > _ARMIJO * slope and abs(fun - here.fun) > self.noise:
                    self.measure_noise(step / 16)
                    self._excuse_jump(step, fun - here.fun)
                change, there = self._change(here.x, here.fun, here, x, fun)
                if change <= _ARMIJO * slope:
                    if stretch == 1 and change < 0.55 * slope:
                        stretch, x, there = self._extend(step, longest, x, fun, there)
                    self._accept(there or self.run.evaluate(x), stretch)
                    return stretch
            stretch = min(stretch / (2 if count < 8 else 8), limit)
        return 0.0

    def _excuse_jump(self, step: np.ndarray, rise: float) -> None:
        """Where terms cancel, the value moves in rare jumps that differences miss. A tiny one is taken for rounding."""
        sizes = np.minimum(self.sizes(), np.maximum(abs(self.point.x), 1.0))
        if self.is_convex and (abs(step) <= 1e-5 * sizes).all() and rise < 1e-13 * dot(sizes, self.magnitudes @ sizes):
            self.measured_noise = max(self.measured_noise, 2 * rise)

    def _extend(
        self, step: np.ndarray, longest: float, x: np.ndarray, fun: float, there: Point | None
    ) -> tuple[float, np.ndarray, Point | None]:
        """Double a step that gained more than Newton's model promised, as on a steep wall, while the value falls."""
        # Where the curvature is of both signs, the step's direction soon goes stale.
        stretch, longest = 1.0, min(64 if self.is_convex else 4 * self.slack, longest)
        most = np.maximum(abs(step), self._leash())
        while 2 * stretch <= longest:
            further = self.clip(self.point.x + np.clip(2 * stretch * step, -most, most))
            further_fun = self.run.value(further)
            change, beyond = self._change(x, fun, there, further, further_fun)
            if not change < 0:
                break
            stretch, x, fun, there = 2 * stretch, further, further_fun, beyond
        return stretch, x, there

    def _change(
        self, x: np.ndarray, fun: float, here: Point | None, to: np.ndarray, to_fun: float
    ) -> tuple[float, Point | None]:
        """The change in value between two places. Where rounding hides it, the slopes at both ends still tell."""
        if not math.isfinite(to_fun):
            return math.inf, None
        if abs(to_fun - fun) > self.noise or here is None:
            return to_fun - fun, None
        there = self.run.evaluate(to)
        moved = to != x
        return float((here.jac + there.jac)[moved] @ (to - x)[moved]) / 2, there

    def _accept(self, point: Point, stretch: float) -> None:
        before, gradient, hessian = self.point, self.gradient, self.hessian
        is_blind = abs(point.fun - before.fun) <= self.noise
        self._arrive(point)
        if is_blind:
            # The descent is over once the gradient, too, no longer does what the Hessian says.
            step = point.x - before.x
            first, last = step @ (hessian @ step), step @ (self.hessian @ step)
            surprise = abs((self.gradient - gradient) @ step - (first + last) / 2)
            is_crawling = stretch < 1 and (abs(step) <= 1e-14 * self.reach).all()
            self.is_spent = bool(is_crawling or surprise > abs(gradient @ step) / 4 >= abs(last - first))


def has_run_off(run: Run, point: Point) -> bool:
    """Whether the point or its value is too large for any problem's units."""
    largest = abs(point.x).max()
    return point.fun < -1e300 or bool(largest > 1e100 and largest > 1e10 * abs(run.start).max())


def _defined_part(point: Point) -> tuple[np.ndarray, np.ndarray, Any]:
    """The variables in which a derivative is not finite, and the gradient and Hessian with 0 in its place."""
    if point.is_finite():
        return np.zeros(point.x.size, bool), point.jac, point.hess
    undefined = ~(np.isfinite(point.jac) & np.isfinite(point.hess.diagonal()))
    hessian, faults = point.hess.copy(), point.hess.copy()
    entries, flags = (matrix if isinstance(matrix, np.ndarray) else matrix.data for matrix in (hessian, faults))
    flags[...] = ~np.isfinite(entries)
    entries[flags > 0] = 0.0
    undefined |= faults @ np.where(undefined, 0.0, 1.0) > 0
    return undefined, np.where(np.isfinite(point.jac), point.jac, 0.0), hessian
