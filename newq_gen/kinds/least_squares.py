"""Residuals whose sum of squares, or of a robust loss, is to be least."""

import numpy as np

from ..linalg.symmetric import Symmetric
from ..result import Result
from ..runtime.programme_fit import conclude_sparse_squares, conclude_squares
from ..runtime.solving import Methods, complete
from ..runtime.solving_sparse import complete_deferring
from ..solver.host import Host
from ..solver.least_squares.covariance import SparseCovariance, UnformedCovariance
from ..solver.least_squares.fit import FitRun
from ..solver.least_squares.sparse_host import SparseHost
from ..solver.least_squares.sparse_runs import SparseFitRun
from ..solver.objective import Objective
from ..solver.options import Options
from ..squares_result import SparseSquaresResult, finish_squares
from .kind import ProblemKind


def solve_squares(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    with np.errstate(all="ignore"):
        run = FitRun(Host(objective, options, Symmetric), start)
        return finish_squares(objective, complete(run, methods), *run.unit_covariance())


def solve_sparse_squares(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    with np.errstate(all="ignore"):
        host = SparseHost(objective, options)
        result = complete_deferring(SparseFitRun(host, start), methods, SparseSquaresResult)
        (residuals, jacobian), terms = host.residuals(result.x), objective.loss_terms
    hessian = result.hess if terms and host.can_form else None
    source = SparseCovariance if host.can_form else UnformedCovariance
    result.defer_errors(objective, source(residuals, jacobian.matrix, host.lower < host.upper, terms, hessian))
    return result


KIND = ProblemKind(
    name="least_squares",
    task="Minimises the sum of the squares of",
    subject="a residual",
    solve=solve_squares,
    solve_sparse=solve_sparse_squares,
    conclude=conclude_squares,
    conclude_sparse=conclude_sparse_squares,
    run=FitRun,
    largest_in_c=70,
    is_least_squares=True,
    add_errors=finish_squares,
)
