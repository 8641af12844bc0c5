"""A program as C source: the struct of its data, and its kernels."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ...graph.functions import FUNCTIONS
from ...graph.nodes import Array, Kind, Node, walk
from ...graph.text import describe
from ...loops.kernels import index_kernel, kernel_of
from ...loops.tree import Kernel, array_of
from ...program.program import Program
from ..statements import program_names, program_nodes, tables_of
from ..templates import needed_definitions, render, template_text
from .blas import target_of
from .elementary import OWN, elementary_definitions
from .kernel import KernelWriter
from .nest import NestWriter
from .paces import Paces
from .printer import TYPES, CPrinter, MissingInC, spelling, wrapped
from .tiles import TILE


class Field(NamedTuple):
    """A member of the struct of data. Each takes eight bytes, on a machine whose pointers do."""

    name: str
    array: Array

    @property
    def element(self) -> str:
        return "int64_t" if self.array.is_integer else "double"

    @property
    def declaration(self) -> str:
        return f"const {self.element} *{self.name}" if self.array.shape else f"{self.element} {self.name}"


class CSource:
    """With ``has_own_tables``, the tables are constants of the file; else they are handed in with the parameters.

    If it ``is_watched``, long loops look for Ctrl-C, and sparse patterns are handed in too. Else a sparse Jacobian's
    is in the file's constants PREFIX_jacobian_starts and PREFIX_jacobian_columns, of ``int64_t``.
    """

    def __init__(
        self, program: Program, prefix: str = "newq", has_own_tables: bool = False, is_watched: bool = False
    ) -> None:
        nodes = program_nodes(program)
        _require_libm(program, nodes)
        self.program, self.prefix, self.has_own_tables, self.is_watched = program, prefix, has_own_tables, is_watched
        self.names = program_names(program, prefix)
        self.parameters = [Field(self.names(array), array) for array in program.formula.parameters]
        self.tables = [Field(self.names(table, f"table{k}"), table) for k, table in enumerate(tables_of(nodes), 1)]
        self.paces = Paces(program, is_watched)
        self.spellings = OWN if self.paces.has_tiles else {}
        self.written: list[Kernel] = []
        self.polls = self.shares = False
        self._parts: list[str] = []

    def kernels(self, names: Iterable[str]) -> str:
        """PREFIX_kernel_NAME for each of these names, and PREFIX_kernel_work_size.

        Each takes the point, the data, the results that are arrays, and the workspace.
        """
        formula, functions, sizes = self.program.formula, [], []
        for name in names:
            kernel, writer = kernel_of(self.program, name, target_of(self.program, self.is_watched)), self._writer()
            writer.work.pace_of = self.paces.of
            # A complex function's kernels are wrapped in those of its squared modulus.
            returned = "void" if array_of(kernel.results[0]).shape else writer.number
            title = f"static {returned} {self.prefix}_{'function' if formula.is_complex else 'kernel'}_{name}"
            arguments = [f"const {writer.number} *point", "const void *context", *writer.arguments(kernel)]
            header = wrapped([f"{title}({', '.join(arguments)}, double *restrict work)"])
            functions.append("\n".join([f"/* {kernel.purpose} */", *header, "{", writer.body(kernel), "}"]))
            self.written.append(kernel)
            self.polls |= writer.work.polls or writer.work.shares
            self.shares |= writer.work.shares
            sizes.append(writer.work.size())
        largest, writer = sizes[0], self._writer()
        for other in sizes[1:]:
            largest = largest.graph.call("max", largest, other)
        return render(
            "kernels.c.jinja",
            prefix=self.prefix,
            functions=self._parts + functions,
            is_complex=formula.is_complex,
            is_optimised=self._asks_for_vectors,
            names=[kernel.name for kernel in self.written],
            work_size=writer.completed([f"return (size_t)({writer.printer(largest)});"]),
        )

    def kept_size(self, kernel: Kernel) -> str:
        """PREFIX_kernel_kept_size: how many doubles the kernel keeps for others."""
        writer = self._writer()
        body = writer.completed([f"return (size_t)({writer.printer(writer.work.kept_size(kernel))});"])
        return f"\nstatic size_t {self.prefix}_kernel_kept_size(const void *context)\n{{\n{body}\n}}\n"

    def lane(self, kernel: Kernel, spellings: dict[str, str], stride: int) -> str:
        """A straight kernel as PREFIX_lane_NAME, whose point and results have their numbers ``stride`` apart.

        It clears nothing, and has a count of misses in place of a workspace.
        """
        writer = self._writer()
        writer.printer.spellings, writer.printer.stride, writer.printer.is_branch_free = spellings, stride, True
        arguments = ["const double *point", "const void *context", *writer.arguments(kernel), "int64_t *newq_misses"]
        header = wrapped([f"static NEWQ_INLINE void {self.prefix}_lane_{kernel.name}({', '.join(arguments)})"])
        bare = replace(kernel, overwritten=frozenset(map(array_of, kernel.results)), reads_point=False)
        return "\n".join([*header, "{", writer.body(bare), "}"])

    def index_check(self) -> str:
        """The body of a function that says whether every index stays inside its array."""
        writer = self._writer()
        nests = (NestWriter(writer.work, nest, uses_tables=False) for nest in index_kernel(self.program).nests)
        return writer.completed([*(line for nest in nests for line in nest.lines()), "return 1;"])

    def helpers(self, source: str) -> str:
        """The definitions written by hand that ``source`` needs."""
        number = TYPES[Kind.COMPLEX if self.program.formula.is_complex else Kind.REAL]
        tiles = template_text("c/tiles.c").replace("TILE_LENGTH", str(TILE))
        text = "\n".join([template_text("c/helpers.c"), elementary_definitions(self.is_watched), tiles])
        text = text.replace("NUMBER", number)
        text = text.replace("INDEX", "int32_t" if self.is_watched else "int64_t")
        text = text.replace("NEWQ_", f"{self.prefix.upper()}_").replace("newq_", f"{self.prefix}_")
        needed = needed_definitions(text, source, self.prefix)
        return f"{template_text('c/vectorise.h')}\n{needed}" if self._asks_for_vectors else needed

    @property
    def _asks_for_vectors(self) -> bool:
        """In the source, where the compiler's flags are not ours."""
        return self.paces.has_tiles and not self.is_watched

    def _writer(self) -> KernelWriter:
        printer = CPrinter(self.names.scope(), self.prefix, self._parts)
        printer.spellings, printer.has_complex_stages = self.spellings, self.program.formula.is_complex
        fields = self.parameters + ([] if self.has_own_tables else self.tables)
        declarations = {field.array: "const " * (not field.array.shape) + field.declaration for field in fields}
        return KernelWriter(self.program.formula, printer, declarations, self.is_watched)


def _require_libm(program: Program, nodes: list[Node]) -> None:
    missing = list(dict.fromkeys(node.data for node in nodes if node.op == "call" and not spelling(node)))
    if missing:
        formula = program.formula
        families = formula.families + [family for each in formula.constraints for family in each.families]
        written = walk([formula.objective, *(term for _, terms in families for term in terms)])
        culprit = next(
            (n for n in written if n.op == "call" and "special." in FUNCTIONS[n.data].numpy and n.varies), None
        )
        where = f", which {describe(culprit, 60)} or its derivatives need" if culprit else ""
        raise MissingInC(f"C's math library lacks {', '.join(missing)}{where}; the NumPy backend and .py files have it")
