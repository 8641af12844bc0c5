"""The result of ``Problem.least_squares``. On a sparse Jacobian, its errors are made when they are first read."""

from functools import cached_property

import numpy as np

from .errors import ProblemError
from .fit_result import FitResult, Wording, finish_errors, residual_variance, times_variance
from .layout import Number
from .result import DeferredResult, Result, Status
from .solver.least_squares.covariance import SparseCovariance
from .solver.least_squares.restricted import RestrictedCovariance
from .solver.objective import Objective

LARGEST_COVARIANCE = 5000  # variables, for which it takes 200 MB
OF_RESIDUALS = Wording(
    " The residuals do not determine {names}, so {whose} infinite; fix a value, or add a residual that does.",
    " No residuals are left over to show the scatter, so the errors are infinite.",
    "No minimum was found this way: a variable runs off, or is so far out that the residuals no longer respond to it. "
    "Try another start, or add bounds.",
)


class SquaresResult(FitResult):
    """Its ``fun`` is the sum of the squares, or of the loss."""

    def _quality(self) -> list[tuple[str, str]]:
        variance = [("residual variance", f"{self.reduced_chi_square:.4g} (errors are scaled by it)")]
        return [
            self._total(),
            ("degrees of freedom", str(self.degrees_of_freedom)),
            *(variance if self.degrees_of_freedom > 0 and not self.has_loss else []),
            *(self._correlations() if self.success else []),
        ]

    def _total(self) -> tuple[str, str]:
        return "loss" if self.has_loss else "sum of squares", f"{self.fun:.10g}"


class SparseSquaresResult(DeferredResult, SquaresResult):
    """Its report leaves out the errors, which can take longer than the solve."""

    def defer_errors(self, objective: Objective, source: SparseCovariance | RestrictedCovariance) -> None:
        del self.errors, self.covariance, self.degrees_of_freedom
        self._source, self.bounds, self.has_loss = source, objective.bounds, bool(objective.loss_terms)
        if self.status == Status.DIVERGED:
            self.message = OF_RESIDUALS.diverged

    @cached_property
    def degrees_of_freedom(self) -> int:  # type: ignore[override]
        return self._source.degrees_of_freedom()

    @cached_property
    def errors(self) -> dict[str, Number]:  # type: ignore[override]
        with np.errstate(all="ignore"):
            return self.layout.values(np.sqrt(times_variance(self._source.diagonal(), residual_variance(self))))

    @cached_property
    def covariance(self) -> np.ndarray:  # type: ignore[override]
        if self.x.size > LARGEST_COVARIANCE:
            raise ProblemError(
                f"the covariance of {self.x.size:,} variables is a dense matrix of {8e-9 * self.x.size**2:,.1f} GB, "
                f"and is made only for up to {LARGEST_COVARIANCE:,}; errors has the square roots of its diagonal"
            )
        return times_variance(self._source.matrix(), residual_variance(self))

    def _quality(self) -> list[tuple[str, str]]:
        return [self._total(), ("errors", "in .errors, made when first read")]

    def _variables(self) -> list[tuple[str, ...]]:
        return Result._variables(self)


def finish_squares(objective: Objective, result: Result, inverse: np.ndarray, freedom: int) -> FitResult:
    """Add the uncertainties, from the inverse of J'J and the degrees of freedom."""
    return finish_errors(SquaresResult(**vars(result)), objective, inverse, freedom, OF_RESIDUALS)
