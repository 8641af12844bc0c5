"""Three factorisations for least squares on a sparse Jacobian J, with a diagonal ridge D that may be 0.

Each solves (J'J + D) p = J' rows + columns, but only roughly, and may be used on a later Jacobian than its own.
``units`` bring the diagonal of J'J + D to 1, and are 0 for the variables that are held. In them, D is raised to at
least ``shift``.
"""

import numpy as np

from .arrays import EPSILON, Rows, Variables
from .elimination import Elimination
from .jacobian import SparseJacobian, SquarePart
from .lu import EitherInverse
from .patterns import Inverse, with_entries

# The least that is added to the scaled J'J, so that it has a factor whatever its rank; and more, if that is too little.
_GRAM_SHIFTS = 2.0**-48, 2.0**-40
# A matrix that is this nearly symmetric is factorised as if it were.
_ASYMMETRY = 4 * EPSILON


class SquareFactors:
    """Of J itself, so that its condition number is not squared."""

    def __init__(self, part: SquarePart, inverse: EitherInverse) -> None:
        self._part, self._inverse = part, inverse

    def solve(self, jacobian: SparseJacobian, rows: Rows | None, columns: Variables | None) -> Variables:
        part, solution = self._part, np.zeros(jacobian.matrix.shape[1])
        weights = 1.0 if jacobian.weights is None else jacobian.weights[part.rows]
        right = np.zeros(part.rows.size) if rows is None else rows[part.rows]
        if columns is not None:
            right += self._inverse(columns[part.columns], True) / weights
        solution[part.columns] = self._inverse(right / weights, False)
        return solution


class NormalFactors:
    """Cholesky's, of J'J + D. They are the cheapest, and serve while the condition number is below about 1e7."""

    def __init__(self, units: Variables, inverse: Inverse, shift: float) -> None:
        self._units, self._inverse, self.shift = units, inverse, shift

    def solve(self, jacobian: SparseJacobian, rows: Rows | None, columns: Variables | None) -> Variables:
        slope = columns if rows is None else rows @ jacobian if columns is None else rows @ jacobian + columns
        return self._units * self._inverse(self._units * slope)

    def leftover(self, jacobian: SparseJacobian, rows: Rows) -> Rows:
        return rows - jacobian @ self.solve(jacobian, rows, None)


class AugmentedFactors:
    """Of [[a I, J], [J', -D / a]], whose condition number is J's if a is the least singular value (Björck).

    D is at least the square of a cutoff, which damps the singular values that rounding could account for.
    """

    def __init__(self, units: Variables, inverse: EitherInverse, least: float) -> None:
        self._units, self._inverse, self._least, self.shift = units, inverse, least, least * least

    def solve(self, jacobian: SparseJacobian, rows: Rows | None, columns: Variables | None) -> Variables:
        count, size = jacobian.matrix.shape
        top = np.zeros(count) if rows is None else rows
        bottom = np.zeros(size) if columns is None else -self._units * columns / self._least
        return self._units * self._inverse(np.concatenate([top, bottom]), False)[count:]

    def leftover(self, jacobian: SparseJacobian, rows: Rows) -> Rows:
        """r - J p, without the rounding of a long p."""
        return self._least * self._inverse(np.concatenate([rows, 0 * self._units]), False)[: rows.size]


Factors = SquareFactors | NormalFactors | AugmentedFactors


def square_factors(jacobian: SparseJacobian, units: Variables, elimination: Elimination) -> SquareFactors | None:
    """Cholesky's if J is symmetric and definite, of either sign, and else LU."""
    if (part := jacobian.pattern.square_part(units > 0)) is None:
        return None
    entries = jacobian.unweighted.take(part.matrix.data)
    if part.mirror is not None and (abs(entries - jacobian.unweighted[part.mirror]) <= _ASYMMETRY * abs(entries)).all():
        diagonal = with_entries(part.matrix, entries).diagonal()
        sign = np.sign(diagonal[0])
        if (sign * diagonal).min() > 0 and (
            definite := elimination.factor(with_entries(part.matrix, sign * entries), sign * diagonal)
        ):
            return SquareFactors(part, lambda vector, _: sign * definite(vector))
    own = units[part.columns]
    if (inverse := part.pivoting.factor(entries * own[part.matrix.indices])) is None:
        return None
    return SquareFactors(
        part,
        lambda vector, is_transposed: inverse(own * vector, True) if is_transposed else own * inverse(vector, False),
    )


def normal_factors(
    jacobian: SparseJacobian, units: Variables, ridge: Variables | float, elimination: Elimination
) -> NormalFactors | None:
    """``ridge`` is D in these units."""
    pattern = jacobian.pattern
    if not pattern.has_sparse_gram:
        return None
    gram = pattern.gram.of(jacobian.entries * units.take(pattern.columns))
    diagonal = gram.data[pattern.gram.diagonal] + (units == 0)
    for shift in _GRAM_SHIFTS:
        if inverse := elimination.factor(gram, diagonal + np.maximum(ridge, shift)):
            return NormalFactors(units, inverse, shift)
    return None


def augmented_factors(
    jacobian: SparseJacobian, units: Variables, ridge: Variables | float, cutoff: float
) -> AugmentedFactors | None:
    places, pivoting = jacobian.pattern.augmented
    ridge = np.where(units > 0, np.maximum(ridge, cutoff * cutoff), 1.0)
    least, count = np.sqrt(ridge.min()), jacobian.matrix.shape[0]
    entries = np.concatenate(
        [jacobian.entries * units[jacobian.pattern.columns], np.full(count, least), -ridge / least]
    )
    inverse = pivoting.factor(entries[places])
    return AugmentedFactors(units, inverse, least) if inverse else None
