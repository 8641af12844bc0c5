"""Adaptive cubic regularisation, by Cartis, Gould and Toint."""

import math

import numpy as np

from ..errors import ProblemError
from ..linalg.arrays import EPSILON, norm
from ..solver.outcomes import Outcome
from ..solver.run import Point, Run
from .loop import iterate


def cubic(run: Run, *, sigma: float = 1.0, eta1: float = 0.1, eta2: float = 0.9) -> Outcome:
    """Step to the minimum of g's + s'Hs/2 + sigma |s|^3/3, and adapt sigma to how well that predicted the value.

    A step is taken if it gains at least ``eta1`` of the prediction; sigma falls if it gains ``eta2``.
    """
    if not (sigma > 0 and 0 < eta1 <= eta2 < 1):
        raise ProblemError(f"cubic needs sigma > 0 and 0 < eta1 <= eta2 < 1, not {sigma}, {eta1} and {eta2}")

    def advance(point: Point) -> np.ndarray | None:
        nonlocal sigma
        eigenvalues, vectors = np.linalg.eigh(point.hess.array())
        gradient = point.jac @ vectors
        # Without this allowance, rounding in the value would reject every step near the minimum.
        rounding = 10 * EPSILON * max(1.0, abs(point.fun))
        while 0 < sigma * norm(gradient) < math.inf:
            step = cubic_minimiser(eigenvalues, gradient, sigma)
            x = point.x + vectors @ step
            if norm(step) <= 4 * EPSILON * norm(point.x):
                break
            predicted = -(gradient @ step + eigenvalues @ step**2 / 2 + sigma * np.power(norm(step), 3) / 3)
            ratio = (point.fun - run.value(x) + rounding) / (predicted + rounding)
            if ratio >= eta2:
                sigma = max(min(sigma, norm(gradient)), EPSILON)
            if ratio >= eta1:
                return x
            sigma *= 2
        return None

    return iterate(run, advance)


def cubic_minimiser(eigenvalues: np.ndarray, gradient: np.ndarray, sigma: float) -> np.ndarray:
    """The global minimiser in the eigenbasis: s = -g / (H + shift), where shift = sigma |s| and H + shift >= 0."""
    from scipy.optimize import brentq

    least_shift = max(0.0, -eigenvalues[0])

    def step_at(log_extra: float) -> np.ndarray:
        return -gradient / (eigenvalues + least_shift + math.exp(log_extra))

    def excess(log_extra: float) -> float:
        return math.log(np.clip(sigma * norm(step_at(log_extra)) / (least_shift + math.exp(log_extra)), 1e-300, 1e300))

    high = math.log(2 * math.sqrt(sigma * norm(gradient)))
    low = high - 200
    if excess(low) > 0:
        return step_at(brentq(excess, low, high, xtol=1e-14, disp=False))
    # The hard case: the gradient has no part along the lowest eigenvector, which makes up the step's length.
    step = step_at(low)
    step[0] += math.sqrt(max(0.0, np.square(least_shift / sigma) - step @ step))
    return step
