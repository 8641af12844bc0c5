"""A whole constrained solve: follow the central path, finish on a face, and go on from any lower point."""

import numpy as np

from ...linalg.arrays import Rows, Variables, dot
from ...result import Status
from ..outcomes import CALLED_OFF, RAN_OFF, RUNNING, Outcome
from .barrier import FIRST_MU, LEAST_MU, MARGIN, Barrier, inside
from .face import Face
from .host import ProgrammeHost
from .newton import Newton
from .outcomes import BAD_CONSTRAINED_START, IN_CONFLICT, NO_PROGRESS
from .units import Units, units_at
from .verdict import GONE, Inspection
from .walk import Walk

_WARM_MU = 1e-4
_MOST_ROUNDS = 30
_FACE_STEPS = 100
_MOST_IDLE = 10


class InteriorRun(Walk):
    is_warm: bool
    fall: float
    fun: float
    gradient: Variables
    rows: Rows
    blame: Rows  # positive for the rows in conflict

    def __init__(self, host: ProgrammeHost, start: Variables, multipliers: Rows, is_warm: bool) -> None:
        self.host, self.is_warm, self.nit, self.nfev, self.weight, self.outcome = host, is_warm, 0, 0, 1.0, RUNNING
        self.start = self.x = self.fault = host.lifted(np.clip(start, host.lower, host.upper))
        self.multipliers, self.blame = multipliers, np.zeros(len(multipliers))
        x = inside(self.start, host.lower, host.upper, MARGIN, np.ones(len(start)))
        fun, gradient, rows, undefined = self.linearise(x, np.zeros(len(multipliers)))
        self.units = units_at(host.kkt, x, fun, gradient, rows, host.upper - host.lower)
        if not np.isfinite(fun):
            self.outcome = BAD_CONSTRAINED_START
        if host.report(self.start, gradient, 0):
            self.outcome = CALLED_OFF

    def solve(self) -> Outcome:
        outcome = self._search() if self.outcome is RUNNING else self.outcome
        self.outcome = outcome if self.outcome is RUNNING else self.outcome
        self.x = self.host.lifted(self.x)
        self.fun, self.gradient, self.rows, undefined = self.host.linearise(self.x)
        return self.outcome

    def _search(self) -> Outcome:
        host, outcome, mu = self.host, RUNNING, _WARM_MU if self.is_warm else FIRST_MU
        newton = Newton(host.kkt)
        face = Face(self, newton, host.lower, host.upper)
        other = Face(self, newton, host.lower, host.upper)
        self.fall = 0.0
        if self.is_warm:
            x, multipliers = self.x, self.multipliers
            face.begin(x, multipliers, (x <= host.lower) | (x >= host.upper), multipliers > 0)
            if face.settle(_FACE_STEPS, True):
                outcome = self._judge(face, other)
            else:
                self.x, self.multipliers = x, multipliers
        for _ in range(_MOST_ROUNDS):
            if outcome is not RUNNING or not self.goes_on():
                return outcome
            if self.growth(self.x) >= GONE:
                return RAN_OFF
            mu = mu if self.fall == 0 else min(max(self.fall / self.units.cost / (10 * len(self.x)), 1e-12), _WARM_MU)
            outcome = self._follow_path(mu, face, other)
        return NO_PROGRESS if outcome is RUNNING else outcome

    def _judge(self, face: Face, other: Face) -> Outcome:
        inspection = Inspection(face, other)
        outcome = inspection.verdict()
        self.x, self.multipliers, self.fall = face.x, face.multipliers, inspection.fall
        if outcome is RUNNING:
            self.step_to(inspection.found, inspection.found_multipliers, face.imbalance)
        return outcome

    def _follow_path(self, mu: float, face: Face, other: Face) -> Outcome:
        host = self.host
        newton = Newton(host.kkt)
        path = Barrier(self, newton, self.x, self.multipliers, mu)
        threshold, escapes = 1e-3, 0
        while self.goes_on():
            is_sound = path.prepare()
            if not is_sound:
                return NO_PROGRESS
            if self.growth(path.x) >= GONE:
                return RAN_OFF
            is_spent = path.idle > 2
            if path.error < threshold and (newton.shift == 0 or path.error < 1e-7) or (is_spent and path.primal < 1e-6):
                step = path.direction(0.0)
                low, high = -step.x / (path.x - path.lower), step.x / (path.upper - path.x)
                closing = np.where(path.has_slack, -step.slacks / path.slacks, 0.0)
                doubt = max((0.5 - abs(np.maximum(low, high) - 0.5)).max(), (0.5 - abs(closing - 0.5)).max())
                if doubt < 0.3 or path.error < 1e-7 or is_spent:
                    threshold = path.error / 30
                    x = np.where(low > 0.45, path.lower, np.where(high > 0.45, path.upper, path.x + step.x))
                    face.begin(
                        x,
                        path.multipliers + step.multipliers,
                        (low > 0.45) | (high > 0.45) | ~path.moves,
                        host.is_equality | (closing > 0.45),
                    )
                    if (
                        face.error < 1e-2
                        and self.step_to(face.x, face.multipliers, face.imbalance)
                        and face.settle(_FACE_STEPS, True)
                    ):
                        return self._judge(face, other)
                    self.x, self.multipliers = path.x, path.multipliers
                    if not path.prepare():
                        return NO_PROGRESS
            violation = path.violation(path.rows, path.slacks)
            is_conflict = (
                path.primal > 1e-6
                and path.rho > 1e8
                and abs(path.slope) < 1e-8 * path.rho * violation * self.units.cost
            )
            if is_conflict or path.idle > 0 and newton.shift > 1e-8:
                escapes += 1
                if path.escape(escapes):
                    self.step_to(path.x, path.multipliers, path.imbalance)
                    path.slope = -np.inf
                    continue
                if is_conflict:
                    shares = self.violations(path.rows) / self.units.rows
                    self.blame = np.where(shares > 1e-6 * shares.max(), shares, 0.0)
                    return IN_CONFLICT
            if path.advance():
                self.step_to(path.x, path.multipliers, path.imbalance)
            if path.idle > _MOST_IDLE:
                return RAN_OFF if self.growth(path.x) > 1e10 else NO_PROGRESS
        return self.outcome
