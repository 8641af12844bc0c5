"""The verdict on a stationary point, in the directions that its bounds and rows leave open."""

import numpy as np

from ...linalg.arrays import Mask, RowMask, Variables, dot
from ..minimise.curvature import generic
from ..minimise.profile import Trend
from ..outcomes import ON_PLATEAU, RAN_OFF, RUNNING, Outcome
from .face import EXACT, SETTLED, Face
from .outcomes import AT_CONSTRAINED_MINIMUM, AT_CONSTRAINED_SADDLE, AT_FLAT_CONSTRAINED_MINIMUM, NO_PROGRESS
from .surroundings import LOOK_STRIDE, Surroundings
from .walk import ASTRAY

# So many times as far out as the start, a point is a minimum only if nothing is lower farther out.
_FAR_FROM_START = 300.0
# A bound or a row whose force is less than this share of its variables' loads holds nothing back.
_IDLE_FORCE = 1e-10
# The Hessian's change is measured over this share of the sizes, and well beyond what is in doubt.
_ASIDE = 1e-6
# A gradient that changes by so many times what the Hessians on both sides allow has crossed a kink.
_KINKED = 4.0
# A curvature must outweigh its rounding, which is this share of the forces, and so many times its change over the
# distance that is in doubt, which is at least the last.
_CURVATURE_ROUNDING, _STEADY, _LEAST_DOUBT = 1e-12, 100.0, 1e-14
# Rounding may call for a shift up to the first. A curvature below the second, beside the loads, is a saddle's.
_CLEAR_SHIFT, _CLEARLY_NEGATIVE = 1e-8, -1e-7
# A curvature below this share of the loads is looked at again, with rows that have so many times the give.
_FAINT, _LOOSENESS = 1e-6, 1e5
# Inverse iterations: for a curvature near 0, and for a negative one.
_FEW_ITERATIONS, _MANY_ITERATIONS = 2, 30
# Newton's steps are still on their way beyond this share of the sizes. Rounding makes none as long as the second.
_ON_THE_WAY, _ON_A_SLOPE = 1e-6, 1e-3
# How far the profile is followed, in units of the sizes: along a flat direction, and along a negative curvature.
_FARTHEST_LOOK, _FARTHEST_DOWN = 0.07, 1e12
# Problems in up to so many variables get so many soft directions, and others one.
_FEW_VARIABLES, _LOOKS = 16, 3
# Negative curvature that idle bounds or rows block is sought again on at most so many of their faces.
_MOST_NARROWINGS = 8
_HALVINGS_TO_AN_EDGE, _UNDERFLOWING = 30, 1e-250


class Inspection:
    face: Face
    around: Surroundings
    spread: float  # how many times their present sizes the variables may really be
    is_idle: RowMask  # these bind, with no force behind them
    is_loose: Mask  # and these are on such bounds

    def __init__(self, around: Surroundings, spread: float) -> None:
        self.face, self.around, self.spread = around.face, around, spread

    def verdict(self) -> Outcome:
        """RUNNING if a lower point has been found."""
        face, walk, newton = self.face, self.face.walk, self.face.newton
        if self.around.falls_when_tight():
            return RUNNING
        if walk.growth(face.x) > _FAR_FROM_START:
            # Far down a valley, its floor is too gentle for the derivatives to show.
            self.around.begin()
            self.around.follow(np.where(abs(face.x) > abs(walk.start), face.x - walk.start, 0.0) / 2)
            if self.around.fall > 0:
                return RAN_OFF if self.around.has_run_off() else RUNNING
            face.arrive(face.x, face.multipliers)
        self._let_go_of_idle()
        if face.held.all():
            return AT_CONSTRAINED_MINIMUM
        if not face.is_factored:
            if not face.factor():
                return NO_PROGRESS
            face.find_step()
        variation, is_smooth = self._variation()
        is_convex = is_smooth and not self._is_bent()
        # Kantorovich's test. An added variable may float, where its kink is in a row or a branch that is idle.
        is_own, doubt = ~face.held & ~walk.is_added(), _STEADY * max(face.distance, face.error, _LEAST_DOUBT)
        doubts = np.where(is_own, _CURVATURE_ROUNDING * face.own_metric() + doubt * variation / walk.sizes(face.x), 0.0)
        direction, curvature = newton.softest(doubts, 0, _FEW_ITERATIONS)
        is_faint = curvature * dot(doubts * direction, direction) < _FAINT * dot(newton.metric * direction, direction)
        if is_convex and is_faint and face.binds.any():
            is_convex = not self._is_faintly_bent()
        is_left_behind = self._has_straggler()
        if is_convex and face.distance < _ON_THE_WAY and curvature > 1 and not is_left_behind:
            return AT_CONSTRAINED_MINIMUM

        # Where the objective is quadratic and the rows are linear, there is nothing more to see.
        is_unseen, is_there = is_own & (face.forces == 0), face.error <= EXACT and face.distance < _ON_A_SLOPE
        if not (is_convex and is_there) or (variation > 0).any() or is_unseen.any():
            self.around.begin()
            outcome = self._look_ahead()
            outcome = self._look_aside(doubts) if outcome is AT_FLAT_CONSTRAINED_MINIMUM else outcome
            if outcome is not AT_FLAT_CONSTRAINED_MINIMUM:
                return outcome
        if walk.growth(face.x) > ASTRAY:
            return RAN_OFF
        for share in 0.0, 1.0:
            if is_unseen.any() and self._has_underflowed(is_unseen, share * walk.start):
                return ON_PLATEAU
        return AT_FLAT_CONSTRAINED_MINIMUM if is_smooth and not is_left_behind else NO_PROGRESS

    def _let_go_of_idle(self) -> None:
        """What binds with no force behind it does not close a direction."""
        face, host = self.face, self.face.walk.host
        is_inequality = ~host.is_equality & (face.binds | (face.rows >= -SETTLED * face.walk.units.rows))
        self.is_idle = is_inequality & (face.multipliers * host.kkt.row_maxima(1 / face.loads) <= _IDLE_FORCE)
        is_on_bound = ((face.x <= face.lower) | (face.x >= face.upper)) & (face.lower < face.upper)
        self.is_loose = is_on_bound & (abs(face.imbalance) <= _IDLE_FORCE * face.loads)
        if (self.is_idle & face.binds).any() or (self.is_loose & face.held).any():
            face.held, face.binds, face.is_factored = face.held & ~self.is_loose, face.binds & ~self.is_idle, False
            face.multipliers = np.where(self.is_idle, 0.0, face.multipliers)

    def _variation(self) -> tuple[Variables, bool]:
        """How fast the Hessian's rows change with the point and the multipliers, and whether they tell the truth.

        They do not where they are undefined; beside a kink, where the gradient changes by more than they allow; or in
        a cusp, where it is far smaller on both sides.
        """
        face, walk, kkt = self.face, self.face.walk, self.face.walk.host.kkt
        probe, variation = np.where(face.held, 0.0, generic(walk.sizes(face.x), 0)), np.zeros(len(face.x))
        share, is_rough = _ASIDE + _STEADY * min(face.distance, _ON_THE_WAY), face.undefined
        here, multipliers = kkt.hessian_times(probe), (1 + share) * face.multipliers
        is_cusp = face.is_driven
        for sign in 1.0, -1.0:
            x = np.clip(face.x + sign * share * probe, face.lower, face.upper)
            fun, gradient, rows, undefined = walk.linearise(x, multipliers)
            is_cusp = is_cusp & np.isfinite(fun)
            if np.isfinite(fun):
                variation = np.maximum(
                    variation, np.where(undefined, 0.0, abs(kkt.hessian_times(probe) - here) / share)
                )
                allowed = _KINKED * share * (face.loads + kkt.hessian_magnitudes_times(abs(probe)))
                imbalance = gradient + kkt.transposed_times(multipliers)
                is_rough = is_rough | (~undefined & (abs(imbalance - face.imbalance) > allowed))
                is_cusp = is_cusp & ~undefined & (_KINKED * abs(imbalance) < abs(face.imbalance))
        walk.linearise(face.x, face.multipliers)
        return np.where(face.held, 0.0, variation), not ((is_rough | is_cusp) & ~face.held).any()

    def _has_straggler(self) -> bool:
        """Whether a variable is still on a slope of its own, which far larger forces on others have hidden."""
        face = self.face
        slopes = np.where(face.is_driven, abs(face.free_imbalance()), 0.0)
        gain = np.where(slopes > _ON_THE_WAY * face.forces, slopes * face.walk.sizes(face.x), 0.0).max()
        return gain > 0 and gain > face.noise()

    def _is_bent(self) -> bool:
        """Whether there is a negative curvature. That of a variable with little effect needs no large shift."""
        newton = self.face.newton
        if not 0 < newton.shift <= _CLEAR_SHIFT:
            return newton.shift > 0
        direction, curvature = newton.softest(newton.metric, 0, 2 * _FEW_ITERATIONS)
        return self._is_negative(direction, curvature)

    def _is_faintly_bent(self) -> bool:
        """Stiff rows round a faint curvature away, so looser ones have a try. Their factors stay if they show one."""
        face, newton = self.face, self.face.newton
        newton.looseness, newton.last_shift = _LOOSENESS, 0.0
        is_bent = face.factor() and newton.shift > 0
        if is_bent:
            direction, curvature = newton.softest(newton.metric, 0, _MANY_ITERATIONS)
            is_bent = self._is_negative(direction, curvature)
        newton.looseness = 1.0
        if not is_bent:
            face.is_factored = False
        return is_bent

    def _is_negative(self, direction: Variables, curvature: float) -> bool:
        face = self.face
        least = _CURVATURE_ROUNDING + _STEADY * face.error
        return curvature < -least * dot(face.own_metric() * direction, direction)

    def _look_ahead(self) -> Outcome:
        """Where Newton's steps were leading. Those that do not shrink, and meet nothing, are on an asymptote."""
        face, around = self.face, self.around
        if face.distance < _ON_THE_WAY:
            return AT_FLAT_CONSTRAINED_MINIMUM
        bend, gain = dot(face.move, face.walk.host.kkt.hessian_times(face.move)), -dot(face.move, face.imbalance)
        is_sloping = 0 < gain < 2 * bend and _ON_A_SLOPE < face.distance < 1
        ahead = around.look(face.move, self.spread)
        if is_sloping and ahead in (Trend.FALLS, Trend.LEVEL) and around.is_level_beyond():
            behind = Trend.RISES if ahead is Trend.FALLS else around.look(-face.move, self.spread)
            if behind is Trend.RISES:
                return ON_PLATEAU
        if around.fall > 0:
            return RUNNING
        return (
            NO_PROGRESS
            if face.distance > _ON_A_SLOPE and gain * min(1.0, 1 / face.distance) > around.noise
            else AT_FLAT_CONSTRAINED_MINIMUM
        )

    def _look_aside(self, doubts: Variables) -> Outcome:
        """Both ways along the soft directions."""
        face, walk, newton, is_saddle = self.face, self.face.walk, self.face.newton, False
        draws = _LOOKS if len(face.x) <= _FEW_VARIABLES else 1
        for draw in range(draws + _MOST_NARROWINGS):
            if draw > 0 or face.distance >= _ON_THE_WAY or not face.is_factored:
                walk.linearise(face.x, face.multipliers)
                face.factor()
            is_bent = self._is_bent()
            if draw >= draws and not is_bent:
                break
            metric = newton.metric if is_bent else doubts if draw == 0 else np.where(doubts > 0, face.own_metric(), 0.0)
            direction, curvature = newton.softest(metric, draw, _MANY_ITERATIONS if is_bent else _FEW_ITERATIONS + 1)
            is_negative = is_bent and self._is_negative(direction, curvature)
            is_open = not (is_negative and self._close_in_the_way(direction))
            # With dependent rows a negative curvature need not lead down. The values tell, unless rounding hides them.
            stride = _FARTHEST_LOOK / LOOK_STRIDE / (abs(direction) / walk.sizes(face.x)).max()
            is_hidden = is_negative and is_open and -curvature * stride * stride < self.around.noise
            is_clear = is_bent and is_open and curvature < _CLEARLY_NEGATIVE
            for sign in 1.0, -1.0:
                trend = self.around.look(
                    sign * direction, _FARTHEST_DOWN if is_hidden else _FARTHEST_LOOK * self.spread
                )
                if trend is Trend.FALLS:
                    return RUNNING
                is_saddle = is_saddle or is_clear and is_hidden
            if is_open and draw + 1 >= draws:
                break
        return AT_CONSTRAINED_SADDLE if is_saddle else AT_FLAT_CONSTRAINED_MINIMUM

    def _close_in_the_way(self, direction: Variables) -> bool:
        """Hold again the idle bounds and rows that block a direction, or its reverse if fewer do. Were there any?"""
        face, kkt = self.face, self.face.walk.host.kkt
        outwards = np.where(self.is_loose, np.where(face.x <= face.lower, -direction, direction), 0.0)
        strain = np.where(self.is_idle, kkt.times(direction), 0.0)
        is_reversed = (outwards < 0).sum() + (strain < 0).sum() < (outwards > 0).sum() + (strain > 0).sum()
        bounds, rows = (outwards < 0 if is_reversed else outwards > 0), (strain < 0 if is_reversed else strain > 0)
        face.held, self.is_loose = face.held | bounds, self.is_loose & ~bounds
        face.binds, self.is_idle = face.binds | rows, self.is_idle & ~rows
        return bool(bounds.any() or rows.any())

    def _has_underflowed(self, is_unseen: Mask, towards: Variables) -> bool:
        """Whether variables with no slope get one out of underflow, on the way to a point. A hinge's is larger."""
        face, low, high, slope = self.face, 0.0, 1.0, 0.0
        way = np.where(is_unseen, np.clip(towards, face.lower, face.upper) - face.x, 0.0)
        for count in range(_HALVINGS_TO_AN_EDGE):
            middle = 1.0 if count == 0 else (low + high) / 2
            gradient = face.walk.linearise(face.x + middle * way, face.multipliers)[1]
            found = np.where(is_unseen, abs(gradient), 0.0).max()
            if found > 0:
                high, slope = middle, found
            elif count == 0:
                return False
            else:
                low = middle
        return slope < _UNDERFLOWING
