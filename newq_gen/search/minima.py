"""Which of the points that many solves ended at are the same minimum.

Ends at one spot are one minimum. So is a continuous family, such as the rotations of a cluster, and so are periodic
copies. Other copies (the same value and curvature at another spot: mirror images, permutations) are listed one by
one while they are few, as someone with a double well wants to see both, and merged once they would flood the list.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import dot
from ..result import Hessian, Result
from ..runtime.overrides import resumed
from ..solver.constrained.programme import EQUAL
from ..solver.objective import Objective
from .region import Region

MOST_COPIES = 15
_SAME_VALUE = 1e-13  # relative
_SAME_CURVATURE = 1e-6  # relative
_SAME_SHAPE = 1e-6  # a period on, relative to the rise from the minimum
_SAME_VALLEY = 1e-3  # in radii: no farther apart do solves end on the floor of a narrow one
_SAME_PIECE = 1e-2  # of its length: a chord that strays farther from the feasible set joins two pieces of it
_SHARES = 0.03, 0.38, 0.001, 0.8  # of the way along a chord, where a barrier is looked for


@dataclass(slots=True)
class Minimum:
    index: int  # of the end that stands for it
    x: np.ndarray
    fun: float
    is_flat: bool
    hits: int
    spots: int = 1


def distinct_minima(
    objective: Objective,
    region: Region,
    x: np.ndarray,
    fun: np.ndarray,
    is_flat: np.ndarray,
    are_solutions: bool,
    result_of: Callable[[int], Result],
    marks: np.ndarray | None = None,
) -> list[Minimum]:
    """The minima among these ends, lowest first. Solutions of equations are each an answer, however many are alike.

    ``marks`` has each Hessian's trace and the sum of its squared entries, where the solves have worked them out.
    """
    if not len(x):
        return []
    is_constrained = objective.has_constraints
    landscape = _ConstrainedLandscape(objective, region, result_of) if is_constrained else _Landscape(objective, region)
    minima, alike = [], []
    with np.errstate(all="ignore"):
        for level in landscape.levels(landscape.spots(x, fun, is_flat)):
            flat = [spot for spot in level if spot.is_flat]
            # An isolated minimum is hit again and again; the members of a family, once each.
            if len(flat) > min(sum(spot.hits for spot in flat) / 2, MOST_COPIES + 1):
                minima.append(landscape.merge(flat))
                level = [spot for spot in level if not spot.is_flat]
            alike += landscape.by_curvature(level, marks)
        if are_solutions:
            minima += [landscape.merge(copies) for spots in alike for copies in landscape.by_period(spots)]
        elif sum(len(spots) - 1 for spots in alike) > MOST_COPIES or any(
            len(landscape.by_period(spots)) < len(spots) for spots in alike
        ):
            minima += map(landscape.merge, alike)
        else:
            minima += [spot for spots in alike for spot in spots]
    return sorted(minima, key=lambda minimum: (minimum.fun, minimum.index))


class _Landscape:
    def __init__(self, objective: Objective, region: Region) -> None:
        self._objective, self._region = objective, region
        # A direction that no problem has a reason to favour.
        self._generic = 0.5 + np.arange(1, region.centre.size + 1) ** 2 * 0.6180339887498949 % 1

    def spots(self, x: np.ndarray, fun: np.ndarray, is_flat: np.ndarray) -> list[Minimum]:
        """Sorted along one direction, the ends at one spot are neighbours."""
        radius = np.where(self._region.radius > 0, self._region.radius, 1.0)
        order = np.argsort((x / radius * self._generic).sum(axis=1), kind="stable")
        apart = (abs(np.diff(x[order], axis=0)) > 10 * self._blur(x[order[1:]])).any(axis=1)
        group = np.r_[0, np.cumsum(apart)]
        hits = np.bincount(group)
        lowest = order[np.lexsort((fun[order], group))[np.cumsum(hits) - hits]]
        points = x[lowest]
        # Most spots are far from the one before, which is quickest seen for all at once.
        is_close = [False, *self._are_close(points[:-1], points[1:]).tolist()]
        found = map(Minimum, lowest.tolist(), points, fun[lowest].tolist(), is_flat[lowest].tolist(), hits.tolist())
        spots: list[Minimum] = []
        has_merged = False
        for spot, is_near in zip(found, is_close, strict=True):
            is_near = self._are_close(spots[-1].x, spot.x) if has_merged else is_near
            has_merged = False
            if spots and (is_near or spot.is_flat or spots[-1].is_flat) and self._share_a_floor(spots[-1], spot):
                (spot, other), has_merged = sorted([spots.pop(), spot], key=lambda spot: spot.fun), True
                spot.hits += other.hits
            spots.append(spot)
        return spots

    def levels(self, spots: list[Minimum]) -> Iterable[list[Minimum]]:
        """Spots grouped by value."""
        level: list[Minimum] = []
        for spot in sorted(spots, key=lambda spot: spot.fun):
            gap = spot.fun - level[-1].fun if level else 0.0
            if gap > _SAME_VALUE * abs(spot.fun) and gap > self._noise(spot):
                yield level
                level = []
            level.append(spot)
        yield level

    def by_curvature(self, spots: list[Minimum], known: np.ndarray | None) -> list[list[Minimum]]:
        """Spots grouped by the Hessian's trace and norm, which shifts, mirrors and permutations all keep."""
        if len(spots) == 1:
            return [spots]
        if known is None:
            marks = [self._marks(spot) for spot in spots]
        else:
            marks = known[[spot.index for spot in spots]].tolist()
        groups: list[list[Minimum]] = []
        last_trace = last_square = np.nan
        for (trace, square), spot in sorted(zip(marks, spots, strict=True), key=lambda pair: pair[0][0]):
            is_alike = abs(trace - last_trace) <= _SAME_CURVATURE * abs(trace)
            if not (is_alike and abs(square - last_square) <= _SAME_CURVATURE * square):
                groups.append([])
            groups[-1].append(spot)
            last_trace, last_square = trace, square
        return groups

    def by_period(self, spots: list[Minimum]) -> list[list[Minimum]]:
        groups: list[list[Minimum]] = []
        for spot in spots:
            for group in groups[: 4 * MOST_COPIES]:  # else a long list costs its length squared
                if self._is_period(group[0], spot):
                    group.append(spot)
                    break
            else:
                groups.append([spot])
        return groups

    def merge(self, copies: list[Minimum]) -> Minimum:
        """The copy nearest the middle of the region stands for them all."""
        chosen = copies[abs(np.array([spot.x for spot in copies]) - self._region.centre).sum(axis=1).argmin()]
        chosen.hits, chosen.spots = sum(spot.hits for spot in copies), len(copies)
        return chosen

    def _blur(self, x: np.ndarray) -> np.ndarray:
        """How far apart two solves may end at a well-conditioned minimum, generously."""
        radius = self._region.radius
        return 1e-7 * np.minimum(abs(x), radius) + 1e-10 * radius + 1e-15 * abs(x)

    def _noise(self, spot: Minimum) -> float:
        """How far apart their values may be. The second term gives a value near 0 its scale."""
        change = abs(self._value(spot.x + self._generic * self._blur(spot.x)) - spot.fun)
        return _SAME_VALUE * abs(spot.fun) + (change if change < np.inf else 0.0)

    def _are_close(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (abs(x - y) <= _SAME_VALLEY * self._region.radius).all(axis=-1)

    def _share_a_floor(self, one: Minimum, other: Minimum) -> bool:
        """Whether no barrier parts two ends: solves scatter along a flat or narrow valley."""
        low, high = (one, other) if one.fun <= other.fun else (other, one)
        ceiling = high.fun + self._noise(high)
        return all(self._value(high.x + share * (low.x - high.x)) <= ceiling for share in _SHARES)

    def _is_period(self, one: Minimum, other: Minimum) -> bool:
        """Whether the shift between two spots leaves the objective as it is, along variables that are open."""
        shift = other.x - one.x
        if (abs(shift) > 10 * self._blur(one.x))[self._region.is_closed].any():
            return False
        for reach in 1.38, -1.38:  # one way may be barred by a bound
            point = self._region.clip(one.x + reach * shift + 0.1 * self._generic * self._region.radius)
            if self._repeats(one, point, point + np.sign(reach) * shift):
                return True
        return False

    def _repeats(self, origin: Minimum, point: np.ndarray, shifted: np.ndarray) -> bool:
        here = self._value(point)
        return abs(self._value(shifted) - here) < _SAME_SHAPE * abs(here - origin.fun)

    def _value(self, x: np.ndarray) -> float:
        return self._objective.value(self._region.clip(x))

    def _marks(self, spot: Minimum) -> tuple[float, float]:
        """Of the Hessian or, where that is not formed, of its diagonal."""
        if self._objective.products:
            diagonal = self._objective.products(spot.x)[-1]
            return float(diagonal.sum()), float(dot(diagonal, diagonal))
        return _trace_and_square(self._objective.derivatives(spot.x)[2])


class _ConstrainedLandscape(_Landscape):
    """Off the feasible set the objective tells nothing. Next to it, the Lagrangian has the values that lie on it."""

    def __init__(self, objective: Objective, region: Region, result_of: Callable[[int], Result]) -> None:
        super().__init__(objective, region)
        assert objective.programme
        self._programme, self._result_of = objective.programme, result_of
        self._own = slice(self._programme.outline.own_count)
        self._is_equality = self._programme.outline.senses[self._own] == EQUAL

    def _share_a_floor(self, one: Minimum, other: Minimum) -> bool:
        low, high = (one, other) if one.fun <= other.fun else (other, one)
        points = [high.x + share * (low.x - high.x) for share in _SHARES]
        z, far, near = map(self._programme.with_added, (high.x, low.x, high.x + 10 * self._blur(high.x)))
        rows, reach = np.array([self._rows(point) for point in points]), _SAME_PIECE * abs(far - z) + abs(near - z)
        leeway = (abs(self._programme.constraints(z)[1]) @ reach)[self._own]
        if not (np.where(self._is_equality, abs(rows), rows) <= leeway).all():
            return False
        heights = np.array([self._value(point) for point in points]) + rows @ self._multipliers(high)[self._own]
        return bool((heights <= high.fun + self._noise(high)).all())

    def _repeats(self, origin: Minimum, point: np.ndarray, shifted: np.ndarray) -> bool:
        here = self._rows(point)
        is_same = abs(self._rows(shifted) - here) <= _SAME_SHAPE * abs(here - self._rows(origin.x))
        return bool(is_same.all()) and super()._repeats(origin, point, shifted)

    def _marks(self, spot: Minimum) -> tuple[float, float]:
        weights = np.r_[self._multipliers(spot), 1.0]
        return _trace_and_square(self._programme.lagrangian(self._programme.with_added(spot.x), weights)[2])

    def _multipliers(self, spot: Minimum) -> np.ndarray:
        multipliers = resumed(self._result_of(spot.index), self._objective)[1]
        assert multipliers is not None
        return multipliers

    def _rows(self, x: np.ndarray) -> np.ndarray:
        return self._programme.own_rows(self._region.clip(x))


def _trace_and_square(hessian: Hessian) -> tuple[float, float]:
    entries = hessian.ravel() if isinstance(hessian, np.ndarray) else hessian.data
    return sum(hessian.diagonal().tolist()), float(dot(entries, entries))
