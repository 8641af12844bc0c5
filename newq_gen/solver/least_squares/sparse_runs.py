"""Fits and systems on sparse Jacobians: the same runs, with what is dense or done variable by variable replaced.

The exact Hessian costs several Jacobians, so it is not made until it is read. This is not translated to C.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...linalg.arrays import EPSILON, Mask, Rows, Variables, dot, norm
from ...linalg.elimination import Elimination
from ...linalg.jacobian import JacobianPattern, SparseJacobian
from ...linalg.patterns import coordinates, plan_for
from ...linalg.pseudoinverse import Factoriser
from ...linalg.sparse import SparseSymmetric
from ...linalg.symmetric import Symmetric
from ...result import Hessian
from ..host import Host
from ..minimise.curvature import generic
from ..minimise.survey import NEARBY
from ..objective import Objective
from ..options import Options
from .equations import EquationsRun
from .fit import CLEAR_CURVATURE, LEAST_GROWTH, LINEAR_PRECISION, NOISE_MARGIN, FitRun, has_curvature
from .gauss_newton import GOOD, GaussNewton
from .linearisation import SquaresRun
from .probes import has_level_profile, is_attracting
from .sparse import SparseLinearisation

# A variable has not been flung to where the model is another if its effect has changed by less than this factor.
_ALIKE = 4


class SparseHost(Host):
    """Takes the Jacobian and the Hessian in either form. It keeps the latest residuals, which are often asked again."""

    def __init__(self, objective: Objective, options: Options) -> None:
        elimination = Elimination(objective.plans)

        def matrix(hessian: Hessian) -> Symmetric:
            return Symmetric(hessian) if isinstance(hessian, np.ndarray) else SparseSymmetric(elimination, hessian)

        super().__init__(objective, options, matrix)
        self.factoriser, self._x = Factoriser(elimination), np.full(objective.layout.size, np.nan)
        self._pattern: JacobianPattern | None = None

    def residuals(self, x: Variables) -> tuple[Rows, Any]:
        if not (x == self._x).all():
            assert self.objective.residuals
            self._x, (self._residuals, matrix) = x, self.objective.residuals(x)
            if isinstance(matrix, np.ndarray):
                from scipy.sparse import csr_array

                matrix, self._pattern = csr_array(matrix), None
            if self._pattern is None:
                self._pattern = plan_for(self.objective.plans, matrix, JacobianPattern)
                self._fixed = np.flatnonzero((self.lower == self.upper)[self._pattern.columns])
            self._fixed_slopes, matrix.data[self._fixed] = matrix.data[self._fixed], 0.0
            self._jacobian = SparseJacobian(self._pattern, matrix.data)
        return self._residuals, self._jacobian

    def gradient(self, x: Variables) -> Variables:
        """In the fixed variables too."""
        residuals, jacobian = self.residuals(x)
        rows = np.searchsorted(jacobian.matrix.indptr, self._fixed, "right") - 1
        fixed = np.bincount(jacobian.pattern.columns[self._fixed], residuals[rows] * self._fixed_slopes, x.size)
        return 2 * (residuals @ jacobian + fixed)


class DeferredPoint:
    """Stands in for a ``Point``."""

    def __init__(self, host: SparseHost, x: Variables) -> None:
        residuals = host.residuals(x)[0]
        self._host, self.x, self.fun, self.jac = host, x, dot(residuals, residuals), host.gradient(x)

    def has_hessian(self) -> bool:
        return "_second_order" in vars(self)

    @property
    def hess(self) -> Symmetric:
        return self._second_order[0]

    @property
    def undefined(self) -> Mask:
        return self._second_order[1]

    @cached_property
    def _second_order(self) -> tuple[Symmetric, Mask]:
        self.fun, self.jac, hess = self._host.derivatives(self.x)
        return hess, hess.drop_undefined(self.jac)


class SparseRun(SquaresRun):
    host: SparseHost

    def visit(self, x: Variables) -> Any:
        self.nfev += 1
        return DeferredPoint(self.host, x)

    def linearisation_of(self, x: Variables, residuals: Rows, jacobian: Any) -> Any:
        return SparseLinearisation(self.host.factoriser, x, residuals, jacobian)

    def first_radius(self, model: Any, svd: Any, size: float) -> float:
        """Wide enough for the full step, if the linearisation holds that far.

        Of many variables, some are near 0 by chance; and on a fine grid, the step is far longer than the residuals.
        Either would take many damped steps, each with several factorisations.
        """
        if not size > 0:
            return max(np.sqrt(model.fun), svd.length())
        if svd.length() > size:
            trial = self.linearise(self.step_end(model.x, svd.step(0.0)))
            is_alike = (trial.lengths <= _ALIKE * model.lengths) & (model.lengths <= _ALIKE * trial.lengths)
            if model.fun - trial.fun >= GOOD * svd.reduction() and is_alike.all():
                return svd.length()
        return size


class SparseEquationsRun(SparseRun, EquationsRun):
    pass


class SparseFitRun(SparseRun, FitRun):
    def first_linear_parameters(self) -> Mask:
        """They take a Hessian to find, so none are known unless the start is far too small."""
        self._first_lengths = self.last.lengths
        if 0 < LEAST_GROWTH * norm(self.last.lengths * self.last.x) < np.sqrt(self.last.fun):
            return self.linear_parameters(self.last, self.point)
        return np.full(self.x.size, False)

    def linear_parameters(self, model: Any, point: Any) -> Mask:
        from scipy.sparse import csr_array

        difference = csr_array(csr_array(point.hess.entries) - model.hessian().entries)
        (rows, columns), lengths = coordinates(difference), model.lengths
        is_bent = ~(abs(difference.data) < 2 * LINEAR_PRECISION * lengths[rows] * lengths[columns])
        linear = (self.host.lower < self.host.upper) & ~point.undefined & (lengths > 0)
        linear[rows[is_bent & (rows == columns)]] = False
        linear[rows[is_bent & (columns < rows) & linear[columns]]] = False
        return linear

    def is_linear(self, model: Any, free: Mask, linear: Mask) -> bool:
        """If their columns are as long as at the start, and are the same on both sides close by."""
        if (free & (model.lengths != self._first_lengths)).any():
            return False
        is_free = free[model.jacobian.pattern.columns]
        move = generic(NEARBY * np.where(model.x != 0, abs(model.x), 1.0) * free, 0)
        for sign in 1.0, -1.0:
            jacobian = self.residuals(self.clip(model.x + sign * move))[1]
            if not np.array_equal(jacobian.entries[free[jacobian.pattern.columns]], model.jacobian.entries[is_free]):
                return False
        return True

    def is_on_level_floor(self, descent: Any) -> bool:
        model = descent.model
        if not descent.has_converged or descent.svd.null_direction() is None:
            return False
        if (model.x != self.point.x).any():
            self.point = self.visit(model.x)
        return has_curvature(descent, self.point, -CLEAR_CURVATURE) and has_level_profile(descent)

    def attracts(self, descent: GaussNewton) -> bool:
        return is_attracting(descent)

    def begins_again(self, descent: GaussNewton, linear: Mask, restarts: int) -> bool:
        """Only by variable projection."""
        if restarts == 0:
            self.project(descent, self.start)
        return restarts == 0

    def drop_noise(self, descent: Any) -> None:
        """All at once, but for those that are of no effect because their slopes have faded."""
        lengths = descent.model.lengths
        effects = np.where(lengths > np.sqrt(EPSILON) * descent.svd.peaks, lengths * abs(descent.model.x), 0.0)
        if (chosen := (effects > 0) & (effects < NOISE_MARGIN * descent.model.error())).any():
            self.try_at_zero(descent, chosen)
