"""The patterns of sparse matrices, and the store of what has been worked out for them."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Inverse = Callable[[np.ndarray], np.ndarray]
Pivoted = tuple[Inverse, np.ndarray, np.ndarray]  # with the pivots of an elimination on the diagonal, and their rows
Plans = dict[str, Any]
Plan = TypeVar("Plan")
# A model's pattern changes with its tables of indices. One solve may need three: J's, J'J's and the Hessian's.
_MOST_PLANS = 4
# A hub has more than this many times the square root of the size as neighbours. The rule is that of AMD.
_HUB = 10


def plan_for(plans: Plans, matrix: "csr_array", make: Callable[["csr_array"], Plan]) -> Plan:
    """What ``make`` gave for this pattern. Threads share ``plans``, so a list in it is replaced and never changed."""
    known = plans.get(make.__name__, [])
    for shape, starts, columns, plan in known:
        if shape == matrix.shape and _is_same(starts, matrix.indptr) and _is_same(columns, matrix.indices):
            return plan
    plan = make(matrix)
    # The matrix may end up with a user, who is free to change it.
    plans[make.__name__] = [(matrix.shape, matrix.indptr.copy(), matrix.indices.copy(), plan), *known][:_MOST_PLANS]
    return plan


def _is_same(first: np.ndarray, second: np.ndarray) -> bool:
    return first.size == second.size and bool((first == second).all())


def if_definite(factors: Pivoted | None) -> Inverse | None:
    """Elimination on the diagonal meets positive pivots alone if, and only if, the matrix is positive definite."""
    return factors[0] if factors and (factors[1] > 0).all() else None


def with_entries(matrix: "csr_array", entries: np.ndarray) -> "csr_array":
    """Another matrix on the same pattern. SciPy's constructor, or even ``copy``, takes longer than a small product."""
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), data=entries)
    return other


def with_places(matrix: "csr_array") -> "csr_array":
    """The pattern with each entry's place as its value, so that a part of it tells where its entries came from."""
    return with_entries(matrix, np.arange(matrix.nnz))


def symmetrised(matrix: "csr_array") -> "csr_array":
    """The pattern of A + A' + I."""
    from scipy.sparse import csr_array, identity

    ones = with_entries(matrix, np.ones(matrix.nnz))
    return csr_array(ones + ones.T + identity(matrix.shape[0])).sorted_indices()


def coordinates(matrix: "csr_array", order: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each entry, once the variables are put in this order."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    if order is None:
        return rows, matrix.indices
    places = np.argsort(order)
    return places[rows], places[matrix.indices]


def hubs_and_others(matrix: "csr_array") -> tuple[np.ndarray, np.ndarray]:
    """A hub is a row with so many entries that it would widen any band, and make the search for an order quadratic."""
    is_hub = np.diff(matrix.indptr) > _HUB * math.sqrt(matrix.shape[1])
    return np.flatnonzero(is_hub), np.flatnonzero(~is_hub)


def pairs_within(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of places i <= j that lie in the same run, where the runs lie between these starts."""
    places = np.arange(starts[-1])
    counts = np.repeat(starts[1:], np.diff(starts)) - places
    return np.repeat(places, counts), np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - places, counts)
