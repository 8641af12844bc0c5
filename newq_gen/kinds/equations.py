"""A system of equations, which may be more or fewer than the unknowns."""

import numpy as np

from ..linalg.symmetric import Symmetric
from ..result import DeferredResult, Result
from ..runtime.solving import Methods, complete
from ..runtime.solving_sparse import complete_deferring
from ..solver.host import Host
from ..solver.least_squares.equations import EquationsRun
from ..solver.least_squares.sparse_host import SparseHost
from ..solver.least_squares.sparse_runs import SparseEquationsRun
from ..solver.objective import Objective
from ..solver.options import Options
from .kind import ProblemKind


def solve_equations(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    return complete(EquationsRun(Host(objective, options, Symmetric), start), methods)


def solve_sparse_equations(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    with np.errstate(all="ignore"):
        return complete_deferring(SparseEquationsRun(SparseHost(objective, options), start), methods, DeferredResult)


KIND = ProblemKind(
    name="equations",
    task="Solves",
    subject="an equation",
    solve=solve_equations,
    solve_sparse=solve_sparse_equations,
    run=EquationsRun,
    largest_in_c=70,
    is_least_squares=True,
    seeks_zero=True,
)
