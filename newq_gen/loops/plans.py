"""The ways to read a term as a product of matrices, and what each would cost."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from ..graph.integers import Loop
from ..graph.nodes import Array, Kind, Node, walk
from .boxes import Axis, index_steps, length_of, never_meets, view_at
from .monomials import Monomial, Term
from .tree import View

_MOST_LOOPS, _MOST_SETS = 6, 6  # of indices among a term's factors; the ways to try double with each
LONGEST = 2**31 - 1  # BLAS counts in 32 bits
THIN = 24  # columns; up to here, BLAS spends more on packing the left operand than it gains by that
_LEAST_SCALE = 1e-100  # and its inverse is the largest. BLAS reads nothing at a scale of 0, not even a NaN.
# Costs, in passes of the plain loop.
_MULTIPLICATION, _READ, _COPY, _CALL = 1 / 16, 1 / 4, 1.0, 100.0


@dataclass(frozen=True, eq=False)
class Plan:
    """The term is ``outer`` times the sum over ``depth`` of ``left`` times ``right``. Only ``outer`` has a scale.

    ``left`` depends on the batch, the rows and the depth, and ``right`` on the batch, the depth and the columns.
    ``right`` has no guard.
    """

    term: Term
    batch: Axis
    rows: Axis
    columns: Axis
    depth: Axis
    left: Monomial
    right: Monomial
    outer: Monomial

    @property
    def left_axes(self) -> tuple[Axis, ...]:
        return self.batch, self.rows, self.depth

    @property
    def right_axes(self) -> tuple[Axis, ...]:
        return self.batch, self.depth, self.columns

    @property
    def product_axes(self) -> tuple[Axis, ...]:
        return self.batch, self.rows, self.columns

    @property
    def outer_loops(self) -> tuple[Loop, ...]:
        return tuple(loop for loop in self.term.loops if loop not in self.depth)

    @property
    def is_bare(self) -> bool:
        """Whether the term is a number times the product, and no more."""
        is_covered = len(self.outer_loops) == sum(map(len, self.product_axes))
        return is_covered and not (self.outer.factors or self.outer.guards or self.left.guards)

    @cached_property
    def target(self) -> View | None:
        """Where the product can be added as it is."""
        view = matrices_at(self.term.array, self.term.position, self.product_axes) if self.is_bare else None
        return view if view and never_meets(view) else None

    @cached_property
    def left_view(self) -> View | None:
        """The left operand, if it needs no copy."""
        through: Literal["abs", "square"]
        match self.left.factors:
            case (node,) if node.is_call("abs") or (node.op == "power" and node.data == 2):
                item, through = node.args[0], "abs" if node.op == "call" else "square"
            case (item, other) if item is other:
                through = "square"
            case _:
                return in_place(self.left, self.left_axes)
        view = in_place(replace(self.left, factors=(item,)), self.left_axes)
        return replace(view, through=through) if view and length_of(self.columns) <= THIN else None

    @cached_property
    def cost(self) -> float:
        left, right, product = (size_of(axes) for axes in (self.left_axes, self.right_axes, self.product_axes))
        copied = left * (not self.left_view) + left * bool(self.left.guards)
        copied += right * (not in_place(self.right, self.right_axes)) + length_of(self.outer_loops) * (not self.target)
        arithmetic = _MULTIPLICATION * left * length_of(self.columns) + _READ * (left + right + product)
        return arithmetic + _COPY * copied + _CALL * length_of(self.batch)


def size_of(axes: Iterable[Axis]) -> int:
    return length_of(itertools.chain(*axes))


def matrices_at(array: Array, position: Node, axes: Sequence[Axis]) -> View | None:
    """A view that BLAS can take: each matrix has its rows or its columns in one piece, and they do not overlap."""
    if not (view := view_at(array, position, axes)) or array.is_integer or max(view.strides) > LONGEST:
        return None
    one = View(array, 0, view.shape[1:], view.strides[1:])
    return view if never_meets(one) and (1 in one.shape or 1 in one.strides) else None


def in_place(operand: Monomial, axes: Sequence[Axis]) -> View | None:
    """The operand, if it needs no copy."""
    match operand.factors, operand.guards:
        case (item,), () if item.op == "item" and item.kind is Kind.REAL and item.args and item.data.role != "table":
            return matrices_at(item.data, item.args[0], axes)
    return None


def strides_in(factors: Sequence[Node]) -> dict[Node, int]:
    """How far each index moves in the first of the arrays that have the most indices."""
    steps = (index_steps(node.args[0]) or {} for node in walk(factors) if node.op == "item" and node.args)
    return max(steps, key=len, default={})


def plans_for(term: Term) -> list[Plan]:
    """The cheapest comes first."""
    amount, indices = term.amount, frozenset(loop.index for loop in term.loops)
    sets = {node.free for node in (*amount.factors, *amount.guards)}
    if len(indices) > _MOST_LOOPS or len(sets) > _MOST_SETS or not indices.issuperset(term.position.free.union(*sets)):
        return []
    if any(node.kind is not Kind.REAL for node in amount.factors):
        return []
    if not _LEAST_SCALE < abs(amount.scale) < 1 / _LEAST_SCALE:
        return []
    summed = [loop.index for loop in term.loops if loop.index not in term.position.free]
    depths = (frozenset(chosen) for k in range(len(summed)) for chosen in itertools.combinations(summed, k + 1))
    return sorted((plan for depth in depths for plan in _plans_over(term, depth)), key=lambda plan: plan.cost)


def _plans_over(term: Term, depth: frozenset[Node]) -> Iterator[Plan]:
    amount = term.amount
    guards = tuple(guard for guard in amount.guards if guard.free & depth)
    # A factor stays inside a guarded sum: outside, an infinite one would spoil the 0 of a sum that has no terms.
    inside = [factor for factor in amount.factors if guards or factor.free & depth]
    outside = tuple(factor for factor in amount.factors if factor not in inside)
    outer = Monomial(amount.scale, outside, tuple(guard for guard in amount.guards if guard not in guards))
    sets = list(dict.fromkeys(factor.free for factor in inside))
    for sides in itertools.product((True, False), repeat=len(sets)):
        left = tuple(factor for factor in inside if sides[sets.index(factor.free)])
        right = tuple(factor for factor in inside if factor not in left)
        if not ((left or guards) and (right or term.is_count)):
            continue
        in_left, in_right = (frozenset().union(*(n.free for n in side)) - depth for side in (left + guards, right))
        by_left, by_right = strides_in(left), strides_in(right)
        batch, rows = _axis(term, in_left & in_right, by_left), _axis(term, in_left - in_right, by_left)
        columns, along = _axis(term, in_right - in_left, by_right), _axis(term, depth, by_left)
        height, width = length_of(rows), length_of(columns)
        if (guards or height >= width) and height * width > 1 and max(height, width, length_of(along)) <= LONGEST:
            yield Plan(term, batch, rows, columns, along, Monomial(1.0, left, guards), Monomial(1.0, right), outer)


def _axis(term: Term, indices: frozenset[Node], strides: dict[Node, int]) -> Axis:
    loops = (loop for loop in term.loops if loop.index in indices)
    return tuple(sorted(loops, key=lambda loop: -strides.get(loop.index, 0)))
