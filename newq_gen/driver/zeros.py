"""Whether a point solves a system of equations, as far as floating point can tell.

No residual counts as zero for being small. It must be within its own rounding error, and not merely fading away.
"""

import numpy as np

from .linearisation import Linearisation
from .loop import Run
from .rounding import linearise, within_bounds

_ROUNDING_MARGIN = 16
UNDERFLOW = 1e-280
# Irrational, so that a probe does not land on another root; above 2, so that it passes a root at zero and rises again.
_FAR = 2.618033988749895


def is_within(model: Linearisation, rounding: np.ndarray) -> bool:
    return bool((abs(model.residuals) <= _ROUNDING_MARGIN * rounding).all())


def has_underflowed(run: Run, model: Linearisation) -> bool:
    """Whether an equation is zero with no slope only because it is too small for floating point, as exp(-1000) is.

    Bisection towards the origin finds where the residual sets in. Max(x, 0) does so with values of ordinary size.
    """
    for row in np.flatnonzero(
        (abs(model.residuals) < UNDERFLOW) & (abs(model.jacobian).max(axis=1) < 1e10 * UNDERFLOW)
    ):
        if model.residuals[row] != 0:
            return True
        inner, outer, onset = 0.0, 1.0, np.inf
        for _ in range(24):
            share = (inner + outer) / 2
            residual = abs(linearise(run, within_bounds(run, share * model.x)).residuals[row])
            if residual == 0:
                outer = share
            else:
                inner, onset = share, residual
        if onset < UNDERFLOW:
            return True
    return False


def holds_farther_on(run: Run, model: Linearisation, first_slopes: np.ndarray) -> bool:
    """Whether some variable solves the equations just as well much farther on, as in tanh(x) = 1.

    The suspects are the variables whose effect has faded since the start, and those that have hardly moved. With
    fewer equations than unknowns, it is no fault for a variable to drop out.
    """
    if len(model.residuals) < model.x.size:
        return False
    travel = abs(model.x - run.start)
    slopes = abs(model.jacobian).max(axis=0)
    suspects = (slopes > 0) & ((slopes < 1e-3 * first_slopes) | (travel <= 0.5 * abs(model.x)))
    for index in np.flatnonzero(suspects & (model.x != 0)):
        for sign in 1, -1:
            x = model.x.copy()
            x[index] += sign * _FAR * max(travel[index], abs(x[index]))
            far = linearise(run, within_bounds(run, x))
            is_no_worse = (abs(far.residuals) <= abs(model.residuals)).all()
            if is_no_worse and abs(far.jacobian[:, index]).max() < slopes[index] / 2:
                return True
    return False
