"""New Q-Newton's method and its two variants as published (Truong and others, arXiv:2006.01512), and Newton's own.

They have no safeguards and take no bounds. They stop at a small gradient, and then get the verdict of ``newq-safe``.
"""

import numpy as np

from ..linalg.arrays import EPSILON, Variables, Vector, dot, norm
from .minimise.descent import has_run_off
from .minimise.safe import judge
from .minimise.step import LEAST_DAMPING, reflected_step
from .outcomes import BAD_STEP, NO_DESCENT, RAN_OFF, RUNNING, SINGULAR_HESSIAN, Outcome
from .run import Point, Run

PAPER_GTOL = 1e-10
_PAPER_DELTAS = np.array([0.0, 1.0, -1.0])


def newq(run: Run, *, deltas: Vector = _PAPER_DELTAS, alpha: float = 1.0, bounded: bool = True) -> Outcome:
    """x <- x - |A|^-1 g, where A = H + delta h(|g|) I for the first delta that makes A invertible."""
    while is_under_way(run):
        take_step(run, run.point.x + _paper_step(run.point, deltas, _shift_unit(run.point, alpha, bounded), 0.0))
    return run.outcome


def newq_random(run: Run, *, alpha: float = 1.0, bounded: bool = True) -> Outcome:
    """As ``newq``, with delta drawn afresh at every step."""
    while is_under_way(run):
        deltas = np.full(1, run.host.draw())
        take_step(run, run.point.x + _paper_step(run.point, deltas, _shift_unit(run.point, alpha, bounded), 0.0))
    return run.outcome


def newq_backtracking(
    run: Run,
    *,
    deltas: Vector = _PAPER_DELTAS,
    alpha: float = 1.0,
    bounded: bool = True,
    armijo: float = 1e-4,
    factor: float = 0.5,
) -> Outcome:
    """As ``newq``, with A kept away from singular, and Armijo's backtracking along the step."""
    kappa = least_gap(deltas) / 2
    while is_under_way(run):
        x, unit = run.point.x, _shift_unit(run.point, alpha, bounded)
        step, is_whole = _paper_step(run.point, deltas, unit, kappa * unit), True
        while True:
            if not np.isfinite(step).all() or (x + step == x).all():
                return without_step(run)
            # Once Armijo's term rounds away, shortened steps of equal value could go on for ever.
            fun = run.value(x + step)
            if fun <= run.point.fun + armijo * dot(run.point.jac, step) and (is_whole or fun < run.point.fun):
                break
            step, is_whole = step * factor, False
        take_step(run, x + step)
    return run.outcome


def newton(run: Run) -> Outcome:
    """x <- x - H^-1 g, which is drawn to any stationary point."""
    while is_under_way(run):
        newton_step(run, 1.0)
    return run.outcome


def newton_step(run: Run, length: float) -> None:
    is_invertible, step = run.point.hess.solve(run.point.jac)
    if is_invertible:
        take_step(run, run.point.x - length * step)
    else:
        run.outcome = SINGULAR_HESSIAN


def is_under_way(run: Run) -> bool:
    """Whether a step is due. If not, the run has its outcome."""
    if run.outcome is not RUNNING:
        return False
    if has_run_off(run, run.point.x, run.point.fun):
        run.outcome = RAN_OFF
    elif not np.isfinite(run.point.fun) or run.point.undefined.any():
        run.outcome, run.fault = BAD_STEP, run.point.x
    elif norm(run.point.jac) < (PAPER_GTOL if run.host.gtol < 0 else run.host.gtol):
        run.outcome = judge(run, run.point)
    return run.outcome is RUNNING


def take_step(run: Run, x: Variables) -> None:
    if np.isfinite(x).all():
        run.move_to(x)
    else:
        run.outcome = RAN_OFF


def without_step(run: Run) -> Outcome:
    """The outcome of a method that finds no step, although the gradient is above gtol."""
    outcome = judge(run, run.point)
    return outcome if outcome.is_success() or run.outcome is not RUNNING else NO_DESCENT


def least_gap(deltas: Vector) -> float:
    gap = np.inf
    for k in range(len(deltas)):
        gap = min(gap, np.where(np.arange(len(deltas)) == k, np.inf, abs(deltas - deltas[k])).min())
    return gap


def _shift_unit(point: Point, alpha: float, bounded: bool) -> float:
    """The paper's h(|g|)."""
    power = np.power(norm(point.jac), 1 + alpha)
    return min(1.0, power) if bounded else power


def _paper_step(point: Point, deltas: Vector, unit: float, least: float) -> Variables:
    """-|A|^-1 g for the first delta that leaves A invertible with no eigenvalue below ``least``; else the best one."""
    hessian, shift, ones = point.hess, deltas[0] * unit, np.ones(len(point.x))
    largest, rounding = hessian.magnitudes_times(ones).max() + abs(shift), len(ones) * EPSILON
    # If A stays positive definite with this much taken off, the first delta serves and the step is Newton's.
    margin = max(least, rounding * largest)
    if hessian.factor(shift - margin).exists():
        return hessian.factor(shift).solve(-point.jac)
    if not hessian.is_within_reach():
        # Lanczos then reflects the step, and a floor keeps |A| invertible.
        largest = largest if largest > 0 else unit
        damping = max(margin / largest, LEAST_DAMPING)
        return reflected_step(hessian.scaled(ones / np.sqrt(largest)), point.jac / largest, damping)[0]
    eigenvalues, vectors = hessian.eigen()
    best = abs(eigenvalues + shift)
    for k in range(len(deltas)):
        sizes = abs(eigenvalues + deltas[k] * unit)
        is_good = sizes.min() >= least and sizes.min() > rounding * sizes.max()
        if is_good or sizes.min() > best.min():
            best = sizes
        if is_good:
            break
    components = point.jac @ vectors
    return vectors @ np.where(components == 0, 0.0, -components / best)
