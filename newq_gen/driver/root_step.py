"""The default method's steps towards a complex root. They depend on ratios of g alone, so its scale is immaterial."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .curvature import EPSILON


class Jet(NamedTuple):
    """g and its first two derivatives at z, as NumPy's numbers, which overflow and divide by zero in silence."""

    z: np.complex128
    g: np.complex128
    slope: np.complex128
    bend: np.complex128


JetAt = Callable[[complex], Jet]


def jet_of(z: complex, g: complex, slope: complex, bend: complex) -> Jet:
    """Where g and g' have both sunk below the normal numbers, their ratio means nothing, and g counts as zero."""
    jet = Jet(*np.array([z, g, slope, bend], complex))
    return jet._replace(g=np.complex128(0)) if abs(jet.g) + abs(jet.slope) < np.finfo(float).tiny else jet


def is_slope_sound(at: JetAt, here: Jet) -> bool:
    """Whether g' predicts g a little way off, so that a vanishing Newton's step shows a simple root.

    It does not in the rounding around a multiple root, nor where g has underflowed.
    """
    length = np.fmin(1e-3 * abs(here.slope) / abs(here.bend), 1e-6 * (abs(here.z) or 1.0))
    if not length > 1e3 * EPSILON * abs(here.z):
        return False
    there = at(here.z + length * (0.6 + 0.8j))
    predicted = (there.z - here.z) * here.slope
    return bool(abs(there.g - here.g - predicted) < abs(predicted) / 100)


def moved(z: complex, step: complex) -> np.complex128:
    """z + step, less any part that is only rounding, so that real roots come out real and zero comes out zero."""
    end, rounding = z + step, 2 * EPSILON * abs(z)
    return np.complex128(
        complex(0 if abs(end.real) <= rounding else end.real, 0 if abs(end.imag) <= rounding else end.imag)
    )


def apparent_order(here: Jet) -> complex:
    """The m of the power c (z - root)^m that matches g here. Newton's step on g/g' is m times that on g."""
    return 1 / (1 - here.g / here.slope * (here.bend / here.slope))


def reflected_root_step(here: Jet) -> complex:
    """New Q-Newton's step on |g|^2, never longer than Newton's on g.

    With w = g'/g and s = g''/g, the Hessian is a multiple of one with the eigenvalues |w|^2 + |s| and |w|^2 - |s|.
    """
    w, s = here.slope / here.g, here.bend / here.g
    unit = max(abs(w), np.sqrt(abs(s)))
    w, s = w / unit, s / unit / unit
    axis = np.exp(-0.5j * np.angle(s + 0.0))
    gradient = (w * axis).conjugate()
    square = abs(w) ** 2
    along = -gradient.real / (square + abs(s))
    across = -gradient.imag / max(abs(s) - square, square)
    # For a real g the real axis can be a ridge, which the gradient alone never leaves.
    if abs(s) > square and abs(across) < abs(along) / 2:
        across = abs(along) / 2 if across >= -1e-9 * abs(along) else -abs(along) / 2
    return complex(along, across) * axis / unit


def backtracked(at: JetAt, here: Jet, step: complex) -> Jet | None:
    """The first of z + step, z + step/2, ... at which |g| is lower. Much shorter steps would creep along a cut."""
    for _ in range(12):
        if not EPSILON * abs(here.z) / 4 < abs(step) < np.inf:
            break
        if abs((there := at(moved(here.z, step))).g) < abs(here.g):
            return there
        step /= 2
    return None
