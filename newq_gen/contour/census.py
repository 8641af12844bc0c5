"""Every root and pole in a box, by splitting it until confirmed points account for the moments of each part."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from .boundary import MOMENTS, Boundary, Flaw, integrate, power_sums
from .box import Box
from .circles import Point, confirmed, polished
from .moments import Holomorphic, suggested_points

# Off centre, since roots favour round numbers. The second and third serve when a cut meets one all the same.
CUTS = (0.5137, 0.4561, 0.5823)
# Limits on the work spent beside singularities, where no amount of it would give a complete list.
MOST_FLAWED_BOXES = 100
MOST_FRUITLESS_SPLITS = 300
MOST_POINTS = 100_000
ESSENTIAL_BERTH = 0.01  # of the box's radius


class Census:
    """The roots and poles in a box or just outside it, and the flaws that keep the list from being certain.

    ``suspects`` are places to look for poles first. Seen from the boundary, a pole can hide a root close to it.
    The search keeps away from the ``essential`` singularities, beside which it would never end.
    """

    def __init__(
        self, function: Holomorphic, box: Box, suspects: np.ndarray, essential: Sequence[complex] = ()
    ) -> None:
        self.function = function
        self.points: list[Point] = []
        self.flaws = [Flaw(place, "has an essential singularity or a branch point") for place in essential]
        self._values, self._clearances = np.empty(0, complex), np.empty(0)
        self._flawed_boxes = self._fruitless_splits = 0

        box, boundary = self._enclose(box)
        self._small, berth = 1e-3 * box.radius, ESSENTIAL_BERTH * box.radius
        self._add(confirmed(function, suspects, box.radius))
        queue = deque([(box, boundary)])
        while queue:
            box, boundary = queue.popleft()
            if any(abs(place - box.centre) + box.radius < berth for place in essential):
                continue
            queue += self._salvage(box, boundary) if isinstance(boundary, Flaw) else self._count(box, boundary)

    def _integrate(self, box: Box) -> Boundary | Flaw:
        return integrate(self.function, box, finest=1e-13 * box.shorter_side, most_panels=20_000)

    def _enclose(self, box: Box) -> tuple[Box, Boundary | Flaw]:
        """The box with its moments; a slightly larger one if a root or a pole is on or beside its edge."""
        boundary = self._integrate(box)
        if isinstance(boundary, Flaw) or boundary.error > 1e-9:
            for margin in (1.37e-2, 0.211):
                larger = box.grown(margin * box.shorter_side)
                retry = self._integrate(larger)
                if isinstance(retry, Boundary) and (isinstance(boundary, Flaw) or retry.error < boundary.error / 100):
                    return larger, retry
        return box, boundary

    def _count(self, box: Box, boundary: Boundary) -> list[tuple[Box, Boundary | Flaw]]:
        """Find the points that the moments suggest. If some remain unexplained, return the box's two parts."""
        while True:
            unexplained, noise = self._unexplained(box, boundary)
            if abs(unexplained).max() <= noise:
                return []
            if not self._try(box.centre + box.radius * suggested_points(unexplained, noise / 3), box):
                break
            if abs(unexplained[0]) > 2 * MOMENTS:
                break

        if len(self.points) > MOST_POINTS:
            self.flaws.append(Flaw(box.centre, "has too many roots to list"))
            return []
        # The roots in a small box may be a dense crowd, but without a count to show for it they are a singularity.
        self._fruitless_splits += box.radius < self._small and abs(unexplained[0]) < 0.5
        if self._fruitless_splits > MOST_FRUITLESS_SPLITS or box.radius < 1e-11 * abs(box.centre):
            self.flaws.append(Flaw(box.centre, "has a singularity, or roots that cannot be told apart,"))
            return []
        for cut in CUTS:
            parts = [(part, self._integrate(part)) for part in box.split(cut)]
            if all(isinstance(boundary, Boundary) for _, boundary in parts):
                break
        return parts

    def _salvage(self, box: Box, flaw: Flaw) -> list[tuple[Box, Boundary | Flaw]]:
        """Find what can be found in a box whose moments are unknown."""
        self.flaws.append(flaw)
        self._flawed_boxes += 1
        if self._flawed_boxes > MOST_FLAWED_BOXES:
            guesses = box.at(*np.meshgrid([0.17, 0.52, 0.85], [0.15, 0.48, 0.83])).ravel()
            self._try(polished(self.function, guesses, box.radius), box)
            return []
        parts = box.split(CUTS[0])
        return [(part, integrate(self.function, part, 1e-3 * part.shorter_side, most_panels=200)) for part in parts]

    def _unexplained(self, box: Box, boundary: Boundary) -> tuple[np.ndarray, float]:
        """The moments less those of the known points, and the size below which they mean nothing."""
        inside = [self.points[k] for k in np.flatnonzero(box.depth(self._values) > 0)]
        scaled = (np.array([point.value for point in inside], complex) - box.centre) / box.radius
        known = power_sums(np.array([point.order for point in inside]), scaled)
        blur = sum(abs(point.order) * point.error for point in inside) * MOMENTS / box.radius
        return boundary.moments - known, min(0.25, 10 * boundary.error + blur)

    def _try(self, guesses: np.ndarray, box: Box) -> bool:
        """Whether the guesses lead to a new point."""
        guesses = polished(self.function, guesses, box.radius)
        fresh = [guess for guess in guesses[box.depth(guesses) >= 0] if not self._is_known(guess, 0)]
        return self._add(confirmed(self.function, np.array(fresh, complex), box.radius))

    def _is_known(self, value: complex, clearance: float) -> bool:
        return bool((abs(self._values - value) < np.maximum(self._clearances, clearance) / 2).any())

    def _add(self, points: list[Point]) -> bool:
        before = len(self.points)
        for point in points:
            if not self._is_known(point.value, point.clearance):
                self.points.append(point)
                self._values = np.append(self._values, point.value)
                self._clearances = np.append(self._clearances, point.clearance)
        return len(self.points) > before
