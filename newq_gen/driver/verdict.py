"""What kind of point a descent has ended on: a minimum, a plateau, a kink, or one with a way down after all."""

import math
from collections.abc import Iterator

import numpy as np

from .descent import Descent
from .loop import Point, Run, norm
from .outcomes import (
    AT_BOUNDED_MINIMUM,
    AT_DOMAIN_EDGE,
    AT_FLAT_MINIMUM,
    AT_KINK,
    AT_MINIMUM,
    AT_SADDLE,
    AT_SHARP_MINIMUM,
    NO_DESCENT,
    ON_PLATEAU,
    OUT_OF_TIME,
    RAN_OFF,
    STOPPED_SHORT,
    Outcome,
)
from .probe import Slope, is_asymptote, relax, walk_line, walk_valley
from .splitmix import SplitMix64
from .step import nearest_factor, softest_direction

_NUDGE = 2.0**-36
_SINGULAR = 1e-14
_MOST_AXES = 32
_TRIAL_STEPS = 300
_NEAR = 0.01


def judge(run: Run, point: Point) -> Outcome:
    """The verdict on a point where a test on the gradient stopped a method: what a descent from there runs into."""
    descent = Descent(run, point, run.objective.bounds, abs(run.start))
    weights = descent.weights(~descent.undefined, 0.0)
    scales = np.divide(1, weights, out=np.zeros(weights.size), where=weights > 0)
    near = _NEAR * norm(scales * descent.reach)
    # By the scaled length alone, a variable of little effect could go any distance.
    leeway = _NEAR * np.maximum(descent.reach, 1.0)
    is_convex = is_near = True
    for _ in range(_TRIAL_STEPS):
        if run.is_late():
            return OUT_OF_TIME
        if not descent.advance():
            ending = Examination(descent).conclude()
            if isinstance(ending, Outcome):
                return STOPPED_SHORT if ending.success and not is_near else ending
            if is_near:
                return AT_SADDLE
            descent.restart(run.evaluate(ending))
        is_convex &= descent.is_convex or not is_near
        moved = descent.point.x - point.x
        is_near = norm(scales * moved) <= near and bool((abs(moved) <= leeway).all())
        if not is_near and not is_convex:
            return AT_SADDLE
        if descent.has_run_off():
            return RAN_OFF
    return STOPPED_SHORT


class Examination:
    """Examines the point where a descent has no step left."""

    def __init__(self, descent: Descent) -> None:
        self.descent = descent
        self.run = descent.run
        self.x = descent.point.x
        self.random = SplitMix64(1)
        self.start_size = abs(self.run.start).max() or 1.0
        # How far each variable might go. One that has come in from far away need not be as large as it was.
        self.sizes = np.minimum(descent.sizes(), np.maximum(abs(self.x), 1.0))
        self.negligible = 1e-10 * (descent.magnitudes @ self.sizes)
        self.held = descent.pressed(self.negligible)
        self.weights = descent.weights(~(self.held | descent.undefined), 0.0)
        # Variables of which the Hessian says nothing.
        self.unseen = ~self.held & (self.weights == 0)
        self.curvature = self.run.curvature(descent.hessian, self.weights)
        self.solver, self.shift = nearest_factor(self.curvature)
        self.softest, self.least = self._soft_direction()

    def conclude(self) -> Outcome | np.ndarray:
        """The verdict, or a lower point."""
        descent = self.descent
        is_definite = self.shift == 0 and self.least > _SINGULAR and not self.unseen.any()
        minimum = AT_BOUNDED_MINIMUM if self.held.any() else AT_MINIMUM
        if is_definite and self._is_regular():
            return minimum
        descent.measure_noise(np.zeros(self.x.size))
        zeroed = descent.clip(np.where(abs(self.x) < 1e-5 * descent.reach, 0.0, self.x))
        if (zeroed != self.x).any() and self.run.value(zeroed) < descent.point.fun - descent.noise:
            return zeroed
        neighbours = self._neighbours(_NUDGE * self.sizes * self._signs())
        tolerance = self._gradient_tolerance()
        is_kinked, is_sloping, is_unsteady = (np.zeros(self.x.size, bool) for _ in range(3))
        for point in descent.point, *neighbours:
            if math.isfinite(point.fun):
                counts = ~descent.pressed(0.0, point)
                is_sloping |= counts & (abs(point.jac) > tolerance)
                is_kinked |= counts & (abs(point.jac - descent.gradient) > tolerance)
                is_unsteady |= counts & self._is_unsteady(point)
        is_kinked |= descent.undefined & is_sloping
        is_rough = is_kinked | is_unsteady | self.unseen
        if is_sloping.any() and is_rough.any():
            slope, point = relax(descent, self.x, is_rough)
            if slope is Slope.FALLS:
                return point.x
        found = self._probe(is_rough | is_sloping, tolerance)
        if self.run.is_late():
            return OUT_OF_TIME
        if found is not None:
            return found
        is_far_off = abs(self.x).max() > 1e15 * max(self.start_size, 1)
        if not is_sloping.any() and any(np.isfinite(point.jac[~self.held]).all() for point in neighbours):
            is_regular = is_definite and not is_rough.any() and all(map(self._keeps_curvature, neighbours))
            return minimum if is_regular else RAN_OFF if is_far_off else AT_FLAT_MINIMUM
        if descent.abysses or is_far_off:
            return RAN_OFF
        for point in neighbours:
            if not math.isfinite(point.fun) or not np.isfinite(point.jac[~self.held]).all():
                self.run.fault = point.x
                return AT_DOMAIN_EDGE
        if not is_kinked.any():
            return NO_DESCENT
        return AT_SHARP_MINIMUM if (is_kinked >= is_sloping).all() and self._is_sharp(is_kinked, tolerance) else AT_KINK

    def _is_regular(self) -> bool:
        """Whether the Hessian holds on both sides, beyond Newton's step: x^3 has a positive one at any x > 0."""
        descent, weights, free = self.descent, self.weights, ~self.held
        step = weights * self.solver(weights * descent.gradient)
        nudge = _NUDGE * abs(self.x) + 4 * abs(step)
        nudge = np.where(nudge > 0, nudge, 2.0**-60 * self.sizes) * self._signs()
        for point in self._neighbours(nudge):
            moved = point.x - self.x
            surprise = abs(point.jac - descent.hessian @ moved)
            fall = descent.point.fun - point.fun
            if not (surprise <= self.negligible)[free].all() or (self.held > descent.pressed(0.0, point)).any():
                return False
            if not fall <= descent.noise + self.negligible @ self.sizes or self._is_unsteady(point)[free].any():
                return False
            if not self._keeps_curvature(point):
                return False
        return True

    def _keeps_curvature(self, point: Point) -> bool:
        softest = self.weights * self.softest
        return not softest.any() or not abs(softest @ (point.hess @ softest) - self.least) > self.least / 2

    def _probe(self, is_suspect: np.ndarray, tolerance: np.ndarray) -> Outcome | np.ndarray | None:
        """A lower point or a plateau, if one is found along the directions for which the Hessian does not vouch."""
        descent, is_level, has_edge = self.descent, False, False
        directions = list(self._directions(is_suspect))
        walks = []
        for direction, pin in directions:
            both = []
            for signed in direction, -direction:
                sighting = walk_line(descent, signed)
                if sighting.slope is Slope.FALLS:
                    return sighting.x
                both.append((sighting, signed, pin))
            walks.append(both)
        for both in walks:
            slopes = [sighting.slope for sighting, _, _ in both]
            for sighting, signed, pin in both:
                if sighting.slope is Slope.RISES and Slope.LEVEL in slopes:
                    if is_asymptote(descent, signed, sighting.radius):
                        is_level = True
                    has_edge = True
                if sighting.slope is not Slope.LEVEL and pin is not None and self.x.size > 1:
                    radius = 16 * sighting.radius if sighting.radius < 1 else sighting.radius
                    found = walk_valley(descent, signed, pin, 1 / 16 if radius > 2.0**130 else radius)
                    if found.slope is Slope.FALLS:
                        return found.x
            pin = both[0][2]
            if Slope.RISES not in slopes and pin is not None and np.count_nonzero(both[0][1]) == 1:
                is_level |= bool(self.unseen[pin]) and tolerance[pin] < 1e-200 and self._occurs(pin)
        return ON_PLATEAU if is_level else None if has_edge else self._look_along_valley(directions[0][1])

    def _directions(self, is_suspect: np.ndarray) -> Iterator[tuple[np.ndarray, int | None]]:
        """Directions worth a look, each with the variable that is to lead the way along it."""
        size, sizes = self.x.size, self.sizes
        for count in range(3 if size <= 16 else 1):
            softest, least = self._soft_direction() if count else (self.softest, self.least)
            direction = np.where(is_suspect, sizes * self._signs(), 0.0)
            pin = int(np.argmax(abs(direction) / sizes))
            if softest.any() and (least < 1e-6 or not is_suspect.any()):
                pin = int(np.argmax(abs(softest)))
                soft = softest * self.weights
                soft *= sizes[pin] / soft[pin]
                if count == 0 and is_suspect.any():
                    yield soft, pin
                direction = np.where(self.unseen, direction, soft)
            yield direction, pin
        suspects = np.flatnonzero(is_suspect)
        for pin in suspects[:: -(-suspects.size // _MOST_AXES) or 1]:
            yield np.where(np.arange(size) == pin, sizes, 0.0), int(pin)
        if self.unseen.any():
            # A plateau is likeliest to go on in the direction that led onto it, or away from the origin.
            for direction in self.x - self.descent.anchor, self.x:
                yield np.where(self.unseen, direction, 0.0), None

    def _look_along_valley(self, leader: int | None) -> Outcome | np.ndarray | None:
        """Of a valley that the descent followed for long: a plateau if it is higher behind and level ahead."""
        descent, x, start = self.descent, self.x, self.run.start
        runaway = int(abs(x).argmax()) if abs(x).max() > 1e3 * self.start_size else None
        origin = np.where(start != 0, start, descent.clip(np.copysign(self.start_size, x)))
        for pin, behind in (runaway, origin), (leader, descent.anchor):
            if pin is None or not abs(x[pin] - behind[pin]) > self.sizes[pin] / 16:
                continue
            pins = np.arange(x.size) == pin
            ahead = np.where(pins, 2 * x - behind, x)
            if descent.clip(ahead)[pin] != ahead[pin]:
                continue
            slope, point = relax(descent, ahead, pins)
            if slope is Slope.LEVEL:
                slope, point = relax(descent, behind, pins, is_keen=behind is origin)
                if slope is Slope.RISES:
                    return ON_PLATEAU
            if slope is Slope.FALLS:
                return point.x
        return None

    def _is_sharp(self, is_kinked: np.ndarray, tolerance: np.ndarray) -> bool:
        """Whether each kink belongs to one variable and is lowest at its crease, like those of a sum of Abs(x[i])."""
        kinks = np.flatnonzero(is_kinked)
        if kinks.size > 8 * _MOST_AXES:
            return False
        for i in kinks:
            others = np.arange(self.x.size) != i
            for point in self._neighbours(np.where(others, 0.0, _NUDGE * self.sizes)):
                is_rising = point.x[i] == self.x[i] or point.jac[i] * np.sign(point.x[i] - self.x[i]) >= -tolerance[i]
                is_apart = abs(point.jac - self.descent.point.jac) <= tolerance
                if not is_rising or not is_apart[others & ~self.held].all():
                    return False
        return True

    def _gradient_tolerance(self) -> np.ndarray:
        """The gradient that counts as none: a sliver of its change over a tenth of the variables' sizes."""
        descent = self.descent
        change = np.zeros(self.x.size)
        for fraction in 1e-1, 1e-3, 1e-5:
            for point in self._neighbours(fraction * self.sizes * self._signs()):
                difference = abs(point.jac - descent.gradient)
                change = np.fmax(change, np.where(np.isfinite(difference), difference, 0.0))
            if change.any():
                break
        unresolved = np.sqrt(descent.noise / self.sizes) * np.sqrt(change)
        return np.maximum(1e-8 * change, np.minimum(unresolved, 1e-3 * change / np.minimum(self.sizes, 1)))

    def _occurs(self, variable: int) -> bool:
        """Whether the objective reads the variable at all. If so, a slope of 0 all around has underflowed."""
        return math.isnan(self.run.objective.value(np.where(np.arange(self.x.size) == variable, np.nan, self.x)))

    def _is_unsteady(self, point: Point) -> np.ndarray:
        diagonal = self.descent.hessian.diagonal()
        return ~(abs(point.hess.diagonal() - diagonal) <= abs(diagonal) / 4)

    def _neighbours(self, step: np.ndarray) -> list[Point]:
        return [self.run.evaluate(self.descent.clip(self.x + sign * step)) for sign in (1, -1)]

    def _signs(self) -> np.ndarray:
        """Random numbers of either sign and of size between 1/2 and 1: a direction that is special in no way."""
        draws = self.random.uniforms(-0.5, 0.5, self.x.size)
        return draws + np.copysign(0.5, draws)

    def _soft_direction(self) -> tuple[np.ndarray, float]:
        start = self._signs() * (self.weights > 0)
        return softest_direction(self.curvature, self.solver, self.shift, start) if start.any() else (start, 1.0)
