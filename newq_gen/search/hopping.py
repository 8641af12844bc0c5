"""Basin hopping: which starts to try next, given where the last ones ended.

A few walkers each sit in a minimum, try random hops from it, and move whenever one ends lower. A walker that has
long found nothing begins again from the best of the latest spread-out starts. Step sizes follow from the results:
they grow while hops fall back into the minimum that they left, and shrink while none do.

Nothing here depends on time, on the workers or on the number of tries: a longer search continues a shorter one.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .region import Region

_FIRST_ROUND = 8
_ROUNDS_TO_DOUBLE = 100  # rounds widen slowly, so that a long search can keep a cluster busy
_HOPS_PER_WALKER = 4
_UNIT_SPREAD = 3**0.5  # a uniform draw between this and its negative has variance 1
_SHAKE, _KICK = 0, 1  # move every variable a little, or a few of them far
_RETURN_RATES = np.array([0.2, 0.1])  # of each move; hops this likely to fall back reach basins nearby, and no farther


@dataclass
class _Walker:
    x: np.ndarray
    fun: float = np.inf
    hops: int = 0
    improved_at: int = 0


class Hopping:
    """Call ``propose`` and ``learn`` in turn."""

    def __init__(self, region: Region, starts: Sequence[np.ndarray], generator: np.random.Generator) -> None:
        self._region, self._generator = region, generator
        self._fresh = itertools.chain(starts, region.spread(generator))
        self._size = size = region.centre.size
        self._fresh_share = max(1 / (size + 1), 1 / 16)  # sampling covers few dimensions, and not many
        self._patience = 30 + 3 * size // 4
        self._steps = np.array([0.2, 1.0])  # of each move, in radii
        self._longest = np.where(region.is_closed, 1.0, 100.0)
        self._gains, self._uses = np.ones(2), np.full(2, 8.0)
        self._walkers: list[_Walker] = []
        self._reserve: list[_Walker] = []  # ends of fresh starts that no walker has taken
        self.lowest = np.inf
        self._solves = 0
        self._hoppers: list[_Walker] = []
        self._moves = np.zeros(0, int)

    def propose(self) -> np.ndarray:
        """The starts of the next round: the hops, then the fresh ones."""
        count = max(_FIRST_ROUND, self._solves // _ROUNDS_TO_DOUBLE)
        self._replace_walkers(count // _HOPS_PER_WALKER)
        fresh = int(count * self._fresh_share + self._generator.random()) if self._walkers else count
        self._hoppers = list(itertools.islice(itertools.cycle(self._walkers), count - fresh))
        self._solves += count
        return np.vstack([self._hops(), *itertools.islice(self._fresh, fresh)])

    def learn(self, x: np.ndarray, fun: np.ndarray) -> None:
        """Take in where the round's solves ended. ``fun`` is infinite for those that led nowhere."""
        count = len(self._hoppers)
        if count:
            self._adapt(x[:count], fun[:count])
        for walker, point, value in zip(self._hoppers, x, fun.tolist(), strict=False):
            walker.hops += 1
            if value < walker.fun - _noise(walker.fun):
                walker.x, walker.fun, walker.improved_at = point, value, walker.hops
        self._reserve += [_Walker(x[k], float(fun[k])) for k in range(count, len(x)) if fun[k] < np.inf]
        self._reserve = sorted(self._reserve, key=lambda walker: walker.fun)[: len(x)]
        self.lowest = min(self.lowest, fun.min())

    def _replace_walkers(self, wanted: int) -> None:
        active = [walker for walker in self._walkers if not self._is_stuck(walker)]
        recruits = self._reserve[: wanted - len(active)]
        self._reserve = self._reserve[len(recruits) :]
        self._walkers = active + recruits

    def _is_stuck(self, walker: _Walker) -> bool:
        return walker.hops - walker.improved_at > max(self._patience, walker.improved_at)

    def _hops(self) -> np.ndarray:
        random, shape = self._generator, (len(self._hoppers), self._size)
        rates = self._gains / self._uses
        self._moves = (random.random(shape[0]) < 0.1 + 0.8 * rates[_KICK] / rates.sum()).astype(int)
        draws = random.random(shape)
        moved = (draws <= draws.min(axis=1, keepdims=True) + 1 / self._size) | (self._moves == _SHAKE)[:, None]
        steps = np.minimum(self._steps[self._moves, None], self._longest) * self._region.radius
        origins = np.array([walker.x for walker in self._hoppers]).reshape(shape)
        origins = origins + (self._moves == _SHAKE)[:, None] * self._pull(origins)
        return self._region.reflect(origins + moved * steps * random.uniform(-_UNIT_SPREAD, _UNIT_SPREAD, shape))

    def _pull(self, origins: np.ndarray) -> np.ndarray:
        """Towards the middle of the region, about as far as a shake. Shakes alone would drift ever outwards."""
        inwards, radius = self._region.centre - origins, self._region.radius
        distance = np.sqrt(np.mean((inwards / np.where(radius > 0, radius, 1.0)) ** 2, axis=1, keepdims=True))
        longest = 2 * self._steps[_SHAKE]
        return inwards * self._generator.random(distance.shape) * longest / np.maximum(distance, 2 * longest)

    def _adapt(self, x: np.ndarray, fun: np.ndarray) -> None:
        """Tune each move's step to the return rate, and its share to how often it has helped of late."""
        origins = np.array([walker.x for walker in self._hoppers])
        before = np.array([walker.fun for walker in self._hoppers])
        returned = (abs(fun - before) <= _noise(before)) | (abs(x - origins) <= 1e-6 * self._region.radius).all(axis=1)
        uses = np.bincount(self._moves, minlength=2)
        surplus = np.bincount(self._moves, returned - _RETURN_RATES[self._moves], 2)
        self._steps = np.clip(
            self._steps * np.exp(surplus / np.maximum(uses, _FIRST_ROUND)), 1e-12, self._longest.max()
        )
        self._gains = 0.99 * self._gains + np.bincount(self._moves, (fun < before) & ~returned, 2) + 0.01
        self._uses = 0.99 * self._uses + uses + 0.08


def _noise(fun: Any) -> Any:
    return 1e-11 * abs(fun)
