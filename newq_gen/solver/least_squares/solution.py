"""Whether a point solves a system of equations. No residual counts as zero just for being small."""

import numpy as np

from ...linalg.arrays import EPSILON, TINY, Jacobian, Rows, Variables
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
    if run.has_level_family(x) and _is_resolved(run, x, NEARBY * np.where(reach > 0, reach, 1.0)):
        run.is_weighted = False
        return AT_SINGULAR_SOLUTION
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


def judge_as_a_whole(run: SystemRun, x: Variables, reach: Variables) -> Outcome:
    """The verdict where some residuals are within the rounding of the largest row, but not within their own.

    Past a boundary layer, a solution dies away through more powers of 10 than steps can follow or doubles can hold.
    Such a point is a solution if independent rows are linear as far as their residuals reach. Else RUNNING.
    """
    residuals, jacobian = run.residuals(x)
    errors, sizes = run.errors(x, jacobian) + TINY, _steepness(jacobian, reach)
    is_spare = len(errors) > (run.host.lower < run.host.upper).sum()
    if is_spare or not (abs(residuals) / sizes <= (errors / sizes).max()).all():
        return RUNNING
    return _kantorovich(run, x, errors + abs(residuals), sizes)[1]


def _regular_solution(run: SystemRun, x: Variables, reach: Variables) -> Outcome:
    """RUNNING unless the Jacobian has full rank, and holds."""
    jacobian = run.residuals(x)[1]
    errors = run.errors(x, jacobian) + TINY
    # The rank shows best with rows of one size. Where variables are at or near 0, their errors do not tell that.
    has_full_rank, outcome = _kantorovich(run, x, errors, errors)
    return outcome if has_full_rank else _kantorovich(run, x, errors, _steepness(jacobian, reach))[1]


def _steepness(jacobian: Jacobian, reach: Variables) -> Rows:
    return np.maximum(abs(jacobian) @ np.maximum(reach, 1.0), TINY)


def _kantorovich(run: SystemRun, x: Variables, doubts: Rows, sizes: Rows) -> tuple[bool, Outcome]:
    """Whether the rows over these sizes have full rank, and a success if they also meet Kantorovich's condition.

    That is, the Jacobian holds over the distance within which ``doubts`` about the residuals leave x.
    """
    residuals, jacobian = run.residuals(x)
    errors, free = run.errors(x, jacobian) + TINY, run.host.lower < run.host.upper
    model = run.linearisation_of(x, generic(_CLEAR * doubts / sizes, 0), jacobian / sizes[:, None])
    svd = balanced_svd(model, free)
    step = svd.step(0.0)  # before the rank is asked for, since this may show that sparse factors are out of date
    if not (model.is_finite() and svd.rank() == min(free.sum(), len(errors))):
        return False, RUNNING
    for sign in 1.0, -1.0:
        end = run.clip(x + sign * step)
        change = jacobian @ (end - x)
        leeway = errors + ROUNDING_MARGIN * EPSILON * (abs(jacobian) @ abs(end - x))
        defects = abs(run.residuals(end)[0] - residuals - change)
        has_reached = abs(residuals) <= errors + abs(change)
        if not (has_reached & (defects <= leeway + model.inexactness() * abs(change))).all():
            return True, RUNNING
    return True, AT_SOLUTION if svd.has_full_rank() else AT_SINGULAR_SOLUTION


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
