"""The kernels of a problem with a sparse Jacobian. A Hessian costs several, so none is made until it is read."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from ...linalg.arrays import Mask, Rows, Variables, dot
from ...linalg.jacobian import JacobianPattern, SparseJacobian
from ...linalg.patterns import plan_for
from ...linalg.pseudoinverse import Factoriser
from ...linalg.symmetric import Symmetric
from ..minimise.iterating import IteratingHost
from ..objective import Objective
from ..options import Options
from .losses import loss_weights, term_starts


class SparseHost(IteratingHost):
    """Takes the Jacobian and the Hessian in either form. It keeps the latest residuals, which are often asked again."""

    def __init__(self, objective: Objective, options: Options) -> None:
        super().__init__(objective, options)
        self.factoriser, self._x = Factoriser(self.elimination), np.full(objective.layout.size, np.nan)
        self._pattern: JacobianPattern | None = None
        self._loss = objective.loss if objective.residuals_before_loss else None
        self._is_frozen = False

    def prefers_iterations(self) -> bool:
        """The Jacobian is factorised in any case."""
        return False

    def residuals(self, x: Variables) -> tuple[Rows, Any]:
        """With a loss, they are reweighted, and their squares do not add up to ``total``."""
        if not (x == self._x).all():
            kernel = self.objective.residuals_before_loss if self._loss else self.objective.residuals
            assert kernel
            residuals, matrix = kernel(x)
            if isinstance(matrix, np.ndarray):
                from scipy.sparse import csr_array

                matrix, self._pattern = csr_array(matrix), None
            if self._pattern is None:
                self._pattern = plan_for(self.objective.plans, matrix, JacobianPattern)
                self._fixed = np.flatnonzero((self.lower == self.upper)[self._pattern.columns])
                self._fixed_rows = np.searchsorted(matrix.indptr, self._fixed, "right") - 1
            if self._loss:
                if not self._is_frozen:
                    self._weights = loss_weights(self._loss, self._term_starts, residuals)
                residuals = self._weights * residuals
                matrix.data *= np.repeat(self._weights, self._pattern.counts)
            self._fixed_slopes, matrix.data[self._fixed] = matrix.data[self._fixed], 0.0
            self._x, self._residuals, self._jacobian = x, residuals, SparseJacobian(self._pattern, matrix.data)
        return self._residuals, self._jacobian

    def total(self, x: Variables, residuals: Rows) -> float:
        return self.value(x) if self._loss and not self._is_frozen else dot(residuals, residuals)

    @contextmanager
    def frozen_at(self, x: Variables) -> Iterator[None]:
        """A loss's weights stay as they are at ``x``, which leaves plain least squares with the same gradient there."""
        self.residuals(x)
        self._is_frozen = True
        try:
            yield
        finally:
            self._is_frozen, self._x = False, np.nan * x

    def gradient(self, x: Variables) -> Variables:
        """In the fixed variables too."""
        residuals, jacobian = self.residuals(x)
        columns, products = jacobian.pattern.columns[self._fixed], residuals[self._fixed_rows] * self._fixed_slopes
        return 2 * (residuals @ jacobian + np.bincount(columns, products, x.size))

    @cached_property
    def _term_starts(self) -> np.ndarray:
        return term_starts(self.objective.loss_terms)


class DeferredPoint:
    """Stands in for a ``Point``."""

    def __init__(self, host: SparseHost, x: Variables) -> None:
        self._host, self.x, self.fun, self.jac = host, x, host.total(x, host.residuals(x)[0]), host.gradient(x)
        self._made: tuple[Symmetric, Mask] | None = None

    def has_hessian(self) -> bool:
        return self._made is not None

    @property
    def hess(self) -> Symmetric:
        return self._second_order()[0]

    @property
    def undefined(self) -> Mask:
        return self._second_order()[1]

    def _second_order(self) -> tuple[Symmetric, Mask]:
        if self._made is None:
            self.fun, self.jac, hess = self._host.derivatives(self.x)
            self._made = hess, hess.drop_undefined(self.jac)
        return self._made
