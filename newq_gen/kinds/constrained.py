"""A whole solve in Python of a problem that has constraints or kinks, whatever its kind."""

import copy
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..linalg.kkt import Kkt
from ..linalg.symmetric import Symmetric
from ..result import Result, Status, Step
from ..runtime.programme_result import Conclude, Ending
from ..solver.constrained.host import ProgrammeHost
from ..solver.constrained.programme import Outline
from ..solver.constrained.run import InteriorRun
from ..solver.host import Host
from ..solver.objective import Objective
from ..solver.options import DEFAULT_METHOD, Options

# With few kinks, the interior method hands over to the ordinary solver after so many steps.
FIRST_TRY_STEPS = 100
_INCONCLUSIVE = set(Status) - {Status.MINIMUM, Status.STOPPED}


class Interior(NamedTuple):
    """The interior method, with what a kind of problem and the form of its matrices choose."""

    objective: Objective
    kkt: Kkt
    conclude: Conclude

    def solve(self, start: np.ndarray, options: Options, multipliers: np.ndarray | None) -> Result:
        """With ``multipliers``, one for each row, the start is taken to be near the answer."""
        refuse_other_methods(options)
        programme = self.objective.programme
        assert programme
        host, outline = Host(self.objective, options, Symmetric), programme.outline
        z = np.r_[start, np.zeros(outline.floors.size)]
        weights = np.zeros(outline.senses.size) if multipliers is None else multipliers
        with np.errstate(all="ignore"):
            run = InteriorRun(ProgrammeHost(host, programme, self.kkt), z, weights, multipliers is not None)
            outcome = run.solve()
        numbers = run.x, float(run.fun), run.gradient, run.rows, run.multipliers, run.blame, run.fault
        effort = run.nit, run.nfev, options.method, time.perf_counter() - host.began, host.trace
        return self.conclude(self.objective, Ending(outcome, *numbers, *effort))


def refuse_other_methods(options: Options) -> None:
    if options.method != DEFAULT_METHOD:
        raise ProblemError(f"{options.method} cannot honour constraints; use {DEFAULT_METHOD}, or remove them")
    if options.constants:
        options.pick({DEFAULT_METHOD: InteriorRun.solve})  # which has none


def solve_kinked(
    outline: Outline,
    interior: Callable[[np.ndarray, Options, np.ndarray | None], Result],
    ordinary: Callable[[np.ndarray, Options], Result],
    start: np.ndarray,
    options: Options,
    multipliers: np.ndarray | None,
) -> Result:
    """Kinks and no constraints: the interior method has the first try, and the ordinary solver may begin again.

    ``templates/kinked.c.jinja`` does the same in an exported C file.
    """
    if options.method != DEFAULT_METHOD:
        return ordinary(start, options)
    limited, retried = first_try(outline, options)
    first = interior(start, limited, multipliers)
    if first.status not in retried:
        return first
    second = ordinary(start, second_try(options, first.nit, first.seconds))
    answer = first if first_stands(first.status, second.status) else second
    if first.trace is not None and second.trace is not None:
        answer.trace = [*first.trace, *(_counted_on(step, first.nit) for step in second.trace[1:])]
    answer.nit, answer.nfev = first.nit + second.nit, first.nfev + second.nfev
    answer.seconds = first.seconds + second.seconds
    return answer


def first_try(outline: Outline, options: Options) -> tuple[Options, set[Status]]:
    """The interior method's options, and the ends after which the ordinary solver runs.

    That has the stronger verdict at a degenerate point, and with few kinks it costs little.
    """
    if not outline.has_few_kinks:
        return options, {Status.STALLED, Status.NOT_FINITE}
    if options.max_iterations <= FIRST_TRY_STEPS:
        return options, _INCONCLUSIVE - {Status.MAX_ITERATIONS}
    limited = copy.copy(options)
    limited.max_iterations = FIRST_TRY_STEPS
    return limited, _INCONCLUSIVE


def second_try(options: Options, steps: int, seconds: float) -> Options:
    """The ordinary solver's options, once the interior method has taken so much of the limits."""
    left, callback = copy.copy(options), options.callback
    left.max_iterations -= steps
    if options.time_limit is not None:
        left.time_limit = max(options.time_limit - seconds, 0.0)
    if callback is not None:
        left.callback = lambda step: callback(_counted_on(step, steps))
    return left


def first_stands(first: Status, second: Status) -> bool:
    return first == Status.FLAT and second == Status.STALLED


def _counted_on(step: Step, steps: int) -> Step:
    return step._replace(nit=step.nit + steps)
