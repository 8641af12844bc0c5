"""A rectangle in the complex plane."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..layout import as_numbers


class Box(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float

    @classmethod
    def checked(cls, given: Sequence[float]) -> "Box":
        """The user's (re_min, re_max, im_min, im_max)."""
        sides = as_numbers(given, "the box")
        if sides.shape != (4,) or not np.isfinite(sides).all():
            raise ProblemError(f"the box must be four finite numbers (re_min, re_max, im_min, im_max), not {given!r}")
        box = cls(*sides.tolist())
        if box.shorter_side <= 0:
            raise ProblemError(f"the box {tuple(box)} is empty: it needs re_min < re_max and im_min < im_max")
        if not np.isfinite(box.radius):
            raise ProblemError(f"the box {tuple(box)} is too large for floating point")
        return box

    @property
    def centre(self) -> complex:
        return complex(self.left + self.right, self.bottom + self.top) / 2

    @property
    def radius(self) -> float:
        return float(np.hypot(self.right - self.left, self.top - self.bottom)) / 2

    @property
    def shorter_side(self) -> float:
        return min(self.right - self.left, self.top - self.bottom)

    def at(self, across: np.ndarray, up: np.ndarray) -> np.ndarray:
        """The points at these fractions of the width and of the height."""
        return (1 - across) * self.left + across * self.right + 1j * ((1 - up) * self.bottom + up * self.top)

    def depth(self, z: np.ndarray | complex) -> np.ndarray:
        """How far inside each point lies; negative outside."""
        return np.min([z.real - self.left, self.right - z.real, z.imag - self.bottom, self.top - z.imag], axis=0)

    def grown(self, margin: float) -> "Box":
        return Box(self.left - margin, self.right + margin, self.bottom - margin, self.top + margin)

    def split(self, fraction: float) -> tuple["Box", "Box"]:
        """Two boxes, from a cut across the longer side."""
        if self.right - self.left >= self.top - self.bottom:
            cut = self.left + fraction * (self.right - self.left)
            return self._replace(right=cut), self._replace(left=cut)
        cut = self.bottom + fraction * (self.top - self.bottom)
        return self._replace(top=cut), self._replace(bottom=cut)
