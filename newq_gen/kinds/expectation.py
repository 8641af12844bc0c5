"""Minimising the mean of a random objective, of which only batches of samples can be evaluated."""

import time
from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import norm
from ..linalg.symmetric import Symmetric
from ..result import Hessian, Result, Status
from ..runtime.solving import METHODS, Methods, complete
from ..solver.host import Host
from ..solver.objective import Objective
from ..solver.options import Options
from ..solver.outcomes import OUT_OF_STEPS, OUT_OF_TIME, RUNNING, Outcome
from ..solver.paper import PAPER_GTOL
from ..solver.run import Point, Run
from .kind import ProblemKind
from .minimum import solve_dense

# The default method's last pool has about this many samples, within these limits on its number of batches.
_POOL_SAMPLES, _FEWEST_BATCHES, _MOST_BATCHES = 2**17, 8, 256
_STEPS_PER_POOL = 500
_CONFIRMING_BATCHES = 30
_OF_A_POOL = 66  # the number of the outcomes whose message is made for the occasion

UNCERTAIN_CURVATURE = Outcome(
    64,
    Status.STALLED,
    "The batches disagree too much on the curvature to tell whether this is a minimum of the mean. Use a larger batch.",
)
STILL_WANDERING = Outcome(
    65,
    Status.MAX_ITERATIONS,
    "The limit on steps was reached. This method settles only where all batches share a minimum; "
    "otherwise use newq-safe, which pools them.",
)


class SampledRun(Run):
    """A run in which each new point is evaluated on a fresh batch. Line searches from it stay on that batch."""

    def __init__(self, host: Host, start: np.ndarray) -> None:
        self.generator, self.whole = np.random.default_rng(host.options.seed), host.objective
        self.covariance: np.ndarray | None = None
        super().__init__(host, start)

    def fresh_batch(self) -> Objective:
        assert self.whole.resample
        return self.whole.resample(self.generator)

    def evaluate(self, x: np.ndarray) -> Point:
        self.host.objective = self.fresh_batch()
        return super().evaluate(x)

    def step_to(self, x: np.ndarray, fun: float, gradient: np.ndarray) -> bool:
        """Values on different batches cannot be compared, so the latest point counts as the best."""
        self.best_fun = np.finfo(float).max
        return super().step_to(x, fun, gradient)

    def solve(self) -> Outcome:
        """Each step minimises the mean over a fresh pool of batches, twice as many as before, from the last minimum."""
        most = min(max(_POOL_SAMPLES // self.whole.batch, _FEWEST_BATCHES), _MOST_BATCHES)
        x, count, given = self.start, 1, self.host.options
        while True:
            batches, limit = [self.fresh_batch() for _ in range(count)], given.time_limit
            remaining = None if limit is None else max(0.0, limit - (time.perf_counter() - self.host.began))
            options = Options(gtol=given.gtol, max_iterations=_STEPS_PER_POOL, time_limit=remaining)
            found = solve_dense(_pooled(batches), x, options, METHODS)
            self.nfev += found.nfev * count
            self.point = Point(found.x, found.fun, found.jac, Symmetric(found.hess), np.zeros(x.size, bool))
            if not self.step_to(found.x, found.fun, found.jac):
                return self.outcome
            if found.status == Status.STOPPED:
                return OUT_OF_TIME
            is_last = 2 * count > most
            if found.success and count >= _FEWEST_BATCHES:
                outcome = _judge_pool(self, batches, found)
                has_settled = np.allclose(found.x, x, rtol=1e-12, atol=1e-12 * norm(self.start - x))
                if is_last or (outcome.is_success() and has_settled):
                    return outcome
            elif is_last:
                return Outcome(_OF_A_POOL, found.status, found.message)
            # A small pool may have no minimum though the mean has one, so where it ran off to is forgotten.
            if found.status != Status.DIVERGED:
                x = found.x
            count *= 2

    def review(self, outcome: Outcome) -> Outcome:
        """A success that other batches do not share was luck, and the method goes on from one that dissents."""
        if not outcome.is_success():
            return STILL_WANDERING if outcome is OUT_OF_STEPS else outcome
        tolerance = 100 * max(PAPER_GTOL if self.host.gtol < 0 else self.host.gtol, norm(self.point.jac))
        for _ in range(_CONFIRMING_BATCHES):
            if not norm((other := self.evaluate(self.point.x)).jac) <= tolerance:
                self.point, self.outcome = other, RUNNING
                return RUNNING if self.step_to(other.x, other.fun, other.jac) else self.review(self.outcome)
        return outcome._replace(message=f"{outcome.message} Fresh batches agree.")


def solve_expectation(objective: Objective, start: np.ndarray, options: Options, methods: Methods) -> Result:
    run = SampledRun(Host(objective, options, Symmetric), start)
    result = complete(run, methods)
    if result.success and run.covariance is not None:
        result.covariance = run.covariance
        result.errors = objective.layout.values(np.sqrt(run.covariance.diagonal()))
    return result


def _pooled(batches: Sequence[Objective]) -> Objective:
    count = len(batches)

    def mean_derivatives(x: np.ndarray) -> tuple[float, np.ndarray, Hessian]:
        fun, gradient, hessian = batches[0].derivatives(x)
        for more in (batch.derivatives(x) for batch in batches[1:]):
            fun, gradient, hessian = fun + more[0], gradient + more[1], hessian + more[2]
        return fun / count, gradient / count, hessian / count

    def first_fault(x: np.ndarray) -> str:
        return next(filter(None, (batch.explain(x) for batch in batches if batch.explain)), "")

    return Objective(
        layout=batches[0].layout,
        value=lambda x: sum(batch.value(x) for batch in batches) / count,
        derivatives=mean_derivatives,
        # The batches are alike, and the bound on each is generous enough for the few additions between them.
        rounding=lambda x: 2 * batches[0].rounding(x),
        explain=first_fault,
    )


def _judge_pool(run: SampledRun, batches: Sequence[Objective], found: Result) -> Outcome:
    """The verdict on a pool's minimum. The scatter among its batches gives the covariance of that minimum."""
    count = len(batches)
    summary = f"This is a minimum of the mean over {count * run.whole.batch:,} fresh samples"
    run.covariance = None
    if found.status == Status.FLAT:
        return Outcome(_OF_A_POOL, Status.FLAT, f"{summary}. {found.message}")
    scale = 1 / np.sqrt(found.hess.diagonal())
    eigenvalues, vectors = np.linalg.eigh(found.hess * scale * scale[:, None])
    directions = scale[:, None] * vectors / np.sqrt(eigenvalues)  # along which the pool's curvature is 1
    gradients, curvatures = np.empty((2, count, found.x.size))
    for k, batch in enumerate(batches):
        _, gradient, hessian = batch.derivatives(found.x)
        gradients[k], curvatures[k] = gradient @ directions, (directions * (hessian @ directions)).sum(axis=0)
    run.nfev += count
    if not 3 * curvatures.std(axis=0, ddof=1).max() < np.sqrt(count):
        return UNCERTAIN_CURVATURE
    newton_steps = gradients @ directions.T
    run.covariance = newton_steps.T @ newton_steps / (count * (count - 1))
    error = np.sqrt(run.covariance.diagonal().max())
    return Outcome(
        _OF_A_POOL, Status.MINIMUM, f"{summary}. The standard error of each variable is at most {error:.2g}."
    )


KIND = ProblemKind(
    name="expectation", task="Minimises the mean of", solve=solve_expectation, is_mean=True, takes_bounds=False
)
