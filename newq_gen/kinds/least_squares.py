"""Residuals whose sum of squares, or of a robust loss, is to be least."""

from ..solver.least_squares.fit import FitRun
from .fit import solve_fit
from .kind import ProblemKind

KIND = ProblemKind(
    name="least_squares",
    task="Minimises the sum of the squares of",
    subject="a residual",
    solve=solve_fit,
    run=FitRun,
    largest_in_c=70,
    is_least_squares=True,
    has_covariance=True,
)
