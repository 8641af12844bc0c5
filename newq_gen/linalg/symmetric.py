"""Symmetric matrices as the solver sees them. This is the dense kind, and ``sparse`` has the other."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import numpy as np

from .arrays import EPSILON, Mask, Square, Variables, dot, norm, reserve

# Lanczos's iteration takes at most this many steps.
KRYLOV_SIZE = 12
Ritz = Annotated[np.ndarray, KRYLOV_SIZE]
RitzVectors = Annotated[np.ndarray, KRYLOV_SIZE, KRYLOV_SIZE]
KrylovBasis = Annotated[np.ndarray, "n", KRYLOV_SIZE]
_LARGEST_REORTHOGONALISED = 2000
_TRIANGLE_BLOCK = 48


class Cholesky:
    """The factorisation of a matrix, which exists if that is positive definite."""

    DOUBLES = "n * n + 1"

    def __init__(self, inverse: Callable[[Variables], Variables] | None) -> None:
        self._inverse = inverse

    def exists(self) -> bool:
        return self._inverse is not None

    def solve(self, vector: Variables) -> Variables:
        return self._inverse(vector) if self._inverse else np.nan * vector


class Symmetric:
    DOUBLES = "n * n"

    def __init__(self, entries: np.ndarray) -> None:
        self.entries = entries

    def __matmul__(self, vector: Variables) -> Variables:
        return self.entries @ vector

    def magnitudes_times(self, vector: Variables) -> Variables:
        return self._magnitudes @ vector

    def diagonal(self) -> Variables:
        return self.entries.diagonal()

    def is_within_reach(self) -> bool:
        """Whether ``array``, ``eigen`` and ``solve`` may be called."""
        return True

    def array(self) -> Square:
        return self.entries

    def scaled(self, weights: Variables) -> "Symmetric":
        """W A W. Weight 0 holds a variable: its row is the identity's."""
        entries = weights[:, None] * self.entries * weights
        entries.flat[:: weights.size + 1] += weights == 0
        return Symmetric(entries)

    def drop_undefined(self, gradient: Variables) -> Mask:
        """Put 0 in place of the entries that are not finite, and tell which variables lack a derivative."""
        undefined = ~(np.isfinite(gradient) & np.isfinite(self.diagonal()))
        if (faults := ~np.isfinite(self.entries)).any():
            self.entries = np.where(faults, 0.0, self.entries)
            undefined |= faults @ ~undefined
        return undefined

    def factor(self, shift: float) -> Cholesky:
        """Of A + shift I."""
        shifted = self.entries.copy()
        shifted.flat[:: len(shifted) + 1] += shift
        reserve(shifted, 2)
        try:
            lower = np.linalg.cholesky(shifted)
        except np.linalg.LinAlgError:
            return Cholesky(None)
        return Cholesky(_substitution(lower) if np.isfinite(lower[-1, -1]) else None)

    def eigen(self) -> tuple[Variables, Square]:
        """The eigenvalues, in no order, and the eigenvectors as columns."""
        reserve(entries := self.array(), 4)
        return np.linalg.eigh(entries)

    def solve(self, vector: Variables) -> tuple[bool, Variables]:
        """Whether A is invertible, and the solution by elimination with partial pivoting."""
        reserve(entries := self.array(), 1)
        try:
            return True, np.linalg.solve(entries, vector)
        except np.linalg.LinAlgError:
            return False, vector

    def lanczos(self, first: Variables) -> tuple[KrylovBasis, Ritz, RitzVectors, Ritz]:
        """A basis of a unit vector's Krylov space, A's eigenvalues and eigenvectors there, and their residuals."""
        basis = np.empty((min(first.size, KRYLOV_SIZE), first.size))
        tridiagonal = np.zeros((len(basis), len(basis)))
        basis[0] = first
        for k in range(len(basis)):
            product = self @ basis[k]
            tridiagonal[k, k] = dot(basis[k], product)
            recent = slice(max(k - 1, 0), k + 1)
            product -= np.einsum("k,ki", tridiagonal[k, recent], basis[recent])
            if first.size <= _LARGEST_REORTHOGONALISED:
                product -= (basis[: k + 1] @ product) @ basis[: k + 1]
            remainder = norm(product)
            if k + 1 == len(basis) or not remainder > 4 * EPSILON:
                break
            tridiagonal[k + 1, k] = tridiagonal[k, k + 1] = remainder
            np.divide(product, remainder, out=basis[k + 1])
        values, vectors = np.linalg.eigh(np.nan_to_num(tridiagonal[: k + 1, : k + 1]))
        return basis[: k + 1].T, values, vectors, remainder * vectors[-1]

    @cached_property
    def _magnitudes(self) -> np.ndarray:
        return abs(self.entries)


def _substitution(lower: np.ndarray) -> Callable[[Variables], Variables]:
    """Solves with L L'. NumPy has no triangular solver, so the small diagonal blocks are inverted."""
    # LAPACK's elimination leaves an upper triangle as it is, where it would exchange the rows of a lower one.
    blocks = [slice(first, first + _TRIANGLE_BLOCK) for first in range(0, len(lower), _TRIANGLE_BLOCK)]
    inverses = [np.linalg.inv(lower[block, block].T) for block in blocks]

    def solve_factored(vector: Variables) -> Variables:
        y = vector.copy()
        for block, inverse in zip(blocks, inverses, strict=True):
            y[block] = (y[block] - lower[block, : block.start] @ y[: block.start]) @ inverse
        for block, inverse in zip(blocks[::-1], inverses[::-1], strict=True):
            y[block] = inverse @ (y[block] - y[block.stop :] @ lower[block.stop :, block])
        return y

    return solve_factored
