"""The passes of a nest of loops, and the values of indices in them, at the default parameters."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..graph.functions import FUNCTIONS
from ..graph.integers import Loop
from ..graph.nodes import COMPARISONS, Graph, Kind, Node, walk
from ..graph.spelling import compiled
from ..runtime.loops import loop
from .addresses import addressed, flat_position
from .arithmetic import finisher
from .program import Extent

_LISTED_LIMIT = 20_000_000  # passes of the outer loops, which are listed to count those of a ragged nest
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: functools.reduce(operator.add, terms),
    "mul": lambda *factors: functools.reduce(operator.mul, factors),
    "neg": operator.neg,
    "div": np.divide,
    "select": np.where,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    **COMPARISONS,
}
Values = dict[Node, Any]  # a number, or an array with one for each pass of a nest of loops


class NotKnown(Exception):
    """A position depends on the value of a stage."""


def number_of_pass(loops: Sequence[Loop], graph: Graph) -> tuple[Node, Node | None]:
    """Which pass this is, from 0. Where limits depend on an index, that is a counter, which comes second."""
    if any(each.outer_indices for each in loops):
        return (graph.index("count", -2),) * 2
    lengths = [each.stop - each.start for each in loops]
    return flat_position([each.index - each.start for each in loops], lengths, graph), None


def count_of_passes(loops: Sequence[Loop], graph: Graph) -> Node:
    """For limits that read no parameter. It is a number, but for the rows of a table."""
    if not loops or loops[0].stop.op == "size":
        return loops[0].stop if loops else graph.integer(1)
    loops, _ = addressed(loops, [])
    needed = frozenset().union(*(each.outer_indices for each in loops))
    count, indices, factors = 1, Values(), []
    for index, *limits in loops:
        start, stop = (np.broadcast_to(limit, count) for limit in values_of(limits, indices))
        lengths = np.maximum(stop - start, 0)
        if index not in needed:
            factors.append(lengths.astype(float))
            continue
        if (count := int(lengths.sum())) > _LISTED_LIMIT:
            raise ProblemError(
                f"{index.data[0]} is read by a limit of its family, so it can have at most {_LISTED_LIMIT:,} values"
            )
        indices = dict(zip([*indices, index], loop(start, stop, *indices.values()), strict=True))
        factors = [np.repeat(factor, lengths) for factor in factors]
    return graph.integer(int(np.prod(factors, axis=0).sum()))


def passes_of(loops: Sequence[Loop], known: Mapping[Node, int]) -> tuple[int, Values]:
    """How many passes a nest makes, and the value of each index in them."""
    count, indices = 1, Values()
    for index, *limits in loops:
        start, stop = (np.broadcast_to(limit, count) for limit in values_of(limits, {**known, **indices}))
        indices = dict(zip([*indices, index], loop(start, stop, *indices.values()), strict=True))
        count = len(indices[index])
    return count, {**known, **indices}


def values_of(roots: Sequence[Node], given: Values) -> list[Any]:
    roots, values = list(map(finisher(), roots)), dict(given)
    for node in walk(roots):
        if node not in values:
            values[node] = _value(node, [values[arg] for arg in node.args], given)
    return [values[root] for root in roots]


def _value(node: Node, args: list[Any], given: Values) -> Any:
    if node.op == "const":
        return float(node.data) if node.kind is Kind.REAL else node.data
    if node.op == "size" and isinstance(node.data, Extent):
        sizes = {size: length for size, length in given.items() if size.op == "size"}
        return np.max(values_of([node.data.length], passes_of(node.data.loops, sizes)[1])[0], initial=1)
    if node.op == "item" and node.data.values is not None:
        entries = np.take(node.data.flat_values, args[0] if args else 0, mode="clip")
        return entries.astype(np.int64 if node.kind is Kind.INT else float)
    if node.op == "call":
        return compiled(FUNCTIONS[node.data].numpy, len(args))(*args)
    if node.op == "power":
        return np.power(args[0], node.data)
    if node.op not in _OPERATIONS:
        raise NotKnown
    return _OPERATIONS[node.op](*args)
