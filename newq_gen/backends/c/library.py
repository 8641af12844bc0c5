"""The source of the library behind a model. Parameters and tables stay outside it, so new data never rebuilds."""

from typing import NamedTuple

import numpy as np

from ...loops.kernels import kernel_of
from ...loops.products import LINEARISED, PRODUCT_KERNELS
from ...loops.tree import Target, Transposed, array_of
from ...program.program import OUTPUTS, Program
from ..templates import render, template_text
from .batches import IN_LANES, IN_POINTS, TILE, batch_of, runs_in_lanes
from .blas import blas_definitions
from .source import CSource

# Long straight-line code gains little from the optimiser, and costs it much. zig's -O0 would turn on its sanitizer.
_FLAGS_BY_STATEMENTS = ((12_000, ("-O0", "-fno-sanitize=undefined")), (4_000, ("-O1",)), (1_000, ("-O2",)), (0, ()))
_GRADIENT_FROM = 20  # variables; with fewer, the Hessian costs little more than the call


class CLibrary(NamedTuple):
    source: str
    flags: tuple[str, ...]
    kernels: list[str]
    # The struct's members in order: the number of rows, three arrays for each of the sparse outputs, the parameters,
    # each with whether it is a pointer, and the tables.
    sparse: list[str]
    parameters: list[tuple[str, bool]]
    tables: list[np.ndarray]
    by_columns: list[str]  # the kernels whose Jacobian is stored so
    polls: bool  # some loop looks for Ctrl-C


def library_of(program: Program, names: list[str]) -> CLibrary:
    formula, source = program.formula, CSource(program, is_watched=True)
    if in_lanes := formula.kind.is_function and runs_in_lanes(program, kernel_of(program, OUTPUTS, Target())):
        source.spellings = IN_POINTS
    has_gradient = program.outline is not None or formula.size >= _GRADIENT_FROM
    kernels = source.kernels(name for name in names if name != "gradient" or has_gradient)
    calls, batches = [], []  # a call is a name, a number of arguments, and whether it returns the value
    for kernel in source.written:
        shapes = [array_of(result).shape for result in kernel.results]
        others = len(kernel.inputs) + (kernel.name in PRODUCT_KERNELS)
        calls.append((kernel.name, 3 + others + sum(map(bool, shapes)), () in shapes))
        if kernel.name == LINEARISED:
            kernels += source.kept_size(kernel)
            calls.append(("kept_size", 1, True))
        if formula.kind.is_function and not kernel.sparse:
            batches.append(batch_of(kernel, source.lane(kernel, IN_LANES, TILE) if in_lanes else ""))
            calls.append((f"{kernel.name}_many", 4 + len(shapes), False))
    calls += [("holomorphic", 4, False), ("holomorphic_many", 5, False)] * formula.is_complex
    calls += [("work_size", 1, True)]
    kernels += "".join(render("batch.c.jinja", batch=batch, size=formula.size, tile=TILE) for batch in batches)
    sparse = [name for name, output in program.outputs.items() if output.is_sparse]
    text = render(
        "library.c.jinja",
        sparse=sparse,
        fields=source.parameters + source.tables,
        helpers=source.helpers(kernels) + blas_definitions(kernels),
        kernels=kernels,
        modulus=template_text("c/modulus.c") if formula.is_complex else "",
        calls=calls,
        is_watched=source.polls,
        shares=source.shares,
    )
    return CLibrary(
        text,
        next(flags for least, flags in _FLAGS_BY_STATEMENTS if kernels.count(";") >= least)
        + ("-ftree-vectorize",) * source.paces.has_tiles,
        [name for name, _, _ in calls],
        sparse,
        [(array.name, bool(array.shape)) for array in formula.parameters],
        [np.ascontiguousarray(field.array.values) for field in source.tables],
        [kernel.name for kernel in source.written if isinstance(kernel.results[-1], Transposed)],
        source.polls,
    )
