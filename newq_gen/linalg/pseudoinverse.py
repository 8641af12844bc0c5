"""Least squares on a sparse Jacobian of any shape, rank and condition, with what an SVD would tell of it.

Factors are tried in the order of their cost, and none is taken on trust. Iterative refinement on J itself corrects
their solutions, and refinement on a zero right side, from a generic vector, tests them: the vector dies away if J has
full rank, turns into a null vector if it has not, and does neither if the factors have too few digits to tell.
"""

from enum import Enum

import numpy as np

from .arrays import EPSILON, Mask, Rows, Variables, dot, norm
from .elimination import Elimination
from .factors import AugmentedFactors, Factors, NormalFactors, augmented_factors, normal_factors, square_factors
from .jacobian import SparseJacobian
from .orthogonal import RANK_MARGIN

# A solution is refined until its image is right to this share. The next step of the descent corrects the rest.
ACCURACY, _MOST_REFINEMENTS = 1e-4, 16
# A refinement must leave at most this share of the error; with an earlier Jacobian's factors, the second.
_SLOWEST, _SLOWEST_INHERITED = 0.25, 0.1
# Where the image is within the first share of the residuals, the descent converges only linearly. Inherited factors
# then need no refinement, if they were right to the second share for the last step and are so along this one.
_LATE, _NEAR_ENOUGH = 1e-2, 3e-2
# A generic vector, whose entries are about 1, has died away at this length. It is the chance of a wrong rank, too.
_GONE = 1e-6
# The largest singular value is taken to be this, as it is where four columns of length 1 are alike.
_LARGEST_SINGULAR = 2.0


class _Source(Enum):
    """Where factors come from, in the order in which they are tried."""

    INHERITED = 0
    SQUARE = 1
    NORMAL = 2
    AUGMENTED = 3
    NOWHERE = 4


class Factoriser:
    """What the factorisations of one solve share. The latest that showed full rank often serves the next steps too."""

    def __init__(self, elimination: Elimination) -> None:
        self.elimination = elimination
        self.latest: tuple[object, Mask, Factors] | None = None  # with the pattern and the columns that it is for
        self.latest_error = 1.0  # the share by which it was off when a later Jacobian last refined its solution
        self.first_length = 0.0  # of the residuals that it first solved for


class Pseudoinverse:
    """Gives the shortest p, with J's columns scaled to length 1, that minimises |J p - r|^2 + |damping p|^2."""

    def __init__(
        self, factoriser: Factoriser, jacobian: SparseJacobian, lengths: Variables, damping: Variables | None = None
    ) -> None:
        """``lengths`` are those of J's columns, and 0 for the variables that are held."""
        self._factoriser, self._jacobian, self._damping = factoriser, jacobian, damping
        self.columns = lengths > 0
        self._sizes = lengths if damping is None else np.hypot(lengths, damping) * self.columns
        self._units = np.where(self.columns, 1 / self._sizes, 0.0)
        self.cutoff = (RANK_MARGIN + np.sqrt(jacobian.matrix.shape[0])) * EPSILON * _LARGEST_SINGULAR
        self.null_vector: Variables | None = None  # a generic one, in the scaled variables
        self._error = 1.0  # at most this share of a first solution is wrong
        self._is_tested = False
        self._choose(_Source.INHERITED if self.columns.any() else _Source.NOWHERE)

    def solve(self, residuals: Rows, slope: Variables) -> tuple[Variables, Rows]:
        """p and J p, where ``slope`` is J' r."""
        length, factoriser = norm(residuals), self._factoriser
        # On the way to a root at 0 no rounding ends the descent, and old factors would converge only linearly.
        if self._source is _Source.INHERITED and length < EPSILON * factoriser.first_length:
            self._choose(_Source.SQUARE)
        while True:
            if self._source is not _Source.INHERITED:
                factoriser.first_length = length
            if isinstance(self._factors, NormalFactors):
                found = self._refined(None, slope, _LATE * length)
            else:
                found = self._refined(self._reachable(residuals), None)
            if found:
                return found

    def solve_normal(self, slope: Variables) -> Variables:
        """p for residuals that are known only by J' r."""
        in_range = self._sizes * (self._sizes * self.shortest(self._units * (self._units * slope)))
        while True:
            if found := self._refined(None, in_range):
                return found[0]

    def has_full_rank(self) -> bool:
        """In the columns. Inherited factors are put to the test only now."""
        if self._source is _Source.INHERITED and not self._is_tested and not self._probe():
            self._choose(_Source.SQUARE)
        self._is_tested = True
        return self.seems_of_full_rank()

    def seems_of_full_rank(self) -> bool:
        return self.null_vector is None and (self._factors is not None or not self.columns.any())

    def has_independent_rows(self) -> bool:
        """For a matrix that has a null vector."""
        if not isinstance(self._factors, NormalFactors | AugmentedFactors):
            return False
        jacobian, before = self._jacobian, np.inf
        rows = self._factors.leftover(jacobian, jacobian.pattern.generic[: jacobian.matrix.shape[0]])
        while _GONE <= (length := norm(rows)) <= _SLOWEST * before:
            rows, before = self._factors.leftover(jacobian, rows), length
        return length < _GONE

    def _choose(self, first: _Source) -> None:
        for self._source in list(_Source)[first.value :]:
            self._error, self.null_vector = 1.0, None
            self._factors = self._factorise()
            if self._factors and (self._source is _Source.INHERITED or self._probe()):
                break
        if self._damping is None and self._factors and self._source is not _Source.INHERITED:
            heirloom = self._jacobian.pattern, self.columns, self._factors
            self._factoriser.latest, self._factoriser.latest_error = heirloom if self.null_vector is None else None, 1.0

    def _factorise(self) -> Factors | None:
        jacobian, units, factoriser = self._jacobian, self._units, self._factoriser
        ridge = 0.0 if self._damping is None else (units * self._damping) ** 2
        match self._source:
            case _Source.INHERITED if self._damping is None and factoriser.latest:
                pattern, columns, factors = factoriser.latest
                return factors if pattern is jacobian.pattern and (columns == self.columns).all() else None
            case _Source.SQUARE if self._damping is None:
                factoriser.latest = None  # which frees its memory
                return square_factors(jacobian, units, factoriser.elimination)
            case _Source.NORMAL:
                return normal_factors(jacobian, units, ridge, factoriser.elimination)
            case _Source.AUGMENTED:
                return augmented_factors(jacobian, units, ridge, self.cutoff)
        return None

    def _probe(self) -> bool:
        """Whether the factors can tell the rank. If that is short, they leave a null vector."""
        if self._source is _Source.SQUARE:
            return self._is_invertible()
        vector, before = self._units * self._jacobian.pattern.generic[: self._units.size], np.inf
        length = norm(self._sizes * vector)
        for count in range(4 * _MOST_REFINEMENTS):
            image = self._jacobian @ vector
            height = self._height(vector, image)
            if height <= self.cutoff * length or not height <= _SLOWEST * before:
                break
            vector, before = self._softened(vector, image), height
            length = norm(self._sizes * vector)
            self._error = min(length, 1.0) if count == 0 else self._error
            if length < _GONE:
                return True
        is_null = height <= self.cutoff * length and self._source is not _Source.INHERITED
        # The last resort has a cutoff, so what it cannot resolve is null.
        if is_null or self._source is _Source.AUGMENTED:
            self.null_vector = self._sizes * vector
        return self.null_vector is not None

    def _is_invertible(self) -> bool:
        """By inverse iteration for the least singular value, unless its first half step leaves no doubt."""
        assert self._factors
        jacobian, sizes = self._jacobian, self._sizes
        vector = sizes * self._factors.solve(jacobian, jacobian.pattern.generic[: jacobian.matrix.shape[0]], None)
        condition = norm(vector)
        if not RANK_MARGIN * EPSILON * condition < _GONE:
            condition = np.sqrt(norm(sizes * self._factors.solve(jacobian, None, sizes * vector / condition)))
        self._error = RANK_MARGIN * EPSILON * condition
        return self._error < 1

    def _height(self, vector: Variables, image: Rows) -> float:
        return norm(image) if self._damping is None else np.hypot(norm(image), norm(self._damping * vector))

    def _softened(self, vector: Variables, image: Rows) -> Variables:
        """One refinement towards J p = 0."""
        assert self._factors
        pull = None if self._damping is None else self._damping * (self._damping * vector)
        return vector - self._factors.solve(self._jacobian, image, pull)

    def _refined(
        self, rows: Rows | None, columns: Variables | None, late: float = 0.0
    ) -> tuple[Variables, Rows] | None:
        """For one of the two kinds of right side. None if inherited factors are too far off, and have been replaced."""
        jacobian, factors, damping = self._jacobian, self._factors, self._damping
        if factors is None:
            return 0 * self._units, np.zeros(jacobian.matrix.shape[0])
        solution = factors.solve(jacobian, rows, columns)
        image, share = jacobian @ solution, 1.0
        if self._error <= ACCURACY or not solution.any():
            return self.shortest(solution), image
        if is_inherited := self._source is _Source.INHERITED:
            # Along the solution itself, the error shows at no cost.
            squares = dot(image, image)
            miss = abs((dot(solution, columns) if columns is not None else dot(image, np.asarray(rows))) / squares - 1)
            if not miss <= _SLOWEST_INHERITED:
                self._choose(_Source.SQUARE)
                return None
            if max(miss, self._factoriser.latest_error) <= _NEAR_ENOUGH and squares < late * late:
                return solution, image
        for count in range(_MOST_REFINEMENTS):
            pull = columns if damping is None else (0 if columns is None else columns) - damping * (damping * solution)
            correction = factors.solve(jacobian, -image if rows is None else rows - image, pull)
            change = jacobian @ correction
            before, share = share, self._height(correction, change) / self._height(solution, image)
            if is_inherited and not share <= _SLOWEST_INHERITED * before:
                self._choose(_Source.SQUARE)
                return None
            if is_inherited and count == 0:
                self._factoriser.latest_error = share if squares < late * late else 1.0
            if not share < before:
                break
            solution, image = solution + correction, image + change
            if share * share <= ACCURACY * before:
                break
        return self.shortest(solution), image

    def shortest(self, solution: Variables) -> Variables:
        """Without its part in the null space, where the factors magnify rounding errors."""
        if self.null_vector is None or not isinstance(self._factors, NormalFactors | AugmentedFactors):
            return solution
        jacobian, sizes = self._jacobian, self._sizes
        least = ACCURACY * self._height(solution, jacobian @ solution)
        for _ in range(_MOST_REFINEMENTS):
            # s (J'J + s)^-1 keeps the null part, and a little of the rest, which refinement then takes out.
            part = self._factors.solve(jacobian, None, self._factors.shift * sizes * (sizes * solution))
            before = np.inf
            while least < (height := self._height(part, image := jacobian @ part)) < before / 2:
                part, before = self._softened(part, image), height
            solution = solution - part
            if not norm(sizes * part) > _NEAR_ENOUGH * norm(sizes * solution):
                break
        return solution

    def _reachable(self, residuals: Rows) -> Rows:
        """The part that J can produce. Divided by the square of a cutoff, rounding would make much of the rest."""
        if self.null_vector is None or not isinstance(self._factors, AugmentedFactors):
            return residuals
        before = np.inf
        for _ in range(_MOST_REFINEMENTS):
            leftover = self._factors.leftover(self._jacobian, residuals)
            residuals, length = residuals - leftover, norm(leftover)
            if not self.cutoff * norm(residuals) < length < before / 2:
                break
            before = length
        return residuals
