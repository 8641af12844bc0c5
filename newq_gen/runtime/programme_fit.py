"""The results of fits and least squares under constraints. Their errors lie in the directions that those leave open."""

import math
from dataclasses import dataclass

import numpy as np

from ..fit_result import OF_A_FIT, FitResult, Wording, with_errors
from ..linalg.arrays import Mask
from ..result import Hessian
from ..solver.constrained.programme import EQUAL
from ..solver.least_squares.restricted import RestrictedCovariance, restricted_inverse
from ..solver.objective import Objective
from ..squares_result import OF_RESIDUALS, SparseSquaresResult, SquaresResult
from .programme_result import Ending, ProgrammeResult, programme_result

# An added variable is held by its lower bound if that takes this share of the forces on it.
_HELD_SHARE = 1e-6


@dataclass(eq=False, repr=False)
class ProgrammeFitResult(ProgrammeResult, FitResult):
    pass


class ProgrammeSquaresResult(ProgrammeFitResult, SquaresResult):
    pass


@dataclass(eq=False, repr=False)
class SparseProgrammeSquaresResult(ProgrammeResult, SparseSquaresResult):
    pass


def conclude_fit(objective: Objective, ending: Ending) -> ProgrammeResult:
    return _with_restricted_errors(programme_result(ProgrammeFitResult, objective, ending), objective, ending, OF_A_FIT)


def conclude_squares(objective: Objective, ending: Ending) -> ProgrammeResult:
    result = programme_result(ProgrammeSquaresResult, objective, ending)
    return _with_restricted_errors(result, objective, ending, OF_RESIDUALS)


def conclude_sparse_squares(objective: Objective, ending: Ending) -> ProgrammeResult:
    assert objective.residuals
    result = programme_result(SparseProgrammeSquaresResult, objective, ending)
    can_form = objective.has_room and (not objective.times or objective.times.forming < math.inf)
    with np.errstate(all="ignore"):
        hessian = _lagrangian_hessian(objective, ending) if objective.loss_terms and can_form else None
        parts = *objective.residuals(result.x), *_active_set(objective, ending), objective.loss_terms, hessian
    result.defer_errors(objective, RestrictedCovariance(*parts, can_form))
    return result


def _with_restricted_errors(
    fit: ProgrammeFitResult, objective: Objective, ending: Ending, words: Wording
) -> ProgrammeFitResult:
    with np.errstate(all="ignore"):
        active, free = _active_set(objective, ending)
        hessian = _dense(_lagrangian_hessian(objective, ending)) if objective.loss_terms else None
        with_errors(fit, objective, *restricted_inverse(objective, fit.x, _dense(active), free, hessian), words)
    return fit


def _active_set(objective: Objective, ending: Ending) -> tuple[Hessian, Mask]:
    """The Jacobian of the rows that bind, and the variables that may move. A bound holds one only if it fixes it."""
    assert objective.programme
    outline, size = objective.programme.outline, objective.layout.size
    jacobian, weights = objective.programme.constraints(ending.z)[1], ending.multipliers
    forces = abs(ending.gradient) + abs(weights) @ abs(jacobian)
    free = ~(ending.gradient + weights @ jacobian > _HELD_SHARE * forces)
    free[:size] = objective.bounds[0] < objective.bounds[1] if objective.bounds else True
    binds = ((weights != 0) | (outline.senses == EQUAL)) & bool(outline.constraints)
    return jacobian[np.flatnonzero(binds)], free


def _lagrangian_hessian(objective: Objective, ending: Ending) -> Hessian:
    """In the user's variables. Along a curved constraint, this is the curvature that the loss has."""
    assert objective.programme
    size = objective.layout.size
    return objective.programme.lagrangian(ending.z, np.r_[ending.multipliers, 1.0])[2][:size, :size]


def _dense(matrix: Hessian) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
