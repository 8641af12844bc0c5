"""Decides whether a solve forms the Hessian, from estimates of the times. Those are in nanoseconds."""

import math

from ..linalg.fill import dense_factoring_time, iteration_time
from ..solver.objective import HessianTimes
from .program import Block, Output, Read
from .sparsity import contributions, stages_under_curvature

_ITERATED_FROM = 1000  # variables
# For a multiplication: in a loop, in a product of large matrices and of thin ones, and into a sparse matrix.
_IN_LOOP, _IN_BLAS, _IN_THIN_BLAS, _SCATTERED = 0.5, 0.03, 0.1, 2.0
# A product alone is worth its own kernels if forming the Hessian takes as long as so many.
_FOR_ONE = 4
# A solve begins with products if so many take as long as forming a sparse Hessian, or factorising a dense one too.
_FOR_SPARSE, _FOR_DENSE = 8, 40


def plan_products(output: Output, size: int, may_choose: bool) -> None:
    """Unless it ``may_choose``, a solve goes without the Hessian only if it must."""
    product, forming = _product_time(output), math.inf if output.refusal else _forming_time(output, size)
    output.times, each = HessianTimes(product, forming, output.is_sparse), iteration_time(size, product)
    output.has_cheap_products = forming > _FOR_ONE * each
    if output.is_sparse:
        pays = forming > _FOR_SPARSE * each
    else:
        pays = forming + dense_factoring_time(size) > _FOR_DENSE * each
    output.is_matrix_free = bool(output.refusal) or (may_choose and size > _ITERATED_FROM and pays)


def _product_time(output: Output) -> float:
    curved, total = stages_under_curvature(output), 0.0
    for stage, block in output.blocks:
        slopes = [_time_of(read, block) for read in block.reads] if stage in curved else []
        total += 2 * block.passes * (sum(slopes) + _IN_LOOP * len(block.curvatures))
    return total


def _time_of(read: Read, block: Block) -> float:
    """A product of matrices has three indices, each of which one of its arrays lacks."""
    is_product = all(len(node.free) < len(block.loops) for node in (read.slope, read.position, read.cell))
    return _IN_THIN_BLAS if is_product and len(block.loops) > 2 else _IN_LOOP


def _forming_time(output: Output, size: int) -> float:
    if output.is_sparse:
        return _SCATTERED * sum(contributions(block) for _, block in output.blocks)
    total = float(size**2)
    for _, block in output.blocks:
        if any(read.source and read.source.jacobian == "dense" for read in block.reads):
            total += _IN_BLAS * min(contributions(block), size * (size + block.passes) * _cells_read(block))
        else:
            total += _IN_LOOP * contributions(block)
    return total


def _cells_read(block: Block) -> float:
    return sum(stage.cells for stage in {read.source for read in block.reads} if stage)
