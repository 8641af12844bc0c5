"""A program as source text and tables: all that a model needs, and all of it that travels to a worker."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..program.program import Program
from .c.library import CLibrary, library_of
from .c.printer import MissingInC
from .forks import ForkSafeLock
from .numpy.source import NumpySource


class Python(NamedTuple):
    source: str
    tables: dict[str, np.ndarray]


def _python(write: Callable[[NumpySource], str]) -> Callable[[Program], Python]:
    def part(program: Program) -> Python:
        source = NumpySource(program)
        return Python(write(source), {name: np.ravel(table.values) for name, table in source.tables.items()})  # type: ignore[arg-type]

    return part


def _c(program: Program) -> CLibrary | MissingInC:
    try:
        return library_of(program)
    except MissingInC as refusal:
        return MissingInC(str(refusal))


_PARTS: dict[str, Callable[[Program], Any]] = {
    "kernels": _python(NumpySource.kernels),
    "rounding": _python(NumpySource.rounding),
    "index_faults": _python(NumpySource.index_faults),
    "value_faults": _python(NumpySource.value_faults),
    "c": _c,
}


class Code:
    """Each part is written when it is first needed. Pickling writes them all, and leaves the graph behind."""

    def __init__(self, program: Program) -> None:
        self.is_complex, self.is_sparse = program.formula.is_complex, program.is_sparse
        self.has_residuals, self.has_index_checks = program.residuals is not None, bool(program.index_checks)
        self._program, self._parts, self._lock = program, dict[str, Any](), ForkSafeLock()

    def part(self, name: str) -> Any:
        if name not in self._parts:
            with self._lock.here():
                if name not in self._parts:
                    self._parts[name] = _PARTS[name](self._program)
        return self._parts[name]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_parts": {name: self.part(name) for name in _PARTS}, "_program": None, "_lock": None}
