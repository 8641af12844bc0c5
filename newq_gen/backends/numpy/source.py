"""A program as NumPy source, which runs on top of the names in ``runtime``."""

from ...graph.nodes import Array
from ...loops.kernels import culprit_kernel, highest_kernel_name, index_kernel, kernel_names, kernel_of
from ...loops.patterns import pattern_kernel, structural_parameters
from ...loops.tree import Kernel, Target
from ...program.program import OUTPUTS, Program
from ...runtime import loops
from ..names import RESERVED
from ..statements import indent, program_names, program_nodes, tables_of
from .kernel import KernelWriter
from .printer import NumpyPrinter, bracketed, quoted

_TARGET = Target(has_blas=True, contracts=True)
# People read a file, so there a loop keeps its plain form until each of its arrays would take 128 MB.
_LONGEST_IN_FILES = 2**24
# What kernels call.
_CALLED = """
    loop numbered stretches strided summed add_at keep_larger add_rows running_product carry carry_back clear_unused
    add_scaled_rows add_squares add_product mend_product mirror add_transpose ListedRows OuterProducts PatternDraft
    kept_while_same Fault
"""
RUNTIME = _CALLED.split()


def numpy_kernels(program: Program) -> list[str]:
    """With no loop, the gradient alone saves too little to have a kernel, unless a programme needs it."""
    names = kernel_names(program)
    return [name for name in names if name != "gradient" or program.outline or not program.objective.is_straight]


def takes_batches(program: Program) -> bool:
    """Whether each variable in the point may be an array, whose axes the results then end in."""
    if program.formula.kind.is_function:
        return program.outputs[OUTPUTS].is_straight and not program.is_sparse
    return program.formula.is_complex and program.objective.is_straight


class NumpySource:
    """Each public method returns the source of top-level functions. They read the constants in ``tables``."""

    def __init__(self, program: Program, is_for_file: bool = False) -> None:
        self._longest = _LONGEST_IN_FILES if is_for_file else loops.LONGEST_STRETCH
        self.program, self.names = program, program_names(program, reserved=RESERVED.union(RUNTIME))
        self.tables: dict[str, Array] = {
            self.names(table, f"TABLE{k}"): table for k, table in enumerate(tables_of(program_nodes(program)), 1)
        }

    def kernel(self, name: str) -> str:
        """``_NAME(parameters)``, which returns a function of the point. A sparse result brings ``_OUTPUT_pattern``."""
        kernel = kernel_of(self.program, name, _TARGET)
        text = self._function(kernel, takes_batches(self.program) and name != "rounding")
        return f"{self._pattern(kernel)}\n\n\n{text}" if kernel.sparse else text

    def pattern(self, output: str) -> str:
        """``_OUTPUT_pattern(parameters)`` alone."""
        return self._pattern(kernel_of(self.program, highest_kernel_name(self.program.outputs[output]), _TARGET))

    def index_faults(self) -> str:
        """``_index_faults(parameters)``, which yields each ``Fault``."""
        return self._function(index_kernel(self.program))

    def value_faults(self, most: int | None = None) -> str:
        """``_value_faults(parameters)``, which returns a function of the point that does so."""
        return self._function(culprit_kernel(self.program, most))

    def _pattern(self, kernel: Kernel) -> str:
        assert kernel.sparse
        draft = pattern_kernel(kernel)
        arguments = [
            f"_{draft.name}",
            "parameters",
            *map(quoted, structural_parameters(draft, self.program.formula.column)),
        ]
        lines = [
            f"def _{kernel.sparse.output}_pattern(parameters):",
            *indent(bracketed("return kept_while_same(", arguments, ")")),
        ]
        return "\n".join([self._function(draft), "", "", *lines])

    def _function(self, kernel: Kernel, is_batched: bool = False) -> str:
        return KernelWriter(
            self.program.formula, NumpyPrinter(self.names.scope()), kernel, is_batched, self._longest
        ).function()
