"""One kernel as the body of a function in C."""

import math

from ...graph.formula import Formula
from ...graph.nodes import Array, Node
from ...loops.products import PRODUCT_KERNELS
from ...loops.tree import Kernel, Nest, Sparse, array_of
from ..names import comment_text
from ..statements import indent
from .bands import compressing, with_bands
from .nest import NestWriter
from .operations import operation_lines
from .pairs import with_direct_blocks
from .printer import TYPES, CPrinter, wrapped
from .stretches import COUNTER
from .workspace import KEPT, Workspace


class KernelWriter:
    """``fields`` maps the arrays that are members of the struct of data to their declarations.

    A sparse matrix has its pattern in that struct too if the kernel ``is_watched``, and else in constants of the file.
    """

    def __init__(self, formula: Formula, printer: CPrinter, fields: dict[Array, str], is_watched: bool) -> None:
        self.formula, self.printer, self.fields = formula, printer, fields
        self.work = Workspace(formula, printer, is_watched)
        self.number = TYPES[self.work.number]
        self._reads_data = False

    def arguments(self, kernel: Kernel) -> list[str]:
        """Those between the data and the workspace: the inputs, the results, and the arrays that are kept."""
        number = self.number if kernel.results and not array_of(kernel.results[0]).shape else "double"
        arrays = (array for array in map(array_of, kernel.results) if array.shape)
        inputs = [f"const double *restrict {self.printer.array_name(array)}" for array in kernel.inputs]
        results = [f"{number} *restrict {self.printer.array_name(array)}" for array in arrays]
        return inputs + results + [f"double *restrict {KEPT}"] * (kernel.name in PRODUCT_KERNELS)

    def body(self, kernel: Kernel) -> str:
        work, printer, lines, ending = self.work, self.printer, list[str](), list[str]()
        kernel, bands = with_bands(with_direct_blocks(kernel))
        work.hold(kernel)
        for step in kernel.steps:
            if isinstance(step, Nest):
                lines += ["", f"/* {comment_text(step.title)} */"] if step.title else []
                lines += NestWriter(work, step).lines()
            else:
                lines += operation_lines(work, step, kernel.arrays | kernel.kept)
        setup = work.kept_declarations(kernel) + work.declarations() + [COUNTER] * work.polls
        for result in kernel.results:
            array = array_of(result)
            if isinstance(result, Sparse) and bands:
                lines += compressing(printer, bands, result, self._pattern_stem(result))
            elif isinstance(result, Sparse):
                setup += self._pattern(result)
            elif not array.shape:
                setup.append(f"{self.number} {array.name} = 0;")
                ending.append(f"return {array.name};")
            elif array not in kernel.overwritten:
                setup.append(printer.clear(printer.array_name(array), math.prod(array.shape[1:], start=array.shape[0])))
        return self.completed(setup + lines + ending, kernel.reads_point)

    def completed(self, lines: list[str], takes_point: bool = False) -> str:
        """Puts in front of ``lines`` the variables, parameters and sizes that they use."""
        printer, formula = self.printer, self.formula
        sizes = [line for size in list(printer.sizes) if size.data != "rows" for line in self._extent(size)]
        fetched = ["const int64_t rows = (int64_t)data->rows;"] * any(size.data == "rows" for size in printer.sizes)
        fetched += [f"{self.fields[array]} = data->{printer.array_name(array)};" for array in self._used_fields()]
        reads_data = self._reads_data or bool(fetched)
        for array in (array for array in formula.variables if array in printer.arrays):
            name, offset = printer.array_name(array), array.offset * printer.stride
            view = f"*{name} = point" + f" + {offset}" * bool(offset)
            fetched.append(f"const {self.number} {view if array.shape else f'{name} = point[{offset}]'};")
        reads_point = any(array.role in ("variable", "vector") and array.active for array in printer.arrays)
        unused = ["point"] * (takes_point and not reads_point) + ["context"] * (not reads_data)
        unused += ["work"] * (takes_point and not (self.work.lengths or self.work.polls or self.work.shares))
        head = [f"(void){name};" for name in unused]
        head += [f"const {printer.prefix}_data *data = (const {printer.prefix}_data *)context;"] * reads_data
        lines = head + fetched + sizes + lines
        return "\n".join(wrapped(indent(lines[not lines[0] :])))

    def _used_fields(self) -> list[Array]:
        return [array for array in self.fields if array in self.printer.arrays]

    def _extent(self, size: Node) -> list[str]:
        printer = self.printer
        writer = NestWriter(Workspace(self.formula, printer), Nest(size.data.loops), uses_tables=False)
        return [f"int64_t {printer(size)} = 1;", *writer.measure(printer(size), size.data)]

    def _pattern_stem(self, matrix: Sparse) -> str:
        self._reads_data |= self.work.is_watched
        return f"data->newq_{matrix.output}" if self.work.is_watched else f"{self.printer.prefix}_{matrix.entries.name}"

    def _pattern(self, matrix: Sparse) -> list[str]:
        work, prefix, name = self.work, self.printer.prefix, matrix.entries.name
        stem = self._pattern_stem(matrix)
        lines = [f"memset({name}, 0, (size_t){stem}_starts[{self.printer(matrix.height)}] * sizeof *{name});"]
        lines += [f"const int32_t *slot = {stem}_slots;"] * work.reads_slots
        return lines + [f"const {prefix}_sparse pattern = {{{name}, {stem}_starts, {stem}_columns}};"] * (
            work.searches_pattern
        )
