"""New Q-Newton's step in a Krylov space, cut short where more products would not pay. This is not translated to C."""

import math

import numpy as np

from ...linalg.arrays import EPSILON, Variables, dot, norm, reciprocals
from ...linalg.iterated import Iterated
from ...linalg.lanczos import ConjugateGradients, Lanczos
from ..host import Host
from .step import reflected_amounts

# Far from a minimum, a step is good enough once k times the k-th product's share of the gain is below this.
_STALLED = 0.5
# Negative curvature is followed up with as many products as it took to meet it, and so many more.
_BEYOND = 8
# A slope is more than noise if it is this many times what the rounding of x makes of it.
_ABOVE_NOISE = 2.0
# Once the gradient as a whole may be noise, a step leaves this share of the slopes that are not.
_LEFT_OF_REST = 1e-2
# After every so many products, a step ends if this share of it lies beyond the bounds.
_BETWEEN_LOOKS, _OUTSIDE = 4, 0.1


class Truncation:
    """The steps of one solve. How exact each must be follows from those before it."""

    def __init__(self, host: Host, most_products: float) -> None:
        self._gtol, self._most_products = host.gtol, most_products
        is_open = (np.isinf(host.lower) & np.isinf(host.upper)) | (host.lower == host.upper)
        self._bounds = None if is_open.all() else (host.lower, host.upper)
        self.is_exact = False  # steps go on to rounding
        self._highest = -math.inf  # of the values from which steps were taken
        self._gain = 0.0  # of the latest step, if it was Newton's

    def step(self, matrix: Iterated, gradient: Variables, damping: float) -> tuple[Variables, bool]:
        """The step -(|A| + damping)^-1 b, and whether it has met only positive curvature."""
        self._highest = max(self._highest, matrix.fun)
        gradient, floor = self._above_noise(matrix, gradient)
        if not gradient.any():
            return gradient, True
        steps = ConjugateGradients(lanczos := Lanczos(matrix.__matmul__, -gradient), damping)
        while steps.advance() and abs(steps.residual) > floor and not self._has_stalled(steps, matrix.fun):
            if self._leaves_box(matrix, steps) or not self._goes_on(matrix, lanczos):
                break
        self._gain = steps.gain if steps.is_definite else 0.0
        if not lanczos.is_finite():
            return steps.solution if steps.gain > 0 else -gradient, False
        return (steps.solution, True) if steps.is_definite else (self._reflected(matrix, lanczos, damping), False)

    def _reflected(self, matrix: Iterated, lanczos: Lanczos, damping: float) -> Variables:
        gain, most = 0.0, 2 * len(lanczos.diagonal) + _BEYOND
        while True:
            values, vectors = lanczos.eigen()
            amounts = reflected_amounts(values, vectors[0], damping)
            before, gain = gain, dot(amounts, vectors[0])
            is_enough = values.size * abs(1 - before / gain) <= _STALLED or values.size > most
            if is_enough or not self._goes_on(matrix, lanczos):
                return lanczos.combine(vectors @ (lanczos.length * amounts))
            lanczos.extend()

    def _leaves_box(self, matrix: Iterated, steps: ConjugateGradients) -> bool:
        """The face is then the wrong one, and not worth solving on (Moré and Toraldo, SIAM J. Optim. 1, 1991)."""
        if self._bounds is None or steps.count % _BETWEEN_LOOKS:
            return False
        assert matrix.weights is not None
        end = matrix.x + matrix.weights * steps.solution
        return bool(
            norm((end - np.clip(end, *self._bounds)) * reciprocals(matrix.weights)) > _OUTSIDE * norm(steps.solution)
        )

    def _goes_on(self, matrix: Iterated, lanczos: Lanczos) -> bool:
        return len(lanczos.diagonal) < self._most_products and matrix.goes_on(lanczos)

    def _above_noise(self, matrix: Iterated, gradient: Variables) -> tuple[Variables, float]:
        """The slopes to remove, and a residual that will do: one that rounding leaves anyway, or that meets gtol."""
        assert matrix.weights is not None
        scales, length = reciprocals(matrix.weights), norm(gradient)
        errors = EPSILON * scales * matrix.x
        if length <= _ABOVE_NOISE * norm(errors):  # the scaling leaves no eigenvalue above 1
            noise = matrix.magnitudes_times(abs(errors))
            rest = gradient * (abs(gradient) > _ABOVE_NOISE * noise)
            return rest, min(_LEFT_OF_REST * norm(rest), norm(noise))
        share = self._gtol / norm(scales * gradient) if self._gtol > 0 else 0.0
        return gradient, max(norm(matrix.diagonal() * errors), length * share / 2 if share < 1 else 0.0)

    def _has_stalled(self, steps: ConjugateGradients, fun: float) -> bool:
        """Nash and Sofer's test (Oper. Res. Lett. 9, 1990), made stricter as the gains shrink.

        So the steps converge faster than linearly (Eisenstat and Walker, SIAM J. Sci. Comput. 17, 1996). The share lies
        between the square root and the fourth root of the share of the fall that is left. A stricter one would resolve
        the near-null directions of a family of minima, and a looser one could crawl to the last digit.
        """
        strictest = np.sqrt(steps.gain / (steps.gain + 2 * (self._highest - fun)))
        share = min(_STALLED, np.sqrt(strictest), max((steps.gain / self._gain) ** 2, strictest))
        return not self.is_exact and bool(steps.count * steps.last_gain <= share * steps.gain)
