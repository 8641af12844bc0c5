"""Minimising the mean of a random objective, of which only batches of samples can be evaluated."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .loop import Method, Point, Run, Steps, norm
from .objective import Objective
from .options import DEFAULT_METHOD, PAPER_GTOL, Options
from .outcomes import OUT_OF_STEPS, OUT_OF_TIME, Outcome, Status
from .result import Result
from .solve import METHODS, solve_dense

# The default method's last pool has about this many samples, within these limits on its number of batches.
_POOL_SAMPLES, _FEWEST_BATCHES, _MOST_BATCHES = 2**17, 8, 256
_STEPS_PER_POOL = 500
_CONFIRMING_BATCHES = 30

UNCERTAIN_CURVATURE = Outcome(
    Status.STALLED,
    "The batches disagree too much on the curvature to tell whether this is a minimum of the mean. Use a larger batch.",
)
STILL_WANDERING = Outcome(
    Status.MAX_ITERATIONS,
    "The limit on steps was reached. This method settles only where all batches share a minimum; "
    "otherwise use newq-safe, which pools them.",
)


class SampledRun(Run):
    """A run in which each new point is evaluated on a fresh batch. Line searches from it stay on that batch."""

    def __init__(self, objective: Objective, start: np.ndarray, options: Options) -> None:
        self.resample: Any = objective.resample
        self.generator = np.random.default_rng(options.seed)
        self.covariance: np.ndarray | None = None
        super().__init__(objective, start, options)

    def fresh_batch(self) -> Objective:
        return dataclasses.replace(self.resample(self.generator), resample=self.resample, batch=self.objective.batch)

    def evaluate(self, x: np.ndarray) -> Point:
        self.objective = self.fresh_batch()
        return super().evaluate(x)


def solve_expectation(
    objective: Objective, start: np.ndarray, options: Options, methods: Mapping[str, Method] = METHODS
) -> Result:
    method, constants = options.pick(methods)
    run = SampledRun(objective, start, options)
    if options.method == DEFAULT_METHOD:
        outcome = run.follow(_growing_pools(run, constants))
    else:
        outcome = run.follow(_batch_by_batch(run, method, constants))
        outcome = STILL_WANDERING if outcome is OUT_OF_STEPS else outcome
    result = run.result(outcome)
    if result.success and run.covariance is not None:
        result.covariance = run.covariance
        result.errors = objective.layout.values(np.sqrt(run.covariance.diagonal()))
    return result


def _batch_by_batch(run: SampledRun, method: Method, constants: Mapping[str, Any]) -> Steps:
    """The method as it is, but for a success that other batches do not share, which was luck."""
    gtol = PAPER_GTOL if run.options.gtol is None else run.options.gtol
    while True:
        outcome = yield from method(run, **constants)
        if not outcome.success:
            return outcome
        tolerance = 100 * max(gtol, norm(run.point.jac))
        others = (run.evaluate(run.point.x) for _ in range(_CONFIRMING_BATCHES))
        dissent = next((point for point in others if not norm(point.jac) <= tolerance), None)
        if dissent is None:
            return outcome._replace(message=f"{outcome.message} Fresh batches agree.")
        yield dissent


def _growing_pools(run: SampledRun, constants: Mapping[str, Any]) -> Steps:
    """Each step minimises the mean over a fresh pool of batches, twice as many as before, from the last minimum."""
    most = min(max(_POOL_SAMPLES // run.objective.batch, _FEWEST_BATCHES), _MOST_BATCHES)
    x, count = run.start, 1
    while True:
        batches = [run.fresh_batch() for _ in range(count)]
        limit = run.options.time_limit
        remaining = None if limit is None else max(0.0, limit - (time.perf_counter() - run.began))
        options = Options(gtol=run.options.gtol, max_iterations=_STEPS_PER_POOL, time_limit=remaining, **constants)
        found = solve_dense(_pooled(batches), x, options)
        run.nfev += found.nfev * count
        yield Point(found.x, found.fun, found.jac, found.hess)

        if found.status == Status.STOPPED:
            return OUT_OF_TIME
        is_last = 2 * count > most
        if found.success and count >= _FEWEST_BATCHES:
            outcome = _judge_pool(run, batches, found)
            if is_last or (outcome.success and np.allclose(found.x, x, rtol=1e-12, atol=1e-12 * norm(run.start - x))):
                return outcome
        elif is_last:
            return Outcome(found.status, found.message)
        # A small pool may have no minimum though the mean has one, so where it ran off to is forgotten.
        if found.status != Status.DIVERGED:
            x = found.x
        count *= 2


def _pooled(batches: Sequence[Objective]) -> Objective:
    def mean_derivatives(x: np.ndarray) -> Any:
        totals: Any = batches[0].derivatives(x)
        for batch in batches[1:]:
            totals = tuple(total + part for total, part in zip(totals, batch.derivatives(x), strict=True))
        return tuple(total / len(batches) for total in totals)

    def first_fault(x: np.ndarray) -> str:
        return next(filter(None, (batch.explain(x) for batch in batches if batch.explain)), "")

    return Objective(
        batches[0].layout,
        lambda x: sum(batch.value(x) for batch in batches) / len(batches),
        mean_derivatives,
        explain=first_fault,
    )


def _judge_pool(run: SampledRun, batches: Sequence[Objective], found: Result) -> Outcome:
    """The verdict on a pool's minimum. The scatter among its batches gives the covariance of that minimum."""
    count = len(batches)
    summary = f"This is a minimum of the mean over {count * run.objective.batch:,} fresh samples"
    run.covariance = None
    if found.status == Status.FLAT:
        return Outcome(Status.FLAT, f"{summary}. {found.message}")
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
    return Outcome(Status.MINIMUM, f"{summary}. The standard error of each variable is at most {error:.2g}.")
