"""Which arrays a step of a kernel reads, and which it changes."""

from collections.abc import Iterable
from typing import NamedTuple

from ..graph.nodes import Array, Node, walk
from .tree import Add, AddRow, Operation, Report, Sparse, Step, Transposed, View, array_of, nodes_of


class Access(NamedTuple):
    """Sums may be put in any order, so an array that is only added to is not ``needed``. Any other that changes is."""

    needed: frozenset[Array]
    changed: frozenset[Array]


def access_of(step: Step) -> Access:
    if isinstance(step, Operation):
        return Access(_arrays(step.operands), _arrays(step.operands[:1]))
    body = step.body
    needed = set(arrays_read([*(node for each in body for node in nodes_of(each)), *filter(None, [step.only_if])]))
    changed = set[Array]()
    for statement in (statement for statement in body if not isinstance(statement, Report)):
        changed |= (own := _arrays([getattr(statement, "array", None), getattr(statement, "target", None)]))
        needed |= set() if isinstance(statement, Add) else own
        needed |= _arrays([statement.source]) if isinstance(statement, AddRow) else set()
    return Access(frozenset(needed), frozenset(changed))


def arrays_read(nodes: Iterable[Node]) -> frozenset[Array]:
    return frozenset(node.data for node in walk(nodes) if node.op == "item")


def _arrays(operands: Iterable[object]) -> frozenset[Array]:
    operands = [each.array if isinstance(each, View) else each for each in operands]
    return frozenset(array_of(each) for each in operands if isinstance(each, Array | Transposed | Sparse))
