"""An objective to minimise."""

import numpy as np

from ..linalg.symmetric import Symmetric
from ..result import DeferredResult, Result
from ..runtime.programme_result import conclude_minimum
from ..runtime.solving import Methods, complete
from ..runtime.solving_sparse import complete_deferring
from ..solver.host import Host
from ..solver.minimise.iterating import IteratingHost, IteratingMinimumRun
from ..solver.minimise.safe import MinimumRun
from ..solver.objective import Objective
from ..solver.options import Options
from .kind import ProblemKind


def solve_dense(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    return complete(MinimumRun(Host(objective, options, Symmetric), start), methods)


def solve_sparse(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    run = IteratingMinimumRun(IteratingHost(objective, options), start)
    return complete_deferring(run, methods, DeferredResult) if objective.products else complete(run, methods)


KIND = ProblemKind(
    name="minimize",
    task="Minimises",
    solve=solve_dense,
    solve_sparse=solve_sparse,
    conclude=conclude_minimum,
    run=MinimumRun,
    largest_in_c=1000,
)
