"""Fits: Gauss-Newton curvature as far as it leads, then New Q-Newton on the exact Hessian."""

import math
from collections.abc import Generator

import numpy as np

from .amplitudes import amplitude_step, linear_parameters
from .gauss_newton import GaussNewton
from .linearisation import movable
from .loop import Point, Run, Steps, norm
from .outcomes import AT_BOUNDED_MINIMUM, AT_FLAT_MINIMUM, AT_MINIMUM, Outcome, Status
from .rounding import linearise, measured_rounding, within_bounds
from .safe import newq_safe

_CLEAR_CURVATURE = 1e-11
# Large residuals make Gauss-Newton converge linearly, where the exact Hessian converges quadratically.
_MOST_CREEPING_STEPS = 3
# Along a jump in the model, the two methods could take turns at slight gains for ever.
_MOST_FAILURES = 3


def fit_steps(run: Run) -> Steps:
    patience: float = _MOST_CREEPING_STEPS
    failures = 0
    while True:
        descent = yield from _descend(run, patience)
        before = run.point = run.evaluate(run.point.x) if run.point.hess is None else run.point
        is_isolated = descent.has_converged and descent.svd.has_full_rank
        if is_isolated and (_is_convex(run, descent, _CLEAR_CURVATURE) or _is_linear(run, descent)):
            return _minimum(descent)
        outcome = yield from newq_safe(run)
        has_diverged = outcome.status == Status.DIVERGED
        has_fallen = run.point.fun < before.fun - descent.noise
        failures += not outcome.success
        if has_fallen and (has_diverged or failures > _MOST_FAILURES):
            return outcome
        if has_fallen or descent.creeping_steps >= patience:
            patience = math.inf
            continue
        if not descent.has_converged or (has_diverged and not is_isolated and not _has_idle_parameters(run, descent)):
            return outcome
        # Nothing is lower. The Hessian has half the digits of the Jacobian's factors, so their point and rank stand.
        if (run.point.x != before.x).any():
            yield before
        return _minimum(descent) if is_isolated and _is_convex(run, descent, -_CLEAR_CURVATURE) else AT_FLAT_MINIMUM


def _descend(run: Run, patience: float) -> Generator[Point, None, GaussNewton]:
    rounding, is_measured = 0.0, False
    while True:
        descent = GaussNewton(run, run.point.x, rounding=rounding)
        if run.nit == 0 and (point := amplitude_step(run, descent.model)):
            yield point
            continue
        for point in descent.steps(run.options.gtol or 0.0):
            yield point
            if descent.creeping_steps >= patience:
                return descent
        if descent.has_converged and (point := descent.drop_noise()):
            yield point
            return descent
        if descent.is_stuck and not is_measured:
            rounding, is_measured = norm(measured_rounding(run, descent.model)), True
        elif not descent.has_plunged or descent.has_converged:
            return descent


def _is_convex(run: Run, descent: GaussNewton, least: float) -> bool:
    """Whether the exact Hessian, scaled by the lengths of the Jacobian's columns, has no eigenvalue below ``least``."""
    weights = np.divide(1, descent.model.lengths, out=np.zeros(run.start.size), where=descent.svd.free)
    return run.point.is_finite() and run.curvature(run.point.hess, weights).factor(-least) is not None


def _is_linear(run: Run, descent: GaussNewton) -> bool:
    """If so, the Hessian is as definite as J'J, even where it has too few digits to show it."""
    free = descent.svd.free
    return bool(linear_parameters(descent.model, run.point.hess, movable(run.objective))[free].all())


def _has_idle_parameters(run: Run, descent: GaussNewton) -> bool:
    """Whether the rank falls short only by parameters that have no effect anywhere, as b in b*t where every t is 0.

    That is no plateau. A slope that has underflowed, as that of exp(-b*t), comes back at b = 0 or b = 1.
    """
    model, svd = descent.model, descent.svd
    idle = svd.free & (model.lengths == 0)
    if not 0 < svd.rank == np.sum(svd.free & ~idle):
        return False
    probes = (linearise(run, within_bounds(run, np.where(idle, probe, model.x))) for probe in (0.0, 1.0))
    return not any((abs(probe.jacobian[:, idle]) > 0).any() for probe in probes)


def _minimum(descent: GaussNewton) -> Outcome:
    return AT_MINIMUM if descent.svd.free.all() else AT_BOUNDED_MINIMUM
