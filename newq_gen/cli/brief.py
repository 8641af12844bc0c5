"""A command knows all its solves in advance. If they are brief, Python ends them long before the C solver is built.

What counts as brief is reckoned in evaluations, and never by the clock or by what the cache holds. The two solvers
round differently, and a command has to print the same digits every time.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine import Engine
from ..result import Result
from ..solver.options import Options

if TYPE_CHECKING:
    from ..backends.native import NativeSolver

# So many take Python under a tenth of a second on a small problem, which is all that a longer command loses.
MOST_EVALUATIONS = 400
_EVALUATIONS_PER_SOLVE = 20  # few take less
_COUNTED = "value", "derivatives", "residuals", "holomorphic"
_COUNTED_OF_A_PROGRAMME = "constraints_values", "constraints", "lagrangian"


class _TooLong(Exception):
    pass


def solve_briefly(engine: Engine, options: Options) -> list[Result] | None:
    """The result from each start of a small problem. None if the C solver is worth building, or is not in question."""
    is_for_c = engine.backend == "c" and engine.kind.run and not engine.is_large
    # A time limit would cut Python off after fewer steps.
    if not is_for_c or options.time_limit is not None:
        return None
    if len(engine.starts) * _EVALUATIONS_PER_SOLVE > MOST_EVALUATIONS:
        return None
    results = _counting(engine, options, None)
    # At a kink the ordinary solver is long, but that is no reason to build the interior method too.
    if results is None and engine.default.objective.programme and engine.default.native:
        return _counting(engine, options, engine.default.native)
    return results


def _counting(engine: Engine, options: Options, ordinary: "NativeSolver | None") -> list[Result] | None:
    """In Python, but for ``ordinary``. None if that takes too many evaluations."""
    objective, counter = engine.default.objective, itertools.count(1)

    def counted(kernel: Callable[..., Any]) -> Callable[..., Any]:
        def evaluate(*arguments: np.ndarray) -> Any:
            if next(counter) > MOST_EVALUATIONS:
                raise _TooLong
            return kernel(*arguments)

        return evaluate

    kernels: dict[str, Any] = {name: counted(kernel) for name in _COUNTED if (kernel := getattr(objective, name))}
    if programme := objective.programme:
        own: dict[str, Any] = {name: counted(getattr(programme, name)) for name in _COUNTED_OF_A_PROGRAMME}
        kernels["programme"] = dataclasses.replace(programme, **own)
    bound = engine.default.in_python(dataclasses.replace(objective, **kernels))
    bound.native = ordinary
    try:
        return [bound.solve(x, options) for x in engine.starts]
    except _TooLong:
        return None
