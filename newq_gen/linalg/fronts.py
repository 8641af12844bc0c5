"""The inverse of a sparse symmetric matrix, or its diagonal alone, by a multifrontal elimination.

The diagonal comes from Takahashi's recurrence, which needs the inverse only where the factor has entries. So it costs
about as much as the factor. No library that we can depend on has that, or a sparse QR factorisation.
"""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .arrays import Mask, Variables
from .elimination import minimum_degree
from .patterns import hubs_and_others, with_entries
from .superlu import pivoted_lu

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A front eliminates at least this many variables, so that Python's share of the time is small.
_LEAST_FRONT = 64
# For each front, the blocks that its children leave to it, each with the variables that it is in.
_Contributions = dict[int, list[tuple[np.ndarray, np.ndarray]]]


class _Front(NamedTuple):
    own: slice  # the variables that it eliminates, by their places in the order
    members: np.ndarray  # those, and then the later ones that they meet
    parent: int  # the front that has all of the later ones; -1 if there are none

    @property
    def width(self) -> int:
        return self.own.stop - self.own.start

    @property
    def later(self) -> np.ndarray:
        return self.members[self.width :]


class Fronts:
    """The plan for a symmetric pattern with a full diagonal. Once it has eliminated a matrix, it tells of the inverse.

    A variable that is ``pinned`` is left out of the matrix, and has zeros in the inverse.
    """

    def __init__(self, pattern: "csr_array") -> None:
        self._order, heights = _postorder(pattern)
        self._places, size = np.argsort(self._order), pattern.shape[0]
        starts = [0]
        while starts[-1] < size:
            starts.append(min(size, starts[-1] + max(_LEAST_FRONT, heights[starts[-1]] // 2)))
        ordered, edges, self._fronts = pattern[self._order][:, self._order], np.array(starts), []
        inherited: dict[int, list[np.ndarray]] = {}
        for k, (first, stop) in enumerate(zip(starts, starts[1:], strict=False)):
            met = np.concatenate([ordered.indices[ordered.indptr[first] : ordered.indptr[stop]], *inherited.pop(k, [])])
            later = np.unique(met[met >= stop])
            parent = int(np.searchsorted(edges, later[0], "right")) - 1 if later.size else -1
            inherited.setdefault(parent, []).append(later)
            self._fronts.append(_Front(slice(first, stop), np.r_[first:stop, later], parent))

    def eliminate_gram(self, jacobian: "csr_array", cutoff: float) -> tuple[Mask, Variables]:
        """Of J'J, by J's QR factorisation. It pins columns within ``cutoff`` of the others' span, as Heath does.

        The results are those, and a generic null vector.
        """
        from scipy.linalg import qr, solve_triangular

        rows = jacobian[np.diff(jacobian.indptr) > 0][:, self._order].sorted_indices()
        leading = rows.indices[rows.indptr[:-1]]
        rows = rows[np.argsort(leading, kind="stable")]
        ends = np.r_[0, np.cumsum(np.bincount(leading, minlength=self._order.size))]
        pinned, null = np.full(self._order.size, False), np.zeros(self._order.size)
        self._roots: list[np.ndarray] = []
        generic, passed, self._blocks = np.random.default_rng(0).uniform(0.5, 1, null.size), _Contributions(), []
        for k, front in enumerate(self._fronts):
            count, parts = front.width, [_dense_rows(rows, ends[front.own.start], ends[front.own.stop], front.members)]
            for members, block in passed.pop(k, []):
                parts.append(np.zeros((len(block), front.members.size)))
                parts[-1][:, np.searchsorted(front.members, members)] = block
            triangle = np.asarray(np.linalg.qr(np.vstack([*parts, np.zeros((count, front.members.size))]), mode="r"))
            turn, head, pivots = qr(triangle[:count, :count], pivoting=True)
            rank, tail = int((abs(head.diagonal()) > cutoff).sum()), turn.T @ triangle[:count, count:]
            root, dropped = np.zeros((count, rank)), front.own.start + pivots[rank:]
            if rank:
                root[pivots[:rank]] = solve_triangular(head[:rank, :rank], np.eye(rank))
            null[front.own] = -root @ (head[:rank, rank:] @ generic[dropped])
            pinned[dropped], null[dropped] = True, generic[dropped]
            self._roots.append(root)
            self._blocks.append((root @ root.T, root @ tail[:rank]))
            passed.setdefault(front.parent, []).append(
                (front.later, np.vstack([tail[rank:], triangle[count:, count:]]))
            )
        for front, (_, response) in zip(self._fronts[::-1], self._blocks[::-1], strict=True):
            null[front.own] -= response @ null[front.later]
        return pinned[self._places], null[self._places]

    def eliminate(self, matrix: "csr_array", pinned: Mask, least: float = 0.0) -> None:
        """Of a matrix within the pattern, which may be complex. LinAlgError if it is singular.

        If ``least`` is given, a variable is also pinned where its pivot in the real part would be no more than that.
        """
        from scipy.linalg import lapack

        rows, is_kept = matrix[self._order][:, self._order].sorted_indices(), ~pinned[self._order]
        passed, self._blocks = _Contributions(), []
        for k, front in enumerate(self._fronts):
            count, whole = front.width, np.zeros((front.members.size,) * 2, matrix.dtype)
            whole[:count] = _dense_rows(rows, front.own.start, front.own.stop, front.members)
            for members, block in passed.pop(k, []):
                whole[np.ix_(*[np.searchsorted(front.members, members)] * 2)] += block
            chosen = np.flatnonzero(is_kept[front.own])
            if least > 0 and chosen.size:
                _, pivots, rank, _ = lapack.dpstrf(whole[np.ix_(chosen, chosen)].real, least)
                chosen = chosen[pivots[:rank] - 1]
                chosen = chosen[whole[chosen, chosen].real > least]  # LAPACK takes the first pivot whatever its size
            kept, inverse = np.ix_(chosen, chosen), np.zeros((count, count), matrix.dtype)
            inverse[kept] = np.linalg.inv(whole[kept])
            response = inverse @ whole[:count, count:]
            self._blocks.append((inverse, response))
            complement = whole[count:, count:] - whole[:count, count:].T @ response
            passed.setdefault(front.parent, []).append((front.later, complement))

    def inverse_diagonal(self) -> np.ndarray:
        diagonal, known = np.empty(self._order.size, self._blocks[0][0].dtype), dict[int, np.ndarray]()
        for k, places, is_parent in self._downwards(known):
            front, (inverse, response) = self._fronts[k], self._blocks[k]
            later = known[front.parent][np.ix_(places, places)] if places.size else np.zeros((0, 0))
            across = -response @ later
            own = inverse - across @ response.T
            diagonal[front.own] = own.diagonal()
            if is_parent:
                known[k] = np.block([[own, across], [across.T, later]])
        return diagonal[self._places]

    def gram_inverse_diagonal(self) -> Variables:
        """The same after ``eliminate_gram``, with each block of the inverse held as S S', which keeps J's digits."""
        diagonal, known = np.empty(self._order.size), dict[int, np.ndarray]()
        for k, places, is_parent in self._downwards(known):
            front, root, response = self._fronts[k], self._roots[k], self._blocks[k][1]
            later = known[front.parent][places] if places.size else np.zeros((0, 0))
            if later.shape[1] > 2 * len(later):
                later = np.asarray(np.linalg.qr(later.T, mode="r")).T
            own = np.hstack([root, -response @ later])
            diagonal[front.own] = (own * own).sum(axis=1)
            if is_parent:
                known[k] = np.vstack([own, np.pad(later, [(0, 0), (root.shape[1], 0)])])
        return diagonal[self._places]

    def inverse(self) -> np.ndarray:
        whole = np.eye(self._order.size, dtype=self._blocks[0][0].dtype)
        for front, (_, response) in zip(self._fronts, self._blocks, strict=True):
            whole[front.later] -= response.T @ whole[front.own]
        for front, (inverse, response) in zip(self._fronts[::-1], self._blocks[::-1], strict=True):
            whole[front.own] = inverse @ whole[front.own] - response @ whole[front.later]
        return whole[np.ix_(self._places, self._places)]

    def _downwards(self, known: dict[int, np.ndarray]) -> Iterator[tuple[int, np.ndarray, bool]]:
        """The fronts from the last, with their later variables' places in the parent, and whether they have children.

        What is known of a front is dropped after its last child.
        """
        children = Counter(front.parent for front in self._fronts)
        for k in reversed(range(len(self._fronts))):
            front = self._fronts[k]
            yield k, np.searchsorted(self._fronts[front.parent].members, front.later), children[k] > 0
            children[front.parent] -= 1
            if not children[front.parent]:
                known.pop(front.parent, None)


def _dense_rows(matrix: "csr_array", first: int, stop: int, members: np.ndarray) -> np.ndarray:
    """These rows in these columns. They have entries in no other, unless it comes before them all."""
    span = slice(matrix.indptr[first], matrix.indptr[stop])
    rows, columns = np.repeat(np.arange(stop - first), np.diff(matrix.indptr[first : stop + 1])), matrix.indices[span]
    block, is_inside = np.zeros((stop - first, members.size), matrix.dtype), columns >= members[0]
    block[rows[is_inside], np.searchsorted(members, columns[is_inside])] = matrix.data[span][is_inside]
    return block


def _postorder(pattern: "csr_array") -> tuple[np.ndarray, np.ndarray]:
    """An order of minimum degree in which each subtree of the elimination is one run, and the columns' heights."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.csgraph import depth_first_order

    order, size = minimum_degree(pattern, *hubs_and_others(pattern))[0], pattern.shape[0]
    # In the factor of a graph's Laplacian, nothing cancels, and little underflows.
    links = with_entries(pattern, np.ones(pattern.nnz))[order][:, order]
    factors = pivoted_lu((diags_array(np.diff(links.indptr) + 1 / size) - links).tocsc(), "NATURAL", 0.0)
    assert factors
    lower = factors.L.sorted_indices()
    heights = np.diff(lower.indptr)
    parents = np.where(heights > 1, lower.indices[np.minimum(lower.indptr[:-1] + 1, lower.nnz - 1)], size)
    tree = csr_array((np.ones(size), (parents, np.arange(size))), (size + 1, size + 1))
    places = depth_first_order(tree, size, return_predecessors=False)[:0:-1]
    return order[places], heights[places]
