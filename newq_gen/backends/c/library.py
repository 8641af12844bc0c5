"""The source of the library behind a model. Parameters and tables stay outside it, so new data never rebuilds."""

from typing import NamedTuple

import numpy as np

from ...graph.nodes import walk
from ...program.program import Program
from ..statements import program_nodes
from ..templates import render, template_text
from .source import CSource
from .stretches import POLL

# Long straight-line code gains little from the optimiser, and costs it much. zig's -O0 would turn on its sanitizer.
_FLAGS_BY_STATEMENTS = ((12_000, ("-O0", "-fno-sanitize=undefined")), (4_000, ("-O1",)), (1_000, ("-O2",)), (0, ()))
_OWN_EXP_FROM = 1000  # rows
_GRADIENT_FROM = 20  # variables; with fewer, the Hessian costs little more than the call


class CLibrary(NamedTuple):
    source: str
    flags: tuple[str, ...]
    kernels: list[str]
    size: int
    parameters: list[tuple[str, bool]]  # the struct's members in order: the name, and whether it is a pointer
    tables: list[np.ndarray]
    row_count: str  # for a fit, a column; for equations, nothing
    rows: int
    structural: list[str]  # the parameters on which a sparse Hessian's pattern depends


def library_of(program: Program) -> CLibrary:
    formula, source = program.formula, CSource(program, is_watched=True)
    if _gains_from_own_exp(program):
        source.spellings["exp"] = "newq_exp"
    has_gradient = formula.size >= _GRADIENT_FROM
    kernels = source.kernels(with_gradient=has_gradient)
    # Each kernel's name, its number of arguments, and whether it returns the value.
    calls = [("value", 3, True), ("derivatives", 5, True), ("rounding", 4, False)]
    calls += [("gradient", 4, True)] * has_gradient + [("residuals", 5, False)] * (program.residuals is not None)
    calls += [("holomorphic", 4, False), ("holomorphic_many", 5, False)] * formula.is_complex
    calls += [("work_size", 1, True)]
    text = render(
        "library.c.jinja",
        fields=source.parameters + source.tables,
        helpers=source.helpers(kernels),
        kernels=kernels,
        modulus=template_text("c/modulus.c") if formula.is_complex else "",
        calls=calls,
        is_watched=POLL in kernels,
    )
    flags = next(flags for least, flags in _FLAGS_BY_STATEMENTS if kernels.count(";") >= least)
    columns = [array.name for array in formula.parameters if array.shape[:1] == (formula.rows and formula.rows.stop,)]
    return CLibrary(
        text,
        flags,
        [name for name, _, _ in calls],
        formula.size,
        [(array.name, bool(array.shape)) for array in formula.parameters],
        [np.ascontiguousarray(field.array.values) for field in source.tables],
        columns[0] if columns else "",
        len(formula.residuals),
        _structural(program),
    )


def _gains_from_own_exp(program: Program) -> bool:
    """Whether it is all that keeps a long loop over rows from vectorising. One at a time, libm's is the quicker."""
    blocks = program.residuals.blocks if program.residuals else []
    if len(blocks) != 1 or blocks[0][1].passes < _OWN_EXP_FROM:
        return False
    calls = [node for node in program_nodes(program) if node.op == "call" or (node.op == "power" and node.data != -1)]
    return all(node.is_call("exp", "sqrt", "abs") for node in calls)


def _structural(program: Program) -> list[str]:
    roots = [limit for _, block in program.objective.blocks for loop in block.loops for limit in loop[1:]]
    roots += [read.position for _, block in program.objective.blocks for read in block.reads]
    return [node.data.name for node in walk(roots) if node.op == "item" and node.data.role == "parameter"]
