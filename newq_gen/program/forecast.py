"""Counts the operations of a formula's derivatives without making them, so that too many are refused at once.

It follows ``differentiate``, with a number modulo a prime in the place of each node. Operations that the graph would
store once get the same number, and so are counted once. The count is mostly low, by up to a half or so,
and the graph refuses what it lets through. It can be a third too high for a very long recurrence in few variables.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..graph.functions import FUNCTIONS
from ..graph.nodes import REDUCTIONS, Array, Graph, Kind, Node, too_many_operations, walk
from ..graph.rules import derivative
from .arithmetic import finisher

_PRIME = 2**61 - 1
# No operation leads to more than about this many others for each read, so a small formula needs no count.
_MOST_PER_READ = 40
_FOR_ROUNDING = 2  # operations in the bound on each one's error, at least
# Behind a function, signs and the like add about this share to the operations that are counted. Behind a power or a
# definition, ``to_arithmetic`` makes about the second share of them again.
_SIGNS, _REMADE = 0.25, 0.35
# The rewrites of a formula with more operations than this take so long that it is counted before them too.
SLOW_TO_REWRITE = 5000
_STRAIGHT = "abs", "max", "min", "Mod", "re", "im", "conjugate", "real", "differentiated_as"  # with no curvature


class _Value(NamedTuple):
    """Its gradient is ``coefficient`` times ``anchor``, which maps reads to numbers."""

    number: int
    coefficient: int = 0
    anchor: dict[int, int] | None = None


_ONE = _Value(1)


def refuse_too_many(roots: Sequence[Node]) -> None:
    nodes = [node for node in walk(roots, lambda node: node.active) if node.active]
    room = roots[0].graph.room
    if _MOST_PER_READ * len(nodes) * sum(map(_is_read, nodes)) > room:
        room -= _FOR_ROUNDING * sum(node.op != "neg" and not _is_read(node) for node in nodes)
        count = _Count(room / (1 + _uncounted_share(nodes)), nodes)
        for term in [*roots, *(node.args[3] for node in nodes if node.op in REDUCTIONS)]:
            count.differentiate(term)


class _Count:
    def __init__(self, room: float, nodes: list[Node]) -> None:
        self._own = _numbered(nodes)
        self._room, self._numbers = room, set[int]()
        self._values: dict[Node, _Value] = {}

    def differentiate(self, term: Node) -> None:
        nodes = [node for node in walk([term], lambda node: node.active and not _is_read(node)) if node.active]
        for node in _needing_tangents(nodes):
            if node not in self._values:
                self._values[node] = self._forward(node)
        flows = {term: [_ONE]}
        for node in reversed(nodes):
            if node not in flows:
                continue
            adjoint = self._sum(flows.pop(node))
            if not _is_read(node):
                for arg, partial in self._partials(node):
                    flows.setdefault(arg, []).append(self._product(adjoint, partial))
            elif adjoint.anchor:
                upper = (entry for read, entry in adjoint.anchor.items() if read >= node.serial)
                self._note([adjoint.coefficient * entry % _PRIME for entry in upper])

    def _value(self, node: Node) -> _Value:
        return self._values.get(node) or _Value(self._own[node])

    def _forward(self, node: Node) -> _Value:
        if _is_read(node):
            return _Value(self._own[node], 1, {node.serial: 1})
        parts = [(slope.number, self._value(arg)) for arg, slope in self._partials(node, are_numbers=True)]
        return self._chained(self._own[node], parts)

    def _partials(self, node: Node, are_numbers: bool = False) -> Iterable[tuple[Node, _Value]]:
        """By each active argument. Signs are ignored."""
        args = node.args
        if _passes_on(node):
            return ((arg, _ONE) for arg in _differentiated(node))
        if node.op == "mul":
            factors = [_Value(self._own[arg]) if are_numbers else self._value(arg) for arg in args]
            before = [_ONE, *itertools.accumulate(factors[:-1], self._product)]
            after = [_ONE, *itertools.accumulate(factors[:0:-1], self._product)][::-1]
            return ((arg, self._product(a, b)) for arg, a, b in zip(args, before, after, strict=True) if arg.active)
        return ((arg, self._slope(node, args.index(arg), are_numbers)) for arg in _differentiated(node))

    def _slope(self, node: Node, position: int, is_number: bool) -> _Value:
        source = node.args[0] if len(node.args) == 1 else node.args[1] if node.op == "div" and not position else node
        first = (
            self._own[node] if node.is_call("exp") else hash((self._own[source], node.op, node.data, position)) % _PRIME
        )
        self._numbers.add(first)
        return _Value(first) if is_number else self._chained(first, [(first * first % _PRIME, self._value(source))])

    def _product(self, a: _Value, b: _Value) -> _Value:
        if a.number == 1 or b.number == 1:
            return b if a.number == 1 else a
        self._numbers.add(number := a.number * b.number % _PRIME)
        return self._chained(number, [(b.number, a), (a.number, b)])

    def _sum(self, terms: list[_Value]) -> _Value:
        if len(terms) == 1:
            return terms[0]
        self._numbers.add(number := sum(term.number for term in terms) % _PRIME)
        return self._chained(number, [(1, term) for term in terms])

    def _chained(self, number: int, parts: list[tuple[int, _Value]]) -> _Value:
        """The value ``number``, from its derivative by each of its arguments."""
        sums: dict[int, tuple[int, dict[int, int]]] = {}
        for slope, (_, coefficient, anchor) in parts:
            if anchor:
                self._numbers.add(total := slope * coefficient % _PRIME)
                if id(anchor) in sums:
                    total = (total + sums[id(anchor)][0]) % _PRIME
                sums[id(anchor)] = total, anchor
        self._note([total for total, _ in sums.values()])
        if len(sums) < 2:
            return _Value(number, *next(iter(sums.values()), ()))
        entries: dict[int, int] = {}
        for total, anchor in sums.values():
            scaled = anchor if total == 1 else {read: total * entry % _PRIME for read, entry in anchor.items()}
            if total != 1:
                self._note(scaled.values())
            added = {read: (entries[read] + scaled[read]) % _PRIME for read in entries.keys() & scaled.keys()}
            entries.update(scaled)
            entries.update(added)
        self._note(entries.values())
        return _Value(number, 1, entries)

    def _note(self, numbers: Iterable[int]) -> None:
        self._numbers.update(numbers)
        if len(self._numbers) > self._room:
            raise too_many_operations()


def _uncounted_share(nodes: list[Node]) -> float:
    shares: dict[Node, float] = {}
    for node in itertools.filterfalse(_is_read, nodes):
        own = 0.0
        if node.op in ("call", "power") and not _passes_on(node):
            is_plain = len(node.args) == 1 and node.args[0].kind is Kind.REAL
            own = _SIGNS + _REMADE * (is_plain and _is_remade(node.op, node.data))
        shares[node] = max(own, *(shares.get(arg, 0.0) for arg in node.args))
    return sum(shares.values()) / max(len(shares), 1)


@functools.lru_cache(maxsize=256)
def _is_remade(op: str, data: Any) -> bool:
    """Whether the last pass changes this function or its slope."""
    graph, finish = Graph(FUNCTIONS), finisher()
    x = graph.item(Array("x", (), "variable", active=True))
    value = graph.call(data, x) if op == "call" else x**data
    return any(finish(node) is not node for node in (value, derivative(value, x)))


def _needing_tangents(nodes: list[Node]) -> list[Node]:
    """Those that some derivative depends on. What is only added up to the result needs none."""
    needed: set[Node] = set()
    for node in reversed(nodes):
        if _is_read(node):
            continue
        active = _differentiated(node)
        is_linear = _passes_on(node) or (node.op == "mul" and len(active) == 1)
        is_linear = is_linear or (node.op == "div" and not node.args[1].active)
        if not is_linear and node.op != "mul" and len(node.args) > 1:
            needed.add(node)
        if node in needed or not is_linear:
            needed.update(active)
    return [node for node in nodes if node in needed]


def _differentiated(node: Node) -> list[Node]:
    """The arguments that derivatives pass through. Not so the values and slopes that are given along with one."""
    return [arg for arg in (node.args[:1] if node.is_call("with_slopes") else node.args) if arg.active]


def _is_read(node: Node) -> bool:
    return node.op == "item" or node.op in REDUCTIONS


def _passes_on(node: Node) -> bool:
    return node.op in ("add", "neg", "select") or node.is_call(*_STRAIGHT)


def _numbered(nodes: list[Node]) -> dict[Node, int]:
    """Sums and products get those of their arguments, as a derivative may turn out to be a part of the formula."""
    numbers: dict[Node, int] = {}
    for node in nodes:
        parts = [numbers.setdefault(arg, hash((arg.serial, _PRIME))) for arg in node.args]
        if node.op == "mul":
            numbers[node] = functools.reduce(lambda a, b: a * b % _PRIME, parts)
        else:
            numbers[node] = (sum(parts) if node.op in ("add", "neg") else hash((node.serial, _PRIME))) % _PRIME
    return numbers
