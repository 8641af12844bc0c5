"""The first and second derivatives of each block's term by its few reads.

Adjoints go back through the term once, which gives the slopes. Tangents then go forward through the slopes. They stay
in the form coefficient * gradient(anchor) for as long as all depends on one anchor, such as a squared distance, so a
chain of functions of it costs one number a step, however many reads the anchor has.

Where a block has more terms than reads, tangents alone give the slopes, in one sweep for all of them.
"""

from collections.abc import Iterator

from ..graph.nodes import Array, Graph, Node, by_serial, walk
from ..graph.rules import choice, partial
from .guards import Guards
from .program import Block, Output, Read, Stage


def differentiate(output: Output) -> None:
    stages = {stage.array: stage for stage in output.stages}
    is_conditional: set[Stage] = set()
    for stage in reversed(output.stages):
        stage.is_partly_used |= stage in is_conditional
        for block in stage.blocks:
            if stage.array.active or stage is output.stages[-1]:
                _differentiate_block(stage, block, stages, output.order)
            is_conditional.update(
                read.source
                for read in block.reads
                if read.source and (stage.is_partly_used or read.guard.op != "const")
            )


def _differentiate_block(stage: Stage, block: Block, stages: dict[Array, Stage], order: int) -> None:
    items: list[Node] = []
    ahead = _slopes_by_tangents([term for _, term in block.terms])
    for k, (cell, term) in enumerate(block.terms):
        graph = term.graph
        if stage.is_running:
            before = graph.item(stage.array, cell - 1, kind=term.kind)
            term = before + term if stage.op == "sum" else before * term
        found = ahead[k] if ahead else _slopes(term)
        # A running stage's read of itself comes first.
        for item in sorted(found, key=lambda item: (item.data is not stage.array, item.data.offset, item.serial)):
            position = (item.args[0] if item.args else graph.integer(0)) + item.data.offset
            block.reads.append(Read(stages.get(item.data), position, *found[item], cell))
            items.append(item)
    if order == 2 and items:
        tangents = _Tangents(items, [read.slope for read in block.reads])
        for a, read in enumerate(block.reads):
            block.curvatures += [(a, b, value) for b, value in sorted(tangents.gradient(read.slope, a).items())]


def _slopes_by_tangents(terms: list[Node]) -> list[dict[Node, tuple[Node, Node]]]:
    """As ``_slopes`` of each term, if they outnumber their reads. No backward sweep follows, to need their guards."""
    below = walk(terms, lambda node: node.active and node.op != "item") if len(terms) > 1 else []
    if not 0 < len(items := [node for node in below if node.active and node.op == "item"]) < len(terms):
        return []
    tangents, true = _Tangents(items, terms), terms[0].graph.true
    return [{items[k]: (true, slope) for k, slope in tangents.gradient(term).items()} for term in terms]


def _slopes(term: Node) -> dict[Node, tuple[Node, Node]]:
    """For each read, the condition under which it is used and the derivative by it."""
    graph = term.graph
    guards, found = Guards(graph), {}
    flows: dict[Node, list[tuple[Node, Node]]] = {term: [(graph.true, graph.one)]} if term.active else {}
    for node in reversed(walk([term], lambda node: node.active and node.op != "item")):
        if node not in flows:
            continue
        incoming = flows.pop(node)
        guard = guards.either([condition for condition, _ in incoming])
        # What flows out of an unused branch may be NaN, so it is cut off by a choice and not by a factor of 0.
        adjoint = _masked_sum(graph, incoming, graph.true if node.op == "item" else guard)
        if node.op == "item":
            found[node] = guard, adjoint
            continue
        for arg, condition, slope in _edges(node):
            flows.setdefault(arg, []).append((guards.narrowed(guard, condition), adjoint * slope))
    return found


def _edges(node: Node) -> Iterator[tuple[Node, Node, Node]]:
    """Each active argument, with the condition under which it counts and the derivative by it."""
    graph = node.graph
    if chosen := choice(node):
        condition, then, otherwise = chosen
        yield from ((arg, case, graph.one) for arg, case in ((then, condition), (otherwise, ~condition)) if arg.active)
    else:
        yield from ((arg, graph.true, partial(node, k)) for k, arg in enumerate(node.args) if arg.active)


def _masked_sum(graph: Graph, flows: list[tuple[Node, Node]], guard: Node) -> Node:
    by_condition: dict[Node, list[Node]] = {}
    for condition, amount in flows:
        by_condition.setdefault(condition, []).append(amount)
    parts = _sum(graph, by_condition.pop(guard, []))
    while by_condition:
        condition, amounts = by_condition.popitem()
        parts += graph.select(condition, _sum(graph, amounts), _sum(graph, by_condition.pop(~condition, [])))
    return parts


def _sum(graph: Graph, terms: list[Node]) -> Node:
    """With its first term positive, so that a sum and its negative are one node."""
    if len(terms) == 1:
        return terms[0]
    total = graph.add(*terms)
    return -graph.add(*map(graph.neg, total.args)) if total.op == "add" and total.args[0].op == "neg" else total


class _Tangents:
    def __init__(self, items: list[Node], roots: list[Node]) -> None:
        self.graph = graph = items[0].graph
        self.anchors: dict[Node, dict[int, Node]] = {item: {k: graph.one} for k, item in enumerate(items)}
        self.factored: dict[Node, tuple[Node, Node]] = {item: (graph.one, item) for item in items}
        for node in walk(roots, lambda node: node.active and node.op != "item"):
            if node.active and node.op != "item":
                chosen = choice(node)
                self._visit_choice(node, *chosen) if chosen else self._visit(node)

    def gradient(self, node: Node, first: int = 0) -> dict[int, Node]:
        if node not in self.factored:
            return {}
        coefficient, anchor = self.factored[node]
        return {k: coefficient * entry for k, entry in self.anchors[anchor].items() if k >= first}

    def _visit(self, node: Node) -> None:
        graph = self.graph
        by_anchor: dict[Node, list[Node]] = {}
        for k, arg in enumerate(node.args):
            if arg in self.factored:
                coefficient, anchor = self.factored[arg]
                by_anchor.setdefault(anchor, []).append(partial(node, k) * coefficient)
        sums = {anchor: total for anchor, terms in by_anchor.items() if (total := _sum(graph, terms)) is not graph.zero}
        if len(sums) == 1:
            ((anchor, coefficient),) = sums.items()
            self.factored[node] = coefficient, anchor
        elif sums:
            entries: dict[int, list[Node]] = {}
            for anchor in sorted(sums, key=by_serial):
                for k, entry in self.anchors[anchor].items():
                    entries.setdefault(k, []).append(sums[anchor] * entry)
            self._make_anchor(node, {k: _sum(graph, terms) for k, terms in entries.items()})

    def _visit_choice(self, node: Node, condition: Node, then: Node, otherwise: Node) -> None:
        graph = self.graph
        sides = [self.factored.get(branch, (graph.zero, None)) for branch in (then, otherwise)]
        anchors = {anchor for _, anchor in sides if anchor}
        if len(anchors) == 1:
            (anchor,) = anchors
            # The anchor's gradient may be NaN where no branch in use needs it, unless it is constant.
            if all(side[1] for side in sides) or all(entry.op == "const" for entry in self.anchors[anchor].values()):
                self.factored[node] = graph.select(condition, sides[0][0], sides[1][0]), anchor
                return
        a, b = self.gradient(then), self.gradient(otherwise)
        self._make_anchor(node, {k: graph.select(condition, a.get(k, graph.zero), b.get(k, graph.zero)) for k in a | b})

    def _make_anchor(self, node: Node, entries: dict[int, Node]) -> None:
        self.anchors[node] = {k: entry for k, entry in entries.items() if entry is not self.graph.zero}
        self.factored[node] = self.graph.one, node
