"""A holomorphic function at a point, and the bound on its rounding error there."""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import EPSILON, Variables
from ..run import Run

# Below this, ratios lose their digits.
_SMALLEST_NORMAL = 2.0**-1022
# g counts as zero within this many times the bound on its rounding error.
_ROOT_MARGIN = 4


class Jet(NamedTuple):
    z: complex
    g: complex
    slope: complex
    bend: complex


class ComplexRun(Run):
    def jet(self, z: complex) -> Jet:
        self.nfev += 1
        g, slope, bend = self.host.holomorphic(z)
        return Jet(z, g, slope, bend)

    def error(self, jet: Jet) -> float:
        """What rounding, in the formula and in z, may leave of g at a root."""
        inherited = EPSILON * abs(jet.z) * abs(jet.slope)
        bound = super().rounding(self.place(jet.z)) + (inherited if np.isfinite(inherited) else 0.0)
        return _ROOT_MARGIN * (bound + _SMALLEST_NORMAL)

    def rounding(self, x: Variables) -> float:
        bound = super().rounding(x)
        total = bound * (2 * np.sqrt(self.host.value(x)) + bound)
        return total if np.isfinite(total) else 0.0

    def place(self, z: complex) -> Variables:
        return np.where(np.arange(len(self.x)) == 0, z.real, z.imag)


def number(real: float, imaginary: float) -> complex:
    """As NumPy's, which overflows and divides by zero in silence."""
    return np.complex128(complex(real, imaginary))


def turned(turns: float) -> complex:
    return number(np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns))


def moved(z: complex, step: complex) -> complex:
    """z + step, less any part that is only rounding, so that real roots come out real and zero comes out zero."""
    end, rounding = z + step, 2 * EPSILON * abs(z)
    return number(0.0 if abs(end.real) <= rounding else end.real, 0.0 if abs(end.imag) <= rounding else end.imag)
