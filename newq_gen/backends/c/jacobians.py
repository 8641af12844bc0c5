"""The derivatives of stages by the variables, row by row."""

import functools

from ...graph.nodes import Array, Node
from ...program.program import Read, Stage
from .nest import Nest
from .workspace import Workspace


def extend_jacobian(nest: Nest, stage: Stage, read: Read) -> None:
    """Adds what comes through ``read`` to the row of the cell that the term goes to."""
    work, helper = nest.work, nest.printer.helper
    if stage.jacobian == "dense":
        add_derivatives(nest, work.of(stage, "jacobian"), read.cell * work.variables, read.slope, read)
    elif read.source is None:
        nest.do(functools.partial(helper, "list_entry", work.listed(stage)), read.cell, read.position, read.slope)
    else:
        rows, source = work.listed(stage), work.listed(read.source)
        nest.do(
            lambda cell, slope, at: helper("list_row", rows, cell, slope, source, at),
            *(read.cell, read.slope, read.position),
        )


def add_derivatives(nest: Nest, target: Array, start: Node, weight: Node, read: Read, stride: Node | int = 1) -> None:
    """Adds ``weight`` times the derivatives of ``read`` by the variables to the row of ``target`` at ``start``."""
    work, printer = nest.work, nest.printer
    if read.source is None:
        nest.add(target, start + read.position * stride, weight)
    elif read.source.jacobian == "dense":
        add_row(nest, target, start, weight, work.of(read.source, "jacobian"), read.position, stride)
    else:
        listed = work.listed(read.source)
        nest.do(
            lambda start, weight, at: printer.helper(
                "add_listed", printer.address(target, start), stride, weight, listed, at
            ),
            *(start, weight, read.position),
        )


def add_row(
    nest: Nest, target: Array, start: Node, weight: Node, matrix: Array, row: Node, stride: Node | int = 1
) -> None:
    """Adds ``weight`` times a row of ``matrix``, which has a column for each variable."""
    printer, size = nest.printer, nest.work.variables
    nest.do(
        lambda start, weight, at: printer.helper(
            "add_row", printer.address(target, start), stride, weight, printer.address(matrix, at), size
        ),
        *(start, weight, row * size),
    )


def clear_unused(work: Workspace, stage: Stage) -> list[str]:
    """To run before a product that takes every row of a dense Jacobian."""
    if not stage.is_partly_used:
        return []
    arrays = work.of(stage, "jacobian"), work.of(stage, "used")
    return [work.printer.helper("clear_unused", *arrays, stage.size, work.variables)]
