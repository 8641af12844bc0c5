"""The first step of a fit: the parameters that enter linearly, such as amplitudes, go straight to their best values.

Started at 1 for data in thousands, they would grow only as fast as the trust radius. Meanwhile the other parameters
would bend the model out of shape to make up for them.
"""

import math

import numpy as np

from .linearisation import Linearisation, ScaledSvd, movable
from .loop import Point, Run, norm
from .rounding import linearise, within_bounds

# The step must change the model by this many times its size, as a change of sign does, and gain this share of the sum
# of squares. Other steps tend to end in huge amplitudes that cancel.
_LEAST_GROWTH = 1.5
_LEAST_GAIN = 0.1


def amplitude_step(run: Run, model: Linearisation) -> Point | None:
    """``model`` is at the run's point, which has its Hessian."""
    if not model.is_finite():
        return None
    is_linear = linear_parameters(model, run.point.hess, movable(run.objective))
    svd = ScaledSvd(model, model.lengths, is_linear)
    size = norm((model.lengths * model.x)[is_linear])
    if not (math.sqrt(svd.gain) > _LEAST_GROWTH * size and svd.gain > _LEAST_GAIN * model.fun):
        return None
    trial = linearise(run, within_bounds(run, model.x + svd.step(0.0)))
    is_better = trial.fun < model.fun - svd.gain / 2 and trial.is_finite()
    return Point(trial.x, trial.fun, 2 * trial.slope, None) if is_better else None


def linear_parameters(model: Linearisation, hessian: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """A set of parameters among which the Hessian is 2 J'J. Of a product a*b, only a is in it."""
    triangle = model.reduced[:, :-1]
    is_plain = abs(hessian / 2 - triangle.T @ triangle) < 1e-10 * np.outer(model.lengths, model.lengths)
    is_linear = is_free & is_plain.diagonal()
    for index in np.flatnonzero(is_linear):
        is_linear[index] = is_plain[index, :index][is_linear[:index]].all()
    return is_linear
