"""The plan by which ``templates/c/supernodes.c`` factorises a programme's sparse matrices, as arrays of integers."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .elimination import minimum_degree, start_blas
from .patterns import coordinates, hubs_and_others, with_entries

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WIDEST_SUPERNODE = 32  # within one, elimination goes without tiles
_SHARE_OF_ZEROS = 0.25  # that a supernode may store, so as to take in another column
_MOST_PLACES = 2**31 - 1
# In nanoseconds: for a multiplication in a tile, for an addition that is scattered, and for a pivot with its solves.
_IN_TILE, _SCATTERED, _FOR_PIVOT = 0.1, 0.8, 50.0
_PASSES_OVER_FACTOR = 8  # in the solves of one step


class Supernodes(NamedTuple):
    """A supernode is a run of pivots whose columns have the same rows below them. Its panel has those columns whole.

    ``firsts``, ``row_starts``, ``panels`` and ``update_starts`` have an entry for each supernode, and one more.
    """

    order: np.ndarray  # of the variables and then the rows, as they are eliminated
    firsts: np.ndarray  # the first pivot, by its place in that order
    row_starts: np.ndarray
    rows: np.ndarray  # of each supernode: its own pivots, and then the later ones that they meet
    panels: np.ndarray  # where its entries begin in the factor
    update_starts: np.ndarray
    sources: np.ndarray  # for each supernode, the earlier ones that have rows in it
    offsets: np.ndarray  # and where the first of those is among their rows
    places: np.ndarray  # in the factor, of H's entries and then J's

    def step_time(self) -> float:
        """About how many nanoseconds a factorisation and its solves take."""
        widths, heights = np.diff(self.firsts), np.diff(self.row_starts)
        updates = (heights - widths) ** 2.0 / 2 @ (_SCATTERED + _IN_TILE * widths)
        return updates + _PASSES_OVER_FACTOR * _SCATTERED * float(self.panels[-1]) + _FOR_PIVOT * len(self.order)


def condensed_step_time(jacobian: "csr_array", is_dense: bool) -> float:
    """The same by way of the dense K. ``is_dense`` says how the Jacobian is stored."""
    size, lengths = jacobian.shape[1], 1.0 * np.diff(jacobian.indptr)
    gram = lengths @ lengths / 2 * (_IN_TILE if is_dense else _SCATTERED)
    return gram + _IN_TILE * (size**3 / 6 + 2 * _PASSES_OVER_FACTOR * size**2) + _FOR_PIVOT * size


def supernodes_of(pattern: "csr_array", hessian: "csr_array", jacobian: "csr_array") -> Supernodes:
    """``pattern`` is their ``kkt_pattern``. MemoryError if the factor has more entries than the plan can count."""
    start_blas()
    size, rough = pattern.shape[0], minimum_degree(pattern, *hubs_and_others(pattern))[0]
    members, later = _amalgamated(with_entries(pattern, np.ones(pattern.nnz, bool))[rough][:, rough])
    widths, heights = (np.fromiter(map(len, lists), np.int64) for lists in (members, later))
    heights += widths
    firsts, row_starts, panels = (np.r_[0, np.cumsum(counts)] for counts in (widths, heights, widths * heights))
    if panels[-1] > _MOST_PLACES:
        raise MemoryError(f"the sparse factor of this problem would have {panels[-1]:,} entries, which is too many")
    in_turn = np.fromiter((pivot for own in members for pivot in own), np.int64)
    listed = np.fromiter((row for both in zip(members, later, strict=True) for part in both for row in part), np.int64)
    nodes = np.arange(len(members))
    holders, owners = np.repeat(nodes, heights), np.repeat(nodes, widths)
    keys = np.sort(holders * size + np.argsort(in_turn)[listed])
    order, rows = rough[in_turn], keys % size

    targets = owners[rows]
    updates = np.flatnonzero((targets != holders) & (targets != np.roll(targets, 1)))
    updates = updates[np.argsort(targets[updates], kind="stable")]
    update_starts = np.searchsorted(targets[updates], np.arange(len(members) + 1))

    (left, right), (below, columns) = coordinates(hessian), coordinates(jacobian)
    ends = np.argsort(order)[np.array([np.r_[left, hessian.shape[0] + below], np.r_[right, columns]])]
    column, row, node = ends.min(axis=0), ends.max(axis=0), owners[ends.min(axis=0)]
    within = np.searchsorted(keys, node * size + row) - row_starts[node]
    places = panels[node] + (column - firsts[node]) * heights[node] + within
    offsets = updates - row_starts[holders[updates]]
    arrays = order, firsts, row_starts, rows, panels, update_starts, holders[updates], offsets, places
    return Supernodes(*(np.ascontiguousarray(array, np.int32) for array in arrays))


def _amalgamated(pattern: "csr_array") -> tuple[list[list[int]], list[list[int]]]:
    """Each supernode's pivots and later rows, in an order that fills in as the matrix's own does.

    A column has its own rows and those of its children in the elimination tree. It joins the supernode of its tallest
    child if that then stores few zeros (Ashcraft and Grimes, ACM TOMS 15, 1989).
    """
    from scipy.sparse import triu

    above = triu(pattern, 1, "csr")
    starts, columns = above.indptr.tolist(), above.indices.tolist()
    members: list[list[int]] = []
    later: list[list[int]] = []
    zeros: list[int] = []
    children: dict[int, list[int]] = {}
    for pivot in range(pattern.shape[0]):
        rows, own, stored = set(columns[starts[pivot] : starts[pivot + 1]]), [pivot], 0
        if below := children.pop(pivot, None):
            rows.update(*(later[child] for child in below))
            rows.remove(pivot)
            tallest = max(below, key=lambda child: len(later[child]))
            width = len(members[tallest])
            more = zeros[tallest] + width * (len(rows) + 1 - len(later[tallest]))
            if width < _WIDEST_SUPERNODE and more <= _SHARE_OF_ZEROS * (width + 1) * (len(rows) + width / 2):
                own, stored, members[tallest], later[tallest] = members[tallest] + own, more, [], []
        members.append(own)
        later.append(list(rows))
        zeros.append(stored)
        if rows:
            children.setdefault(min(rows), []).append(pivot)
    kept = [pivot for pivot, own in enumerate(members) if own]
    return [members[pivot] for pivot in kept], [later[pivot] for pivot in kept]
