"""A program as source text and tables: all that a model needs, and all of it that travels to a worker."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..loops.kernels import kernel_names, spare_kernel_names
from ..program.program import OBJECTIVE, ROUNDING, Program
from .c.library import CLibrary, library_of
from .c.printer import MissingInC
from .forks import ForkSafeLock
from .numpy.source import NumpySource, numpy_kernels, takes_batches


class Python(NamedTuple):
    source: str
    tables: dict[str, np.ndarray]


class Code:
    """Each part is written when it is first needed. Pickling writes them all, and leaves the graph behind."""

    def __init__(self, program: Program) -> None:
        formula, outputs = program.formula, program.outputs
        self.is_complex, self.is_sparse = formula.is_complex, program.is_sparse
        self.size, self.kernels = formula.size * (1 + formula.is_complex), numpy_kernels(program)
        self.has_index_checks, self.takes_batches = bool(program.index_checks), takes_batches(program)
        self.shape, self.spare_kernels = program.shape, spare_kernel_names(program)
        self.is_matrix_free, self.is_large = program.is_matrix_free, program.is_large
        self.times, self.outline = program.objective.times if self.is_matrix_free else None, program.outline
        self.refusal = program.objective.refusal if OBJECTIVE in outputs else ""
        self.bounds_rows = ROUNDING in outputs and not outputs[ROUNDING].is_sum
        self._column, self._rows = formula.column, program.rows
        self._others = [f"{name}_pattern" for name, output in outputs.items() if output.is_sparse]
        self._others += ["index_faults"] * self.has_index_checks + ["value_faults"] * (OBJECTIVE in outputs)
        self._program, self._parts, self._lock = program, dict[str, Any](), ForkSafeLock()

    def rows_at(self, values: Mapping[str, np.ndarray]) -> int:
        """How many residuals or outputs there are."""
        return len(values[self._column]) if self._column else self._rows

    def python(self, name: str) -> Python:
        """The source that defines ``_NAME``."""
        return self._part(name, functools.partial(self._python, name))

    def library(self, is_spare: bool = False) -> CLibrary | MissingInC:
        return self._part("spare c" if is_spare else "c", functools.partial(self._library, is_spare))

    def _part(self, name: str, write: Callable[[], Any]) -> Any:
        if name not in self._parts:
            with self._lock.here():
                if name not in self._parts:
                    self._parts[name] = write()
        return self._parts[name]

    def _python(self, name: str) -> Python:
        source = NumpySource(self._program)
        if name.endswith("_pattern"):
            text = source.pattern(name.removesuffix("_pattern"))
        else:
            text = source.kernel(name) if name in self.kernels + self.spare_kernels else getattr(source, name)()
        return Python(text, {label: table.flat_values for label, table in source.tables.items()})

    def _library(self, is_spare: bool) -> CLibrary | MissingInC:
        try:
            return library_of(self._program, self.spare_kernels if is_spare else kernel_names(self._program))
        except MissingInC as refusal:
            return MissingInC(str(refusal))

    def __getstate__(self) -> dict[str, Any]:
        # A solve may come to form the Hessian after all, and a constrained one's result may be asked for it.
        spare = self.spare_kernels if "derivatives" in self.spare_kernels else []
        parts = {name: self.python(name) for name in self.kernels + spare + self._others} | {"c": self.library()}
        parts |= {"spare c": self.library(is_spare=True)} if spare else {}
        return vars(self) | {"spare_kernels": spare, "_parts": parts, "_program": None, "_lock": None}
