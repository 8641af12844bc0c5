"""A look along every direction for which the Hessian does not vouch. Each must rise both ways, or stay level."""

import numpy as np

from ...linalg.arrays import Mask, Variables
from ..outcomes import AT_FLAT_MINIMUM, ON_BOUNDED_PLATEAU, ON_PLATEAU, RAN_OFF, RUNNING, Outcome
from .curvature import Curvature, generic
from .descent import FAR_OFF, RUNAWAY, Descent, has_outgrown_start
from .profile import FARTHEST, Onset, Trend, settle, walk_line, walk_profile

# How far a profile is followed, in units of the variables' sizes.
NEARBY = 0.06
# The largest eigenvalue of a scaled Hessian that counts as soft.
_SOFT = 1e-6
# Small problems get this many looks at the soft directions, and large ones one and some lines.
_DRAWS, _SMALL, _MORE_LINES = 3, 16, 12
_MOST_AXES = 32
# A point far out is on its way to infinity if its whole fall is less than this many times its noise.
_SWAMPED = 1e4


class Survey:
    descent: Descent
    curvature: Curvature
    x: Variables
    outcome: Outcome  # AT_FLAT_MINIMUM while nothing is amiss, and RUNNING once there is a way on
    found: Variables  # where that begins
    pinned: Mask  # what leads it, if it is along a profile
    is_settled: bool  # every profile has given evidence
    has_level: bool
    has_family: bool  # a profile has stayed level well beyond where its line rose

    def __init__(self, curvature: Curvature) -> None:
        self.descent, self.curvature, self.x, self.outcome = curvature.descent, curvature, curvature.x, AT_FLAT_MINIMUM
        self.is_settled, self.has_level, self.has_family = True, False, False

    def explore(self, is_suspect: Mask) -> None:
        descent, curvature, x, size = self.descent, self.curvature, self.x, len(self.x)
        sizes, place = curvature.sizes, np.arange(size)
        for count in range(_DRAWS if size <= _SMALL else 1):
            if count > 0:
                curvature.draw_softest()
            direction, softest = curvature.generic(np.where(is_suspect, sizes, 0.0)), curvature.softest
            if (softest != 0).any() and (curvature.least < _SOFT or not is_suspect.any()):
                direction = np.where(curvature.unseen, direction, softest / (abs(softest) / sizes).max())
            self._look(direction, NEARBY)
        # One soft direction that rises says little of the others, and a line costs far less than a profile.
        for _ in range(_MORE_LINES if size > _SMALL and curvature.least < _SOFT and not self.has_family else 0):
            if self.outcome is not RUNNING:
                curvature.draw_softest()
                direction = curvature.softest / (abs(curvature.softest) / sizes).max()
                self._walk_line(direction)
                self._walk_line(-direction)
        axes = is_suspect | (~curvature.held & ((x <= descent.lower) | (x >= descent.upper)))
        every, seen = axes.sum() // _MOST_AXES + 1, 0
        for pin in range(size if axes.any() else 0):
            seen += int(axes[pin])
            if axes[pin] and seen % every == 0:
                self._look(sizes * (place == pin), NEARBY)
        # A fall of high order, as where a rate of 0 makes an exponential one more constant, shows only far off.
        for pin in range(size if size <= _SMALL and self.has_level else 0):
            for sign in 1.0, -1.0:
                self.glance(x + sign * sizes * (place == pin), place == pin)
        # A plateau is likeliest to go on in the direction that led onto it, or away from the origin.
        if (abs(x - descent.anchor) > NEARBY * sizes).any():
            self._look(x - descent.anchor, 1.0)
        self._look(np.where(curvature.unseen, x, 0.0), NEARBY)
        if has_outgrown_start(descent.run, x, RUNAWAY):
            self._look(np.where(abs(x) > abs(descent.run.start), x - descent.run.start, 0.0), 1.0)
            # Far down a valley that fell all the way, it is only rounding that makes the floor look level.
            is_swamped = descent.run.value(descent.run.start) - descent.point.fun < _SWAMPED * descent.noise
            is_floor = self.has_level or has_outgrown_start(descent.run, x, FAR_OFF)
            if self.outcome is not RUNNING and (is_swamped or descent.has_crawled and is_floor):
                self.outcome = RAN_OFF

    def glance(self, start: Variables, pinned: Mask) -> None:
        if self.outcome is not RUNNING:
            sample = settle(self.descent, start, pinned)
            if sample.trend is Trend.FALLS:
                self.go_on(sample.x)

    def go_on(self, x: Variables) -> None:
        self.outcome, self.found, self.pinned = RUNNING, self.descent.clip(x), np.full(len(x), False)

    def _look(self, direction: Variables, reach: float) -> None:
        """Walk both ways along a line, and then along its profile."""
        if self.outcome is RUNNING or not (direction != 0).any():
            return
        pinned = np.arange(len(direction)) == (abs(direction) / self.curvature.sizes).argmax()
        ahead, forwards = self._walk_line(direction)
        behind, backwards = self._walk_line(-direction)
        if Trend.RISES not in (ahead, behind) and ((direction != 0) == (pinned & self.curvature.unseen)).all():
            self._check_underflow(pinned)
        self._compare(direction, np.full(len(direction), True), ahead, behind, 2 * max(forwards, backwards))
        if len(direction) > 1:
            ahead = self._walk_profile(direction, pinned, forwards, reach)
            behind = self._walk_profile(-direction, pinned, backwards, reach)
            self._compare(direction, pinned, ahead, behind, max(reach, forwards if ahead is Trend.RISES else backwards))

    def _walk_line(self, direction: Variables) -> tuple[Trend, float]:
        """With the trend comes the distance of a rise, or 0."""
        if self.outcome is RUNNING:
            return Trend.FALLS, 0.0
        trend, radius = walk_line(self.descent, direction)
        if trend is Trend.FALLS:
            self.go_on(self.x + radius * direction)
        return trend, radius if trend is Trend.RISES else 0.0

    def _walk_profile(self, direction: Variables, pinned: Mask, rise: float, reach: float) -> Trend:
        if self.outcome is RUNNING or not (pinned & (self.descent.clip(self.x + reach * direction) != self.x)).any():
            return Trend.BLOCKED
        sample = walk_profile(self.descent, direction, pinned, rise if rise > 0 else reach, max(rise, reach))
        if sample.trend is Trend.FALLS:
            self.outcome, self.found, self.pinned = RUNNING, sample.x, pinned
        self.has_family = self.has_family or (sample.trend is Trend.LEVEL and 4 * rise <= reach)
        self.is_settled = self.is_settled and sample.trend is not Trend.UNSETTLED
        self.has_level = self.has_level or sample.trend is Trend.LEVEL
        return sample.trend

    def _compare(self, direction: Variables, pinned: Mask, ahead: Trend, behind: Trend, rising: float) -> None:
        """An asymptote has no minimum, unless a bound cuts it off. Then that is the place to go on from."""
        descent, level = self.descent, direction if ahead is Trend.LEVEL else -direction
        if (
            self.outcome in (RUNNING, ON_PLATEAU)
            or Trend.LEVEL not in (ahead, behind)
            or Trend.RISES not in (ahead, behind)
        ):
            return
        onset = Onset(descent, -level, pinned)
        is_asymptote = onset.is_gradual(rising)
        if onset.has_fallen:
            self.go_on(onset.lowest)
        elif (
            is_asymptote and (pinned & (level != 0) & np.isinf(np.where(level > 0, descent.upper, descent.lower))).any()
        ):
            self.outcome = ON_PLATEAU
        elif is_asymptote:
            end = settle(descent, np.where(pinned, self.x + FARTHEST * level, self.x), pinned)
            if end.trend in (Trend.LEVEL, Trend.FALLS):
                self.go_on(end.x)

    def _check_underflow(self, pinned: Mask) -> None:
        """A variable that the formula reads, but that has no slope here or anywhere around, is on a plateau.

        If a falling tail has led it to a bound, that is the tail's lowest place.
        """
        descent, move = self.descent, generic(NEARBY * self.curvature.sizes, 0)
        if (pinned & (self.x != descent.run.start) & ((self.x <= descent.lower) | (self.x >= descent.upper))).any():
            return
        for sign in 1.0, -1.0:
            if self.outcome in (RUNNING, ON_PLATEAU) or (pinned & (self.curvature.beside(sign * move).jac != 0)).any():
                return
        if np.isnan(descent.run.evaluate(np.where(pinned, np.nan, self.x)).fun):
            is_open = (pinned & (np.isinf(descent.lower) | np.isinf(descent.upper))).any()
            self.outcome = ON_PLATEAU if is_open else ON_BOUNDED_PLATEAU
