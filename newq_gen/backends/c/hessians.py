"""The ways to assemble the Hessian, the sum of w J'KJ, from the curvatures K of blocks and their adjoints w."""

import functools
from collections.abc import Iterator

from ...graph.integers import lowest
from ...graph.nodes import Array, Node
from ...program.program import Block, Program, Read, Stage
from .jacobians import add_derivatives, add_row, clear_unused
from .nest import Nest
from .stretches import in_slabs
from .workspace import Workspace

_COUPLING_FILL = 4  # curvatures between two stages are gathered in a matrix if they fill a quarter of it


class NoHessian:
    """The steps that the backward sweep calls. These do nothing, which leaves a kernel for the gradient alone."""

    def __init__(self, stages: list[Stage], work: Workspace) -> None:
        self.stages, self.work, self.printer = stages, work, work.printer
        self.size, self.hessian = work.variables, work.argument("hessian")

    def begin(self) -> list[str]:
        return []

    def enter(self, stage: Stage) -> list[str]:
        """All that read ``stage`` are done, and its own blocks come next."""
        return []

    def leave(self, stage: Stage) -> list[str]:
        return []

    def add(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        pass

    def end(self) -> list[str]:
        return []


class TriangleHessian(NoHessian):
    """Where every curvature is between two variables whose order is known: fill one triangle, and mirror it."""

    def begin(self) -> list[str]:
        return [self.printer.clear("hessian", self.size * self.size)]

    def add(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        for first, second, value in _curvatures(block):
            row, column = (first, second) if _is_before(first, second, block) else (second, first)
            nest.add(self.hessian, row.position * self.size + column.position, weight * value)

    def end(self) -> list[str]:
        return [self.printer.helper("mirror", self.hessian, self.size)]


class DenseHessian(TriangleHessian):
    """Each pair of reads is added once, and half of each square; the transpose is added at the end.

    What a dense stage takes part in is gathered as its rows of KJ, its "product", and multiplied by J' only once.
    """

    def __init__(self, stages: list[Stage], work: Workspace) -> None:
        super().__init__(stages, work)
        self._couplings: dict[tuple[Stage, Stage], Array] = {}

    def add(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        for first, second, value in _curvatures(block):
            amount = weight * value * (0.5 if first is second else 1)
            self._add_pair(nest, block, amount, *sorted((first, second), key=self._storage_order))
        if self._hands_product_back(stage):
            for read in block.reads:
                target = self.work.of(read.source, "product") if read.source else self.hessian
                add_row(nest, target, read.position * self.size, read.slope, self.work.of(stage, "product"), read.cell)

    def enter(self, stage: Stage) -> list[str]:
        return [] if stage.op == "product" else self._multiply_out(stage)

    def leave(self, stage: Stage) -> list[str]:
        # A running product has curvatures in its own cells.
        return self._multiply_out(stage) if stage.op == "product" else []

    def end(self) -> list[str]:
        return [self.printer.helper("add_transpose", self.hessian, self.size)]

    def _multiply_out(self, stage: Stage) -> list[str]:
        """Completes the stage's product and, unless its loops hand that back, multiplies it by J'."""
        if stage.jacobian != "dense":
            return []
        self.printer.forget()
        work, helper, size = self.work, self.printer.helper, self.size
        jacobian, lines = work.of(stage, "jacobian"), clear_unused(work, stage)
        for (a, b), coupling in self._couplings.items():
            if a is stage:
                lines += self._add_product(work.of(a, "product"), coupling, b.size, work.graph.integer(1), a.size, b)
        if work.has((stage, "curvature")):
            weights, address = work.of(stage, "curvature"), self.printer.address

            def squares(first: Node, count: Node | str) -> str:
                rows = address(weights, first), address(jacobian, first * size)
                return helper("add_squares", self.hessian, *rows, count, size)

            if work.has((stage, "product")) or self._is_cheap_to_retrace(stage):
                lines.append(helper("add_scaled_rows", work.of(stage, "product"), weights, jacobian, stage.size, size))
            else:
                lines += in_slabs(work, stage.size, size, squares)
        if work.has((stage, "product")) and not self._hands_product_back(stage):
            lines += self._add_product(
                self.hessian, work.of(stage, "product"), work.graph.integer(1), size, size, stage
            )
        return lines

    def _add_product(
        self, target: Array, left: Array, down: Node, across: Node, height: Node, stage: Stage
    ) -> list[str]:
        """``target`` += ``left`` times the stage's Jacobian, where left[i, k] is at i * down + k * across."""
        address, jacobian, size = self.printer.address, self.work.of(stage, "jacobian"), self.size

        def product(first: Node, count: Node | str) -> str:
            factors = address(left, first * across), down, across, address(jacobian, first * size)
            return self.printer.helper("add_product", target, *factors, height, count, size)

        return in_slabs(self.work, stage.size, height, product)

    def _hands_product_back(self, stage: Stage) -> bool:
        return self.work.has((stage, "product")) and self._is_cheap_to_retrace(stage)

    def _is_cheap_to_retrace(self, stage: Stage) -> bool:
        """Whether rows go back through the stage's loops, as adjoints do, in fewer steps than a product with J'."""
        sources = [read.source for block in stage.blocks for read in block.reads if read.source]
        if stage.op == "product" or any(source.jacobian != "dense" for source in sources):
            return False
        return 2 * sum(block.passes * len(block.reads) for block in stage.blocks) <= stage.cells * self.size.data

    def _storage_order(self, read: Read) -> tuple[int, int]:
        """Dense stages first. Of two variables, that of the outer loop, so that the inner loop runs along a row."""
        if read.source is None:
            return 2, max((index.data[1] for index in read.position.free), default=0)
        return int(read.source.jacobian == "listed"), self.stages.index(read.source)

    def _add_pair(self, nest: Nest, block: Block, amount: Node, first: Read, second: Read) -> None:
        work, a, b = self.work, first.source, second.source
        if a is None:
            add_derivatives(nest, self.hessian, first.position * self.size, amount, second)
        elif a.jacobian == "listed" and b is None:
            add_derivatives(nest, self.hessian, second.position * self.size, amount, first)
        elif a.jacobian == "listed" and b:
            outer = functools.partial(self.printer.helper, "add_outer", self.hessian, self.size)
            rows, others = work.listed(a), work.listed(b)
            nest.do(lambda amount, i, j: outer(amount, rows, i, others, j), amount, first.position, second.position)
        elif first is second:
            nest.add(work.of(a, "curvature"), first.position, amount)
        elif b and b.jacobian == "dense" and a.cells * b.cells <= _COUPLING_FILL * block.passes:
            self._couplings[a, b] = work.array((a, b), f"{a.array.name}_by_{b.array.name}", a.size * b.size)
            nest.add(self._couplings[a, b], first.position * b.size + second.position, amount)
        else:
            add_derivatives(nest, work.of(a, "product"), first.position * self.size, amount, second)


class SparseHessian(NoHessian):
    """The output's curvatures between variables go to places that were looked up once; the others are searched for."""

    def begin(self) -> list[str]:
        return [f"memset(hessian, 0, (size_t)data->newq_starts[{self.size.data}] * sizeof *hessian);"]

    def add(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        listed = []
        for first, second, value in _curvatures(block):
            if stage is self.stages[-1] and first.source is second.source is None:
                listed += [value] * (1 if first is second else 2)
            else:
                amount = weight * value * (0.5 if first is second else 1)
                self._search(nest, amount, *sorted((first, second), key=lambda read: read.source is None))
        for k, value in enumerate(listed):
            nest.do(functools.partial(self.printer.increment, f"hessian[slot[{k}]]"), value)
        if listed:
            nest.do(lambda: f"slot += {len(listed)};")

    def _search(self, nest: Nest, amount: Node, first: Read, second: Read) -> None:
        helper, nodes = self.printer.helper, (amount, first.position, second.position)
        if first.source is None:
            nest.do(lambda amount, i, j: helper("sparse_entry", "&pattern", i, j, amount), *nodes)
            return
        rows = self.work.listed(first.source)
        if second.source is None:
            nest.do(lambda amount, i, j: helper("sparse_row", "&pattern", j, amount, rows, i), *nodes)
        else:
            others = self.work.listed(second.source)
            nest.do(lambda amount, i, j: helper("sparse_outer", "&pattern", amount, rows, i, others, j), *nodes)


def assembly_for(program: Program) -> type[NoHessian]:
    if program.is_sparse:
        return SparseHessian
    is_ordered = all(
        first.source is second.source is None
        and (first is second or _is_before(first, second, block) or _is_before(second, first, block))
        for _, block in program.objective.blocks
        for first, second, _ in _curvatures(block)
    )
    return TriangleHessian if is_ordered else DenseHessian


def _curvatures(block: Block) -> Iterator[tuple[Read, Read, Node]]:
    return ((block.reads[a], block.reads[b], value) for a, b, value in block.curvatures)


def _is_before(first: Read, second: Read, block: Block) -> bool:
    return lowest(second.position - first.position, block.loops) > 0
