"""Turns reductions into stages: arrays that are filled by loops, and read like variables by the stages after them."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from ..errors import ProblemError
from ..graph.formula import Family
from ..graph.integers import Loop, highest, lowest
from ..graph.nodes import REDUCTIONS, Array, Graph, Kind, Node, substitute, transform
from ..graph.text import describe
from .addresses import addressed, extent, flat_position
from .passes import count_of_passes, number_of_pass
from .program import Block, Output, Stage

ROW_LIMIT = 100_000_000
_SPLIT_DEPTH = 6


class Placed(NamedTuple):
    """Rows of a vector: each pass of ``loops`` puts ``terms`` in ``cells``, which may read its ``counter``."""

    loops: tuple[Loop, ...]
    terms: list[Node]
    cells: list[Node]
    counter: Node | None = None


def placed(name: str, families: Sequence[Family]) -> tuple[list[Placed], Node]:
    """Each family's rows follow those of the one before. The number of them all comes second."""
    graph = families[0].terms[0].graph
    rows, total = [], graph.integer(0)
    for loops, terms in _merged(families):
        (number, counter), count = number_of_pass(loops, graph), count_of_passes(loops, graph)
        if not count.is_const(0):
            first = total + number * len(terms)
            rows.append(Placed(loops, terms, [first + k for k in range(len(terms))], counter))
            total += count * len(terms)
    if total.op == "const" and not 0 < total.data <= ROW_LIMIT:
        raise ProblemError(f"there must be from 1 to {ROW_LIMIT:,} {name}, but the limits give {total.data:,}")
    return rows, total


def build_sum(name: str, root: Node, size: int, order: int) -> Output:
    """The sums that ``root`` is a linear combination of become blocks of the output, with no stage between."""
    graph = root.graph
    builder = _Builder(graph)
    last = Stage(Array(name, (), "stage"), "sum", graph.integer(1))
    for loops, body in _split(root, ()):
        last.blocks.append(builder.block(loops, [(graph.integer(0), body)]))
    return Output(name, builder.finish(last), True, size, order)


def build_weighted_sum(name: str, rows: Sequence[Placed], count: Node, size: int, order: int) -> Output:
    """Of ``count`` rows, whose weights are an input. Those that run over the same loops share a block, and its work."""
    graph, weights = count.graph, Array("weights", (count,), "stage")
    builder, last = _Builder(graph), Stage(Array(name, (), "stage"), "sum", graph.integer(1))
    for loops, terms, cells, counter in _split_rows(rows):
        body = graph.add(*(graph.item(weights, cell) * term for term, cell in zip(terms, cells, strict=True)))
        last.blocks.append(builder.block(loops, [(graph.integer(0), body)], counter))
        last.blocks[-1].title = _title(sorted(terms, key=lambda term: not term.has_loop))  # as the user knows them
    return Output(name, builder.finish(last), True, size, order, inputs=(weights,))


def build_vector(name: str, families: Sequence[Family], size: int, order: int) -> Output:
    return build_rows(name, *placed(name, families), size, order)


def build_rows(name: str, rows: Sequence[Placed], count: Node, size: int, order: int, splits: bool = False) -> Output:
    """If it ``splits`` them, the sums that a row is a linear combination of add to it, with no stage between."""
    builder, last = _Builder(count.graph), Stage(Array(name, (), "stage"), "sum", count)
    for loops, terms, cells, counter in _split_rows(rows) if splits else rows:
        last.blocks.append(builder.block(loops, list(zip(cells, terms, strict=True)), counter))
    is_split = splits and any(term.has_loop for each in rows for term in each.terms)
    return Output(name, builder.finish(last), False, size, order, is_split=is_split)


def _split_rows(rows: Sequence[Placed]) -> list[Placed]:
    """Parts that add up to the rows, one for each nest. A counter numbers the passes of its own nest, which stays."""
    nests: dict[tuple[tuple[Loop, ...], Node | None], dict[Node, Node]] = {}
    for outer, terms, cells, counter in rows:
        for term, cell in zip(terms, cells, strict=True):
            for loops, body in [(outer, term)] if counter else _split(term, outer):
                bodies = nests.setdefault((loops, counter), {})
                bodies[cell] = bodies[cell] + body if cell in bodies else body
    return [Placed(loops, list(bodies.values()), list(bodies), counter) for (loops, counter), bodies in nests.items()]


def _title(terms: Sequence[Node]) -> str:
    return describe(terms[0], 72) + f", and {len(terms) - 1} more" * (len(terms) > 1)


def _merged(families: Sequence[Family]) -> Iterator[Family]:
    """Neighbours with no loop share a block, and so their common parts."""
    for has_loops, group in itertools.groupby(families, key=lambda family: bool(family.loops)):
        members = list(group)
        yield from members if has_loops else [Family((), [term for family in members for term in family.terms])]


def _split(body: Node, loops: tuple[Loop, ...]) -> Iterator[tuple[tuple[Loop, ...], Node]]:
    """``body`` as a sum of bodies, each in a nest that begins with ``loops``."""
    graph, indices = body.graph, {loop.index for loop in loops}
    inner: list[tuple[Node, Node]] = []

    def remainder(node: Node, weight: Node, depth: int) -> Node:
        """Takes the inner sums out of ``node``, which the body holds ``weight`` times."""
        if not node.has_loop or depth == 0:
            return node
        if node.op == "sum" and node.free >= indices and node.args[0] not in weight.free | indices:
            inner.append((node, weight))
            return graph.zero
        if node.op in ("add", "neg"):
            return graph.rebuild(
                node, [remainder(arg, weight if node.op == "add" else -weight, depth - 1) for arg in node.args]
            )
        if node.op == "div" and not node.args[1].varies:
            top = remainder(node.args[0], weight / node.args[1], depth - 1)
            return top if top is graph.zero else top / node.args[1]
        if node.op == "mul" and len(varying := [arg for arg in node.args if arg.varies]) == 1:
            rest = [arg for arg in node.args if not arg.varies]
            plain = [graph.number(float(arg.data)) if isinstance(arg.data, Fraction) else arg for arg in rest]
            return graph.mul(*rest, remainder(varying[0], graph.mul(weight, *plain), depth - 1))
        return node

    rest = remainder(body, graph.one, _SPLIT_DEPTH)
    if rest is not graph.zero or not inner:
        yield loops, rest
    for node, weight in inner:
        yield from _split(weight * node.args[3], (*loops, Loop(*node.args[:3])))


@dataclass(eq=False)
class _Request:
    """A stage whose readers are still being gathered."""

    stage: Stage
    domain: list[Loop]  # over the free indices
    inner: Loop
    body: Node
    is_box: bool  # the domain's limits are numbers, and cells are addressed by the indices themselves
    is_covered: bool = False  # one reader visits every cell
    origins: list[Node] = field(default_factory=list)


class _Builder:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.requests: dict[object, _Request] = {}
        self.by_array: dict[Array, _Request] = {}
        self.pending: list[tuple[int, int, _Request]] = []

    def block(self, loops: tuple[Loop, ...], terms: list[tuple[Node, Node]], counter: Node | None = None) -> Block:
        def read(node: Node) -> Node:
            return self._read(node, loops) if node.op in REDUCTIONS else node

        bodies = transform([body for _, body in terms], read, lambda node: node.has_loop and node.op not in REDUCTIONS)
        title = _title([body for _, body in terms])
        return Block(
            loops, [(cell, body) for (cell, _), body in zip(terms, bodies, strict=True)], title, counter=counter
        )

    def finish(self, last: Stage) -> list[Stage]:
        # The tallest body first: all that read a stage are taller than it, so its domain is then complete.
        stages = [last]
        while self.pending:
            request = heapq.heappop(self.pending)[2]
            self._fill(request)
            stages.insert(0, request.stage)
        for number, stage in enumerate(stages[:-1], 1):
            stage.array.name = f"{stage.op}{number}"
        for stage in stages:
            for block in stage.blocks:
                self._address(block)
        return stages

    def _read(self, node: Node, loops: tuple[Loop, ...]) -> Node:
        graph = self.graph
        inner, body, is_prefix = self._as_prefix(node, loops)
        length = inner.stop - inner.start
        if is_prefix:
            inner = inner._replace(stop=graph.integer(int(highest(inner.stop, loops))))
        is_running = is_prefix or node.op == "product"
        domain = self._domain((body.free - {inner.index}) | inner.outer_indices, loops)
        is_box = all(loop.is_fixed for loop in domain)
        key: object = (node, tuple(domain), inner)
        if is_box:  # sums that differ only in the names and ranges of their indices are one stage
            names = {loop.index: graph.index("", k) for k, loop in enumerate([*domain, inner])}
            limits = [substitute(limit, names) for limit in inner[1 : 2 if is_prefix else 3]]
            key = (node.op, is_prefix, len(domain), substitute(body, names), *limits)
        if (request := self.requests.get(key)) is None:
            array = Array(node.op, (), "stage", active=body.active)
            stage = Stage(array, node.op, graph.integer(1), is_running=is_running)  # type: ignore[arg-type]
            request = self.requests[key] = self.by_array[array] = _Request(stage, domain, inner, body, is_box)
            heapq.heappush(self.pending, (-body.height, len(self.requests), request))
        elif is_box:
            hull = list(map(self._union, request.domain, domain))
            request.is_covered = request.is_covered and hull == request.domain
            request.domain = hull
            if is_prefix and inner.stop.data > request.inner.stop.data:
                request.inner = request.inner._replace(stop=inner.stop)
        is_whole = [loop[1:] for loop in domain] == [loop[1:] for loop in request.domain] and set(domain) <= set(loops)
        request.is_covered |= is_whole and not is_prefix and all(loop.is_fixed or loop in domain for loop in loops)
        indices = [loop.index if is_box else loop.index - loop.start for loop in domain]
        if is_running:
            indices.append(length if lowest(length, loops) >= 0 else graph.call("max", length, graph.integer(0)))
        return graph.item(request.stage.array, *indices, kind=max(node.kind, Kind.REAL))

    def _as_prefix(self, node: Node, loops: tuple[Loop, ...]) -> tuple[Loop, Node, bool]:
        """The node's loop and body, and whether its readers differ only in how far along that loop they go."""
        loop, body = Loop(*node.args[:3]), node.args[3]
        index, start, stop = loop
        inside = body.free - {index}
        if node.op != "largest" and start.free - inside and not stop.free - inside:
            mirrored = Loop(index, self.graph.integer(0), stop - start)
            if math.isfinite(highest(mirrored.stop, loops)):
                return mirrored, substitute(body, {index: stop - 1 - index}), True
        is_prefix = node.op != "largest" and stop.free - inside - start.free and math.isfinite(highest(stop, loops))
        return loop, body, bool(is_prefix)

    def _domain(self, free: frozenset[Node], loops: tuple[Loop, ...]) -> list[Loop]:
        """The reader's loops over ``free``. A limit that needs another index is widened, or else brings it along."""
        domain: list[Loop] = []
        for loop in reversed(loops):
            if loop.index not in free:
                continue
            if not loop.outer_indices <= free:
                low, high = lowest(loop.start, loops), highest(loop.stop, loops)
                if math.isfinite(high - low):
                    loop = Loop(loop.index, self.graph.integer(int(low)), self.graph.integer(int(max(high, low + 1))))
            free |= loop.outer_indices
            domain.insert(0, loop)
        return domain

    def _union(self, loop: Loop, other: Loop) -> Loop:
        start, stop = min(loop.start.data, other.start.data), max(loop.stop.data, other.stop.data)
        return Loop(loop.index, self.graph.integer(start), self.graph.integer(stop))

    def _fill(self, request: _Request) -> None:
        graph, stage, domain, inner = self.graph, request.stage, tuple(request.domain), request.inner
        shape = [extent(loop, domain[:k]) for k, loop in enumerate(domain)]
        local = [loop.index - loop.start for loop in domain]
        request.origins = [loop.start if request.is_box else graph.integer(0) for loop in domain]
        if stage.is_running:
            shape.append(extent(inner, domain) + 1)
            local.append(inner.index - inner.start + 1)
            request.origins.append(graph.integer(0))
        stage.array.shape, stage.size, stage.depth = tuple(shape), graph.mul(graph.integer(1), *shape), len(domain)
        stage.is_partly_used = not request.is_covered
        cell = flat_position(local, shape, graph)
        nests = [((*domain, inner), request.body)]
        if stage.op == "sum" and not stage.is_running:
            nests = list(_split(request.body, (*domain, inner)))
        stage.blocks = [self.block(loops, [(cell, body)]) for loops, body in nests]

    def _address(self, block: Block) -> None:
        def located(node: Node) -> Node:
            if node.op == "item" and node.data in self.by_array:
                indices = [a - b for a, b in zip(node.args, self.by_array[node.data].origins, strict=True)]
                return self.graph.item(node.data, flat_position(indices, node.data.shape, self.graph), kind=node.kind)
            return node

        block.loops, nodes = addressed(block.loops, [node for term in block.terms for node in term], located)
        block.terms = list(zip(nodes[::2], nodes[1::2], strict=True))
