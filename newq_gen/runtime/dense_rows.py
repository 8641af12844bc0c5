"""The operations of kernels on dense matrices. ``templates/c/helpers.c`` has the same for C."""

import numpy as np

from .loops import LONGEST_STRETCH, Indices, PerPass, every_pass

_LONGEST_PRODUCT = 2**31  # multiplications in one call of BLAS, which take a tenth of a second
_THINNEST_SLAB = 512  # rows; with fewer, adding up the slabs' products would be a large part of the work
_LONGEST_SQUARE = 2**28  # multiplications, for which the scaled rows stay in the processor's cache
_NARROWEST_SQUARE = 64  # columns; with fewer, sorting the rows by sign costs more than the other triangle
_BLAS_ADVANTAGE = 64  # in operations a second, over ``np.add.at``


def add_rows(
    target: np.ndarray, row: PerPass, amount: PerPass, source: np.ndarray, at: PerPass, indices: Indices
) -> None:
    """``target[row] += amount * source[at]`` in every pass. An amount of 0 skips a row, which may hold NaN."""
    row, amount, at = every_pass(indices, row, amount, at)
    height, width = target.shape
    if height * len(source) <= len(row) * min(width, _BLAS_ADVANTAGE):
        coupling = np.zeros((height, len(source)), target.dtype)
        np.add.at(coupling.reshape(-1), row * len(source) + at, amount)
        if np.isfinite((product := coupling @ source).sum()):
            target += product
            return
    if not amount.all():
        row, amount, at = (array[amount != 0] for array in (row, amount, at))
    is_distinct = (row[1:] > row[:-1]).all()
    for slab in _slabs(len(row), 1 + LONGEST_STRETCH // width):
        added = amount[slab, np.newaxis] * source[at[slab]]
        if is_distinct:
            target[row[slab]] += added
        else:
            np.add.at(target.reshape(-1), (row[slab, np.newaxis] * width + np.arange(width)).ravel(), added.ravel())


def running_product(cells: np.ndarray, run: int) -> None:
    runs = cells.reshape(-1, run)
    np.cumprod(runs, axis=1, out=runs)


def carry(rows: np.ndarray, run: int, links: np.ndarray | None) -> None:
    """Along each run of rows, ``rows[k] += links[k] * rows[k - 1]``. No links stand for ones."""
    _scan(rows.reshape(len(rows) // run, run, -1), None if links is None else links.reshape(-1, run, 1).copy())


def carry_back(rows: np.ndarray, run: int, links: np.ndarray | None) -> None:
    """From the end of each run of rows, ``rows[k - 1] += links[k] * rows[k]``."""
    backwards = None if links is None else np.roll(links.reshape(-1, run, 1)[:, ::-1], 1, axis=1)
    _scan(rows.reshape(len(rows) // run, run, -1)[:, ::-1], backwards)


def _scan(runs: np.ndarray, links: np.ndarray | None) -> None:
    """Doubling the reach at each step takes the place of a Python loop along the runs."""
    if links is None:
        np.cumsum(runs, axis=1, out=runs)
        return
    reach = 1
    while reach < runs.shape[1]:
        runs[:, reach:] += links[:, reach:] * runs[:, :-reach]
        links[:, reach:] *= links[:, :-reach].copy()
        reach *= 2


def clear_unused(rows: np.ndarray, used: np.ndarray) -> None:
    rows[used == 0] = 0


def add_scaled_rows(target: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> None:
    target += weights[:, np.newaxis] * rows


def add_squares(half: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> None:
    """Of real rows that are scaled by the roots of their weights, NumPy has BLAS multiply only one triangle."""
    if np.iscomplexobj(rows) or rows.shape[1] < _NARROWEST_SQUARE:
        add_product(half, rows.T * weights, rows)
        return
    for slab in _slabs(len(rows), max(_LONGEST_SQUARE // half.size, _THINNEST_SLAB)):
        scaled, is_negative = np.sqrt(abs(weights[slab, np.newaxis])) * rows[slab], weights[slab] < 0
        if is_negative.any():
            negative, scaled = scaled[is_negative], scaled[~is_negative]
            half -= negative.T @ negative
        half += scaled.T @ scaled


def add_product(target: np.ndarray, left: np.ndarray, right: np.ndarray, scale: float = 1) -> None:
    for slab in _slabs(len(right), max(_LONGEST_PRODUCT // target.size, _THINNEST_SLAB)):
        product = left[:, slab] @ right[slab]
        target += product if scale == 1 else scale * product


def mend_product(product: np.ndarray, left: np.ndarray, right: np.ndarray, used: np.ndarray) -> None:
    """For stacks of matrices. Where it is not ``used``, left has a 0, which an infinity in right has made a NaN."""
    for matrix, row in np.argwhere(~np.isfinite(product).all(axis=2)):
        kept = used[matrix, row] != 0
        product[matrix, row] = left[matrix, row, kept] @ right[matrix, kept]


def mirror(upper: np.ndarray) -> None:
    diagonal = upper.diagonal().copy()
    add_transpose(upper)
    upper.reshape(-1)[:: len(upper) + 1] = diagonal


def add_transpose(half: np.ndarray) -> None:
    half += half.T


def _slabs(rows: int, step: int) -> list[slice]:
    """Python sees Ctrl-C between them."""
    return [slice(first, first + step) for first in range(0, rows, step)]
