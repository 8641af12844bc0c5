"""Symmetric matrices that are solved with by iterations, for as long as those cost less than a factorisation."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .arrays import Mask, Square, Times, Variables, norm
from .lanczos import ConjugateGradients, Lanczos, Pivots
from .symmetric import Cholesky, Symmetric

# The chance that a random start has so little of some eigenvector that the iteration ends without meeting it.
CHANCE_TO_MISS = 1e-6
# As shares of the norm: an eigenvalue counts as 0 below the first, and as negative below minus the second.
_NULL, _NEGATIVE = 2.0**-43, 2.0**-44
# To show that nothing lies below minus this share, the iteration must tell 0 from CHANCE_TO_MISS times as much.
_MARGIN = 1e-6
_ROUGHLY = 0.1  # a negative eigenvalue is wanted to this share


class Products(NamedTuple):
    """A matrix that need not have been formed. Its diagonal may be an estimate, and its magnitudes a bound."""

    times: Times
    magnitudes_times: Times
    diagonal: Variables
    formed: Callable[[], Symmetric]


class Allowance:
    """How far one solve's iterations may go. Once they have cost more than factorisations would, those take over."""

    accuracy: float  # of a solve, as the error's share of the solution
    has_run_out = False  # and the matrices are factorised from now on
    is_in_doubt = False  # a question about eigenvalues has been left open

    def allows(self, count: int, matrix: "Iterated") -> bool:
        raise NotImplementedError


class Lowest(NamedTuple):
    """The least eigenvalue that an iteration has met, and a shift that makes the matrix positive definite."""

    value: float
    shift: float


class Iterated(Symmetric):
    """W A W, where A is the Hessian at ``x`` of a function whose value there is ``fun``."""

    def __init__(
        self, allowance: Allowance, products: Products, x: Variables, fun: float, weights: Variables | None = None
    ) -> None:
        self.allowance, self.products, self.x, self.fun, self.weights = allowance, products, x, fun, weights
        self._undefined: Mask | None = None
        self._draws, self._has_given_softest = 0, False

    def __matmul__(self, vector: Variables) -> Variables:
        return _through(self.products.times, self.weights, self._undefined, vector)

    def magnitudes_times(self, vector: Variables) -> Variables:
        return _through(self.products.magnitudes_times, self.weights, self._undefined, vector)

    def diagonal(self) -> Variables:
        return self._diagonal

    @property
    def entries(self) -> np.ndarray:  # type: ignore[override]
        return self.direct.entries

    def is_within_reach(self) -> bool:
        return False

    def array(self) -> Square:
        return self.direct.array()

    def scaled(self, weights: Variables) -> Symmetric:
        if self.allowance.has_run_out:
            return self.direct.scaled(weights)
        scaled = Iterated(self.allowance, self.products, self.x, self.fun, weights)
        scaled._undefined = self._undefined
        return scaled

    def drop_undefined(self, gradient: Variables) -> Mask:
        undefined = ~(np.isfinite(gradient) & np.isfinite(self.products.diagonal))
        self._undefined = undefined if undefined.any() else None
        return undefined

    def factor(self, shift: float) -> Cholesky:
        """It stands in for one. Whether it exists is not asked until it is wanted."""
        return _Solves(self, shift)

    @cached_property
    def direct(self) -> Symmetric:
        """The same matrix, formed."""
        formed = self.products.formed()
        formed.drop_undefined(np.where(False if self._undefined is None else self._undefined, np.nan, 0 * self.x))
        return formed if self.weights is None else formed.scaled(self.weights)

    def goes_on(self, lanczos: Lanczos) -> bool:
        return not lanczos.is_exhausted() and self.allowance.allows(len(lanczos.diagonal), self)

    def is_definite(self, shift: float) -> bool:
        pivots = Pivots(self._probe, shift)
        while pivots.follow() and not self._vouches(pivots):
            if not self._probes_further():
                return self.allowance.has_run_out and self.direct.factor(shift).exists()
        return pivots.is_definite

    @cached_property
    def lowest(self) -> Lowest | None:
        """None if the allowance runs out first, and the matrix can be factorised."""
        probe, scale = self._probe, -1.0
        while probe.is_finite():
            if probe.scale > 2 * scale:  # a random vector shows little of a few large eigenvalues
                scale, unit = probe.scale, probe.scale or 1.0
                plain, null, negative, margin = (Pivots(probe, s * unit) for s in (0, -_NULL, _NEGATIVE, _MARGIN))
            if not negative.follow():
                return self._negative(probe)
            if not null.follow() and margin.follow() and self._vouches(margin):
                return Lowest(0.0, _NEGATIVE)
            if null.is_definite and plain.follow() and self._vouches(plain):
                return Lowest(self.least_met(), 0.0)
            if not self._probes_further():
                break
        self.allowance.is_in_doubt |= not self.allowance.has_run_out
        return None if self.allowance.has_run_out else Lowest(0.0, _NEGATIVE)

    def _negative(self, probe: Lanczos) -> Lowest:
        while True:
            (value,), vectors = probe.eigen(1)
            if probe.beside[-1] * abs(vectors[-1, 0]) < -_ROUGHLY * value or not self.goes_on(probe):
                return Lowest(value, max(-2 * value, 2 * _NEGATIVE))
            probe.extend()
            if not probe.is_finite():
                return Lowest(value, -2 * value)

    def softest(self) -> Variables | None:
        """A unit vector of least curvature, unless a product is not finite. Of several, each call finds another."""
        if self._has_given_softest:
            self._draws += 1
            del self._probe, self.lowest
        self._has_given_softest = True
        if not (self.lowest and self._probe.is_finite()):
            return None
        vector = self._probe.combine(self._probe.eigen(1)[1][:, 0])
        return vector / norm(vector)

    def least_met(self) -> float:
        """The least eigenvalue that the questions so far have come upon."""
        return self._probe.eigen(1)[0][0]

    def _vouches(self, pivots: Pivots) -> bool:
        """Whether no eigenvalue lies below minus the shift.

        A residual is p(A) times the start, where p is 1 at minus the shift and has its roots above. So it keeps all
        that the start has of an eigenvector further down, which is a standard normal number.
        """
        return pivots.least_residual < CHANCE_TO_MISS or (self._probe.is_exhausted() and self._probe.is_finite())

    def _probes_further(self) -> bool:
        if self.goes_on(self._probe):
            self._probe.extend()
            if self._probe.is_finite():
                return True
        self.allowance.is_in_doubt |= not self.allowance.has_run_out
        return False

    @cached_property
    def _probe(self) -> Lanczos:
        start = np.random.default_rng(self._draws).standard_normal(self.x.size)
        times = partial(_through, self.products.times, self.weights, self._undefined)  # a cycle would keep the basis
        probe = Lanczos(times, start if self.weights is None else start * (self.weights != 0))
        probe.extend()
        return probe

    @cached_property
    def _diagonal(self) -> Variables:
        diagonal = self.products.diagonal if self.weights is None else self.products.diagonal * self.weights**2
        return diagonal if self._undefined is None else np.where(np.isfinite(diagonal), diagonal, 0.0)


def _through(times: Times, weights: Variables | None, undefined: Mask | None, vector: Variables) -> Variables:
    vector = vector if weights is None else weights * vector
    product = times(vector) if undefined is None else np.where(undefined, 0.0, times(np.where(undefined, 0.0, vector)))
    if weights is not None:
        product *= weights
    return product


class _Solves(Cholesky):
    def __init__(self, matrix: Iterated, shift: float) -> None:
        self._matrix, self._shift = matrix, shift

    def exists(self) -> bool:
        return self._matrix.is_definite(self._shift)

    def solve(self, vector: Variables) -> Variables:
        matrix, allowance = self._matrix, self._matrix.allowance
        if not self.exists():
            return math.nan * vector
        if allowance.has_run_out:
            return self._factor.solve(vector)
        if not (length := norm(vector)) > 0:
            return vector
        steps = ConjugateGradients(Lanczos(matrix.__matmul__, vector), self._shift)
        # The error is at most the residual over the least eigenvalue, and the solution's length at least gain / length.
        least = matrix.least_met() + self._shift
        while abs(steps.residual) * length > allowance.accuracy * least * steps.gain:
            if not (matrix.goes_on(steps.lanczos) and steps.advance()):
                break
        return self._factor.solve(vector) if allowance.has_run_out else steps.solution

    @cached_property
    def _factor(self) -> Cholesky:
        return self._matrix.direct.factor(self._shift)
