"""A whole solve in Python of a problem that has constraints or kinks, whatever its kind."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..errors import ProblemError
from ..linalg.kkt import Kkt
from ..linalg.symmetric import Symmetric
from ..result import SUCCESSES, Result, Status, Step
from ..runtime.overrides import twin
from ..runtime.programme_result import Conclude, Ending
from ..solver.constrained.host import ProgrammeHost
from ..solver.constrained.programme import Outline
from ..solver.constrained.run import InteriorRun
from ..solver.host import Host
from ..solver.objective import Objective
from ..solver.options import DEFAULT_METHOD, Options

# With kinks, a descent of so many steps picks the basin. If they are few, the interior method then has so many.
DESCENT_STEPS, INTERIOR_STEPS = 10, 100
# Values or points that differ by less than these shares of their size may differ by rounding alone.
SAME_VALUE, SAME_PLACE = 1e-12, 1e-8
_FINAL = frozenset({Status.MINIMUM, Status.STOPPED})
_FINAL_WITH_MANY_KINKS = frozenset(Status) - {Status.STALLED, Status.NOT_FINITE}


class Try(Protocol):
    """How one solver ended: a ``Result``, or a row of a batch."""

    x: np.ndarray
    fun: float
    status: Status
    nit: int
    nfev: int
    seconds: float
    trace: list[Step] | None


AnyTry = TypeVar("AnyTry", bound=Try)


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
    objective: Objective,
    interior: Callable[[np.ndarray, Options, np.ndarray | None], Result],
    ordinary: Callable[[np.ndarray, Options], Result],
    start: np.ndarray,
    options: Options,
    multipliers: np.ndarray | None,
) -> Result:
    """Kinks and no constraints: a short ordinary descent, the interior method from there, and the ordinary solver anew.

    Each runs only if the one before leaves the matter open. ``templates/kinked.c.jinja`` is the same for exported C.
    """
    if options.method != DEFAULT_METHOD:
        return ordinary(start, options)
    assert objective.programme
    if multipliers is None:
        tries = [descent := ordinary(start, for_descent(options))]
        if descent.status in final_ends(options.max_iterations, DESCENT_STEPS):
            return descent
        x, fun = descent.x, descent.fun
    else:  # a warm start has its basin already
        tries, x = [], np.clip(start, *objective.bounds) if objective.bounds else start
        with np.errstate(all="ignore"):
            fun = objective.value(x)
    solvers = (lambda x, limits: interior(x, limits, multipliers)), (lambda limits: ordinary(start, limits))
    return after_descent(objective.programme.outline, *solvers, options, tries, x, fun)


def after_descent(
    outline: Outline,
    interior: Callable[[np.ndarray, Options], AnyTry],
    begin_again: Callable[[Options], AnyTry],
    options: Options,
    tries: list[AnyTry],
    x: np.ndarray,
    fun: float,
) -> AnyTry:
    """The rest of a solve whose ``tries`` got down to ``fun`` at ``x``. The answer has the effort of them all."""
    if outline.has_few_kinks:  # the ordinary solver has the stronger verdict at a degenerate point, and costs little
        steps, final = INTERIOR_STEPS, final_ends(_limits_after(tries, options).max_iterations, INTERIOR_STEPS)
    else:
        steps, final = options.max_iterations, _FINAL_WITH_MANY_KINKS
    answer = interior(x, _limits_after(tries, options, steps))
    tries, is_uphill = [*tries, answer], _succeeds_uphill(answer, x, fun)
    if is_uphill or answer.status not in final:
        tries.append(last := begin_again(_limits_after(tries, options)))
        if is_uphill or (answer.status, last.status) != (Status.FLAT, Status.STALLED):
            answer = last
    trace, nit = tries[0].trace, tries[0].nit
    for each in tries[1:]:
        if trace is not None and each.trace is not None:
            trace = [*trace, *(_counted_on(step, nit) for step in each.trace[1:])]
        nit += each.nit
    answer.nfev, answer.seconds = sum(each.nfev for each in tries), sum(each.seconds for each in tries)
    answer.trace, answer.nit = trace, nit
    return answer


def for_descent(options: Options) -> Options:
    brief = _limits_after([], options, DESCENT_STEPS)
    brief.is_brief = True
    return brief


def final_ends(allowed: int, steps: int) -> frozenset[Status]:
    """Those that end the whole solve, of a try that has at most ``steps`` of the steps still ``allowed``."""
    return _FINAL if steps < allowed else _FINAL | {Status.MAX_ITERATIONS}


def _limits_after(tries: Sequence[Try], options: Options, most_steps: int | None = None) -> Options:
    """The next try's options: what these have left of the limits."""
    left, callback, steps = twin(options), options.callback, sum(each.nit for each in tries)
    left.max_iterations -= steps
    if most_steps is not None:
        left.max_iterations = min(left.max_iterations, most_steps)
    if options.time_limit is not None:
        left.time_limit = max(options.time_limit - sum(each.seconds for each in tries), 0.0)
    if callback is not None:
        left.callback = lambda step: callback(_counted_on(step, steps))
    return left


def _succeeds_uphill(end: Try, x: np.ndarray, fun: float) -> bool:
    """The interior method's steps need not descend, so it can end in a higher basin than that of ``x``."""
    if end.status not in SUCCESSES or not end.fun - fun > SAME_VALUE * abs(fun):
        return False
    return bool(abs(end.x - x).max() > SAME_PLACE * abs(x).max())


def _counted_on(step: Step, steps: int) -> Step:
    return step._replace(nit=step.nit + steps)
