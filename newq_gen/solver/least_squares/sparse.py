"""What stands in for ``Linearisation`` and ``Svd`` where the Jacobian is sparse. This is not translated to C."""

from functools import cached_property

import numpy as np

from ...linalg.arrays import EPSILON, Mask, Rows, Variables, dot, norm
from ...linalg.jacobian import SparseJacobian
from ...linalg.orthogonal import RANK_MARGIN
from ...linalg.pseudoinverse import Factoriser, Pseudoinverse
from ...linalg.sparse import SparseSymmetric
from .linearisation import CONTRACTION

# An ill-conditioned system's residuals sink into their rounding while x is still some way off. Then a step is nearer
# if it leaves this share of the length.
_SHORTER = 0.25


class SparseLinearisation:
    def __init__(self, factoriser: Factoriser, x: Variables, residuals: Rows, jacobian: SparseJacobian) -> None:
        self.factoriser, self.x, self.residuals, self.jacobian = factoriser, x, residuals, jacobian
        self.fun, self.rows = dot(residuals, residuals), len(residuals)
        self.lengths, self.slope = jacobian.column_lengths(), residuals @ jacobian
        self._is_finite = bool(np.isfinite(self.fun) and np.isfinite(self.lengths).all())
        self._inverse: Pseudoinverse | None = None

    def is_finite(self) -> bool:
        return self._is_finite

    def predicted_reduction(self, step: Variables) -> float:
        change = self.jacobian @ step
        return -2 * dot(self.slope, step) - dot(change, change)

    def error(self) -> float:
        return self._error

    def slope_after(self, step: Variables) -> Variables:
        return self.slope + (self.jacobian @ step) @ self.jacobian

    def hessian(self) -> SparseSymmetric:
        gram = self.jacobian.pattern.gram.of(np.sqrt(2.0) * self.jacobian.entries)
        return SparseSymmetric(self.factoriser.elimination, gram)

    def svd(self, scale: Variables, free: Mask) -> "SparseSvd":
        return SparseSvd(self, scale, free)

    def svd_like(self, scale: Variables, free: Mask, similar: "SparseSvd") -> "SparseSvd":
        return SparseSvd(self, scale, free)

    def inverse(self, lengths: Variables) -> Pseudoinverse:
        """Undamped, so that it is the same for every scale."""
        if self._inverse is None or (self._inverse.columns != (lengths > 0)).any():
            self._inverse = Pseudoinverse(self.factoriser, self.jacobian, lengths)
        return self._inverse

    @cached_property
    def _error(self) -> float:
        """The errors of variables that share no row add up in squares."""
        effects = self.lengths * abs(self.x)
        overlapping = np.sqrt(self.jacobian.pattern.longest_row) * norm(effects)
        return EPSILON * (min(effects.sum(), overlapping) + np.sqrt(self.fun))


class SparseSvd:
    """Answers what the descent asks of an SVD, by a factorisation for each damping. It does nothing until asked."""

    def __init__(self, model: SparseLinearisation, scale: Variables, free: Mask) -> None:
        self.free, self._model, self._scale = free, model, scale
        # A column that has faded to a rounding error of its scale counts as dependent.
        shares = np.where(free & (model.lengths > 0) & model.is_finite(), model.lengths / scale, 0.0)
        self._lengths = np.where(
            shares > (RANK_MARGIN + np.sqrt(model.rows)) * EPSILON * shares.max(), model.lengths, 0
        )
        self._damped: tuple[float, Pseudoinverse, Variables] | None = None

    def rank(self) -> int:
        """Where both the columns and the rows are dependent, only a bound from above."""
        columns, rows = int(self._undamped.columns.sum()), self._model.rows
        if self._undamped.has_full_rank():
            return columns
        return rows if rows < columns and self._undamped.has_independent_rows() else min(rows, columns) - 1

    def has_full_rank(self) -> bool:
        return bool((self._undamped.columns == self.free).all()) and self._undamped.has_full_rank()

    def reduction(self) -> float:
        return self._full[1]

    def length(self) -> float:
        return self._full[2]

    def step(self, damping: float) -> Variables:
        return self._with_damping(damping)[1] if damping > 0 else self._full[0]

    def step_for(self, slope: Variables, damping: float) -> Variables:
        return -self._inverse(damping).solve_normal(slope)

    def damped_length(self, damping: float) -> float:
        return norm(self._scale * self.step(damping)) if damping > 0 else self.length()

    def shrinkage(self, damping: float) -> float:
        pull = self._scale * (self._scale * self.step(damping) / self.damped_length(damping))
        return dot(
            pull, self._with_damping(damping)[0].solve_normal(pull) if damping > 0 else -self.step_for(pull, 0.0)
        )

    def is_nearer_than(self, before: "SparseSvd") -> bool:
        is_nearer = self.reduction() < CONTRACTION * before.reduction() or self.length() < _SHORTER * before.length()
        return is_nearer and not (self._rough_rank() < before._rough_rank() and (self.free == before.free).all())

    def _rough_rank(self) -> int:
        return self._undamped.columns.sum() - (not self._undamped.seems_of_full_rank())

    def _inverse(self, damping: float) -> Pseudoinverse:
        if not damping > 0:
            return self._undamped
        return Pseudoinverse(
            self._model.factoriser, self._model.jacobian, self._lengths, np.sqrt(damping) * self._scale
        )

    def _with_damping(self, damping: float) -> tuple[Pseudoinverse, Variables]:
        if self._damped is None or self._damped[0] != damping:
            self._damped = None  # which frees its factors
            inverse = self._inverse(damping)
            self._damped = damping, inverse, -inverse.solve(self._model.residuals, self._model.slope)[0]
        return self._damped[1:]

    @cached_property
    def _undamped(self) -> Pseudoinverse:
        return self._model.inverse(self._lengths)

    @cached_property
    def _full(self) -> tuple[Variables, float, float]:
        solution, image = self._undamped.solve(self._model.residuals, self._model.slope)
        return -solution, dot(image, image), norm(self._scale * solution)
