"""The moments of g'/g around a box, by Gauss-Legendre quadrature on panels that are halved as needed."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .box import Box
from .moments import EPSILON, Holomorphic

MOMENTS = 16
NODES, WEIGHTS = legendre.leggauss(24)
# The last Legendre coefficients of a panel's integrand show whether its nodes resolve it.
TAIL = legendre.legvander(NODES, 23)[:, -2:] * WEIGHTS[:, None] * 23
RESOLVED = 1e-9
# Corners and midpoints, anticlockwise and back to the first, as fractions of the width and of the height.
ACROSS = np.array([0, 0.5, 1, 1, 1, 0.5, 0, 0, 0])
UP = np.array([0, 0, 0, 0.5, 1, 1, 1, 0.5, 0])


def power_sums(weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Σ weight·point^k for each moment. It avoids BLAS, whose threads cost more than so thin a product."""
    return np.einsum("p,pk->k", weights, np.vander(points, MOMENTS, increasing=True))


class Boundary(NamedTuple):
    """Moments in the coordinate (z - centre) / radius, and a bound on their error."""

    moments: np.ndarray
    error: float


class Flaw(NamedTuple):
    """A place where g'/g cannot be integrated, and what g does there."""

    place: complex
    cause: str


def integrate(function: Holomorphic, box: Box, finest: float, most_panels: int) -> Boundary | Flaw:
    """The box's moments, or the flaw that remains when panels get as short as ``finest`` or too many."""
    corners = box.at(ACROSS, UP)
    starts, ends = corners[:-1], corners[1:]
    parent_defect, lingered = np.full(8, np.inf), np.zeros(8, int)
    moments, error = np.zeros(MOMENTS, complex), 0.0
    while True:
        half = (ends - starts)[:, None] / 2
        z = np.hstack([starts[:, None] + half * (1 + NODES), starts[:, None], ends[:, None]])
        g, slope, _ = function(z)
        integrand = half * slope[:, :-2] / g[:, :-2]
        weighted = integrand * WEIGHTS
        # The integral must be the change in log g. This also sees what g'/g hides: jumps, and noise in g.
        mismatch = abs(np.exp(weighted.sum(axis=1)) * (g[:, -2] / g[:, -1]) - 1)
        if (
            not np.isfinite(tail := abs(np.einsum("pn,nk->pk", integrand, TAIL)).max(axis=1)).all()
            or not g[:, -2].all()
        ):
            return _unusable_value(z, g, slope)
        defect = np.fmax(tail, np.where(np.isnan(mismatch), np.inf, mismatch))

        # Halving cures neither half of a noisy panel, whereas a singularity troubles only one of them for long.
        lingers = (defect > parent_defect / 16) & (defect < 1e-2)
        lingered = np.where(lingers & np.roll(lingers, len(lingers) // 2), lingered + 1, 0)
        noisy = lingered >= 2
        size = abs(weighted).sum(axis=1)
        done = noisy | (defect < RESOLVED * size + 100 * EPSILON)

        scaled = (z[done, :-2].ravel() - box.centre) / box.radius
        moments += power_sums(weighted[done].ravel(), scaled)
        rounding = EPSILON * size * (10 + abs(box.centre) / box.radius)
        error += float(np.sum((np.where(noisy, defect, mismatch) + rounding)[done]))
        if done.all():
            return Boundary(moments / (2j * np.pi), error) if error < 0.05 else Flaw(box.centre, "is lost in rounding")

        starts, ends, defect, lingered = starts[~done], ends[~done], defect[~done], lingered[~done]
        middles = (starts + ends) / 2
        if len(starts) > most_panels:
            return Flaw(middles[defect.argmax()], "varies too fast or is lost in rounding")
        if (spent := abs(ends - starts) < np.maximum(finest, 100 * EPSILON * abs(middles))).any():
            return Flaw(middles[spent.argmax()], "has a branch cut or another singularity")
        starts, ends = np.concatenate([starts, middles]), np.concatenate([middles, ends])
        parent_defect, lingered = np.tile(defect, 2), np.tile(lingered, 2)


def _unusable_value(z: np.ndarray, g: np.ndarray, slope: np.ndarray) -> Flaw:
    if (infinite := ~(np.isfinite(g) & np.isfinite(slope))).any():
        return Flaw(z[infinite][0], "overflows or is undefined")
    return Flaw(z.flat[abs(g).argmin()], "underflows or rounds to zero")
