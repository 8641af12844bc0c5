"""How much of a residual is rounding error. Nothing here depends on the units of a residual or of a variable."""

import numpy as np

from .curvature import EPSILON
from .linearisation import Linearisation, linearisation_at
from .loop import Run

_GOLDEN_FRACTION = 0.6180339887498949
# The moves of the probe grow fourfold, from a few units in the last place to a quarter of x.
_PROBE_RUNGS = 25
_FINE_RUNGS = 13


def linearise(run: Run, x: np.ndarray, weights: np.ndarray | None = None) -> Linearisation:
    run.nfev += 1
    return linearisation_at(run.objective, x, weights)


def within_bounds(run: Run, x: np.ndarray) -> np.ndarray:
    return x if run.objective.bounds is None else np.clip(x, *run.objective.bounds)


def inherited_rounding(model: Linearisation) -> np.ndarray:
    """By how much each residual can change when every variable moves by one unit in the last place."""
    terms = abs(model.jacobian * model.x)
    return EPSILON * np.sum(terms, axis=1, where=np.isfinite(terms))


def measured_rounding(run: Run, model: Linearisation) -> np.ndarray:
    """The rounding error of each residual, where cancellation in the formula hides it from the derivatives.

    Over ever longer moves, a residual's change is compared with the change that its slopes promise. The defect is
    rounding error if the move is tiny and both sides of x show one (a jump in the function shows on one side), or
    if the residual has not changed at all. A residual drops out once its curvature could explain the defect.
    """
    index = np.arange(model.x.size)
    direction = model.x * (-1.0) ** index * (1 + (index + 1) * _GOLDEN_FRACTION % 1) / 2
    scatter, stuck = np.zeros((2, len(model.residuals))), np.zeros(len(model.residuals))
    for side, sign in enumerate((1, -1)):
        near, is_smooth = model, np.ones(len(model.residuals), bool)
        for rung in range(1, _PROBE_RUNGS + 1):
            far = linearise(run, within_bounds(run, model.x + sign * EPSILON * 4.0**rung * direction))
            move = far.x - near.x
            at_x, at_near, at_far = model.jacobian @ move, near.jacobian @ move, far.jacobian @ move
            is_smooth &= abs(at_far - at_x - 4 * (at_near - at_x)) <= abs(model.residuals) / 128
            is_smooth &= np.isfinite(far.residuals)
            if not is_smooth.any():
                break
            defect = np.where(is_smooth, abs(far.residuals - near.residuals - (at_near + at_far) / 2), 0)
            if 1 < rung <= _FINE_RUNGS:  # x may sit in the middle of a jump
                scatter[side] = np.maximum(scatter[side], defect)
            is_stuck = (far.residuals == model.residuals) & (near.residuals == model.residuals)
            stuck = np.maximum(stuck, np.where(is_stuck, defect, 0))
            near = far
    return np.maximum(scatter.min(axis=0), stuck)
