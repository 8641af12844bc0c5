"""A problem's smooth programme as constants of a C file: its rows, its patterns and the plan of its factorisation."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..backends.c.printer import number_text
from ..backends.c.source import Field
from ..backends.code import Code
from ..backends.native_structure import Structure, kernel_names, structure_of
from ..backends.numpy.load import NumpyBackend
from ..loops.kernels import kernel_names as written_kernels
from ..loops.kernels import kernel_of
from ..loops.patterns import pattern_kernel, structural_parameters
from ..loops.tree import Target
from ..program.program import CONSTRAINTS, LAGRANGIAN, Program
from ..runtime.parameters import Values
from .c_data import DATA_LIMIT, constant, filled

_MATRICES = {LAGRANGIAN: "hessian", CONSTRAINTS: "jacobian"}  # as the kernels name their patterns
_LONGEST_TEXT = 100


class ExportedProgramme(NamedTuple):
    structure: Structure
    kernels: list[str | None]  # in the order of programme.c
    structural: list[str]  # the parameters on which a pattern depends
    table_rows: int | None  # if a pattern depends on how many rows the table has

    def table_length(self) -> int:
        """Of all the patterns and the plan."""
        patterns = sum(len(each.indptr) + len(each.indices) for each in self.structure.patterns if each)
        return patterns + sum(map(len, self.structure.plan or ()))

    def patterns(self, prefix: str) -> list[str]:
        """The kernels read these too."""
        return [
            constant("int64_t", f"{prefix}_{matrix}_{part}", array)
            for matrix, pattern in zip(_MATRICES.values(), self.structure.patterns, strict=True)
            if pattern
            for part, array in (("starts", pattern.indptr), ("columns", pattern.indices))
        ]

    def fields(self, prefix: str, parameters: list[Field], values: Values) -> dict[str, object]:
        """Of programme.c.jinja."""
        structure, outline, plan = self.structure, self.structure.outline, self.structure.plan
        tables = {f"{prefix}_plan_{name}": array for name, array in plan._asdict().items()} if plan else {}
        constants = [constant("int32_t", name, array) for name, array in tables.items()]
        row_runs = [*outline.own_rows, *outline.added_rows]
        checks = [] if self.table_rows is None else [f"data->rows == {self.table_rows}"]
        for field in (field for field in parameters if field.array.name in self.structural):
            value, member = values[field.array.name], f"data->{field.name}"
            if not field.array.shape:
                checks.append(f"{member} == {number_text(value.item())}")
            elif value.size:
                preset = f"{prefix}_preset_{field.name}"
                constants += [constant(field.element, preset, value.ravel())] if value.size > DATA_LIMIT else []
                checks.append(f"({member} == {preset} || !memcmp({member}, {preset}, sizeof {preset}))")
        return {
            "size": structure.size,
            "rows": structure.rows,
            "own_rows": outline.own_count,
            "entries": outline.by_entry(np.zeros(structure.rows)).size if outline.own_count else 0,
            "row_runs": filled((f'{{{n}, "{senses}"}}' for n, senses in _in_pieces(row_runs)), 4),
            "added_runs": filled((f"{{{n}, {number_text(floor)}}}" for n, floor in outline.added_variables), 4),
            "kernels": filled((f"{prefix}_kernel_{name}" if name else "NULL" for name in self.kernels), 4),
            "patterns": dict(zip(_MATRICES.values(), structure.patterns, strict=True)),
            "constants": constants,
            "plan": filled([str(len(plan.firsts) - 1), *tables] if plan else ["0", *["NULL"] * 9], 9),
            "checks": checks,
        }


def exported_programme(program: Program, values: Values, columns: Sequence[str]) -> ExportedProgramme:
    """``columns`` are the parameters that a table gives."""
    assert program.outline
    backend, written = NumpyBackend(Code(program)), written_kernels(program)
    backend.check_indices(values)
    sparse = [name for name in _MATRICES if program.outputs[name].is_sparse]
    hessian, jacobian = (backend.pattern(name, values) if name in sparse else None for name in _MATRICES)
    drafts = [pattern_kernel(kernel_of(program, name, Target())) for name in sparse]
    with_table = {name for draft in drafts for name in structural_parameters(draft, program.formula.column)}
    return ExportedProgramme(
        structure_of(program.outline, program.formula.size, hessian, jacobian, {}),
        [name if name in written else None for name in kernel_names(written)],
        [name for draft in drafts for name in structural_parameters(draft)],
        None if with_table.isdisjoint(columns) else backend.code.rows_at(values),
    )


def _in_pieces(runs: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """C limits the length of a string. A long pass is written out each time."""
    for passes, senses in runs:
        pieces = textwrap.wrap(senses, _LONGEST_TEXT)
        yield from [(passes, senses)] if len(pieces) == 1 else [(1, piece) for piece in pieces * passes]
