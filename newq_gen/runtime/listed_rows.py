"""Jacobians with few entries in each row, with NumPy alone."""

from functools import cached_property

import numpy as np

from .loops import Indices, PerPass, every_pass

# For the first n doublings of a ``carry``, where each row starts, its columns, and the place of each entry as it came.
Listings = dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]]


class ListedRows:
    """All its entries are added before any is read. They come to the same places in each call of a kernel.

    So the calls share ``listings``, and only the first one sorts.
    """

    def __init__(self, height: int, width: int, listings: Listings, doublings: int = 0) -> None:
        self.height, self.width, self._listings, self._doublings = height, width, listings, doublings
        self._keys, self._amounts = [np.empty(0, int)], [np.empty(0)]

    def add(self, row: PerPass, amount: PerPass, source: "ListedRows | None", at: PerPass, indices: Indices) -> None:
        """``self[row] += amount * source[at]`` in every pass, where None is the identity."""
        row, values, columns = every_pass(indices, row, amount, at)
        if source:
            passes, columns, values = source.entries(columns, values)
            row = row[passes]
        if self._doublings not in self._listings:
            self._keys.append(row * self.width + columns)
        self._amounts.append(values)

    def add_to(self, target: np.ndarray, row: PerPass, amount: PerPass, at: PerPass, indices: Indices) -> None:
        """``target[row] += amount * self[at]`` in every pass."""
        row, amount, at = every_pass(indices, row, amount, at)
        passes, columns, values = self.entries(at, amount)
        np.add.at(target.reshape(-1), row[passes] * self.width + columns, values)

    def add_outer_to(
        self, target: np.ndarray, amount: PerPass, row: PerPass, right: "ListedRows", at: PerPass, indices: Indices
    ) -> None:
        """``target += amount * outer(self[row], right[at])`` in every pass."""
        row, amount, at = every_pass(indices, row, amount, at)
        passes, columns, values = self.entries(row, amount)
        right.add_to(target, columns, values, at[passes], [passes])

    def carried(self, run: int, links: np.ndarray | None) -> "ListedRows":
        """With ``self[k] += links[k] * self[k - 1]`` along each run of rows, by doubling the reach at each step."""
        rows, every, reach = self, np.arange(self.height), 1
        links = np.ones(self.height) if links is None else links.copy()
        while reach < run:
            later, earlier = every[every % run >= reach], rows
            rows = ListedRows(self.height, self.width, self._listings, earlier._doublings + 1)
            rows.add(every, 1.0, earlier, every, [every])
            rows.add(later, links[later], earlier, later - reach, [later])
            links[later] *= links[later - reach]
            reach *= 2
        return rows

    def entries(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of ``weights[k] * self[rows[k]]``: for each, its k, its column and its value. Weight 0 beats NaN."""
        values, columns, starts = self.compressed
        counts = starts[rows + 1] - starts[rows]
        passes = np.repeat(np.arange(len(rows)), counts)
        places = np.arange(len(passes)) + (starts[rows] + counts - np.cumsum(counts))[passes]
        products = weights[passes] * values[places]
        return passes, columns[places], products if weights.all() else np.where(weights[passes] == 0, 0.0, products)

    @cached_property
    def compressed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, their columns, and where each row starts."""
        if self._doublings not in self._listings:
            keys, places = np.unique(np.concatenate(self._keys), return_inverse=True)
            starts = np.searchsorted(keys, np.arange(self.height + 1) * self.width)
            self._listings[self._doublings] = starts, keys % self.width, places
        starts, columns, places = self._listings[self._doublings]
        return np.bincount(places, np.concatenate(self._amounts), len(columns)), columns, starts
