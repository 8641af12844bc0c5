"""The Hessian's products with vectors, by forward-over-reverse differentiation (Pearlmutter, Neural Comput. 6, 1994).

One kernel keeps the stages, their adjoints and the costly local derivatives at a point. A product then carries tangents
forward, multiplies them by the curvatures, and carries the outcome back: J'(K(J v)), with nothing of the size of H.
"""

from collections.abc import Callable, Iterator

from ..graph.integers import Loop, highest, lowest
from ..graph.nodes import Array, Kind, Node, walk
from ..program.program import Block, Output, Read, Stage
from ..program.sparsity import stages_under_curvature
from .boxes import length_of, place_of_pass
from .hessians import NoHessian, curvatures_of
from .storage import Storage
from .sweeps import Backward, forward
from .tree import Add, Kernel, Nest, Operation, OperationName, Step, Store

LINEARISED, PRODUCT, MAGNITUDES = PRODUCT_KERNELS = "linearised", "product", "magnitudes"
# Tables of local derivatives may take so many numbers, or so many for each variable and cell if that is more.
_TABLE_ROOM, _TABLE_ROOM_EACH = 2**22, 8

# Curvature in so few sums has low rank. Iterations remove it in as many steps, unless its diagonal scales the rest.
# It keeps a share that shows only where the rest is rounding.
_FEW_CELLS, _LOW_RANK_SHARE = 16, 2.0**-26

Change = Callable[[Node], Node]


def product_kernel(output: Output, storage: Storage, name: str) -> Kernel:
    linearisation = _Linearisation(output, storage)
    if name == LINEARISED:
        return linearisation.kernel()
    sweeps = _Sweeps(linearisation, _magnitude if name == MAGNITUDES else _same)
    direction, product = (Array(own, (storage.variables,), "stage") for own in ("direction", name))
    steps = sweeps.tangents(direction) + sweeps.back(
        product, lambda block, weight: sweeps.bent(block, weight, direction)
    )
    purpose = "The Hessian times a direction"
    purpose += ", with the magnitude of every factor: a bound on |H| v." if name == MAGNITUDES else "."
    return Kernel(name, purpose, [product], steps, sweeps.own.shapes, inputs=(direction,), kept=linearisation.kept)


class _Linearisation(NoHessian):
    """The gradient's sweeps, which leave behind what products read."""

    def __init__(self, output: Output, storage: Storage) -> None:
        self.output, self.storage, self.graph = output, storage, storage.variables.graph
        self.curved = stages_under_curvature(output)
        self._room = max(_TABLE_ROOM, _TABLE_ROOM_EACH * (storage.variables.data + sum(s.cells for s in output.stages)))
        self._tables: dict[tuple[Node, tuple[Loop, ...]], Node] = {}
        self._fills: dict[tuple[Loop, ...], Nest] = {}
        self.total, self.gradient = Array("total", (), "vector"), Array("gradient", (storage.variables,), "vector")
        *inner, last = output.stages
        self.backward = backward = Backward(storage, self.gradient, self, Kind.REAL)
        self.steps = forward(output, storage, is_revisited=True)
        for block in last.blocks:
            self.steps.append(nest := Nest(block.loops, block.summary(last)))
            nest.do(Add(self.total, (), block.terms[0][1]))
            backward.through_block(nest, last, block, self.graph.one)
        self.steps += [step for stage in reversed(inner) for step in backward.through_stage(stage)]
        self.steps += self._fills.values()
        self.kept = dict(storage.shapes)

    def kernel(self) -> Kernel:
        """The diagonal lacks what joins two ways to one variable (Becker and LeCun, 1988), and most of low rank."""
        sweeps, diagonal = _Sweeps(self, _square), Array("diagonal", (self.storage.variables,), "stage")
        steps = self.steps + sweeps.back(diagonal, sweeps.on_diagonal)
        purpose = "The objective, its gradient and an estimate of the Hessian's diagonal. It keeps what products read."
        results = [self.total, self.gradient, diagonal]
        return Kernel(LINEARISED, purpose, [*results], steps, sweeps.own.shapes, kept=self.kept)

    def add(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        slopes = [read.slope for read in block.reads_beyond(stage)] if stage in self.curved else []
        for node in slopes + [weight * value for _, _, value in curvatures_of(block)]:
            for group in _by_indices(node):
                self._tabulate(nest, group)

    def looked_up(self, node: Node, block: Block) -> Node:
        """With tables in place of the factors that have one."""
        return self.graph.mul(*(self._tables.get((group, block.loops), group) for group in _by_indices(node)))

    def _tabulate(self, nest: Nest, node: Node) -> None:
        loops = tuple(loop for loop in nest.loops if loop.index in node.free)
        is_worthy = loops and node.varies and node.op != "item" and all(loop.is_fixed for loop in loops)
        if not is_worthy or (node, nest.loops) in self._tables:
            return
        if not 0 < (size := length_of(loops)) <= self._room:
            return
        # A loop that is left out may be all that keeps the reads inside their arrays.
        if not all(lowest(loop.stop - loop.start, nest.loops) > 0 for loop in nest.loops):
            return
        self._room -= size
        table = self.storage.array((node, nest.loops), f"factor{len(self._tables) + 1}", self.graph.integer(size))
        place = place_of_pass(loops)
        self._tables[node, nest.loops] = self.graph.item(table, place)
        filling = nest if loops == nest.loops and not nest.only_if else self._fills.setdefault(loops, Nest(loops))
        filling.do(Store(table, ((place,),), node))


class _Sweeps:
    """Through the stages that lie under some curvature, with ``change`` made to each local derivative."""

    def __init__(self, linearisation: _Linearisation, change: Change) -> None:
        self.at, self.change, self.graph = linearisation, change, linearisation.graph
        self.kept, self.own = linearisation.storage, Storage(linearisation.storage.variables)

    def tangents(self, direction: Array) -> list[Step]:
        steps: list[Step] = []
        for stage in (stage for stage in self.at.output.stages if stage in self.at.curved):
            tangent = self.own.of(stage, "tangent")
            for block in (block for block in stage.blocks if block.reads):
                steps.append(nest := Nest(block.loops, f"Forward through {stage.array.name}"))
                for read in block.reads_beyond(stage):
                    slope = self._factor(read.slope, block)
                    nest.do(Add(tangent, (read.cell,), _times(slope, self._tangent(read, direction), read.slope)))
            if stage.is_running:
                steps += self._along_runs("carry", stage, tangent)
            if stage.is_partly_used and self.kept.has(stage, "used"):
                steps.append(Operation("clear_unused", (tangent, self.kept.of(stage, "used"))))
        return steps

    def bent(self, block: Block, weight: Node, direction: Array) -> Iterator[tuple[Read, Node]]:
        """For each read, its row of the curvatures times the tangents."""
        for first, second, value in curvatures_of(block):
            factor = self._factor(weight * value, block)
            for read, other in [(first, second), (second, first)][first is second :]:
                yield read, _times(factor, self._tangent(other, direction), value)

    def on_diagonal(self, block: Block, weight: Node) -> Iterator[tuple[Read, Node]]:
        for first, second, value in curvatures_of(block):
            factor, gap = self.at.looked_up(weight * value, block), first.position - second.position
            factor *= _LOW_RANK_SHARE if first.source and first.source.cells <= _FEW_CELLS else 1
            if first is second:
                yield first, factor
            elif first.source is second.source and lowest(gap, block.loops) <= 0 <= highest(gap, block.loops):
                yield first, self.graph.select(first.position.equals(second.position), 2 * factor, self.graph.zero)

    def back(self, result: Array, sources: Callable[[Block, Node], Iterator[tuple[Read, Node]]]) -> list[Step]:
        """Carries back to the variables what ``sources`` has each block add to its reads, given its adjoint."""
        steps: list[Step] = []

        def target(read: Read) -> Array:
            return self.own.of(read.source, "flow") if read.source else result

        for stage in reversed(self.at.output.stages):
            nests = {block: self.at.backward.nest_of(stage, block) for block in stage.blocks if block.reads}
            for block, nest in nests.items():
                for read, amount in sources(block, self._adjoint(stage, block)):
                    nest.do(Add(target(read), (read.position,), amount))
            if stage in self.at.curved and stage.is_running:  # a product has curvatures in its own cells
                steps += [*nests.values(), *self._along_runs("carry_back", stage, self.own.of(stage, "flow"))]
                nests = {block: self.at.backward.nest_of(stage, block) for block in nests}
            for block, nest in nests.items() if stage in self.at.curved else ():
                for read in block.reads_beyond(stage):
                    flow = self.graph.item(self.own.of(stage, "flow"), read.cell)
                    nest.do(Add(target(read), (read.position,), self._factor(read.slope, block) * flow))
            steps += nests.values()
        return [step for step in steps if not isinstance(step, Nest) or step.body]

    def _along_runs(self, name: OperationName, stage: Stage, cells: Array) -> list[Step]:
        steps: list[Step] = []
        links = self.kept.of(stage, "links") if stage.op == "product" else None
        if links and self.change is not _same and not self.own.has(stage, "links"):
            (block,) = stage.blocks
            cell = block.terms[0][0]
            steps.append(nest := Nest(block.loops))
            nest.do(Store(self.own.of(stage, "links"), ((cell,),), self.change(self.graph.item(links, cell))))
        links = self.own.of(stage, "links") if self.own.has(stage, "links") else links
        return [*steps, Operation(name, (cells, stage.run, links))]

    def _adjoint(self, stage: Stage, block: Block) -> Node:
        return self.graph.one if stage is self.at.output.stages[-1] else self.at.backward.adjoint_of(stage, block)

    def _tangent(self, read: Read, direction: Array) -> Node:
        return self.graph.item(self.own.of(read.source, "tangent") if read.source else direction, read.position)

    def _factor(self, node: Node, block: Block) -> Node:
        return self.graph.mul(*map(self.change, _by_indices(self.at.looked_up(node, block))))


def _by_indices(node: Node) -> list[Node]:
    """Factors whose product is the node, one for each set of indices. A sign goes with the constant."""
    graph, groups = node.graph, dict[frozenset[Node], list[Node]]()
    if node.op == "neg":
        node, groups[frozenset()] = node.args[0], [-graph.one]
    for factor in node.args if node.op == "mul" else [node]:
        groups.setdefault(factor.free, []).append(factor)
    return [graph.mul(*factors) for factors in groups.values()]


def _times(factor: Node, tangent: Node, formula: Node) -> Node:
    """A derivative that is infinite, as a root's is at 0, must not spoil a direction that leaves its variable alone."""
    below = walk([formula], lambda node: node.varies and node.op != "item")
    has_pole = any(node.varies and (node.op in ("div", "power") or node.is_call("log", "pow")) for node in below)
    if has_pole and factor.free >= tangent.free:
        return factor.graph.select(tangent.equals(0), factor.graph.zero, factor * tangent)
    return factor * tangent


def _same(node: Node) -> Node:
    return node


def _magnitude(node: Node) -> Node:
    return node.graph.call("abs", node)


def _square(node: Node) -> Node:
    return node * node
