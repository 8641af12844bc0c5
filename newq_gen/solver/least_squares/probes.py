"""Evidence for a minimum where Gauss-Newton steps on a sparse Jacobian have converged.

Where the Hessian is only semi-definite, ``Survey`` goes by Newton's steps. But each of those takes a Hessian, which has
half the digits of J. Where a probe here finds no evidence, the general verdict is still to come.
"""

from typing import Any

import numpy as np

from ...linalg.arrays import Variables, dot, norm
from ..minimise.curvature import generic
from ..minimise.descent import RUNAWAY, has_outgrown_start
from ..minimise.survey import NEARBY
from ..run import Point
from .fit import CLEAR_CURVATURE
from .gauss_newton import GaussNewton

# Back onto a curved floor, Gauss-Newton takes a few steps. It is given up after these.
_STEPS_TO_FLOOR = 20
# In units of their rounding, how far the residuals are pushed in every direction, and how near they must come back.
_PUSH, _BACK = 1e5, 10
# Each step on the way back must leave at most this share of the distance.
_SLOWEST_RETURN = 0.9


def is_regular_minimum(descent: GaussNewton, point: Point) -> bool:
    """Whether the Hessian is clearly definite, and Newton's step would gain no more than the noise."""
    weights = np.where(descent.svd.free, 1 / descent.model.lengths, 0.0)
    if (descent.svd.free & point.undefined).any():
        return False
    gradient = np.where(descent.svd.free, weights * point.jac, 0.0)
    return dot(gradient, point.hess.scaled(weights).factor(-CLEAR_CURVATURE).solve(gradient)) / 2 <= descent.noise()


def has_level_profile(descent: Any) -> bool:
    """Whether the value stays level along J's null space, once the other variables have settled."""
    model, svd, run = descent.model, descent.svd, descent.run
    if has_outgrown_start(run, model.x, RUNAWAY):
        return False
    # A variable that is near 0 counts as having the others' usual effect.
    effects = model.lengths * abs(model.x)
    sizes = np.maximum(effects, norm(effects) / np.sqrt(effects.size) or model.lengths) / model.lengths

    def extent(move: Variables) -> float:
        return np.where(move != 0, abs(move) / sizes, 0.0).max()

    # A plateau, unlike a family of minima, rises on the way back to the start.
    direction, back = svd.null_direction(), svd.null_part(np.where(svd.free, run.start - model.x, 0.0))
    move = NEARBY * direction / extent(direction)
    return all(_is_level_at(descent, each) for each in [move, -move, *[back] * bool(extent(back) > NEARBY)])


def _is_level_at(descent: Any, move: Variables) -> bool:
    run, here = descent.run, descent.model
    noise = descent.noise() + 2 * run.rounding(here.x)
    with run.host.frozen_at(here.x):
        other = GaussNewton(run, run.linearise(run.clip(here.x + move)))
        for _ in range(_STEPS_TO_FLOOR):
            if other.svd.reduction() <= other.noise() or not (run.goes_on() and other.advance()):
                break
    end = other.model.x
    is_away = norm(here.lengths * (end - here.x)) > norm(here.lengths * move) / 2
    is_settled = other.svd.reduction() <= noise + other.noise()
    return is_away and is_settled and abs(run.value(end) - here.fun) <= noise + other.noise() + 2 * run.rounding(end)


def is_attracting(descent: Any) -> bool:
    """Whether Gauss-Newton steps come back from a push in every direction at once.

    Each multiplies the distance by I - (2 J'J)^-1 H, which contracts only if the Hessian H is positive definite.
    """
    model, run = descent.model, descent.run
    unit, before = model.error() + np.sqrt(descent.svd.reduction()), np.inf
    x = run.clip(model.x + descent.svd.step_against(generic(np.full(model.rows, _PUSH * unit), 0)))
    while (distance := norm(model.jacobian @ (x - model.x))) < before and run.goes_on():
        if distance <= _BACK * unit:
            return before < np.inf
        step = run.linearise(x).svd(descent.scale, descent.svd.free).step(0.0)
        x, before = run.clip(x + step), _SLOWEST_RETURN * distance
    return False
