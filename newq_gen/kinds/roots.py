"""A complex root of a holomorphic function."""

import numpy as np

from ..linalg.symmetric import Symmetric
from ..result import Result
from ..runtime.solving import Methods, complete
from ..solver.host import Host
from ..solver.objective import Objective
from ..solver.options import Options
from ..solver.roots.root import RootRun
from .kind import ProblemKind


def solve_roots(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    with np.errstate(all="ignore"):
        return complete(RootRun(Host(objective, options, Symmetric), start), methods)


KIND = ProblemKind(
    name="roots",
    task="Finds a complex root of",
    solve=solve_roots,
    run=RootRun,
    largest_in_c=2,
    is_complex=True,
    seeks_zero=True,
    takes_bounds=False,
)
