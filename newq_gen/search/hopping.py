"""Basin hopping: which starts to try next, given where the last ones ended.

A few walkers each sit in a minimum, try random hops from it, and move whenever one ends lower. A walker that has
long found nothing begins again from the best of the latest spread-out starts. Step sizes follow from the results:
they grow while hops fall back into the minimum that they left, and shrink while none do.

The ends of a round's fresh starts are learnt with the next round, so that they can be solved while it is planned.

Nothing here depends on time, on the workers or on the number of tries: a longer search continues a shorter one.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .region import Region

_FIRST_ROUND = 8
_ROUNDS_TO_DOUBLE = 100  # rounds widen slowly, so that a long search can keep a cluster busy
_HOPS_PER_WALKER = 4
_UNIT_SPREAD = 3**0.5  # a uniform draw between this and its negative has variance 1
_SHAKE, _KICK = 0, 1  # move every variable a little, or a few of them far
_RETURN_RATES = 0.2, 0.1  # of each move; hops this likely to fall back reach basins nearby, and no farther
_SAME_VALUE = 1e-11  # relative
_SAME_PLACE = 1e-6  # in radii


@dataclass
class _Walker:
    x: np.ndarray
    fun: float = np.inf
    hops: int = 0
    improved_at: int = 0


class Hopping:
    """Call ``propose`` and ``learn`` in turn. Other threads wait for both, so what is not a point is kept in lists."""

    def __init__(self, region: Region, starts: Sequence[np.ndarray], generator: np.random.Generator) -> None:
        self._region, self._generator = region, generator
        self._fresh = itertools.chain(starts, region.spread(generator))
        self.size = size = region.centre.size
        self._fresh_share = max(1 / (size + 1), 1 / 16)  # sampling covers few dimensions, and not many
        self._patience = 30 + 3 * size // 4
        self._steps = [0.2, 1.0]  # of each move, in radii
        self._longest = np.where(region.is_closed, 1.0, 100.0)
        self._longest_step = float(self._longest.max())
        self._units, self._near = np.where(region.radius > 0, region.radius, 1.0), _SAME_PLACE * region.radius
        self._gains, self._uses = [1.0, 1.0], [8.0, 8.0]
        self._walkers: list[_Walker] = []
        self._reserve: list[_Walker] = []  # ends of fresh starts that no walker has taken
        self.lowest = np.inf
        self._solves = 0
        self._hoppers: list[_Walker] = []
        self._moves: list[int] = []
        self._origins = np.empty((0, size))
        self._late = self._left = 0  # fresh starts that the last round, and this one, left to the next

    def propose(self) -> tuple[np.ndarray, int]:
        """The starts of the next round, the hops before the fresh ones; and how many of them ``learn`` waits for."""
        count = max(_FIRST_ROUND, self._solves // _ROUNDS_TO_DOUBLE)
        self._replace_walkers(count // _HOPS_PER_WALKER)
        fresh = int(count * self._fresh_share + self._generator.random()) if self._walkers else count
        self._hoppers = list(itertools.islice(itertools.cycle(self._walkers), count - fresh))
        self._solves += count
        self._late, self._left = self._left, fresh if self._hoppers else 0
        hops = self._hops() if self._hoppers else np.empty((0, self.size))
        starts = np.concatenate([hops.ravel(), *itertools.islice(self._fresh, fresh)])
        return starts.reshape(count, self.size), count - self._left

    def learn(self, x: np.ndarray, fun: np.ndarray) -> None:
        """Take in where the solves ended: those that the last round left, then those awaited of this one.

        ``fun`` is infinite for those that led nowhere.
        """
        hops = slice(self._late, self._late + len(self._hoppers))
        values = fun.tolist()
        if self._hoppers:
            self._adapt(x[hops], values[hops])
        for row, walker in enumerate(self._hoppers, hops.start):
            walker.hops += 1
            if values[row] < walker.fun - _SAME_VALUE * abs(walker.fun):
                walker.x, walker.fun, walker.improved_at = x[row], values[row], walker.hops
        fresh = itertools.chain(range(hops.start), range(hops.stop, len(x)))
        self._reserve += [_Walker(x[k], values[k]) for k in fresh if values[k] < np.inf]
        self._reserve = sorted(self._reserve, key=lambda walker: walker.fun)[: len(x)]
        self.lowest = min(self.lowest, *values)

    def _replace_walkers(self, wanted: int) -> None:
        active = [walker for walker in self._walkers if not self._is_stuck(walker)]
        recruits = self._reserve[: wanted - len(active)]
        self._reserve = self._reserve[len(recruits) :]
        self._walkers = active + recruits

    def _is_stuck(self, walker: _Walker) -> bool:
        return walker.hops - walker.improved_at > max(self._patience, walker.improved_at)

    def _hops(self) -> np.ndarray:
        random, shape = self._generator, (len(self._hoppers), self.size)
        rates = [gain / uses for gain, uses in zip(self._gains, self._uses, strict=True)]
        is_shake = random.random((shape[0], 1)) >= 0.1 + 0.8 * rates[_KICK] / sum(rates)
        self._moves = [_SHAKE if shakes else _KICK for (shakes,) in is_shake.tolist()]
        draws = random.random(shape)
        is_kicked = draws <= draws.min(axis=1, keepdims=True) + 1 / self.size
        steps = np.minimum(np.where(is_shake, self._steps[_SHAKE], self._steps[_KICK] * is_kicked), self._longest)
        self._origins = np.array([walker.x for walker in self._hoppers])
        centres = self._origins + is_shake * self._pull(self._origins)
        return self._region.reflect(
            centres + steps * self._region.radius * random.uniform(-_UNIT_SPREAD, _UNIT_SPREAD, shape)
        )

    def _pull(self, origins: np.ndarray) -> np.ndarray:
        """Towards the middle of the region, about as far as a shake. Shakes alone would drift ever outwards."""
        inwards, longest = self._region.centre - origins, 2 * self._steps[_SHAKE]
        distance = np.sqrt(np.square(inwards / self._units).sum(axis=1, keepdims=True) / self.size)
        return inwards * self._generator.random(distance.shape) * longest / np.maximum(distance, 2 * longest)

    def _adapt(self, x: np.ndarray, values: list[float]) -> None:
        """Tune each move's step to the return rate, and its share to how often it has helped of late."""
        is_back = (abs(x - self._origins) <= self._near).all(axis=1).tolist()
        uses, returns, gains = [0, 0], [0, 0], [0, 0]
        for walker, move, value, has_returned in zip(self._hoppers, self._moves, values, is_back, strict=True):
            uses[move] += 1
            if has_returned or abs(value - walker.fun) <= _SAME_VALUE * abs(walker.fun):
                returns[move] += 1
            elif value < walker.fun:
                gains[move] += 1
        for move in _SHAKE, _KICK:
            surplus = (returns[move] - _RETURN_RATES[move] * uses[move]) / max(uses[move], _FIRST_ROUND)
            self._steps[move] = min(max(self._steps[move] * math.exp(surplus), 1e-12), self._longest_step)
            self._gains[move] = 0.99 * self._gains[move] + gains[move] + 0.01
            self._uses[move] = 0.99 * self._uses[move] + uses[move] + 0.08
