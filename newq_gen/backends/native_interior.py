"""The interior method in C, on a model's compiled kernels."""

import itertools
import struct
from collections.abc import Mapping, Sequence

import numpy as np

from ..program.program import CONSTRAINTS, LAGRANGIAN
from ..result import Result, Step
from ..runtime.programme_result import Conclude, Ending
from ..solver.objective import Objective
from ..solver.options import DEFAULT_METHOD, Options
from .c.load import CKernels
from .fallback import Fallback
from .native import HEAD, OUTCOMES, STATUSES, LibrarySolver, NativeKernels, read_head
from .native_structure import Structure, kernel_names, structure_of

# With a dense Hessian and more variables than this, Python is the quicker: it has LAPACK.
_LARGEST_DENSE_IN_C = 1000


class NativeInterior(LibrarySolver):
    def __init__(self, objective: Objective, compiled: CKernels, fallback: Fallback, conclude: Conclude) -> None:
        assert objective.programme
        outline, backend = objective.programme.outline, compiled.backend
        addresses, sparse = backend.addresses, backend.library.sparse
        patterns = tuple(compiled._pattern(name) if name in sparse else None for name in (LAGRANGIAN, CONSTRAINTS))
        # Binding other parameters must be quick, and they seldom change a pattern.
        known = objective.plans.get(_Packed.__name__)
        if not (isinstance(known, _Packed) and known.structure.patterns == patterns):
            structure = structure_of(outline, objective.layout.size, patterns[0], patterns[1], objective.plans)
            known = objective.plans[_Packed.__name__] = _Packed(structure, addresses)
        self._packed, self._conclude = known, conclude
        rows, size = known.structure.rows, known.structure.size
        edges = list(itertools.accumulate([HEAD + objective.layout.size, *[rows] * 3, *[size] * 3]))
        self._parts = list(itertools.starmap(slice, itertools.pairwise(edges)))
        kernels = NativeKernels.of(compiled)
        super().__init__(None, objective, kernels, fallback, (edges[-1], edges[-1]), known.struct)

    def _suits(self, options: Options) -> bool:
        structure = self._packed.structure
        is_quick = structure.patterns[0] is not None or structure.size <= _LARGEST_DENSE_IN_C
        return is_quick and options.method == DEFAULT_METHOD and not options.constants

    def _result(self, record: np.ndarray, options: Options, trace: list[Step] | None) -> Result:
        cause, nit, nfev, fun, seconds = read_head(record)
        multipliers, rows, blame, gradient, fault, z = map(record.__getitem__, self._parts)
        numbers = z, fun, gradient, rows, multipliers, blame, fault
        ending = Ending(OUTCOMES[cause // STATUSES], *numbers, nit, nfev, options.method, seconds, trace)
        return self._conclude(self.objective, ending)


class _Packed:
    """A ``newq_programme``, with all that it points to."""

    def __init__(self, structure: Structure, addresses: Mapping[str, int]) -> None:
        self.structure, outline, plan = structure, structure.outline, structure.plan
        row_runs = [*outline.own_rows, *outline.added_rows]
        self._senses = {senses: np.frombuffer(f"{senses}\0".encode(), np.uint8) for _, senses in row_runs}
        pointed = [(passes, _address(self._senses[senses])) for passes, senses in row_runs]
        self._runs = _records("qP", pointed), _records("qd", outline.added_variables)
        compressed = [getattr(each, part, None) for each in structure.patterns for part in ("indptr", "indices")]
        self.struct = struct.pack(
            "3q14Pq9P",
            *(structure.size, structure.rows, outline.own_count),
            *map(_address, self._runs),
            *(addresses.get(name, 0) for name in kernel_names(addresses)),
            *map(_address, compressed),
            len(plan.firsts) - 1 if plan else 0,
            *map(_address, plan or [None] * 9),
        )


def _records(form: str, items: Sequence[tuple[int, float]]) -> np.ndarray:
    """An array of structs whose members are each aligned to eight bytes."""
    return np.frombuffer(b"".join(struct.pack(f"{form}0q", *item) for item in items), np.uint8).copy()


def _address(array: np.ndarray | None) -> int:
    return 0 if array is None else array.ctypes.data
