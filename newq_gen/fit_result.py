"""A fit's result: the errors, and a report that rounds each value to its error."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .layout import Layout, listing
from .result import Result, Status
from .solver.least_squares.covariance import dense_sandwich
from .solver.objective import Objective
from .solver.outcomes import AT_FLAT_MINIMUM

_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS = 6


class Wording(NamedTuple):
    """What a message adds for each cause of infinite errors, and what it says if the solve diverges."""

    undetermined: str
    no_scatter: str
    diverged: str


OF_A_FIT = Wording(
    " The data cannot determine {names}, so {whose} infinite; fix a value, or simplify the model.",
    " No rows are left over to show the scatter, so the errors are infinite; add rows, or give sigma.",
    "No best fit was found this way: a parameter runs off, or is so far out that the model no longer responds to it. "
    "Start with a curve nearer to the data, add bounds, or simplify the model.",
)


@dataclass(eq=False, repr=False)
class FitResult(Result):
    """A result with ``errors`` and ``covariance``. Its ``fun`` is the weighted residual sum of squares."""

    degrees_of_freedom: int = 0
    has_sigma: bool = False
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    has_loss: bool = False

    @property
    def reduced_chi_square(self) -> float:
        """Near 1 for a good fit with the right ``sigma``. Without ``sigma``, it is the residuals' variance."""
        return self.fun / self.degrees_of_freedom if self.degrees_of_freedom > 0 else math.nan

    def _facts(self) -> list[tuple[str, ...]]:
        status, *others = [fact for fact in super()._facts() if fact[0] not in ("value", "gradient norm")]
        return [status, *self._quality(), *others]

    def _quality(self) -> list[tuple[str, str]]:
        reduced = f"{self.reduced_chi_square:.4g}" + ("" if self.has_sigma else " (no sigma: errors are scaled by it)")
        return [
            ("loss" if self.has_loss else "chi-square" if self.has_sigma else "sum of squares", f"{self.fun:.10g}"),
            ("degrees of freedom", str(self.degrees_of_freedom)),
            *([("reduced chi-square", reduced)] if self.degrees_of_freedom > 0 and not self.has_loss else []),
            *(self._correlations() if self.success else []),
        ]

    def _correlations(self) -> list[tuple[str, str]]:
        assert self.covariance is not None
        with np.errstate(all="ignore"):
            errors = np.sqrt(self.covariance.diagonal())
            correlation = np.triu(self.covariance / errors / errors[:, None], 1)
        pairs = np.argwhere(abs(correlation) >= _STRONG_CORRELATION)
        shown = pairs[np.argsort(-abs(correlation[*pairs.T]), kind="stable")[:_MOST_CORRELATIONS]]
        texts = [f"{self.layout.label(i)} and {self.layout.label(j)}: {correlation[i, j]:+.4f}" for i, j in shown]
        if len(pairs) > _MOST_CORRELATIONS:
            texts[-1] = f"{len(pairs) - _MOST_CORRELATIONS + 1} more"
        return [("" if row else "strong correlations", text) for row, text in enumerate(texts)]

    def _variables(self) -> list[tuple[str, ...]]:
        """Errors mean nothing away from a minimum, so a failed fit shows its values alone."""
        assert self.covariance is not None
        rows = super()._variables()
        if not self.success:
            return rows
        is_cut_short = len(rows) < self.x.size
        for i in range(len(rows) - is_cut_short):
            low, high = (-math.inf, math.inf) if self.bounds is None else (self.bounds[0][i], self.bounds[1][i])
            number, error = rounded_to_error(self.x[i], math.sqrt(self.covariance[i, i]))
            if low == high:
                rows[i] = (*rows[i], "fixed")
            else:
                rows[i] = (rows[i][0], number, f"+/- {error}", *["at its bound"] * int(self.x[i] in (low, high)))
        return rows


def rounded_to_error(number: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the number to the same decimal place, with room for a sign."""
    if not 1e-13 * abs(number) < error < math.inf:
        return f"{number: .10g}" if error == math.inf else f"{number: .13g}", f"{error:.2g}"
    last = int(f"{error:.1e}".partition("e")[2]) - 1
    number = round(float(number), -last) + 0.0  # the sum turns -0.0 into 0.0
    power = int(f"{max(abs(number), error):e}".partition("e")[2])
    if power >= -4 and last <= 3:
        return f"{number: .{max(-last, 0)}f}", f"{round(error, -last):.{max(-last, 0)}f}"
    mantissa, _, exponent = f"{number: .{max(power - last, 0)}e}".partition("e")
    return (f"{mantissa}e{exponent}" if number and abs(number) >= error else f"{number: .2g}"), f"{error:.1e}"


def finish_fit(objective: Objective, result: Result, inverse: np.ndarray, freedom: int) -> FitResult:
    """Add the uncertainties, from the inverse of J'J and the degrees of freedom."""
    return finish_errors(FitResult(**vars(result)), objective, inverse, freedom, OF_A_FIT)


def finish_errors(fit: FitResult, objective: Objective, inverse: np.ndarray, freedom: int, words: Wording) -> FitResult:
    if objective.loss_terms:
        with np.errstate(all="ignore"):
            inverse = dense_sandwich(objective, fit.x, fit.hess, inverse, int(freedom))
    return with_errors(fit, objective, inverse, freedom, words)


def with_errors(fit: FitResult, objective: Objective, inverse: np.ndarray, freedom: int, words: Wording) -> FitResult:
    """With a loss, ``inverse`` is the sandwich."""
    fit.degrees_of_freedom, fit.has_sigma, fit.bounds = int(freedom), objective.has_sigma, objective.bounds
    if objective.loss_terms:
        fit.has_loss = True
        # J's rank, by which the solver went, does not show that a loss is level.
        if fit.status == Status.MINIMUM and np.isinf(inverse.diagonal()).any():
            _, fit.status, fit.message = AT_FLAT_MINIMUM
    variance = residual_variance(fit)
    if variance * sum(inverse.diagonal().tolist()) < math.inf:
        fit.covariance = variance * inverse
    else:
        fit.covariance = times_variance(inverse, variance)
        if fit.success:
            fit.message += _why_infinite(objective.layout, np.isinf(inverse.diagonal()), variance, words)
    if fit.status == Status.DIVERGED:
        fit.message = words.diverged
    fit.errors = objective.layout.values(np.sqrt(fit.covariance.diagonal()))
    return fit


def residual_variance(fit: FitResult) -> float:
    """What the inverse of J'J is multiplied by. A sandwich has the scatter in it already."""
    if fit.has_sigma and not fit.has_loss:
        return 1.0
    return math.inf if fit.degrees_of_freedom <= 0 else 1.0 if fit.has_loss else fit.fun / fit.degrees_of_freedom


def times_variance(inverse: np.ndarray, variance: float) -> np.ndarray:
    """A fixed variable's 0 and an undetermined one's infinity stay, whatever the variance."""
    with np.errstate(all="ignore"):
        return np.where(np.isinf(inverse) | (inverse == 0), inverse, variance * inverse)


def _why_infinite(layout: Layout, is_lost: np.ndarray, variance: float, words: Wording) -> str:
    reasons = ""
    if is_lost.any():
        names = listing(layout.label(i) for i in np.flatnonzero(is_lost).tolist())
        whose = "its error is" if is_lost.sum() == 1 else "their errors are"
        reasons += words.undetermined.format(names=names, whose=whose)
    return reasons + words.no_scatter * (variance == math.inf)
