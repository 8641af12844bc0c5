"""Whether a point solves a system of equations. No residual counts as zero just for being small."""

import numpy as np

from ...linalg.arrays import EPSILON, TINY, Variables
from ...result import Status
from ..minimise.curvature import Curvature, generic
from ..minimise.descent import Descent
from ..minimise.survey import NEARBY, Survey
from ..outcomes import (
    AT_FLAT_MINIMUM,
    AT_SINGULAR_SOLUTION,
    AT_SOLUTION,
    FADES_AWAY,
    LOST_IN_ROUNDING,
    RUNNING,
    Outcome,
)
from .linearisation import balanced_svd
from .system import ROUNDING_MARGIN, SystemRun

# A change in a residual is clear if it is this many times its error.
_CLEAR = 8


def is_within_rounding(run: SystemRun, x: Variables) -> bool:
    residuals, jacobian = run.residuals(x)
    return bool((abs(residuals) <= run.errors(x, jacobian)).all())


def judge_solution(run: SystemRun, x: Variables, reach: Variables) -> Outcome:
    """The verdict on a point whose residuals are within their errors. ``reach`` is the largest that x has been."""
    regular = _regular_solution(run, x, reach)
    if regular is not RUNNING:
        return regular
    # An asymptote shows in the profile of the sum of squares, as it does for any other objective.
    run.balance(x)
    run.is_weighted = True
    descent = Descent(run, run.evaluate(x), run.host.lower, run.host.upper, reach)
    descent.anchor = run.start
    curvature = Curvature(descent)
    survey = Survey(curvature)
    if not descent.point.undefined.any():
        survey.explore(~curvature.held)
    run.is_weighted = False
    if survey.outcome.status is Status.DIVERGED:
        return FADES_AWAY
    is_resolved = survey.outcome is AT_FLAT_MINIMUM and _is_resolved(run, x, NEARBY * curvature.sizes)
    return AT_SINGULAR_SOLUTION if is_resolved else LOST_IN_ROUNDING


def _regular_solution(run: SystemRun, x: Variables, reach: Variables) -> Outcome:
    """Kantorovich's condition: the Jacobian holds over the distance within which the errors leave x. Else RUNNING."""
    residuals, jacobian = run.residuals(x)
    errors, free = run.errors(x, jacobian) + TINY, run.host.lower < run.host.upper
    # The rank shows best with rows of one size. Where variables are at or near 0, their errors do not tell that.
    for is_by_errors in True, False:
        sizes = np.maximum(errors if is_by_errors else abs(jacobian) @ np.maximum(reach, 1.0), TINY)
        model = run.linearisation_of(x, generic(_CLEAR * errors / sizes, 0), jacobian / sizes[:, None])
        svd = balanced_svd(model, free)
        if model.is_finite() and svd.rank() == min(free.sum(), len(errors)):
            for sign in 1.0, -1.0:
                end = run.clip(x + sign * svd.step(0.0))
                change = jacobian @ (end - x)
                leeway = errors + ROUNDING_MARGIN * EPSILON * (abs(jacobian) @ abs(end - x))
                defects = abs(run.residuals(end)[0] - residuals - change)
                if not (defects <= leeway + model.inexactness() * abs(change)).all():
                    return RUNNING
            return AT_SOLUTION if svd.has_full_rank() else AT_SINGULAR_SOLUTION
    return RUNNING


def _is_resolved(run: SystemRun, x: Variables, nearby: Variables) -> bool:
    """Whether each residual is exactly 0, or is clearly not so close by, on every side where it is defined."""
    errors = run.errors(x, run.residuals(x)[1])
    # One that reads only fixed variables is the same everywhere.
    is_resolved = (errors == 0) | np.isfinite(run.residuals(np.where(run.host.lower < run.host.upper, np.nan, x))[0])
    for draw in range(2):
        is_clear, is_seen = np.full(len(errors), True), np.full(len(errors), False)
        for sign in 1.0, -1.0:
            end = run.clip(x + sign * generic(nearby, draw))
            residuals, jacobian = run.residuals(end)
            counts = (end != x).any() & np.isfinite(residuals)
            is_clear = is_clear & (~counts | (abs(residuals) > _CLEAR * run.errors(end, jacobian)))
            is_seen = is_seen | counts
        is_resolved = is_resolved | (is_clear & is_seen)
    return bool(is_resolved.all())
