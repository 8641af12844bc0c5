"""What the rest of the package may ask about a kind of problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..result import Result
from ..runtime.programme_result import Conclude
from ..runtime.solving import Methods
from ..solver.objective import Objective
from ..solver.options import Options
from ..solver.run import Run

Solve = Callable[[Objective, np.ndarray, Options, Methods], Result]


if TYPE_CHECKING:
    import sympy as sp

    Terms = Callable[[Sequence[sp.Expr], sp.Expr | None], Sequence[sp.Expr]]


@dataclass(frozen=True, kw_only=True, eq=False)
class ProblemKind:
    name: str
    task: str  # what a generated file says that it does
    subject: str = "the objective"  # what a message calls one of its expressions
    solve: Solve | None  # in Python; None if there is nothing to solve
    solve_sparse: Solve | None = None  # the same, if the Hessian or the Jacobian may be sparse
    # Makes the result of a solve with constraints or kinks, in Python or in C; and the same for a sparse Jacobian.
    conclude: Conclude | None = None
    conclude_sparse: Conclude | None = None
    run: type[Run] | None = None  # the class that is translated to C
    largest_in_c: int = 0  # up to this many variables that is quicker than Python, which has LAPACK
    # From the expressions and sigma to the terms, in any arithmetic.
    terms: "Terms" = lambda expressions, sigma: expressions
    is_least_squares: bool = False  # the objective is the sum of the terms' squares
    has_data: bool = False  # it has a term for each row of a table, whose length may change
    # Gives a result its errors, from the inverse of J'J and the degrees of freedom.
    add_errors: Callable[[Objective, Result, np.ndarray, int], Result] | None = None
    is_mean: bool = False  # it is the mean of a term over a batch of samples
    is_complex: bool = False  # it is the squared modulus of a function of one complex variable
    seeks_zero: bool = False  # only a minimum of 0 is an answer
    takes_bounds: bool = True

    def concluding(self, is_large: bool) -> Conclude:
        conclude = is_large and self.conclude_sparse or self.conclude
        assert conclude
        return conclude

    @property
    def is_function(self) -> bool:
        """Whether it is a vector function, with nothing to solve."""
        return self.solve is None

    @property
    def has_covariance(self) -> bool:
        return self.add_errors is not None

    @property
    def bounds_each_residual(self) -> bool:
        """Whether the verdict needs a bound on each residual's rounding error, and not one on the objective's."""
        return self.is_least_squares and self.seeks_zero
