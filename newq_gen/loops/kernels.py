"""The kernels of a program: for each output, one for each order of derivative that is wanted."""

import itertools
from collections.abc import Sequence

from ..graph.nodes import Array, Kind, Node
from ..program.checks import suspects
from ..program.program import (
    CONSTRAINTS,
    CONSTRAINTS_ROUNDING,
    LAGRANGIAN,
    LIFTED,
    OBJECTIVE,
    RESIDUALS,
    ROUNDING,
    SMOOTH,
    SMOOTH_ROUNDING,
    Block,
    Check,
    Output,
    Program,
)
from .contractions import contracted
from .hessians import NoHessian, assembly_for, curvatures_of
from .jacobians import add_derivatives, entry_of
from .products import LINEARISED, PRODUCT, PRODUCT_KERNELS, product_kernel
from .storage import Storage
from .sweeps import Backward, forward
from .tree import Add, Kernel, Nest, Report, Sparse, Step, Store, Target, Transposed, array_of

# For the outputs whose kernels return a number: by the order of derivative, each kernel's name and purpose.
_OF_NUMBERS = {
    OBJECTIVE: {
        0: ("value", "The objective."),
        1: ("gradient", "The objective and its gradient."),
        2: ("derivatives", "The objective, its gradient and its Hessian."),
    },
    SMOOTH: {
        0: ("smooth_value", "The objective, with added variables in the place of its kinks."),
        1: ("smooth_gradient", "The objective in all the variables, and its gradient."),
    },
    LAGRANGIAN: {
        2: (LAGRANGIAN, "The weighted sum of the constraints and the objective, its gradient and its Hessian.")
    },
}
_BOUNDS = ROUNDING, CONSTRAINTS_ROUNDING, SMOOTH_ROUNDING


def kernel_names(program: Program) -> list[str]:
    """Those that a solve calls."""
    names = list(_orders(program))
    if program.is_matrix_free or program.has_constraints:
        names.remove("derivatives")
    return names + [*PRODUCT_KERNELS] * program.is_matrix_free


def spare_kernel_names(program: Program) -> list[str]:
    """Those of the other way to the Hessian, which few programs will call."""
    if OBJECTIVE not in program.outputs:
        return []
    formed = (program.is_matrix_free or program.has_constraints) and not program.objective.refusal
    products = program.objective.has_cheap_products and not program.is_matrix_free
    return ["derivatives"] * formed + [LINEARISED, PRODUCT] * products


def highest_kernel_name(output: Output) -> str:
    return "derivatives" if output.name == OBJECTIVE else output.name


def kernel_of(program: Program, name: str, target: Target) -> Kernel:
    if name in PRODUCT_KERNELS:
        return contracted(product_kernel(program.objective, _storage(program.objective), name), target)
    output, order = _orders(program)[name]
    writer = _Writer(program, output, target)
    return contracted((writer.scalar if output.name in _OF_NUMBERS else writer.vector)(name, order), target)


def _orders(program: Program) -> dict[str, tuple[Output, int]]:
    """Each kernel's output and order of derivative."""
    names: dict[str, tuple[Output, int]] = {}
    for name, output in program.outputs.items():
        if name in _OF_NUMBERS:
            names |= {kernel: (output, order) for order, (kernel, _) in _OF_NUMBERS[name].items()}
        else:
            names |= {f"{name}_values": (output, 0)} if output.order else {}
            names[name] = output, output.order
    return names


def index_kernel(program: Program) -> Kernel:
    steps = _reports(program.index_checks)
    return Kernel("index_faults", "Indices that leave their arrays.", [], steps, reads_point=False)


def culprit_kernel(program: Program, most: int | None = None) -> Kernel:
    outputs = [program.objective, *([program.outputs[CONSTRAINTS]] if program.has_constraints else [])]
    storage = _storage(program.objective)
    checks = itertools.chain.from_iterable(suspects(block) for output in outputs for _, block in output.blocks)
    steps = [step for output in outputs for step in forward(output, storage)]
    steps += _reports(list(itertools.islice(checks, most)))
    return Kernel("value_faults", "Operations that are the first to give NaN or infinity.", [], steps, storage.shapes)


def _reports(checks: Sequence[Check]) -> list[Step]:
    nests: list[Step] = []
    for loops, group in itertools.groupby(checks, key=lambda check: check.loops):
        nests.append(nest := Nest(loops))
        for check in group:
            nest.do(Report(check))
    return nests


def _storage(output: Output) -> Storage:
    return Storage(output.stages[-1].size.graph.integer(output.size))


class _Writer:
    """Writes one kernel."""

    def __init__(self, program: Program, output: Output, target: Target) -> None:
        self.output, self.target, self.storage = output, target, _storage(output)
        self.last, self.size, self.graph = output.stages[-1], self.storage.variables, program.formula.graph
        self.number = Kind.COMPLEX if program.formula.is_complex else Kind.REAL
        self.overwritten: set[Array] = set()

    def scalar(self, name: str, order: int) -> Kernel:
        output, size = self.output, self.size
        total, gradient = Array("total", (), "vector"), Array("gradient", (size,), "vector")
        square = Array("hessian", (size, size), "vector")
        hessian = Sparse(output.name, square, size, size, is_symmetric=True) if output.is_sparse else square
        steps = forward(output, self.storage, with_jacobians=order == 2, is_revisited=order > 0)
        if order == 2 and output.is_straight and not output.is_sparse:
            steps.append(self._straight(self.last.blocks[0], total, gradient, square))
        else:
            assembly = assembly_for(output, hessian, self.storage, self.target.has_blas) if order == 2 else NoHessian()
            steps += self._both_ways(total, Backward(self.storage, gradient, assembly, self.number) if order else None)
            steps += assembly.end()
        results: list[Array | Transposed | Sparse] = [total, gradient, hessian]
        return self._kernel(name, _OF_NUMBERS[output.name][order][1], results[: order + 1], steps)

    def vector(self, name: str, order: int) -> Kernel:
        output, rows = self.output, self.last.size
        # A name that generated code has always kept for itself is used as it is. Any other gives way to the user's.
        own = "bounds" if output.name in _BOUNDS else {RESIDUALS: "residuals"}.get(output.name)
        values = Array(own, (rows,), "vector") if own else Array(output.name, (rows,), "stage")
        jacobian = self._jacobian() if order else None
        steps = forward(output, self.storage, with_jacobians=order > 0)
        is_full, is_added = [], output.is_sum or output.is_split
        for block in self.last.blocks:
            steps.append(nest := self._nest(block))
            for cell, term in block.terms:
                nest.do(Add(values, (cell,), term) if is_added else Store(values, ((cell,),), term))
            if jacobian:
                is_full.append(self._rows(nest, block, jacobian))
        self.overwritten.update([values] * (not is_added))
        self.overwritten.update([array_of(jacobian)] if jacobian and all(is_full) else [])
        if output.name in _BOUNDS:
            row = "each residual" if output.name == ROUNDING else "each constraint"
            purpose = f"A bound on the rounding error of {'the value' if output.is_sum else row}."
        elif output.name == LIFTED:
            purpose = "The values for which the added variables stand."
        else:
            layout = ", column by column" * isinstance(jacobian, Transposed)
            purpose = f"The {output.name}{f' and their Jacobian{layout}' * order}."
        return self._kernel(name, purpose, [values, jacobian] if jacobian else [values], steps)

    def _jacobian(self) -> Array | Transposed | Sparse:
        output, rows = self.output, self.last.size
        jacobian = Array("jacobian", (rows, self.size), "vector")
        if output.is_sparse:
            return Sparse(output.name, jacobian, rows, self.size)
        if output.name == RESIDUALS and self.target.has_residuals_by_columns:
            return Transposed(Array("jacobian", (self.size, rows), "vector"))
        return jacobian

    def _rows(self, nest: Nest, block: Block, jacobian: Array | Transposed | Sparse) -> bool:
        """Writes the block's rows of the Jacobian, and says whether that overwrites every entry of them."""
        is_direct = all(read.source is None and read.position.op == "const" for read in block.reads)
        is_direct = is_direct and len({(read.cell, read.position) for read in block.reads}) == len(block.reads)
        if is_direct and not (isinstance(jacobian, Sparse) or self.output.is_split):
            for read in block.reads:
                array, place = entry_of(jacobian, read.cell, read.position)
                nest.do(Store(array, (place,), read.slope))
            return len(block.reads) == self.size.data * len(block.terms)
        for read in block.reads:
            add_derivatives(nest, self.storage, jacobian, read.cell, read.slope, read)
        return False

    def _both_ways(self, total: Array, backward: Backward | None) -> list[Step]:
        """The output's blocks, which also start the backward sweep if there is one."""
        steps: list[Step] = []
        for block in self.last.blocks:
            steps.append(nest := self._nest(block))
            if len(self.last.blocks) == 1 and not block.loops:
                nest.do(Store(total, ((),), block.terms[0][1]))
                self.overwritten.add(total)
            else:
                nest.do(Add(total, (), block.terms[0][1]))
            if backward:
                backward.through_block(nest, self.last, block, self.graph.one)
        for stage in reversed(self.output.stages[:-1]):
            steps += backward.through_stage(stage) if backward else []
        return steps

    def _straight(self, block: Block, total: Array, gradient: Array, hessian: Array) -> Nest:
        nest, size = Nest(()), self.size.data
        for read in block.reads:
            nest.do(Store(gradient, ((read.position,),), read.slope))
        for first, second, value in curvatures_of(block):
            place: tuple[Node, ...] = first.position, second.position
            nest.do(Store(hessian, tuple(dict.fromkeys([place, place[::-1]])), value))
        nest.do(Store(total, ((),), block.terms[0][1]))
        self.overwritten.update([total] + [gradient] * (len(block.reads) == size))
        self.overwritten.update([hessian] * (len(block.curvatures) == size * (size + 1) // 2))
        return nest

    def _nest(self, block: Block) -> Nest:
        title = block.summary(self.last) if self.output.is_sum else block.title
        return Nest(block.loops, title if block.loops or len(self.output.blocks) > 1 else "", block.counter)

    def _kernel(self, name: str, purpose: str, results: list[Array | Transposed | Sparse], steps: list[Step]) -> Kernel:
        listed = list(self.storage.listed.values())
        overwritten, inputs = frozenset(self.overwritten), self.output.inputs
        return Kernel(name, purpose, results, steps, self.storage.shapes, listed, overwritten, inputs=inputs)
