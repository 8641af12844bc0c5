"""Where a search looks: a box from the bounds and the starts, and points spread over it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..layout import Layout

_BLOCK = 32  # Sobol's points are balanced in powers of two
_WIDEST_VOLUME = 1000.0  # relative to the box, where sides are open


class Region:
    """A box of ``centre`` ± ``radius``. It is the bounds where both are given, else a guess from the starts."""

    def __init__(
        self, layout: Layout, starts: Sequence[np.ndarray], bounds: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        self.lower, self.upper = bounds or (np.full(layout.size, -np.inf), np.full(layout.size, np.inf))
        self._is_bounded = bounds is not None
        # Halved first, so that the width of huge bounds does not overflow.
        self.is_closed = np.isfinite(self.upper / 2 - self.lower / 2)
        points = np.clip(starts if len(starts) else np.zeros((1, layout.size)), self.lower, self.upper)
        low, high = points.min(axis=0), points.max(axis=0)
        for family in _families(layout):
            if _share_a_scale(points[:, family]):
                low[family], high[family] = low[family].min(), high[family].max()
        centre = np.clip(low / 2 + high / 2, self.lower, self.upper)
        radius = np.maximum(high / 2 - low / 2, abs(centre))
        # A start of 0 or 0.1 says little about the scale, but one of 1e-9 does.
        radius = np.where((radius > 0) & (radius < 1e-3), radius, np.maximum(radius, 1.0))
        low = np.where(self.is_closed, self.lower, np.maximum(centre - radius, self.lower))
        high = np.where(self.is_closed, self.upper, np.minimum(centre + radius, self.upper))
        self.centre, self.radius = low / 2 + high / 2, high / 2 - low / 2

    def spread(self, generator: np.random.Generator) -> Iterator[np.ndarray]:
        """Quasi-random points without end. Some reach past open sides, as the box is only a guess there."""
        from scipy.stats import qmc

        size = self.centre.size
        engine = (qmc.Sobol if size <= qmc.Sobol.MAXDIM else qmc.LatinHypercube)(size, seed=generator)
        while True:
            reach = _WIDEST_VOLUME ** (generator.random((_BLOCK, 1)) ** 2 / size)
            radius = self.radius * np.where(self.is_closed, 1.0, reach)
            yield from self.reflect(self.centre + radius * (2 * engine.random(_BLOCK) - 1))

    def reflect(self, points: np.ndarray) -> np.ndarray:
        """Mirror points back into the bounds. Clipping alone would pile them up on the walls."""
        if not self._is_bounded:
            return points
        inside = self.clip(points)
        return self.clip(inside + (inside - points))

    def clip(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(points, self.lower), self.upper)


def _families(layout: Layout) -> list[list[int]]:
    """The places of each array, and of each numbered series of variables such as x1, x2, ..."""
    families: dict[str, list[int]] = defaultdict(list)
    for name, place in layout.places.items():
        families[re.sub(r"\d+", "", name)].extend(range(place.start, place.stop))
    return list(families.values())


def _share_a_scale(values: np.ndarray) -> bool:
    """Whether these look like many quantities of one kind: coordinates, say, and not a rate beside an amplitude."""
    sizes = np.sort(abs(values[values != 0]))
    quarter = len(sizes) // 4
    return values.shape[1] >= 4 and (not sizes.size or sizes[-1 - quarter] < 100 * sizes[quarter])
