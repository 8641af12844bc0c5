"""Which terms become products of matrices, and which of those can share one.

Two terms with the same operands read one product. Two that add to the same place, and have the same large operand, add
up their small ones first: A B + A C = A (B + C). Either way, a column that is picked by the data is taken from all the
columns, so a term that is no product on its own comes at little cost beside one that is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ..graph.nodes import Node, by_serial, substitute
from .accesses import Access, arrays_read
from .boxes import length_of
from .monomials import Term, with_gathers_as_loops
from .plans import Plan, plans_for, size_of

_GAIN = 0.75  # a product must be estimated to take no more than this part of its loop's time


@dataclass(eq=False)
class Group:
    """Plans that need one product between them, in the order of the kernel's steps."""

    plans: list[Plan]
    is_summed: bool = False  # their right operands are added up; else they are all the same


def groups_of(terms: Sequence[Term], accesses: Sequence[Access], least: int) -> dict[Term, tuple[Plan, Group]]:
    """For the terms that leave their nests. One that is on its own must have at ``least`` so many passes."""
    plans = {term: plans_for(term) for term in terms}
    found: dict[Term, tuple[Plan, Group]] = {}
    groups: list[Group] = []

    def pays(term: Term) -> bool:
        passes = length_of(term.loops)
        return passes >= least and bool(plans[term]) and plans[term][0].cost <= _GAIN * passes

    # Those that leave no choice of product come first, so that the others can choose the same.
    for term in sorted(terms, key=lambda term: (not pays(term), not (plans[term] and plans[term][0].is_bare))):
        others = [plan for lifted in with_gathers_as_loops(term) for plan in plans_for(lifted)] if groups else []
        ways = ((plan, group) for plan in plans[term] + others for group in groups)
        if way := next((way for way in ways if _joins(*way, length_of(term.loops), accesses)), None):
            found[term] = way
        elif pays(term):
            groups.append(Group([plans[term][0]]))
            found[term] = plans[term][0], groups[-1]
    return found


def _joins(plan: Plan, group: Group, passes: int, accesses: Sequence[Access]) -> bool:
    """Puts the plan in the group if it can share its product, and that is less work than the ``passes`` of its nest."""
    other, plans = group.plans[0], sorted([*group.plans, plan], key=lambda each: each.term.step)
    if plan.left.guards or other.left.guards or _shape(plan) != _shape(other):
        return False
    between = accesses[plans[0].term.step : plans[-1].term.step + 1]

    def is_same(own: Sequence[Node], others: Sequence[Node]) -> bool:
        read = arrays_read(own)
        return _renamed(plan, own) == _renamed(other, others) and all(read.isdisjoint(each.changed) for each in between)

    if plan.term.choice in plan.left.factors or not is_same(plan.left.factors, other.left.factors):
        return False
    may_read = not group.is_summed and plan.term.choice not in plan.right.factors
    if may_read and size_of(plan.product_axes) < passes and is_same(plan.right.factors, other.right.factors):
        group.plans = plans
        return True
    array, may_sum = plan.term.array, group.is_summed or len(group.plans) == 1
    if not (may_sum and plan.is_bare and other.is_bare and array is other.term.array):
        return False
    if size_of(plan.right_axes) >= passes or any(array in each.needed for each in between):
        return False
    if is_same([plan.term.position], [other.term.position]):
        group.plans, group.is_summed = plans, True
    return group.plans is plans


def _shape(plan: Plan) -> list[list[int]]:
    return [[length_of([loop]) for loop in axis] for axis in (*plan.product_axes, plan.depth)]


def _renamed(plan: Plan, nodes: Sequence[Node]) -> list[Node]:
    """With indices that start at 0, and are named by their places in the plan."""
    loops = [loop for axis in (*plan.product_axes, plan.depth) for loop in axis]
    names = {loop.index: loop.index.graph.index("", k) + loop.start for k, loop in enumerate(loops)}
    return sorted((substitute(node, names) for node in nodes), key=by_serial)
