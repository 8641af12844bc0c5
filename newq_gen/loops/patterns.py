"""The pattern of a sparse result is what its kernel would reach if every number in it were 1."""

import dataclasses

from ..graph.nodes import walk
from .tree import AddOuter, AddRow, Enter, Kernel, Listed, Nest, Operation, Step, nodes_of


def pattern_kernel(kernel: Kernel) -> Kernel:
    """It keeps the statements that move entries about, and so needs no point."""
    sparse, steps = kernel.sparse, list[Step]()
    assert sparse
    for step in kernel.steps:
        if isinstance(step, Operation):
            if isinstance(step.operands[0], Listed):
                steps.append(Operation(step.name, (*step.operands[:2], None)))
            continue
        nest = Nest(step.loops, step.title, step.counter)
        for statement in step.body:
            if isinstance(statement, Enter | AddRow | AddOuter):
                nest.do(dataclasses.replace(statement, amount=sparse.width.graph.one))
        steps += [nest] * bool(nest.body)
    purpose = f"Where the {'Hessian' if sparse.is_symmetric else 'Jacobian'} has entries."
    return Kernel(f"{sparse.output}_entries", purpose, [sparse], steps, listed=kernel.listed, reads_point=False)


def structural_parameters(pattern: Kernel, column: str = "") -> list[str]:
    """Those on which a pattern depends. If it reads no column of a table, ``column`` stands for the number of rows."""
    roots = [limit for nest in pattern.nests for loop in nest.loops for limit in loop[1:]]
    roots += [node for nest in pattern.nests for statement in nest.body for node in nodes_of(statement)]
    nodes = walk(roots)
    while extents := [node.data for node in nodes if node.op == "size" and node.data != "rows" and node not in roots]:
        roots += [node for node in nodes if node.op == "size"]
        roots += [
            node for loops, length, _ in extents for node in (length, *(end for loop in loops for end in loop[1:]))
        ]
        nodes = walk(roots)
    arrays = dict.fromkeys(node.data for node in nodes if node.op == "item" and node.data.role == "parameter")
    rows = {node for node in nodes if node.op == "size" and node.data == "rows"}
    needs_column = bool(rows) and all(rows.isdisjoint(array.shape) for array in arrays)
    return [array.name for array in arrays] + [column] * needs_column
