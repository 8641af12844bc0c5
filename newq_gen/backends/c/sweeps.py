"""The bodies of the C kernels: values go forward through the stages, and adjoints go back."""

import functools

from ...graph.nodes import REDUCTIONS, Array, Kind, Node
from ...program.program import Block, Pipeline, Program, Stage
from ..names import comment_text
from .hessians import NoHessian, assembly_for
from .jacobians import add_derivatives, extend_jacobian
from .nest import Nest
from .printer import TYPES, number_text
from .workspace import Workspace


class Sweeps:
    """Writes one kernel."""

    def __init__(self, program: Program, pipeline: Pipeline, work: Workspace) -> None:
        self.program, self.work, self.printer, self.graph = program, work, work.printer, work.graph
        *self.stages, self.output = pipeline.stages
        self.size = work.variables

    def value(self) -> list[str]:
        lines = self._forward(with_jacobians=False)
        if len(self.output.blocks) == 1 and not self.output.blocks[0].loops:
            nest = self._nest(self.output.blocks[0])
            nest.do(self._return, self.output.blocks[0].terms[0][1])
            return lines + nest.lines()
        return [*lines, *self._total(None), "return total;"]

    def gradient(self) -> list[str]:
        return self._both_ways(NoHessian([], self.work), with_jacobians=False)

    def derivatives(self) -> list[str]:
        if self.program.objective.is_straight and not self.program.is_sparse:
            return self._straight_derivatives(self.output.blocks[0])
        hessian = assembly_for(self.program)([*self.stages, self.output], self.work)
        return self._both_ways(hessian, with_jacobians=True)

    def residuals(self) -> list[str]:
        block, rows = self.output.blocks[0], self.output.size
        nest, jacobian = self._nest(block), self.work.argument("jacobian")
        for cell, term in block.terms:
            nest.store(self.work.argument("residuals"), cell, term)
        is_direct = all(read.source is None and read.position.op == "const" for read in block.reads)
        is_direct = is_direct and len({(read.cell, read.position) for read in block.reads}) == len(block.reads)
        for read in block.reads:
            if is_direct:
                nest.store(jacobian, read.position * rows + read.cell, read.slope)
            else:
                add_derivatives(nest, jacobian, read.cell, read.slope, read, stride=rows)
        is_full = is_direct and len(block.reads) == self.size.data * len(block.terms)
        lines = [] if is_full else [self.printer.clear("jacobian", self.size * rows)]
        return lines + self._forward(with_jacobians=True) + _section(block.title, nest)

    def bounds(self) -> list[str]:
        """The values of a pipeline that has no derivatives, as real numbers in the argument ``bounds``."""
        lines, bounds = self._forward(with_jacobians=False), self.work.argument("bounds")
        block, *others = self.output.blocks
        if others or block.loops:
            total = "creal(total)" if self.work.number is Kind.COMPLEX else "total"
            return [*lines, *self._total(None), f"bounds[0] = {total};"]
        nest = self._nest(block)
        for cell, term in block.terms:
            nest.store(bounds, cell, term)
        return lines + nest.lines()

    def _straight_derivatives(self, block: Block) -> list[str]:
        printer, size, nest = self.printer, self.size.data, self._nest(block)
        places = [read.position.data for read in block.reads]
        lines = [printer.clear("gradient", self.size)] * (len(places) < size)
        if len(block.curvatures) < size * (size + 1) // 2:
            lines.append(printer.clear("hessian", self.size * size))

        def assign(targets: str, value: Node) -> str:
            return f"{targets} = {printer(value)};"

        for place, read in zip(places, block.reads, strict=True):
            nest.do(functools.partial(assign, f"gradient[{place}]"), read.slope)
        for a, b, value in block.curvatures:
            targets = dict.fromkeys(f"hessian[{places[i] * size + places[j]}]" for i, j in ((a, b), (b, a)))
            nest.do(functools.partial(assign, " = ".join(targets)), value)
        nest.do(self._return, block.terms[0][1])
        return lines + nest.lines()

    def _both_ways(self, hessian: NoHessian, with_jacobians: bool) -> list[str]:
        lines = [self.printer.clear("gradient", self.size), *hessian.begin()]
        lines += self._forward(with_jacobians, is_revisited=True) + self._total(hessian)
        for stage in reversed(self.stages):
            back = hessian.enter(stage)
            for block in (block for block in stage.blocks if block.reads):
                nest, cell = self._nest(block), block.terms[0][0]
                nest.is_descending = stage.is_running
                if stage.is_partly_used:
                    nest.only_if = ~self._cell(stage, "used", cell).equals(0)
                self._backward(nest, stage, block, self._cell(stage, "adjoint", cell), hessian)
                back += nest.lines()
            back += hessian.leave(stage)
            lines += ["", f"/* Back through {stage.array.name} */", *back] if back else []
        return [*lines, "", *hessian.end(), "return total;"]

    def _total(self, hessian: NoHessian | None) -> list[str]:
        """The output's blocks, which also start the backward sweep if there is one."""
        lines = [f"{TYPES[self.work.number]} total = 0;"]
        for block in self.output.blocks:
            nest = self._nest(block)
            nest.add(self.work.argument("total"), None, block.terms[0][1])
            if hessian:
                self._backward(nest, self.output, block, self.graph.one, hessian)
            lines += _section(block.summary(self.output), nest)
        return lines

    def _forward(self, with_jacobians: bool, is_revisited: bool = False) -> list[str]:
        lines = []
        for stage in self.stages:
            self.work.hold(stage.array, stage.size)
            if stage.op != "sum":
                lines.append(self.printer.helper("fill", stage.array, stage.size, number_text(REDUCTIONS[stage.op])))
            for block in stage.blocks:
                nest = self._nest(block)
                nest.is_revisited = is_revisited and bool(block.reads)
                self._combine(nest, stage, *block.terms[0])
                for read in block.reads if with_jacobians and stage.jacobian else ():
                    extend_jacobian(nest, stage, read)
                lines += _section(f"{stage.array.name}: {block.summary(stage)}", nest)
        return lines + [""] * bool(lines)

    def _combine(self, nest: Nest, stage: Stage, cell: Node, term: Node) -> None:
        if stage.is_running:
            before = self.graph.item(stage.array, cell - 1, kind=max(term.kind, Kind.REAL))
            nest.store(stage.array, cell, before + term if stage.op == "sum" else before * term)
        elif stage.op == "largest":
            nest.do(functools.partial(self._keep_larger, stage.array), cell, term)
        else:
            nest.add(stage.array, cell, term)

    def _backward(self, nest: Nest, stage: Stage, block: Block, weight: Node, hessian: NoHessian) -> None:
        for read in block.reads:
            target = self.work.of(read.source, "adjoint") if read.source else self.work.argument("gradient")
            nest.add(target, read.position, weight * read.slope)
            if read.source and read.source.is_partly_used:
                nest.do(functools.partial(self._mark, self.work.of(read.source, "used")), read.guard, read.position)
        hessian.add(nest, stage, block, weight)

    def _cell(self, stage: Stage, part: str, cell: Node) -> Node:
        return self.graph.item(self.work.of(stage, part), cell, kind=self.work.number)

    def _mark(self, used: Array, guard: Node, position: Node) -> str:
        statement = f"{self.printer.entry(used, position)} = 1;"
        return statement if guard.op == "const" else f"if ({self.printer(guard)}) {statement}"

    def _keep_larger(self, array: Array, position: Node, value: Node) -> str:
        place = self.printer.entry(array, position)
        return f"{place} = {self.printer.helper('larger', place, value)}"

    def _return(self, value: Node) -> str:
        return f"return {self.printer(value)};"

    def _nest(self, block: Block) -> Nest:
        return Nest(self.work, block.loops)


def _section(title: str, nest: Nest) -> list[str]:
    return ["", f"/* {comment_text(title)} */", *nest.lines()]
