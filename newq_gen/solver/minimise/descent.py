"""The descent: reflected Newton steps on an active set, with Armijo's rule, until floating point has none left."""

import numpy as np

from ...linalg.arrays import EPSILON, TINY, Mask, Variables, dot, norm
from ..run import Point, Run
from .step import LEAST_DAMPING

# Armijo's constant. The usual 1e-4 accepts wild steps that barely fall.
_ARMIJO = 0.1
# A full step that gains this share of its slope has beaten Newton's model, which predicts 0.5, and is doubled.
_WORTH_DOUBLING = 0.55
_LONGEST_CONVEX, _LONGEST_OTHER = 64.0, 4.0
# On a kink at 0 every halving is spent, so a brief descent, which another solver follows, has fewer.
_MOST_HALVINGS, _BRIEF_HALVINGS = 300, 20
_DAMPING_DECAY, _MOST_DAMPING = 16.0, 1e3
# The trust region doubles with each step that reaches its edge, after this many in a row.
_PATIENCE = 3
# Variables that would leave the trust region stay put, if the others gain this share without them.
_NEARLY_AS_MUCH = 0.9
# The most factorisations that one step spends on finding its active set.
_MOST_FACES = 8
# A variable is tried at 0 once it has shrunk by the first factor, along with those that have by the second.
_VANISHING, _DWINDLING = 1e-9, 1e-5
# A move of fewer units in the last place than this counts as none.
_LEAST_MOVE = 64 * EPSILON
# A fall by this many times the noise leaves a point behind that the verdict can look back to.
CLEAR_FALL = 1e5
# Beyond these, no problem has its units.
_FARTHEST_VARIABLE, _LOWEST_VALUE = 1e100, -1e300
# So many times as far out as the start, a point may be on its way to infinity; and has run off, if it is no minimum.
RUNAWAY, FAR_OFF = 1e3, 1e10
_MOST_POLES = 3


class Descent:
    """Goes downhill inside a box, one ``advance`` at a time.

    What it compares has the same units on both sides, so those of the objective and of the variables do not matter.
    Only a variable that has never left 0 is taken to be of size 1.
    """

    run: Run
    lower: Variables
    upper: Variables
    is_bounded: bool
    point: Point
    gradient: Variables  # with 0 where the point's is not finite
    gradient_noise: Variables  # what the rounding of x does to it
    noise: float  # the same for the value, with the bound on the value's own rounding
    reach: Variables  # the largest that each variable has been
    recent_reach: Variables  # the same, since it was last tried at 0
    anchor: Variables  # the last place that was clearly higher
    poles: int  # how many steps have met a value of minus infinity
    has_crawled: bool  # along a valley whose floor fell
    damping: float
    radius: float  # of the trust region, in units of each variable's size
    long_steps: int  # how many in a row have reached its edge
    last_length: float
    is_convex: bool  # the latest step was Newton's
    is_spent: bool

    def __init__(self, run: Run, point: Point, lower: Variables, upper: Variables, reach: Variables) -> None:
        self.run, self.lower, self.upper, self.poles, self.has_crawled = run, lower, upper, 0, False
        self.is_bounded = bool((np.isfinite(lower) | np.isfinite(upper)).any())
        self.reach = self.recent_reach = reach
        self.point, self.anchor = point, point.x
        self.restart(point)

    def restart(self, point: Point) -> None:
        """Go on from a point that no step of this descent led to."""
        self._arrive(point)
        self.damping, self.radius, self.long_steps, self.last_length = LEAST_DAMPING, 1.0, 0, np.inf
        self.is_spent = self.is_convex = False

    def advance(self) -> bool:
        """Take one step, if there is one that floating point can tell from none."""
        x, sizes = self.point.x, self.sizes()
        free = ~(self.point.undefined | self.active_set(self.point.jac))
        if self.is_spent or not (free & (self.gradient != 0)).any():
            return False
        weights = self.weights(free, abs(self.gradient) / sizes)
        step, is_convex = self._step(weights)
        step = self._trusted(step, self.radius * sizes, is_convex)
        scales = np.where(weights > 0, 1 / weights, 0.0)
        length = norm(scales * step)
        # Once the gradient is within its noise, only an ill-conditioned minimum still gains, and the steps shrink.
        is_noise = (~free | (abs(self.gradient) <= 2 * self.gradient_noise)).all()
        if is_noise and not (is_convex and _LEAST_MOVE * norm(scales * x) < length < self.last_length / 2):
            return False
        self.is_convex, self.last_length = is_convex, length
        longest = self.radius * norm(scales * np.where(x != 0, x, sizes)) / length
        longest = longest if longest > 0 else np.inf
        limit = min(longest, self.radius / (abs(step) / sizes).max())
        taken = 1.0 if self._try_zeros(step) else self._search(step, longest, limit)
        self._adapt(step, length, taken, longest, limit)
        return taken > 0

    def _adapt(self, step: Variables, length: float, taken: float, longest: float, limit: float) -> None:
        """The trust region and the damping, to the share that was ``taken`` of a step with this scaled ``length``."""
        self.long_steps = self.long_steps + 1 if 2 * taken > limit else 0
        self.radius = 2 * self.radius if self.long_steps > _PATIENCE else 1.0
        # As in Levenberg and Marquardt's method, a step that had to be shortened damps the next.
        if taken >= min(1.0, longest):
            self.damping = max(self.damping / _DAMPING_DECAY, LEAST_DAMPING)
        elif taken > 0 and length > 0:
            curvature = -dot(self.gradient, step) / length / length
            self.damping = min(max(self.damping, curvature * (1 / taken - 1) / 4), _MOST_DAMPING)

    def settle_on_zeros(self) -> bool:
        """Put at 0 the variables that have dwindled, if that is clearly lower."""
        x = self.clip(np.where(abs(self.point.x) < _DWINDLING * self.reach, 0.0, self.point.x))
        is_lower = (x != self.point.x).any() and -np.inf < self.run.value(x) < self.point.fun - self.noise
        if is_lower:
            self.restart(self.run.evaluate(x))
        return is_lower

    def has_run_off(self) -> bool:
        return self.poles >= _MOST_POLES or has_run_off(self.run, self.point.x, self.point.fun)

    def sizes(self) -> Variables:
        return np.where(self.reach > 0, self.reach, 1.0)

    def clip(self, x: Variables) -> Variables:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.is_bounded else x

    def active_set(self, gradient: Variables) -> Mask:
        """The variables that are fixed, or that this gradient presses against a bound."""
        if not self.is_bounded:
            return np.full(len(gradient), False)
        low, high = self.point.x <= self.lower, self.point.x >= self.upper
        return (low & high) | (low & (gradient > 0)) | (high & (gradient < 0))

    def weights(self, free: Mask, least: Variables) -> Variables:
        """Scale factors that leave the Hessian's eigenvalues within [-1, 1]; 0 for a variable that it does not see."""
        hessian = self.point.hess
        diagonal = np.maximum(abs(hessian.diagonal()), least)
        if (free & (diagonal < TINY)).any():
            sizes = self.sizes()
            diagonal = np.where(diagonal < TINY, hessian.magnitudes_times(sizes * free) / sizes, diagonal)
        first = np.where(free & (diagonal >= TINY), 1 / np.sqrt(diagonal), 0.0)
        return first / np.sqrt(np.maximum(self.run.row_sums(hessian, first), 1.0))

    def _arrive(self, point: Point) -> None:
        origin, before = self.point.x, self.point.fun
        self.point = point
        self._update(origin, before, self._rounding(point.x))

    def _rounding(self, x: Variables) -> float:
        return self.run.rounding(x)

    def _update(self, origin: Variables, before: float, rounding: float) -> None:
        """What follows from a new point, which was reached from ``origin`` where the value was ``before``."""
        size = abs(self.point.x)
        self.reach, self.recent_reach = np.maximum(self.reach, size), np.maximum(self.recent_reach, size)
        self.gradient = np.where(np.isfinite(self.point.jac), self.point.jac, 0.0)
        self.gradient_noise = self.point.hess.magnitudes_times(EPSILON * size)
        inherited = EPSILON * (abs(self.point.fun) + dot(abs(self.gradient) + self.gradient_noise, size))
        self.noise = 2 * (rounding + inherited) + TINY
        if before - self.point.fun > CLEAR_FALL * self.noise:
            self.anchor = origin

    def _predicted(self, step: Variables) -> float:
        """The change in value by Newton's model."""
        return dot(self.gradient + self.point.hess @ step / 2, step)

    def _step(self, weights: Variables) -> tuple[Variables, bool]:
        """The step, and whether it is Newton's. Variables that it takes to a bound stop, and the others make up."""
        step, self.damping, is_convex = self._step_on_face(weights, self.gradient)
        if not self.is_bounded:
            return step, is_convex
        # The slight excess makes sure of landing on the bound.
        low, high = (1 + EPSILON) * (self.lower - self.point.x), (1 + EPSILON) * (self.upper - self.point.x)
        best, lowest = np.clip(-self.gradient * weights * weights, low, high), np.inf
        for _ in range(_MOST_FACES):
            inside = np.clip(step, low, high)
            if (inside == step).all() and lowest == np.inf and dot(self.gradient, step) < 0:
                return step, is_convex
            # Clipping turns the step, perhaps uphill. Stopping at the first bound in its way does not.
            short = np.clip(np.where(inside != step, inside / step, 1.0).min() * (1 + EPSILON) * step, low, high)
            for is_short in False, True:
                candidate = short if is_short else inside
                predicted = self._predicted(candidate)
                if predicted < min(lowest, 0.0) and dot(self.gradient, candidate) < 0:
                    best, lowest = candidate, predicted
            is_blocked = (inside != step) & (inside == 0)
            stops = is_blocked if is_blocked.any() else inside != step
            if not stops.any():
                break
            weights = np.where(stops, 0.0, weights)
            stopped = np.where(weights == 0, inside, 0.0)
            step, self.damping, is_convex = self._step_on_face(weights, self.gradient + self.point.hess @ stopped)
            step = step + stopped
        return best, is_convex

    def _step_on_face(self, weights: Variables, gradient: Variables) -> tuple[Variables, float, bool]:
        scaled = weights * gradient
        if not (scaled != 0).any():
            return scaled, self.damping, True
        step, damping, is_convex = self.run.newton_step(self.point.hess.scaled(weights), scaled, self.damping)
        return weights * step, damping, is_convex

    def _trusted(self, step: Variables, most: Variables, is_convex: bool) -> Variables:
        """Beside a steep wall a line search is blind to variables of little effect, and would let them fly anywhere.

        So those that would leave the trust region wait, or stop at its edge unless the step is Newton's own.
        """
        is_outside = abs(step) > most
        if not is_outside.any():
            return step
        shorter = np.where(is_outside, 0.0, step)
        if (
            dot(self.gradient, shorter) < 0
            and self._predicted(shorter) < _NEARLY_AS_MUCH * dot(self.gradient, step) / 2
        ):
            return shorter
        shorter = np.clip(step, -most, most)
        is_newtons = is_convex and (~is_outside | (self.point.hess.diagonal() > 0)).all()
        return step if is_newtons or not dot(self.gradient, shorter) < 0 else shorter

    def _try_zeros(self, step: Variables) -> bool:
        """Put variables that are dwindling to 0 there at once: rounding would never end their approach."""
        x = self.point.x
        left = np.minimum(abs(x), abs(x + step))
        if not (left < _VANISHING * self.recent_reach).any():
            return False
        left = np.where((x * step < 0) & (_LONGEST_CONVEX * abs(step) >= abs(x)), left, np.inf)
        if not (left < _VANISHING * self.recent_reach).any():
            return False
        is_dwindling = left < _DWINDLING * self.recent_reach
        self.recent_reach = np.where(is_dwindling, 0.0, self.recent_reach)
        # Where the step overshoots 0 by far, 0 is a kink or an edge, and the others should wait.
        target = x if (is_dwindling & (abs(x + step) > 4 * abs(x))).any() else x + step
        is_there = (x == 0) & (abs(step) < _VANISHING * self.reach)
        trial = self.run.evaluate(self.clip(np.where(is_dwindling | is_there, 0.0, target)))
        self.poles += int(trial.fun == -np.inf)
        if not -np.inf < trial.fun <= self.point.fun:
            return False
        self._arrive(trial)
        return True

    def _search(self, step: Variables, longest: float, limit: float) -> float:
        """Move by a step length that Armijo's rule accepts, or give 0. After the first, none is above ``limit``."""
        length, poles = 1.0 if self.is_convex else min(1.0, longest), self.poles
        origin, before = self.point.x, self.point.fun
        for halvings in range(_BRIEF_HALVINGS if self.run.host.is_brief else _MOST_HALVINGS):
            x = self.clip(origin + length * step)
            move = x - origin
            if not (move != 0).any():
                break
            slope = dot(self.gradient, move)
            fun = self.run.value(x) if -np.inf < slope < 0 else np.nan
            if fun == -np.inf:
                self.poles = poles + 1
            elif abs(fun - before) <= self.noise:
                if self._try_by_slopes(self.run.evaluate(x), length):
                    return length
            elif fun - before <= _ARMIJO * slope:
                if halvings == 0 and length == 1 and fun - before < _WORTH_DOUBLING * slope:
                    length, x, fun = self._doubled(step, longest, fun)
                # Where the formula loses its digits, as beside a pole that cancels, a value is low by chance.
                rounding = self._rounding(x)
                if fun + rounding <= before + self.noise:
                    self.point = self.run.evaluate(x)  # which in C copies no Hessian, as _arrive would
                    self._update(origin, before, rounding)
                    return length
            length = min(length / 2, limit)
        return 0.0

    def _doubled(self, step: Variables, longest: float, fun: float) -> tuple[float, Variables, float]:
        """Double the step while the value falls, as it does on a steep wall."""
        longest = min(_LONGEST_CONVEX if self.is_convex else _LONGEST_OTHER * self.radius, longest)
        most = np.maximum(abs(step), self.radius * self.sizes())
        length, x = 1.0, self.clip(self.point.x + step)
        while 2 * length <= longest:
            further = self.clip(self.point.x + np.clip(2 * length * step, -most, most))
            further_fun = self.run.value(further)
            if not -np.inf < further_fun < fun:
                break
            length, x, fun = 2 * length, further, further_fun
        return length, x, fun

    def _try_by_slopes(self, trial: Point, length: float) -> bool:
        """Where rounding hides the change in value, the trapezoidal rule finds it from the slopes at both ends."""
        move = trial.x - self.point.x
        before, after = dot(self.gradient, move), dot(np.where(move != 0, trial.jac, 0.0), move)
        if not (before + after) / 2 <= _ARMIJO * before:
            return False
        # The descent is over once the gradient, too, no longer does what the Hessian says.
        first, last = dot(move, self.point.hess @ move), dot(move, trial.hess @ move)
        is_noise = abs(after - before - (first + last) / 2) > abs(before) / 4 >= abs(last - first)
        self.is_spent = is_noise or (length < 1 and bool((abs(move) <= _LEAST_MOVE * self.reach).all()))
        self._arrive(trial)
        return True


def has_run_off(run: Run, x: Variables, fun: float) -> bool:
    """Whether the value, or a variable, is too large for any problem's units."""
    return fun < _LOWEST_VALUE or (abs(x).max() > _FARTHEST_VARIABLE and has_outgrown_start(run, x, FAR_OFF))


def has_outgrown_start(run: Run, x: Variables, factor: float) -> bool:
    """Only a variable with no bound on its side counts: nothing runs off in a box."""
    size = abs(run.start).max()
    is_far = abs(x) > factor * (size if size > 0 else 1.0)
    return bool(is_far.any() and (is_far & np.isinf(np.where(x > 0, run.host.upper, run.host.lower))).any())
