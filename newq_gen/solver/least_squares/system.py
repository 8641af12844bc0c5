"""A system of equations as a sum of squares, with each residual weighted by the size of its terms."""

import numpy as np

from ...linalg.arrays import EPSILON, TINY, Jacobian, Rows, Variables, dot
from ...linalg.orthogonal import finite_sizes
from ..host import Host
from ..run import Point
from .linearisation import Linearisation, SquaresRun

# A residual counts as zero within this many times the bound on its rounding error.
ROUNDING_MARGIN = 4
# A step takes a variable at most this share of the way to its bound.
_TO_BOUNDARY = 0.9999


class SystemRun(SquaresRun):
    """Linearisations are weighted. While ``is_weighted``, so is the objective, with Gauss-Newton's curvature."""

    weights: Rows
    is_weighted: bool

    def __init__(self, host: Host, start: Variables) -> None:
        self.is_weighted = False
        super().__init__(host, start)

    def linearise(self, x: Variables) -> Linearisation:
        residuals, jacobian = self.residuals(x)
        return self.linearisation_of(x, self.weights * residuals, self.weights[:, None] * jacobian)

    def step_to_model(self, model: Linearisation) -> bool:
        residuals, jacobian = self.host.residuals(model.x)
        return self.step_to(model.x, dot(residuals, residuals), 2 * (residuals @ jacobian))

    def step_end(self, x: Variables, step: Variables) -> Variables:
        """Equations tend to be singular on their bounds, as with a concentration of 0, so steps stop short of them."""
        return np.clip(x + step, x + _TO_BOUNDARY * (self.host.lower - x), x + _TO_BOUNDARY * (self.host.upper - x))

    def value(self, x: Variables) -> float:
        if not self.is_weighted:
            return super().value(x)
        weighted = self.weights * self.residuals(x)[0]
        return dot(weighted, weighted)

    def evaluate(self, x: Variables) -> Point:
        if not self.is_weighted:
            return super().evaluate(x)
        model = self.linearise(x)
        jac, hess = 2 * model.slope, model.hessian()
        undefined = hess.drop_undefined(jac)
        return Point(x, model.fun, jac, hess, undefined)

    def rounding(self, x: Variables) -> float:
        return self._rounding_of_squares(x, self.is_weighted)

    def model_rounding(self, x: Variables) -> float:
        return self._rounding_of_squares(x, True)

    def has_level_family(self, x: Variables) -> bool:
        """Whether a probe that is cheaper than the survey shows solutions all along the Jacobian's null space."""
        return False

    def errors(self, x: Variables, jacobian: Jacobian) -> Rows:
        """What rounding, in the formula and in x, may leave of each residual at a solution."""
        bounds = self.host.residual_rounding(x)
        inherited = finite_sizes(jacobian) @ (EPSILON * abs(x))
        return ROUNDING_MARGIN * (np.where(np.isfinite(bounds), bounds, 0.0) + inherited)

    def balance(self, x: Variables) -> None:
        """Weigh by the sizes of the terms at ``x``. That makes the solve independent of each equation's units."""
        residuals, jacobian = self.residuals(x)
        slopes = finite_sizes(jacobian)
        sizes = self.errors(x, jacobian) / (ROUNDING_MARGIN * EPSILON) + abs(residuals)
        # Where an equation's variables are all 0, its constant alone tells little: a source term may all but vanish at
        # a node. Such equations are made equally steep.
        tops = slopes.max(axis=1)
        is_bare = (slopes @ abs(x) == 0) & (tops > 0)
        sizes = np.where(is_bare, tops * np.where(is_bare, sizes / tops, 0.0).max(), sizes)
        # An equation with no terms yet, such as x - y at the origin, is made as steep as the steepest of the others.
        steepest = (slopes / np.where(sizes > 0, sizes, np.inf)[:, None]).max(axis=0)
        borrowed = (slopes / np.where(steepest > 0, steepest, np.inf)).max(axis=1)
        sizes = np.where(sizes > 0, sizes, np.where(borrowed > 0, borrowed, tops))
        self.weights = 1 / np.where(sizes > 0, np.maximum(sizes, TINY), 1.0)

    def _rounding_of_squares(self, x: Variables, is_weighted: bool) -> float:
        """With underflow, which a weight can magnify."""
        residuals, bounds = abs(self.host.residuals(x)[0]), self.host.residual_rounding(x) + TINY
        if is_weighted:
            residuals, bounds = self.weights * residuals, self.weights * bounds
        total = dot(bounds, 2 * residuals + bounds) + len(bounds) * EPSILON * dot(residuals, residuals)
        return total if np.isfinite(total) else 0.0
