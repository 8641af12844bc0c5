"""A least-squares fit of a relation to a table. Its expressions are the two sides."""

import numpy as np

from ..fit_result import finish_fit
from ..linalg.symmetric import Symmetric
from ..result import Result
from ..runtime.programme_fit import conclude_fit
from ..runtime.solving import Methods, complete
from ..solver.host import Host
from ..solver.least_squares.fit import FitRun
from ..solver.objective import Objective
from ..solver.options import Options
from .kind import ProblemKind


def solve_fit(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    with np.errstate(all="ignore"):
        run = FitRun(Host(objective, options, Symmetric), start)
        return finish_fit(objective, complete(run, methods), *run.unit_covariance())


def covariance_at(objective: Objective, x: np.ndarray) -> tuple[np.ndarray, int]:
    with np.errstate(all="ignore"):
        return FitRun(Host(objective, Options(), Symmetric), x).unit_covariance()


KIND = ProblemKind(
    name="fit",
    task="Fits, by least squares,",
    subject="the relation",
    solve=solve_fit,
    conclude=conclude_fit,
    run=FitRun,
    largest_in_c=70,
    terms=lambda sides, sigma: [(sides[0] - sides[1]) / sigma],
    is_least_squares=True,
    has_data=True,
    add_errors=finish_fit,
)
