"""The bodies of the C kernels: values go forward, adjoints w go back, and the Hessian is the sum of w J'KJ."""

import functools
from collections.abc import Hashable

from ...graph.nodes import REDUCTIONS, Array, Kind, Node
from ...graph.program import Block, Pipeline, Program, Read, Stage
from ...graph.text import PRODUCT
from ..names import comment_text
from .nest import Nest
from .printer import TYPES, CPrinter, number_text

_COUPLING_FILL = 4  # curvatures between two stages are gathered in a matrix if they fill a quarter of it


class Sweeps:
    """Writes one kernel. ``workspace`` then lists the arrays that it needs, with their lengths."""

    def __init__(self, program: Program, pipeline: Pipeline, printer: CPrinter) -> None:
        self.program, self.printer, self.graph = program, printer, program.formula.graph
        *self.stages, self.output = pipeline.stages
        self.size = self.graph.integer(program.formula.size)
        self.number = Kind.COMPLEX if program.formula.is_complex else Kind.REAL
        self.workspace: dict[Array, Node] = {}
        self._arrays: dict[Hashable, Array] = {}
        self._couplings: dict[tuple[Stage, Stage], Array] = {}
        self._products: dict[Stage, Array] = {}

    def value(self) -> list[str]:
        lines = self._forward(with_jacobians=False)
        if self._is_straight():
            nest = self._nest(self.output.blocks[0])
            nest.do(lambda term: f"return {self.printer(term)};", self.output.blocks[0].terms[0][1])
            return lines + nest.lines()
        lines.append(f"{TYPES[self.number]} total = 0;")
        for block in self.output.blocks:
            nest = self._nest(block)
            nest.add(self._argument("total"), None, block.terms[0][1])
            lines += self._section(block.summary(self.output), nest)
        return [*lines, "return total;"]

    def derivatives(self) -> list[str]:
        if self._is_straight() and not self.stages and not self.program.is_sparse:
            return self._straight_derivatives(self.output.blocks[0])
        size = self.size.data
        entries = f"(size_t)data->newq_starts[{size}]" if self.program.is_sparse else size * size
        lines = [
            f"memset(gradient, 0, {size} * sizeof *gradient);",
            f"memset(hessian, 0, {entries} * sizeof *hessian);",
        ]
        lines += [*self._forward(with_jacobians=True), f"{TYPES[self.number]} total = 0;"]
        for block in self.output.blocks:
            nest = self._nest(block)
            nest.add(self._argument("total"), None, block.terms[0][1])
            self._backward(nest, self.output, block, self.graph.one)
            lines += self._section(block.summary(self.output), nest)
        for stage in reversed(self.stages):
            for block in (block for block in stage.blocks if block.reads):
                nest, cell = self._nest(block), block.terms[0][0]
                nest.is_descending = stage.is_running
                if stage.is_partly_used:
                    nest.only_if = ~self.graph.item(self._of(stage, "used"), cell, kind=self.number).equals(0)
                self._backward(nest, stage, block, self.graph.item(self._of(stage, "adjoint"), cell, kind=self.number))
                lines += self._section(f"Back through {stage.array.name}", nest)
        if not self.program.is_sparse:
            lines += ["", *self._multiply_out(), self.printer.helper("add_transpose", "hessian", size)]
        return [*lines, "return total;"]

    def residuals(self) -> list[str]:
        printer, block, rows = self.printer, self.output.blocks[0], self.output.size
        nest, jacobian = self._nest(block), self._argument("jacobian")
        for cell, term in block.terms:
            nest.do(lambda cell, term: f"residuals[{printer(cell)}] = {printer(term)};", cell, term)
        is_direct = all(read.source is None and read.position.op == "const" for read in block.reads)
        is_direct = is_direct and len({(read.cell, read.position) for read in block.reads}) == len(block.reads)
        for read in block.reads:
            if read.source:
                self._add_row(nest, jacobian, read.cell, rows, read.slope, read)
            elif is_direct:
                nest.do(
                    lambda at, slope: f"jacobian[{printer(at)}] = {printer(slope)};",
                    read.position * rows + read.cell,
                    read.slope,
                )
            else:
                nest.add(jacobian, read.position * rows + read.cell, read.slope)
        is_full = is_direct and len(block.reads) == self.size.data * len(block.terms)
        lines = [] if is_full else [f"memset(jacobian, 0, (size_t)({printer(self.size * rows)}) * sizeof *jacobian);"]
        return lines + self._forward(with_jacobians=True) + self._section(block.title, nest)

    def declarations(self) -> list[str]:
        """Carves ``workspace`` out of ``work``."""
        printer, number = self.printer, TYPES[self.number]
        printer.forget()
        lines, start = [], "work" if self.number is Kind.REAL else f"({number} *)work"
        for array, length in self.workspace.items():
            lines.append(f"{number} *{printer.array_name(array)} = {start};")
            start = f"{printer.array_name(array)} + {printer(length, PRODUCT)}"
        if lines:
            lines.append(f"memset(work, 0, (size_t)({printer(self.work_size())}) * sizeof *work);")
        for stage in self.stages:
            if (stage, "columns") in self._arrays:
                parts = [self._of(stage, part) for part in ("jacobian", "columns", "counts", "places")]
                fields = ", ".join([*map(printer.array_name, parts), printer(stage.capacity or self.size)])
                lines.append(f"const {printer.prefix}_listed {self._listed(stage)[1:]} = {{{fields}}};")
        return lines

    def work_size(self) -> Node:
        return self.graph.add(self.graph.integer(0), *self.workspace.values()) * (1 + (self.number is Kind.COMPLEX))

    def _is_straight(self) -> bool:
        return len(self.output.blocks) == 1 and not self.output.blocks[0].loops

    def _straight_derivatives(self, block: Block) -> list[str]:
        printer, size, nest = self.printer, self.size.data, self._nest(block)
        places = [read.position.data for read in block.reads]
        lines = [f"memset(gradient, 0, {size} * sizeof *gradient);"] * (len(places) < size)
        if len(block.curvatures) < size * (size + 1) // 2:
            lines.append(f"memset(hessian, 0, {size * size} * sizeof *hessian);")

        def assign(targets: str, value: Node) -> str:
            return f"{targets} {printer(value)};"

        for place, read in zip(places, block.reads, strict=True):
            nest.do(functools.partial(assign, f"gradient[{place}] ="), read.slope)
        for a, b, value in block.curvatures:
            targets = dict.fromkeys(f"hessian[{places[i] * size + places[j]}] =" for i, j in ((a, b), (b, a)))
            nest.do(functools.partial(assign, " ".join(targets)), value)
        nest.do(functools.partial(assign, "return"), block.terms[0][1])
        return lines + nest.lines()

    def _forward(self, with_jacobians: bool) -> list[str]:
        lines = []
        for stage in self.stages:
            self.workspace[stage.array] = stage.size
            if stage.op != "sum":
                identity = number_text(REDUCTIONS[stage.op])
                lines.append(self.printer.helper("fill", self.printer.array_name(stage.array), stage.size, identity))
            for block in stage.blocks:
                nest = self._nest(block)
                self._combine(nest, stage, *block.terms[0])
                for read in block.reads if with_jacobians and stage.jacobian else ():
                    self._extend_jacobian(nest, stage, read)
                lines += self._section(f"{stage.array.name}: {block.summary(stage)}", nest)
        return lines + [""] * bool(lines)

    def _combine(self, nest: Nest, stage: Stage, cell: Node, term: Node) -> None:
        printer, name = self.printer, self.printer.array_name(stage.array)
        if stage.is_running:
            before = self.graph.item(stage.array, cell - 1, kind=max(term.kind, Kind.REAL))
            combined = before + term if stage.op == "sum" else before * term
        elif stage.op == "largest":
            combined = None
        else:
            return nest.add(stage.array, cell, term)

        def statement(cell: Node, value: Node) -> str:
            place = f"{name}[{printer(cell)}]"
            return f"{place} = " + (f"{printer(value)};" if combined else printer.helper("larger", place, value))

        return nest.do(statement, cell, combined or term)

    def _extend_jacobian(self, nest: Nest, stage: Stage, read: Read) -> None:
        helper = self.printer.helper
        if stage.jacobian == "dense":
            self._add_row(
                nest, self._of(stage, "jacobian"), read.cell * self.size, self.graph.integer(1), read.slope, read
            )
        elif read.source is None:
            nest.do(functools.partial(helper, "list_entry", self._listed(stage)), read.cell, read.position, read.slope)
        else:
            rows, source = self._listed(stage), self._listed(read.source)
            nest.do(
                lambda cell, slope, at: helper("list_row", rows, cell, slope, source, at),
                read.cell,
                read.slope,
                read.position,
            )

    def _backward(self, nest: Nest, stage: Stage, block: Block, weight: Node) -> None:
        printer = self.printer
        for read in block.reads:
            target = self._of(read.source, "adjoint") if read.source else self._argument("gradient")
            nest.add(target, read.position, weight * read.slope)
            if read.source and read.source.is_partly_used:
                nest.do(functools.partial(self._mark, self._of(read.source, "used")), read.guard, read.position)
        slots = 0
        for a, b, value in block.curvatures:
            first, second = sorted((block.reads[a], block.reads[b]), key=self._storage_order)
            if self.program.is_sparse and stage is self.output and first.source is None:
                # The pattern's places for these entries were looked up once, and are listed in the order of the loops.
                for slots in range(slots + 1, slots + 2 + (a != b)):  # noqa: B020
                    nest.do(
                        functools.partial(lambda k, amount: f"hessian[slot[{k}]] += {printer(amount)};", slots - 1),
                        value,
                    )
                continue
            amount = weight * value * (0.5 if a == b else 1)
            (self._add_sparse if self.program.is_sparse else self._add_dense)(nest, block, first, second, amount)
        if slots:
            nest.do(lambda: f"slot += {slots};")

    def _mark(self, used: Array, guard: Node, position: Node) -> str:
        statement = f"{self.printer.array_name(used)}[{self.printer(position)}] = 1;"
        return statement if guard.op == "const" else f"if ({self.printer(guard)}) {statement}"

    def _storage_order(self, read: Read) -> tuple[int, int]:
        if read.source is None:
            return 2, 0
        return int(read.source.jacobian == "listed"), self.stages.index(read.source)

    def _add_dense(self, nest: Nest, block: Block, first: Read, second: Read, amount: Node) -> None:
        """Each pair of reads is added once, and the transpose is added at the end."""
        one, hessian, a, b = self.graph.integer(1), self._argument("hessian"), first.source, second.source
        if a and a.jacobian == "dense":
            product = self._products.setdefault(a, self._of(a, "product"))
            if (
                b
                and b.jacobian == "dense"
                and a.cells * b.cells <= _COUPLING_FILL * block.passes
                and first is not second
            ):
                name = f"{a.array.name}_by_{b.array.name}"
                coupling = self._couplings[a, b] = self._work((a, b), name, a.size * b.size)
                nest.add(coupling, first.position * b.size + second.position, amount)
            elif b is a and first is second and 2 * a.cells <= block.passes:
                nest.add(self._of(a, "curvature"), first.position, amount)
            else:
                self._add_row(nest, product, first.position * self.size, one, amount, second)
        elif a and b:
            rows, others, helper = self._listed(a), self._listed(b), self.printer.helper
            nest.do(
                lambda amount, i, j: helper("add_outer", "hessian", self.size, amount, rows, i, others, j),
                *(amount, first.position, second.position),
            )
        else:
            row, other = (second, first) if a else (first, second)
            self._add_row(nest, hessian, row.position * self.size, one, amount, other)

    def _add_sparse(self, nest: Nest, block: Block, first: Read, second: Read, amount: Node) -> None:
        helper, nodes = self.printer.helper, (amount, first.position, second.position)
        if first.source is None:
            nest.do(lambda amount, i, j: helper("sparse_entry", "&pattern", i, j, amount), *nodes)
            return
        rows = self._listed(first.source)
        if second.source is None:
            nest.do(lambda amount, i, j: helper("sparse_row", "&pattern", j, amount, rows, i), *nodes)
        else:
            others = self._listed(second.source)
            nest.do(lambda amount, i, j: helper("sparse_outer", "&pattern", amount, rows, i, others, j), *nodes)

    def _add_row(self, nest: Nest, target: Array, start: Node, stride: Node, weight: Node, read: Read) -> None:
        """Adds ``weight`` times the derivatives of ``read`` by the variables to a row of ``target``."""
        helper, source = self.printer.helper, read.source
        if source is None:
            nest.add(target, start + read.position * stride, weight)
        elif source.jacobian == "dense":
            rows = self._of(source, "jacobian")
            nest.do(
                lambda start, weight, at: helper(
                    "add_row", self._at(target, start), stride, weight, self._at(rows, at), self.size
                ),
                *(start, weight, read.position * self.size),
            )
        else:
            listed = self._listed(source)
            nest.do(
                lambda start, weight, at: helper("add_listed", self._at(target, start), stride, weight, listed, at),
                *(start, weight, read.position),
            )

    def _multiply_out(self) -> list[str]:
        """KJ for the curvatures that were gathered in matrices, and then J'(KJ)."""
        printer, size, lines = self.printer, self.size, []
        printer.forget()

        def name(stage: Stage, part: str) -> str:
            return printer.array_name(self._of(stage, part))

        for stage in self.stages:
            if stage.jacobian == "dense" and stage.is_partly_used:
                lines.append(
                    printer.helper("clear_unused", name(stage, "jacobian"), name(stage, "used"), stage.size, size)
                )
            if (stage, "curvature") in self._arrays:
                parts = (name(stage, part) for part in ("product", "curvature", "jacobian"))
                lines.append(printer.helper("add_scaled_rows", *parts, stage.size, size))
        for (a, b), coupling in self._couplings.items():
            matrix = printer.array_name(coupling), b.size, 1
            lines.append(
                printer.helper("add_product", name(a, "product"), *matrix, name(b, "jacobian"), a.size, b.size, size)
            )
        for stage in self._products:
            matrix = name(stage, "product"), 1, size
            lines.append(
                printer.helper("add_product", "hessian", *matrix, name(stage, "jacobian"), size, stage.size, size)
            )
        return lines

    def _nest(self, block: Block) -> Nest:
        return Nest(self.printer, block.loops, self.number)

    def _section(self, title: str, nest: Nest) -> list[str]:
        return ["", f"/* {comment_text(title)} */", *nest.lines()]

    def _at(self, array: Array, offset: Node) -> str:
        name = self.printer.array_name(array)
        return name if offset.is_const(0) else f"{name} + {self.printer(offset, PRODUCT)}"

    def _argument(self, name: str) -> Array:
        return self._arrays.setdefault(name, Array(name, (), "vector"))

    def _work(self, key: Hashable, name: str, length: Node) -> Array:
        if key not in self._arrays:
            self._arrays[key] = Array(name, (length,), "stage")
            self.workspace[self._arrays[key]] = length
        return self._arrays[key]

    def _of(self, stage: Stage, part: str) -> Array:
        width = (stage.capacity or self.size) if part in ("jacobian", "product", "columns") else 1
        return self._work(
            (stage, part), f"{stage.array.name}_{part}", self.size if part == "places" else stage.size * width
        )

    def _listed(self, stage: Stage) -> str:
        for part in "jacobian", "columns", "counts", "places":
            self._of(stage, part)
        return "&" + self.printer.identifiers((stage, "rows"), f"{stage.array.name}_rows")
