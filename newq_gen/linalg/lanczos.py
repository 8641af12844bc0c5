"""Lanczos's iteration on a symmetric matrix that is known only by its products with vectors.

The vectors are not made orthogonal again. That delays convergence, and changes no conclusion (Greenbaum, Linear Algebra
Appl. 113, 1989).
"""

import math
from collections.abc import Iterator

import numpy as np

from .arrays import EPSILON, Times, Variables, Vector, dot, norm

_ROOM_FOR_BASIS = 2**23  # numbers; vectors beyond it are made again when they are needed


class Lanczos:
    """The tridiagonal matrix T that A is in the Krylov space of ``start``, one row more with each ``extend``."""

    def __init__(self, times: Times, start: Variables) -> None:
        self._times, self.length = times, norm(start)
        self.diagonal: list[float] = []
        self.beside: list[float] = []  # the last entry joins T to the next vector
        self.scale = 0.0  # about the norm of T
        self.latest, self._next = start, start / self.length
        self._basis = [self._next]

    def extend(self) -> None:
        vector, product = self._next, self._times(self._next)
        if self.beside:
            product -= self.beside[-1] * self.latest
        self.diagonal.append(dot(vector, product))
        product -= self.diagonal[-1] * vector
        self.beside.append(norm(product))
        self.scale = max(self.scale, abs(self.diagonal[-1]) + self.beside[-1])
        if not self.is_exhausted():
            product *= 1 / self.beside[-1]
        self.latest, self._next = vector, product
        if len(self._basis) < max(2, _ROOM_FOR_BASIS // vector.size):
            self._basis.append(product)

    def is_exhausted(self) -> bool:
        """Whether the space is invariant, or a product was not finite."""
        return bool(self.beside) and not EPSILON * self.scale < self.beside[-1] < math.inf

    def is_finite(self) -> bool:
        return math.isfinite(self.diagonal[-1] + self.beside[-1])

    def eigen(self, count: int | None = None) -> tuple[Vector, np.ndarray]:
        """T's lowest eigenvalues, or all, and their eigenvectors as columns."""
        from scipy.linalg import eigh_tridiagonal

        if len(self.diagonal) == 1:
            return np.array(self.diagonal), np.ones((1, 1))
        return eigh_tridiagonal(self.diagonal, self.beside[:-1], False, "i" if count else "a", (0, (count or 1) - 1))

    def combine(self, amounts: Vector) -> Variables:
        """The vector that has these coordinates in the space."""
        total = np.zeros(self.latest.size)
        for amount, vector in zip(amounts, self._vectors(), strict=False):
            total += amount * vector
        return total

    def _vectors(self) -> Iterator[Variables]:
        yield from self._basis
        before, vector = self._basis[-2:]
        for k in range(len(self._basis) - 1, len(self.diagonal)):
            product = self._times(vector)
            product -= self.beside[k - 1] * before
            product -= self.diagonal[k] * vector
            before, vector = vector, product * (1 / self.beside[k])
            yield vector


class Pivots:
    """Elimination on T + shift I, kept up with a Lanczos iteration. Its numbers are those of conjugate gradients."""

    def __init__(self, lanczos: Lanczos, shift: float) -> None:
        self.lanczos, self.shift = lanczos, shift
        self.is_definite, self.count = True, 0
        self.pivot, self.multiplier, self.amount = math.inf, 0.0, 0.0
        self.residual = self.least_residual = lanczos.length  # signed for conjugate gradients, and that of MINRES

    def follow(self) -> bool:
        """Take in T's new rows, and tell whether it is still positive definite."""
        diagonal, beside = self.lanczos.diagonal, self.lanczos.beside
        while self.is_definite and self.count < len(diagonal):
            k, self.count = self.count, self.count + 1
            self.multiplier = beside[k - 1] / self.pivot
            self.pivot = diagonal[k] + self.shift - self.multiplier * beside[k - 1]
            self.is_definite = self.pivot > 0
            if self.is_definite:
                self.amount = self.residual / self.pivot
                self.residual = -self.amount * beside[k]
                both = math.hypot(self.residual, self.least_residual)
                self.least_residual *= abs(self.residual) / both if both else 0.0
        return self.is_definite


class ConjugateGradients(Pivots):
    """Solves (A + shift I) x = start. ``gain`` is x'start, and ``last_gain`` the latest step's part of it."""

    def __init__(self, lanczos: Lanczos, shift: float) -> None:
        super().__init__(lanczos, shift)
        self.solution, self._direction = np.zeros((2, lanczos.latest.size))
        self.gain = self.last_gain = 0.0

    def advance(self) -> bool:
        """One more step, unless it meets curvature that is not positive."""
        self.lanczos.extend()
        if self.follow():
            self._direction *= -self.multiplier
            self._direction += self.lanczos.latest
            self.solution += self.amount * self._direction
            self.last_gain = self.amount * self.amount * self.pivot
            self.gain += self.last_gain
        return self.is_definite
