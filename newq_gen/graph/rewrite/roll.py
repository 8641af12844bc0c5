"""Rolls a long written-out sum or product of same-shaped terms back into a loop over tables."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..integers import Loop
from ..nodes import REDUCTIONS, Array, Graph, Kind, Node, split_coefficient, transform

_LEAST_TERMS = 16
# With one complex variable a loop gains less, and it keeps NumPy from taking many points at once.
_LEAST_COMPLEX_TERMS = 300
_TERM_NODES = 400  # a larger term stays as it is
_BUNDLE_TERMS = 8
_SUPPORT = 32
Steps = tuple[tuple[Any, ...], ...]


class Pattern(NamedTuple):
    """A term as instructions for building it, and the numbers in which terms of that shape differ."""

    steps: Steps
    slots: list[Any]


def roll(roots: Sequence[Node], size: int, is_complex: bool) -> list[Node]:
    least = _LEAST_COMPLEX_TERMS if is_complex else _LEAST_TERMS
    return transform(roots, _Roller(roots[0].graph, size, least).rolled)


def roll_rows(rows: list[Node], places: list[int], size: int) -> tuple[list[tuple[Loop, Node, Node]], list[int]]:
    """Loops over rows of one shape, each with a pass's row and its place. Then the numbers of the other rows."""
    roller, loops = _Roller(rows[0].graph, size, _LEAST_TERMS), []
    groups, left = roller.groups(rows)
    for steps, members in groups.items():
        loop = roller.loop_over([rows[k] for k in members])
        # Each row's place goes along as a last step, a bare number.
        columns = list(zip(*([*slots, places[k]] for k, slots in members.items()), strict=True))
        *_, row, place = roller.build((*steps, ("scaled", Kind.INT)), columns, loop.index)
        loops.append((loop, row, place))
    return loops, sorted(left)


class _Roller:
    def __init__(self, graph: Graph, size: int, least: int) -> None:
        self.graph, self.least = graph, least
        self.vector = Array("point", (graph.integer(size),), "vector", active=True)
        self.shape_numbers: dict[Hashable, int] = {}
        self.shapes: dict[Node, int] = {}
        self.supports: dict[Node, frozenset[int] | None] = {}
        self.levels: dict[Node, int] = {}
        self.too_large: set[Node] = set()  # for a pattern, as is whatever holds one of them

    def rolled(self, node: Node) -> Node:
        if node.op not in ("add", "mul") or len(node.args) < self.least or node.kind is Kind.INT:
            return node
        combine = getattr(self.graph, node.op)
        op = "sum" if node.op == "add" else "product"
        # Terms in the same variables, as the two halves of a pair potential are, share their work in one loop.
        bundles: dict[Hashable, list[Node]] = defaultdict(list)
        for term in node.args:
            self._study(term)
            bundles[self.supports[term] or term].append(term)
        small = {combine(*terms): terms for terms in bundles.values() if 1 < len(terms) <= _BUNDLE_TERMS}
        loops, left = self._loops(op, list(small))
        single = [term for terms in bundles.values() if not 1 < len(terms) <= _BUNDLE_TERMS for term in terms]
        more, left = self._loops(op, single + [term for bundle in left for term in small[bundle]])
        return combine(*loops, *more, *left) if loops or more else node

    def _loops(self, op: str, terms: list[Node]) -> tuple[list[Node], list[Node]]:
        """The loops that can be made of ``terms``, and the terms that are left."""
        (groups, left), loops = self.groups(terms), []
        for steps, members in groups.items():
            loop = self.loop_over([terms[k] for k in members])
            rows = sorted(members.values(), key=lambda slots: [s for s in slots if type(s) is int])
            loops.append(self.graph.reduce(op, *loop, self.build(steps, list(zip(*rows, strict=True)), loop.index)[-1]))
        return loops, [terms[k] for k in left]

    def groups(self, terms: list[Node]) -> tuple[dict[Steps, dict[int, list[Any]]], list[int]]:
        """For each pattern that enough terms have, their slots by their numbers. Then the numbers of the others."""
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for k, term in enumerate(terms):
            self._study(term)
            alike[self._scaled_shape(term)].append(k)
        groups: dict[Steps, dict[int, list[Any]]] = defaultdict(dict)
        left = []
        for candidates in alike.values():
            for k in candidates:
                if len(candidates) >= self.least and (pattern := self._pattern(terms[k])):
                    groups[pattern.steps][k] = pattern.slots
                else:
                    left.append(k)
        left += [k for members in groups.values() if len(members) < self.least for k in members]
        return {steps: members for steps, members in groups.items() if len(members) >= self.least}, left

    def loop_over(self, terms: list[Node]) -> Loop:
        index = self.graph.index("term", -1 - max(self.levels[term] for term in terms))
        return Loop(index, self.graph.integer(0), self.graph.integer(len(terms)))

    def _study(self, root: Node) -> None:
        """Note each node's shape (blind to its numbers and its order of terms), its variables and its loops."""
        stack = [root]
        while stack:
            node = stack[-1]
            if unknown := [arg for arg in node.args if arg not in self.shapes]:
                stack += unknown
                continue
            stack.pop()
            if node in self.shapes:
                continue
            position, support = self._position(node), frozenset[int]()
            if position is not None:
                key: Hashable = ("variable", node.kind)
                support = frozenset([position])
            elif node.op == "const":
                key = ("const", node.kind)
            elif node.op in ("mul", "neg"):
                key = self._scaled_shape(node)
            elif node.op == "add":
                key = ("add", *sorted(map(self._scaled_shape, node.args)))
            else:
                key = (node.op, _identity(node), node.kind, *(self.shapes[arg] for arg in node.args))
            if not self.too_large.isdisjoint(node.args):
                self.too_large.add(node)
            below = [self.supports[arg] for arg in node.args]
            if None not in below:
                support = support.union(*below)  # type: ignore[arg-type]
            self.supports[node] = None if None in below or len(support) > _SUPPORT else support
            self.shapes[node] = self.shape_numbers.setdefault(key, len(self.shape_numbers))
            own = -node.args[0].data[1] if node.op in REDUCTIONS else 0
            self.levels[node] = max([0, own, *(self.levels[arg] for arg in node.args)])

    def _scaled_shape(self, node: Node) -> tuple[int, ...]:
        return tuple(sorted(self.shapes[factor] for factor in split_coefficient(node)[1]))

    def _position(self, node: Node) -> int | None:
        """The place in the flat vector of a variable, or of an entry of one that is certainly inside it."""
        if node.op != "item" or node.data.role not in ("variable", "vector"):
            return None
        position = 0
        for index, length in zip(node.args, node.data.shape, strict=True):
            if index.op != "const" or not 0 <= index.data < length.data:
                return None
            position = position * length.data + index.data
        return int(node.data.offset + position)

    def _pattern(self, term: Node) -> Pattern | None:
        if term.height > 100 or term in self.too_large:
            return None
        steps: list[tuple[Any, ...]] = []
        slots: list[Any] = []
        numbers: dict[Node, int] = {}

        def slot(value: Any, *step: Any) -> int:
            slots.append(value)
            steps.append(step)
            return len(steps) - 1

        def first(node: Node) -> int:
            return min(self.supports[node] or [0])

        def scaled(node: Node) -> int:
            coefficient, factors = split_coefficient(node)
            parts = [visit(factor) for factor in sorted(factors, key=lambda f: (self.shapes[f], first(f)))]
            return slot(coefficient if node.kind is Kind.INT else coefficient * 1.0, "scaled", node.kind, *parts)

        def visit(node: Node) -> int:
            if len(steps) > _TERM_NODES:
                return -1
            if node.op == "const" and node.kind is not Kind.BOOL:
                return scaled(node)
            if node not in numbers:
                numbers[node] = new(node)
            return numbers[node]

        def new(node: Node) -> int:
            if node.kind is Kind.REAL and (position := self._position(node)) is not None:
                return slot(position, "variable")
            if node.op in ("mul", "neg"):
                return scaled(node)
            if node.op == "item" and node.data.role == "table":
                return slot(node.data, "table", node.kind, _identity(node), *map(visit, node.args))
            if node.op == "add":
                terms = sorted(
                    node.args, key=lambda t: (self._scaled_shape(t), -split_coefficient(t)[0].real, first(t))
                )
                return slot(None, "add", *map(scaled, terms[:_TERM_NODES]))
            if node.op in REDUCTIONS:
                return slot(None, "reduce", node.op, *node.args[:3], visit(node.args[3]))
            if not node.args:
                return slot(None, "leaf", node)
            return slot(node, "like", node.op, node.data, *map(visit, node.args))

        scaled(term)
        if len(steps) > _TERM_NODES:
            self.too_large.add(term)
            return None
        return None if any(type(value) is complex for value in slots) else Pattern(tuple(steps), slots)

    def build(self, steps: Steps, columns: list[tuple[Any, ...]], index: Node) -> list[Node]:
        """The node that each step makes."""
        graph = self.graph
        tables: dict[bytes, tuple[Array, Any]] = {}

        def varying(column: tuple[Any, ...]) -> Node:
            values = np.array(column)
            if values.dtype.kind == "f":
                if (values == values[0]).all():
                    return graph.number(values[0])
                return graph.item(tables.setdefault(b"f" + values.tobytes(), (graph.table(values), 0))[0], index)
            steps = np.diff(values)
            if (steps == steps[0]).all():
                return index * int(steps[0]) + int(values[0])
            # Columns that differ by a constant, as the coordinates of one atom do, share a table.
            table, origin = tables.setdefault(steps.tobytes(), (graph.table(values), values[0]))
            return graph.item(table, index, kind=Kind.INT) + int(values[0] - origin)

        built: list[Node] = []
        for (action, *rest), column in zip(steps, columns, strict=True):
            if action == "scaled":
                node = graph.mul(varying(column), *(built[k] for k in rest[1:]))
            elif action == "variable":
                node = graph.item(self.vector, varying(column))
            elif action == "table":
                stacked = np.stack([table.values for table in column])
                if (stacked == stacked[0]).all():
                    node = graph.item(column[0], *(built[k] for k in rest[2:]), kind=rest[0])
                else:
                    node = graph.item(graph.table(stacked), index, *(built[k] for k in rest[2:]), kind=rest[0])
            elif action == "add":
                node = graph.add(*(built[k] for k in rest))
            elif action == "reduce":
                node = graph.reduce(*rest[:4], built[rest[4]])  # type: ignore[call-arg]
            elif action == "leaf":
                node = rest[0]
            else:
                node = graph.rebuild(column[0], (built[k] for k in rest[2:]))
            built.append(node)
        return built


def _identity(node: Node) -> Hashable:
    """What must agree between two nodes of one shape, besides their operation."""
    if node.op == "item" and node.data.role == "table":
        return node.data.values.shape, node.data.is_integer
    return node.data
