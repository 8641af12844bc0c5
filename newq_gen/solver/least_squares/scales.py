"""A better start for a fit. A rate that is far too fast has no slope to follow, but the data show its scale."""

import numpy as np

from ...linalg.arrays import EPSILON, Mask, Variables, dot
from .linearisation import SquaresRun, balanced_svd

# A parameter's scale is sought over so many powers of 10. A change counts from this share of the sum of squares.
_DECADES, _CLEAR_SHARE = 16, 1e-3
# A sum of squares less its reduction is known to within this share of it, and residuals to so many rounding errors.
_CANCELLED, _ROUNDINGS = 1e-12, 8


def rescaled_start(run: SquaresRun, nonlinear: Mask) -> Variables:
    """The start, with each of these parameters moved by powers of 10, of either sign, to where the fit has a dip."""
    x, left = run.start, nonlinear
    while left.any():
        own = np.arange(len(x)) == left.argmax()
        for sign in 1.0, -1.0:
            for factor in 0.1, 10.0:
                if (~own | (x == run.start)).all():
                    x = _dip(run, x, own, sign, factor)
        left = left & ~own
    return x


def _dip(run: SquaresRun, origin: Variables, own: Mask, sign: float, factor: float) -> Variables:
    """Where a fall turns straight into a rise, or else the origin. A fall that levels out leads to no fit."""
    x = run.clip(np.where(own, sign * origin, origin))
    fun, has_fallen = _attainable(run, x, own), False
    for _ in range(_DECADES):
        further = run.clip(np.where(own, factor * x, x))
        further_fun = _attainable(run, further, own)
        if further_fun > (1 + _CLEAR_SHARE) * fun or not run.goes_on():
            return x if has_fallen else origin
        x, fun, has_fallen = further, further_fun, further_fun < (1 - _CLEAR_SHARE) * fun
    return origin


def _attainable(run: SquaresRun, x: Variables, pinned: Mask) -> float:
    """The least sum of squares of the linearised model in the other parameters, with its rounding error added."""
    model = run.linearise(x)
    if not model.is_finite():
        return np.inf
    svd = balanced_svd(model, ~pinned & (run.host.lower < run.host.upper))
    left = np.sqrt((1 + _CANCELLED) * model.fun - svd.reduction())
    left += _ROUNDINGS * EPSILON * dot(model.lengths, abs(x + svd.step(0.0)))
    return left * left
