"""Schur's complement for many small blocks that meet only through a border, as points do through their cameras.

With the blocks B = L L', the border C and its corner D, the matrix is positive definite if, and only if, B and
D - Y'Y are, where Y = L^-1 C. Y is held as small dense tiles, so that Y'Y is a batch of dense products.
"""

from typing import TYPE_CHECKING

import numpy as np

from .patterns import Inverse, coordinates, pairs_within, with_entries

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A variable is in the border if it has this many times the usual number of neighbours.
_BUSY = 3
_LARGEST_BLOCK, _WIDEST_TILE = 8, 16
# The corner is held dense, and may have this many times the matrix's entries.
_DENSE_CORNER = 4
# With tiles of fewer entries, a general sparse factorisation is quicker.
_SMALLEST_TILE = 6
# Products of tiles are summed so many in one dense product, and so many of those are made at once, within the cache.
_STACK, _STACKS_AT_ONCE = 32, 64


def schur_plan(matrix: "csr_array") -> "Schur | None":
    """The plan, if the matrix has this structure."""
    from scipy.sparse.csgraph import connected_components

    degrees = np.diff(matrix.indptr)
    is_border = degrees > _BUSY * np.median(degrees)
    if not 0 < int(is_border.sum()) ** 2 <= _DENSE_CORNER * matrix.nnz:
        return None
    links = with_entries(matrix, np.ones(matrix.nnz))[~is_border]
    count, blocks = connected_components(links[:, ~is_border], directed=False)
    height = np.bincount(blocks).max()
    # Variables of the border that follow one another and meet the same blocks share their tiles.
    meetings = _indicator(blocks, count).T @ links[:, is_border]
    marks = with_entries(meetings, np.ones(meetings.nnz)).T @ np.random.default_rng(0).integers(1, 2**24, count)
    runs = np.cumsum(np.r_[0, marks[1:] != marks[:-1]])
    width = min(int(np.median(np.bincount(runs)[runs])), _WIDEST_TILE)
    if height > _LARGEST_BLOCK or height * width < _SMALLEST_TILE or not meetings.nnz:
        return None
    within = _ranks(runs) % width
    slots = np.empty(degrees.size, np.intp)
    slots[~is_border] = blocks * height + _ranks(blocks)
    slots[is_border] = (np.cumsum(within == 0) - 1) * width + within
    return Schur(matrix, is_border, slots, height, width)


class Schur:
    """``slots`` are the variables' places among the blocks or in the border, once those are padded to whole tiles."""

    order = None

    def __init__(self, matrix: "csr_array", is_border: np.ndarray, slots: np.ndarray, height: int, width: int) -> None:
        from scipy.sparse import csr_array

        self._inner, self._outer = np.flatnonzero(~is_border), np.flatnonzero(is_border)
        self._inner_slots, self._outer_slots = slots[self._inner], slots[self._outer]
        blocks, groups = self._inner_slots.max() // height + 1, self._outer_slots.max() // width + 1
        (rows, columns), self._height, self._width, self._groups = coordinates(matrix), height, width, groups

        def gathering(shape: tuple[int, ...], is_wanted: np.ndarray, *index: np.ndarray) -> _Gathering:
            places = np.full(shape, -1)
            places[index] = np.flatnonzero(is_wanted)
            return _Gathering(places)

        is_block, is_tile = ~is_border[rows] & ~is_border[columns], ~is_border[rows] & is_border[columns]
        is_corner, rows, columns = is_border[rows] & is_border[columns], slots[rows], slots[columns]
        within = rows[is_block] % height, columns[is_block] % height, rows[is_block] // height
        self._blocks = gathering((height, height, blocks), is_block, *within)
        self._corner = np.flatnonzero(is_corner), (rows[is_corner], columns[is_corner])
        keys, tiles = np.unique(rows[is_tile] // height * groups + columns[is_tile] // width, return_inverse=True)
        # One more tile, which stays 0, fills up the stacks.
        within = tiles, rows[is_tile] % height, columns[is_tile] % width
        self._tiles = gathering((keys.size + 1, height, width), is_tile, *within)
        self._tile_blocks, tile_groups = np.divmod(np.r_[keys, 0], groups)
        self._tile_rows = (self._tile_blocks[:, None] + blocks * np.arange(height)).ravel()
        targets = np.repeat(tile_groups * width, height)[:, None] + np.arange(width)
        pattern = targets.ravel().astype(np.int32), np.arange(0, targets.size + 1, width, dtype=np.int32)
        self._strip = csr_array((np.ones(targets.size, bool), *pattern), (len(targets), groups * width))
        self._turned_strip = self._strip.T
        self._inner_slots = self._inner_slots % height * blocks + self._inner_slots // height

        first, second = pairs_within(np.r_[0, np.cumsum(np.bincount(self._tile_blocks[:-1]))])
        sums, owners = np.unique(tile_groups[first] * groups + tile_groups[second], return_inverse=True)
        stacks = -(-np.bincount(owners) // _STACK)
        self._sums, self._first_stacks = np.divmod(sums, groups), np.cumsum(stacks) - stacks
        self._stacks = np.full((2, stacks.sum(), _STACK), keys.size)
        self._stacks.reshape(2, -1)[:, self._first_stacks[owners] * _STACK + _ranks(owners)] = first, second

    def factor(self, entries: np.ndarray, diagonal: np.ndarray) -> Inverse | None:
        from scipy.linalg import lapack

        blocks, own = self._blocks.of(entries), np.ones(self._blocks.places.shape[1:])
        own.reshape(-1)[self._inner_slots] = diagonal[self._inner]
        blocks[np.arange(self._height), np.arange(self._height)] = own
        if (roots := _inverse_roots(blocks)) is None:
            return None
        tiles = np.ascontiguousarray(roots.transpose(2, 0, 1)).take(self._tile_blocks, 0) @ self._tiles.of(entries)
        corner = np.eye(self._groups * self._width)
        corner[self._corner[1]] = entries[self._corner[0]]
        corner[self._outer_slots, self._outer_slots] = diagonal[self._outer]
        by_tiles = corner.reshape(self._groups, self._width, self._groups, self._width)
        by_tiles[self._sums[0], :, self._sums[1]] -= self._products(tiles)
        lower, failure = lapack.dpotrf(corner.T, lower=True, clean=False, overwrite_a=True)
        if failure or not np.isfinite(lower[-1, -1]):
            return None
        strip, turned = (with_entries(each, tiles.reshape(-1)) for each in (self._strip, self._turned_strip))

        def solve_by_blocks(vector: np.ndarray) -> np.ndarray:
            inner, outer, solution = np.zeros(own.shape), np.zeros(len(lower)), np.empty(vector.size)
            inner.reshape(-1)[self._inner_slots], outer[self._outer_slots] = vector[self._inner], vector[self._outer]
            inner = np.einsum("ijk,jk->ik", roots, inner).reshape(-1)
            outer = lapack.dpotrs(lower, outer - turned @ inner.take(self._tile_rows), lower=True)[0]
            inner -= np.bincount(self._tile_rows, strip @ outer, inner.size)
            solution[self._inner] = np.einsum("jik,jk->ik", roots, inner.reshape(own.shape)).take(self._inner_slots)
            solution[self._outer] = outer[self._outer_slots]
            return solution

        return solve_by_blocks

    def _products(self, tiles: np.ndarray) -> np.ndarray:
        """The tiles of Y'Y, on and above its diagonal."""
        products = np.empty((self._stacks.shape[1], self._width, self._width))
        for first in range(0, len(products), _STACKS_AT_ONCE):
            some = slice(first, first + _STACKS_AT_ONCE)
            left, right = tiles.take(self._stacks[:, some], 0).reshape(2, -1, _STACK * self._height, self._width)
            np.matmul(left.transpose(0, 2, 1), right, out=products[some])
        return np.add.reduceat(products, self._first_stacks)


class _Gathering:
    """Takes an array from a matrix's entries, with 0 where the place is -1."""

    def __init__(self, places: np.ndarray) -> None:
        self.places, self._gaps = places, np.flatnonzero(places < 0)

    def of(self, entries: np.ndarray) -> np.ndarray:
        gathered = entries.take(self.places)
        gathered.reshape(-1)[self._gaps] = 0.0
        return gathered


def _inverse_roots(blocks: np.ndarray) -> np.ndarray | None:
    """L^-1 for blocks L L' that lie along the last axis, by eliminating in [B I]. None unless all are definite."""
    size = len(blocks)
    both = np.concatenate([blocks, np.zeros_like(blocks) + np.eye(size)[:, :, None]], axis=1)
    for k in range(size):
        if not both[k, k].min() > 0:
            return None
        both[k] /= np.sqrt(both[k, k])
        both[k + 1 :] -= both[k, k + 1 : size, None] * both[k]
    return both[:, size:]


def _ranks(labels: np.ndarray) -> np.ndarray:
    """How many before each one have the same label."""
    order, counts, ranks = np.argsort(labels, kind="stable"), np.bincount(labels), np.empty(labels.size, np.intp)
    ranks[order] = np.arange(labels.size) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


def _indicator(labels: np.ndarray, count: int) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((np.ones(labels.size), labels, np.arange(labels.size + 1)), (labels.size, count))
