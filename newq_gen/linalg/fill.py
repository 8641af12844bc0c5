"""About how long a factorisation would take, found with far less work than one. Times are in nanoseconds."""

from typing import TYPE_CHECKING

import numpy as np

from .blocks import schur_plan
from .elimination import narrowest_band
from .patterns import hubs_and_others, with_entries

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BY_LAPACK = 0.035  # for an operation
_FOR_ENTRY = 15.0  # of a dense matrix, which is also scaled, checked and copied
_BY_DISSECTION = 8.0  # for each of w^3 operations, where w is the width of the band, and so about that of a separator
_FOR_VECTORS, _FOR_CALLS = 5.0, 15_000.0  # in a step of an iteration: for each variable, and once
_WORTH_PEELING = 0.98  # a round must leave no more than this share of the entries


def iteration_time(size: int, product: float) -> float:
    return product + _FOR_VECTORS * size + _FOR_CALLS


def dense_factoring_time(size: int) -> float:
    return _BY_LAPACK * size**3 / 3 + _FOR_ENTRY * size**2


def sparse_factoring_time(matrix: "csr_array", enough: float) -> float:
    """The search for a lower estimate ends at ``enough``."""
    hubs, others = hubs_and_others(matrix)
    inside = matrix[others][:, others] if hubs.size else matrix
    time = _time_by_band(inside, hubs.size)
    if time > enough and (core := _core(inside)) is not inside:
        time = min(time, _time_by_band(core, hubs.size))
    if time > enough and schur_plan(matrix):
        time = min(time, enough + dense_factoring_time(hubs.size))
    return time


def _time_by_band(matrix: "csr_array", hubs: int) -> float:
    size = matrix.shape[0]
    width = narrowest_band(matrix).width + hubs if size else 0
    by_band = _BY_LAPACK * max(size - 2 * width / 3, size / 3) * width**2
    return min(by_band, _BY_DISSECTION * width * max(width**2, size)) + dense_factoring_time(hubs)


def _core(matrix: "csr_array") -> "csr_array":
    """What is left once variables with few neighbours are eliminated, in rounds, for as long as it then shrinks.

    A tree has a wide band and no fill. Of it, nothing is left.
    """
    from scipy.sparse import csr_array, identity

    links = csr_array(with_entries(matrix, np.ones(matrix.nnz, bool)) + identity(matrix.shape[0], bool))
    rng = np.random.default_rng(0)
    while links.shape[0]:
        degrees = np.diff(links.indptr)
        ranks = degrees + rng.random(degrees.size)
        goes = (np.minimum.reduceat(ranks[links.indices], links.indptr[:-1]) == ranks) & (degrees <= degrees.mean())
        rest = links[~goes]
        smaller = csr_array(rest[:, ~goes] + rest[:, goes] @ rest[:, goes].T)
        if smaller.nnz > _WORTH_PEELING * links.nnz:
            break
        matrix = links = smaller
    return matrix
