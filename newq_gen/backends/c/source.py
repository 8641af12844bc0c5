"""A program as C source: the struct of its data, and its kernels."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ...graph.functions import FUNCTIONS
from ...graph.nodes import Array, Kind, Node, walk
from ...graph.text import describe
from ...program.program import Pipeline, Program
from ..statements import indent, program_names, program_nodes, tables_of
from ..templates import needed_definitions, render, template_text
from .nest import Nest
from .printer import TYPES, CPrinter, MissingInC, spelling, wrapped
from .stretches import COUNTER, POLL
from .sweeps import Sweeps
from .workspace import Workspace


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

    If it ``is_watched``, long loops look for Ctrl-C.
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
        self.spellings: dict[str, str] = {}
        self._work: list[Node] = []
        self._parts: list[str] = []

    def kernels(self, with_gradient: bool = False) -> str:
        """The functions PREFIX_kernel_value, _derivatives, _rounding, _work_size and those of the problem's kind."""
        program = self.program
        fields = {
            "value": self._kernel(program.objective, Sweeps.value),
            "derivatives": self._kernel(program.objective, Sweeps.derivatives),
            "gradient": with_gradient and self._kernel(program.objective, Sweeps.gradient),
            "residuals": program.residuals and self._kernel(program.residuals, Sweeps.residuals),
            "rounding": self._kernel(program.rounding, Sweeps.bounds),
            "has_many_bounds": program.formula.kind.bounds_each_residual,
        }
        printer = self._printer()
        largest = self._work[0]
        for other in self._work[1:]:
            largest = largest.graph.call("max", largest, other)
        fields["work_size"] = self._body(printer, [f"return (size_t)({printer(largest)});"], ["context"])
        template = "roots_kernels.c.jinja" if program.formula.is_complex else "kernels.c.jinja"
        return render(template, prefix=self.prefix, parts=self._parts, **fields)

    def index_check(self) -> str:
        """The body of a function that says whether every index stays inside its array."""
        printer, lines = self._printer(), []
        for check in self.program.index_checks:
            nest = Nest(Workspace(self.program.formula, printer), check.loops, uses_tables=False)
            nest.do(lambda fault: f"if ({printer(fault)}) return 0;", check.condition)
            lines += nest.lines()
        return self._body(printer, [*lines, "return 1;"], ["context"])

    def helpers(self, source: str) -> str:
        """The definitions in helpers.c that ``source`` needs."""
        number = TYPES[Kind.COMPLEX if self.program.formula.is_complex else Kind.REAL]
        text = template_text("c/helpers.c").replace("NUMBER", number)
        text = text.replace("NEWQ_", f"{self.prefix.upper()}_").replace("newq_", f"{self.prefix}_")
        return needed_definitions(text, source, self.prefix)

    def _printer(self) -> CPrinter:
        printer = CPrinter(self.names.scope(), self.prefix, self._parts)
        printer.spellings, printer.has_complex_stages = self.spellings, self.program.formula.is_complex
        return printer

    def _kernel(self, pipeline: Pipeline, write: Callable[[Sweeps], list[str]]) -> str:
        printer = self._printer()
        work = Workspace(self.program.formula, printer, self.is_watched)
        lines = write(Sweeps(self.program, pipeline, work))
        self._work.append(work.size())
        text = "\n".join(line for line in lines if "/*" not in line)
        setup = work.declarations()
        setup += [COUNTER] * (POLL in text)
        setup += ["const int32_t *slot = data->newq_slots;"] * ("slot +=" in text)
        setup += [f"const {self.prefix}_sparse pattern = {{hessian, data->newq_starts, data->newq_columns}};"] * (
            "&pattern" in text
        )
        return self._body(printer, setup + lines, ["point", "context", "work"])

    def _body(self, printer: CPrinter, lines: list[str], arguments: list[str]) -> str:
        """Puts in front of ``lines`` the variables, parameters and sizes that they use."""
        sizes = []
        for size in [size for size in printer.sizes if size.data != "rows"]:
            nest, name = (
                Nest(Workspace(self.program.formula, printer), size.data.loops, uses_tables=False),
                printer(size),
            )
            nest.do(lambda length, name=name: f"{name} = {printer.helper('index_max', name, length)}", size.data.length)
            sizes += [f"int64_t {name} = 1;", *nest.lines()]
        fetched = ["const int64_t rows = (int64_t)data->rows;"] * any(size.data == "rows" for size in printer.sizes)
        fetched += [
            f"{'' if field.array.shape else 'const '}{field.declaration} = data->{field.name};"
            for field in self.parameters + ([] if self.has_own_tables else self.tables)
            if field.array in printer.arrays
        ]
        number = TYPES[Kind.COMPLEX if self.program.formula.is_complex else Kind.REAL]
        for array in self.program.formula.variables:
            if array in printer.arrays:
                view = f"*{self.names(array)} = point" + f" + {array.offset}" * bool(array.offset)
                fetched.append(
                    f"const {number} {view if array.shape else f'{self.names(array)} = point[{array.offset}]'};"
                )
        lines = fetched + sizes + lines
        if any("data->" in line for line in lines if "/*" not in line):
            lines.insert(0, f"const {self.prefix}_data *data = (const {self.prefix}_data *)context;")
        code = "\n".join(line for line in lines if "/*" not in line)
        lines = [f"(void){name};" for name in arguments if not re.search(rf"\b{name}\b", code)] + lines
        return re.sub(r"\n\n+", "\n\n", "\n".join(wrapped(indent(lines)))).lstrip("\n")


def _require_libm(program: Program, nodes: list[Node]) -> None:
    missing = list(dict.fromkeys(node.data for node in nodes if node.op == "call" and not spelling(node)))
    if missing:
        written = walk([program.formula.objective])
        culprit = next(
            (n for n in written if n.op == "call" and "special." in FUNCTIONS[n.data].numpy and n.varies), None
        )
        where = f", which {describe(culprit, 60)} or its derivatives need" if culprit else ""
        raise MissingInC(f"C's math library lacks {', '.join(missing)}{where}; the NumPy backend and .py files have it")
