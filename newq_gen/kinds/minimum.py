"""An objective to minimise."""

import functools

import numpy as np

from ..linalg.elimination import Elimination
from ..linalg.sparse import SparseSymmetric
from ..linalg.symmetric import Symmetric
from ..result import Result
from ..runtime.solving import Methods, complete
from ..solver.host import Host
from ..solver.minimise.safe import MinimumRun
from ..solver.objective import Objective
from ..solver.options import Options
from .kind import ProblemKind


def solve_dense(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    return complete(MinimumRun(Host(objective, options, Symmetric), start), methods)


def solve_sparse(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    matrix = functools.partial(SparseSymmetric, Elimination(objective.plans))
    return complete(MinimumRun(Host(objective, options, matrix), start), methods)


KIND = ProblemKind(
    name="minimize", task="Minimises", solve=solve_dense, solve_sparse=solve_sparse, run=MinimumRun, largest_in_c=1000
)
