"""The chain rule across stages: values and Jacobians go forward, and adjoints go back."""

from ..graph.nodes import REDUCTIONS, Array, Kind, Node
from ..program.program import Block, Output, Stage
from .hessians import NoHessian
from .jacobians import add_derivatives
from .storage import Storage
from .tree import Add, KeepLarger, Mark, Nest, Operation, Step, Store


def forward(output: Output, storage: Storage, with_jacobians: bool = False, is_revisited: bool = False) -> list[Step]:
    """Fills every stage but the last. ``is_revisited`` if a backward sweep follows."""
    steps: list[Step] = []
    for stage in output.stages[:-1]:
        cells = storage.cells(stage)
        if stage.op != "sum":
            steps.append(Operation("fill", (cells, stage.size.graph.number(REDUCTIONS[stage.op]))))
        has_jacobian = with_jacobians and stage.jacobian is not None
        for block in stage.blocks:
            nest = Nest(block.loops, f"{cells.name}: {block.summary(stage)}")
            nest.is_revisited = is_revisited and bool(block.reads)
            ((cell, term),) = block.terms
            if stage.is_running:
                steps += _running(nest, storage, stage, has_jacobian)
                continue
            nest.do((KeepLarger if stage.op == "largest" else Add)(cells, (cell,), term))
            steps.append(_with_rows(nest, storage, stage, block) if has_jacobian else nest)
    return steps


def _running(nest: Nest, storage: Storage, stage: Stage, has_jacobian: bool) -> list[Step]:
    """The terms go into the cells, and are then combined along each run. So do the rows of the Jacobian."""
    (block,) = stage.blocks
    ((cell, term),) = block.terms
    nest.do(Store(stage.array, ((cell,),), term))
    if stage.op == "sum":
        steps: list[Step] = [nest, Operation("carry", (stage.array, stage.run, None))]
    else:
        steps = [nest, Operation("running_product", (stage.array, stage.run))]
        if has_jacobian or nest.is_revisited:
            nest.do(Store(storage.of(stage, "links"), ((cell,),), term))
        if has_jacobian:  # a product's slopes read its cells
            steps.append(nest := Nest(block.loops))
    if has_jacobian:
        _with_rows(nest, storage, stage, block)
        steps.append(Operation("carry", (storage.jacobian(stage), stage.run, _links(storage, stage))))
    return steps


def _with_rows(nest: Nest, storage: Storage, stage: Stage, block: Block) -> Nest:
    for read in block.reads_beyond(stage):
        add_derivatives(nest, storage, storage.jacobian(stage), read.cell, read.slope, read)
    return nest


def _links(storage: Storage, stage: Stage) -> Array | None:
    """The derivative of each cell of a running stage by the one before it, unless that is 1."""
    return storage.of(stage, "links") if stage.op == "product" else None


class Backward:
    """The backward sweep, which adds up ``gradient`` and lets ``hessian`` see each block with its adjoint."""

    def __init__(self, storage: Storage, gradient: Array, hessian: NoHessian, number: Kind) -> None:
        self.storage, self.gradient, self.hessian, self.number = storage, gradient, hessian, number

    def through_block(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        of = self.storage.of
        for read in block.reads_beyond(stage):
            target = of(read.source, "adjoint") if read.source else self.gradient
            nest.do(Add(target, (read.position,), weight * read.slope))
            if read.source and read.source.is_partly_used:
                nest.do(Mark(of(read.source, "used"), (read.position,), read.guard))
        self.hessian.add(nest, stage, block, weight)

    def through_stage(self, stage: Stage) -> list[Step]:
        blocks = [block for block in stage.blocks if block.reads]
        steps: list[Step] = [*(self._along_runs(stage) if stage.is_running and blocks else ())]
        steps += self.hessian.enter(stage)
        for block in blocks:
            steps.append(nest := self.nest_of(stage, block))
            self.through_block(nest, stage, block, self.adjoint_of(stage, block))
        return [*steps, *self.hessian.leave(stage)]

    def nest_of(self, stage: Stage, block: Block) -> Nest:
        """Over the passes whose cells are in use."""
        nest, cell = Nest(block.loops, f"Back through {stage.array.name}"), block.terms[0][0]
        if stage.is_partly_used:
            nest.only_if = ~cell.graph.item(self.storage.of(stage, "used"), cell, kind=self.number).equals(0)
        return nest

    def adjoint_of(self, stage: Stage, block: Block) -> Node:
        cell = block.terms[0][0]
        return cell.graph.item(self.storage.of(stage, "adjoint"), cell, kind=self.number)

    def _along_runs(self, stage: Stage) -> list[Operation]:
        """A cell is in use if a later one of its run is. The factors of the others may be NaN."""
        of, links, steps = self.storage.of, _links(self.storage, stage), []
        if stage.is_partly_used:
            steps.append(Operation("carry_back", (of(stage, "used"), stage.run, None)))
            steps += [Operation("clear_unused", (links, of(stage, "used")))] if links else []
        return [*steps, Operation("carry_back", (of(stage, "adjoint"), stage.run, links))]
