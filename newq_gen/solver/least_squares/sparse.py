"""What stands in for ``Linearisation`` and ``Svd`` where the Jacobian is sparse. This is not translated to C."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import EPSILON, Mask, Rows, Variables, dot, norm
from ...linalg.jacobian import SparseJacobian
from ...linalg.orthogonal import RANK_MARGIN
from ...linalg.pseudoinverse import ACCURACY, Factoriser, Pseudoinverse
from ...linalg.sparse import SparseSymmetric
from .linearisation import CONTRACTION

# An ill-conditioned system's residuals sink into their rounding while x is still some way off. Then a step is nearer
# if it leaves this share of the length.
_SHORTER = 0.25


class SparseLinearisation:
    def __init__(
        self, factoriser: Factoriser, x: Variables, fun: float, residuals: Rows, jacobian: SparseJacobian
    ) -> None:
        self.factoriser, self.x, self.residuals, self.jacobian = factoriser, x, residuals, jacobian
        self.fun, self.rows = fun, len(residuals)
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

    def inexactness(self) -> float:
        return ACCURACY

    def slope_after(self, step: Variables) -> Variables:
        return self.slope + (self.jacobian @ step) @ self.jacobian

    def hessian(self) -> SparseSymmetric:
        gram = self.jacobian.pattern.gram.of(np.sqrt(2.0) * self.jacobian.entries)
        return SparseSymmetric(self.factoriser.elimination, gram)

    def svd(self, scale: Variables, free: Mask) -> "SparseSvd":
        return SparseSvd(self, scale, free, self.lengths)

    def svd_like(self, scale: Variables, free: Mask, similar: "SparseSvd") -> "SparseSvd":
        return SparseSvd(self, scale, free, np.maximum(self.lengths, similar.peaks))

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


class _FullStep(NamedTuple):
    step: Variables
    reduction: float
    length: float


class SparseSvd:
    """Answers what the descent asks of an SVD, by a factorisation for each damping. It does nothing until asked."""

    def __init__(self, model: SparseLinearisation, scale: Variables, free: Mask, peaks: Variables) -> None:
        """``peaks`` are the greatest lengths that the columns have had."""
        self.free, self.peaks, self._model, self._scale = free, peaks, model, scale
        # A column that has faded to a rounding error, while others have not, counts as dependent.
        shares = np.where(free & (model.lengths > 0) & model.is_finite(), model.lengths / peaks, 0.0)
        least = (RANK_MARGIN + np.sqrt(model.rows)) * EPSILON * shares.max()
        self._lengths = np.where(shares > least, model.lengths, 0.0)
        self._inverse: Pseudoinverse | None = None
        self._full_step: _FullStep | None = None
        # The latest factors and step, and what has been learnt of each damping.
        self._damped: tuple[float, Pseudoinverse] | None = None
        self._step: tuple[float, Variables] | None = None
        self._damped_lengths: dict[float, float] = {}
        self._shrinkages: dict[float, float] = {}

    def rank(self) -> int:
        """Where both the columns and the rows are dependent, only a bound from above."""
        columns, rows = int(self._undamped.columns.sum()), self._model.rows
        if self._undamped.has_full_rank():
            return columns
        return rows if rows < columns and self._undamped.has_independent_rows() else min(rows, columns) - 1

    def has_full_rank(self) -> bool:
        return bool((self._undamped.columns == self.free).all()) and self._undamped.has_full_rank()

    def seems_of_full_rank(self) -> bool:
        """By the factors at hand, which may be an earlier Jacobian's."""
        return bool((self._undamped.columns == self.free).all()) and self._undamped.seems_of_full_rank()

    def null_direction(self) -> Variables | None:
        """A generic direction in which J has no effect, unless there is none, or a free variable has none at all."""
        if (self._undamped.columns != self.free).any() or self.has_full_rank() or self._undamped.null_vector is None:
            return None
        return np.where(self.free, self._undamped.null_vector / self._lengths, 0.0)

    def null_part(self, move: Variables) -> Variables:
        return move - self._undamped.shortest(move)

    def reduction(self) -> float:
        return self._full.reduction

    def length(self) -> float:
        return self._full.length

    def step(self, damping: float) -> Variables:
        if not damping > 0:
            return self._full.step
        if self._step is None or self._step[0] != damping:
            self._step = damping, -self._damped_inverse(damping).solve(self._model.residuals, self._model.slope)[0]
        return self._step[1]

    def step_for(self, slope: Variables, damping: float) -> Variables:
        return -(self._damped_inverse(damping) if damping > 0 else self._undamped).solve_normal(slope)

    def step_against(self, residuals: Rows) -> Variables:
        """The undamped step for other residuals."""
        return -self._undamped.solve(residuals, residuals @ self._model.jacobian)[0]

    def damped_length(self, damping: float) -> float:
        if damping not in self._damped_lengths:
            self._damped_lengths[damping] = norm(self._scale * self.step(damping))
        return self._damped_lengths[damping]

    def shrinkage(self, damping: float) -> float:
        """A solve for it squares the condition number, so it is held to the least that the step's own image allows."""
        if damping not in self._shrinkages:
            direction = self.step(damping) / self.damped_length(damping)
            pull, image = self._scale * (self._scale * direction), self._model.jacobian @ direction
            least = 1 / (dot(image, image) + damping)
            self._shrinkages[damping] = np.fmax(-dot(pull, self.step_for(pull, damping)), least)
        return self._shrinkages[damping]

    def is_nearer_than(self, before: "SparseSvd") -> bool:
        is_nearer = self.reduction() < CONTRACTION * before.reduction() or self.length() < _SHORTER * before.length()
        return is_nearer and not (self._rough_rank() < before._rough_rank() and (self.free == before.free).all())

    def _rough_rank(self) -> int:
        return self._undamped.columns.sum() - (not self._undamped.seems_of_full_rank())

    def _damped_inverse(self, damping: float) -> Pseudoinverse:
        if self._damped is None or self._damped[0] != damping:
            model, self._damped = self._model, None  # which frees the last factors first
            inverse = Pseudoinverse(model.factoriser, model.jacobian, self._lengths, np.sqrt(damping) * self._scale)
            self._damped = damping, inverse
        return self._damped[1]

    # Up to Python 3.11 a cached_property takes one lock for all instances, which would make threads factorise in turns.
    @property
    def _undamped(self) -> Pseudoinverse:
        if self._inverse is None:
            self._inverse = self._model.inverse(self._lengths)
        return self._inverse

    @property
    def _full(self) -> _FullStep:
        if self._full_step is None:
            solution, image = self._undamped.solve(self._model.residuals, self._model.slope)
            reduction = dot(image, image)
            if reduction > ACCURACY * self._model.fun:  # the step's error then counts in second order, and as a loss
                reduction = 2 * dot(image, self._model.residuals) - reduction
            self._full_step = _FullStep(-solution, reduction, norm(self._scale * solution))
        return self._full_step
