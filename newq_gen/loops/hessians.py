"""The ways to assemble the Hessian, the sum of w J'KJ, from the curvatures K of blocks and their adjoints w."""

from collections.abc import Iterator

from ..graph.integers import lowest
from ..graph.nodes import Array, Node
from ..program.program import Block, Output, Read, Stage
from .jacobians import add_derivatives
from .storage import Storage
from .tree import Add, AddOuter, AddRow, Enter, Nest, Operation, Sparse, Transposed

_COUPLING_FILL = 4  # curvatures between two stages are gathered in a matrix if they fill a quarter of it


class NoHessian:
    """The steps that the backward sweep calls. These do nothing, which leaves a kernel for the gradient alone."""

    def enter(self, stage: Stage) -> list[Operation]:
        """All that read ``stage`` are done, and its own blocks come next."""
        return []

    def leave(self, stage: Stage) -> list[Operation]:
        return []

    def add(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        pass

    def end(self) -> list[Operation]:
        return []


class TriangleHessian(NoHessian):
    """Where every curvature is between two variables whose order is known: fill one triangle, and mirror it."""

    def __init__(self, hessian: Array) -> None:
        self.hessian = hessian

    def add(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        for first, second, value in curvatures_of(block):
            row, column = (first, second) if _is_before(first, second, block) else (second, first)
            nest.do(Add(self.hessian, (row.position, column.position), weight * value))

    def end(self) -> list[Operation]:
        return [Operation("mirror", (self.hessian,))]


class DenseHessian(NoHessian):
    """Each pair of reads is added once, and half of each square; the transpose is added at the end.

    What a dense stage takes part in is gathered as its rows of KJ, its "product", and multiplied by J' only once.
    """

    def __init__(self, hessian: Array, stages: list[Stage], storage: Storage, has_blas: bool) -> None:
        self.hessian, self.stages, self.storage, self.has_blas = hessian, stages, storage, has_blas
        self._couplings: dict[tuple[Stage, Stage], Array] = {}

    def add(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        for first, second, value in curvatures_of(block):
            amount = weight * value * (0.5 if first is second else 1)
            self._add_pair(nest, block, amount, *sorted((first, second), key=self._storage_order))
        for read in block.reads_beyond(stage) if self._hands_product_back(stage) else ():
            target = self.storage.of(read.source, "product") if read.source else self.hessian
            nest.do(AddRow(target, read.position, read.slope, self.storage.of(stage, "product"), read.cell))

    def enter(self, stage: Stage) -> list[Operation]:
        return [] if stage.op == "product" else self._multiply_out(stage)

    def leave(self, stage: Stage) -> list[Operation]:
        # A running product has curvatures in its own cells.
        return self._multiply_out(stage) if stage.op == "product" else []

    def end(self) -> list[Operation]:
        return [Operation("add_transpose", (self.hessian,))]

    def _multiply_out(self, stage: Stage) -> list[Operation]:
        """Completes the stage's product and, unless its loops hand that back, multiplies it by J'."""
        if stage.jacobian != "dense":
            return []
        of, has, steps = self.storage.of, self.storage.has, []
        jacobian = of(stage, "jacobian")
        if stage.is_partly_used:
            steps.append(Operation("clear_unused", (jacobian, of(stage, "used"))))
        for (a, b), coupling in self._couplings.items():
            if a is stage:
                steps.append(Operation("add_product", (of(a, "product"), coupling, of(b, "jacobian"))))
        if has(stage, "curvature") and (has(stage, "product") or self._is_cheap_to_retrace(stage)):
            steps.append(Operation("add_scaled_rows", (of(stage, "product"), of(stage, "curvature"), jacobian)))
        elif has(stage, "curvature"):
            steps.append(Operation("add_squares", (self.hessian, of(stage, "curvature"), jacobian)))
        if has(stage, "product") and not self._hands_product_back(stage):
            steps.append(Operation("add_product", (self.hessian, Transposed(of(stage, "product")), jacobian)))
        elif has(stage, "product") and stage.is_running:
            steps.append(Operation("carry_back", (of(stage, "product"), stage.run, None)))
        return steps

    def _hands_product_back(self, stage: Stage) -> bool:
        return self.storage.has(stage, "product") and self._is_cheap_to_retrace(stage)

    def _is_cheap_to_retrace(self, stage: Stage) -> bool:
        """Whether rows go back through the stage's loops, as adjoints do, in fewer steps than a product with J'."""
        sources = [read.source for block in stage.blocks for read in block.reads if read.source]
        if self.has_blas or stage.op == "product" or any(source.jacobian != "dense" for source in sources):
            return False
        steps = sum(block.passes * len(block.reads) for block in stage.blocks)
        return 2 * steps <= stage.cells * self.storage.variables.data

    def _storage_order(self, read: Read) -> tuple[int, int]:
        """Dense stages first. Of two variables, that of the outer loop, so that the inner loop runs along a row."""
        if read.source is None:
            return 2, max((index.data[1] for index in read.position.free), default=0)
        return int(read.source.jacobian == "listed"), self.stages.index(read.source)

    def _add_pair(self, nest: Nest, block: Block, amount: Node, first: Read, second: Read) -> None:
        storage, a, b = self.storage, first.source, second.source
        if a is None or a.jacobian == "listed":
            _add_sparse_pair(nest, storage, self.hessian, amount, first, second)
        elif first is second:
            nest.do(Add(storage.of(a, "curvature"), (first.position,), amount))
        elif b and b.jacobian == "dense" and a.cells * b.cells <= _COUPLING_FILL * block.passes:
            self._couplings[a, b] = storage.array((a, b), f"{a.array.name}_by_{b.array.name}", a.size, b.size)
            nest.do(Add(self._couplings[a, b], (first.position, second.position), amount))
        else:
            add_derivatives(nest, storage, storage.of(a, "product"), first.position, amount, second)


class SparseHessian(NoHessian):
    """Curvatures between variables go to slots that were looked up once, unless some passes are skipped."""

    def __init__(self, hessian: Sparse, storage: Storage) -> None:
        self.hessian, self.storage = hessian, storage

    def add(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        for first, second, value in curvatures_of(block):
            if first.source is second.source is None and not nest.only_if:
                for row, column in [(first, second), (second, first)][first is second :]:
                    nest.do(Enter(self.hessian, (row.position, column.position), weight * value))
            else:
                amount = weight * value * (0.5 if first is second else 1)
                pair = sorted((first, second), key=lambda read: read.source is None)
                _add_sparse_pair(nest, self.storage, self.hessian, amount, *pair)


def assembly_for(output: Output, hessian: Array | Sparse, storage: Storage, has_blas: bool) -> NoHessian:
    if isinstance(hessian, Sparse):
        return SparseHessian(hessian, storage)
    is_ordered = all(
        first.source is second.source is None
        and (first is second or _is_before(first, second, block) or _is_before(second, first, block))
        for _, block in output.blocks
        for first, second, _ in curvatures_of(block)
    )
    return TriangleHessian(hessian) if is_ordered else DenseHessian(hessian, output.stages, storage, has_blas)


def curvatures_of(block: Block) -> Iterator[tuple[Read, Read, Node]]:
    return ((block.reads[a], block.reads[b], value) for a, b, value in block.curvatures)


def _add_sparse_pair(
    nest: Nest, storage: Storage, hessian: Array | Sparse, amount: Node, first: Read, second: Read
) -> None:
    """For reads of variables and of listed stages, where a stage comes first."""
    if first.source and second.source:
        rows, others = storage.rows(first.source), storage.rows(second.source)
        nest.do(AddOuter(hessian, amount, rows, first.position, others, second.position))
    else:
        row, other = (second, first) if first.source else (first, second)
        add_derivatives(nest, storage, hessian, row.position, amount, other)


def _is_before(first: Read, second: Read, block: Block) -> bool:
    return lowest(second.position - first.position, block.loops) > 0
