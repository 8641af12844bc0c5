"""New Q-Newton's method and its two published variants, with no safeguards added."""

from collections.abc import Sequence

import numpy as np

from .curvature import EPSILON
from .errors import ProblemError
from .loop import Point, Run, Steps, norm
from .step import LEAST_SHIFT, reflected_step
from .unguarded import LARGEST_DENSIFIED, dense_hessian, iterate

_PAPER_DELTAS = (0.0, 1.0, -1.0)


def newq(run: Run, *, deltas: Sequence[float] = _PAPER_DELTAS, alpha: float = 1.0, bounded: bool = True) -> Steps:
    """x <- x - |A|^-1 g, where A = H + delta h(|g|) I for the first delta that makes A invertible."""
    return iterate(run, lambda point: point.x - _reflected(run, point, deltas, _shift_unit(point, alpha, bounded)))


def newq_random(run: Run, *, alpha: float = 1.0, bounded: bool = True) -> Steps:
    """As ``newq``, with delta drawn afresh at every step."""

    def advance(point: Point) -> np.ndarray:
        return point.x - _reflected(run, point, [run.random.uniform(-1, 1)], _shift_unit(point, alpha, bounded))

    return iterate(run, advance)


def newq_backtracking(
    run: Run,
    *,
    deltas: Sequence[float] = _PAPER_DELTAS,
    alpha: float = 1.0,
    bounded: bool = True,
    armijo: float = 1e-4,
    factor: float = 0.5,
) -> Steps:
    """As ``newq``, with A kept away from singular, and Armijo's backtracking along the step."""
    kappa = check_backtracking(deltas, armijo, factor)

    def advance(point: Point) -> np.ndarray | None:
        unit = _shift_unit(point, alpha, bounded)
        step = -_reflected(run, point, deltas, unit, kappa * unit)
        is_whole = True
        while np.isfinite(step).all() and ((x := point.x + step) != point.x).any():
            # Once Armijo's term rounds away, shortened steps of equal value could go on for ever.
            fun = run.value(x)
            if fun <= point.fun + armijo * (point.jac @ step) and (is_whole or fun < point.fun):
                return x
            step, is_whole = step * factor, False
        return None

    return iterate(run, advance)


def check_backtracking(deltas: Sequence[float], armijo: float, factor: float) -> float:
    """Half the least gap between two deltas, once the constants are seen to make sense."""
    if len(deltas) < 2 or len(set(deltas)) < len(deltas):
        raise ProblemError(f"newq-backtracking needs two or more deltas, all different, not {deltas}")
    if not (0 < armijo < 1 and 0 < factor < 1):
        raise ProblemError(f"armijo and factor must lie between 0 and 1, not {armijo} and {factor}")
    return float(np.diff(np.sort(deltas)).min()) / 2


def _shift_unit(point: Point, alpha: float, bounded: bool) -> float:
    """The paper's h(|g|)."""
    power = float(np.power(norm(point.jac), 1 + alpha))
    return min(1.0, power) if bounded else power


def _reflected(run: Run, point: Point, deltas: Sequence[float], unit: float, least: float = 0.0) -> np.ndarray:
    """|A|^-1 g for the first delta that leaves A invertible with no eigenvalue below ``least``; else the best delta."""
    size = point.x.size
    curvature = run.curvature(point.hess, np.ones(size))
    shift = deltas[0] * unit
    largest = abs(point.hess).sum(axis=1).max() + abs(shift)
    # If A stays positive definite with this much taken off, the first delta serves and the step is Newton's.
    margin = max(least, size * EPSILON * largest)
    if curvature.factor(shift - margin) and (solver := curvature.factor(shift)):
        return solver(point.jac)
    if size > LARGEST_DENSIFIED and not isinstance(point.hess, np.ndarray):
        # The eigenvalues are out of reach, so Lanczos reflects the step, and a floor keeps |A| invertible.
        largest = largest or unit
        scaled = run.curvature(point.hess, np.full(size, largest**-0.5))
        return -reflected_step(scaled, point.jac / largest, max(margin / largest, LEAST_SHIFT))[0]
    eigenvalues, vectors = np.linalg.eigh(dense_hessian(run, point))
    candidates = [abs(eigenvalues + delta * unit) for delta in deltas]
    good = (sizes for sizes in candidates if sizes.min() >= least and sizes.min() > size * EPSILON * sizes.max())
    sizes = next(good, max(candidates, key=np.min))
    components = point.jac @ vectors
    return vectors @ np.where(components == 0, 0, components / sizes)
