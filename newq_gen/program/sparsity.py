"""Decides how an output's derivatives and each stage's Jacobian are stored, from estimates of their entries."""

import math
from collections.abc import Mapping, Sequence

from ..errors import ProblemError
from ..graph.integers import Loop
from ..graph.interpret import interpret
from ..graph.nodes import Node
from .addresses import extent
from .arithmetic import finisher
from .probing import probe
from .program import OF_A_PROGRAMME, Block, Extent, Output, Read, Stage

SPARSE_FROM = 200  # variables
DENSE_LIMIT = 16_000  # variables: a dense Hessian of 2 GB
_ENTRY_LIMIT = DENSE_LIMIT**2
_FEWER_COUPLINGS = (
    ". With constraints the matrices are factorised, so give a long sum that is inside a function, a product or many "
    "rows a variable of its own, and let one constraint set that equal to it"
)
_SAMPLES = 7
_SPARSE_SHARE = 1 / 8  # of the entries of a matrix, at most
# A programme's matrices are factorised together in each step, which is quicker by sparse elimination much sooner.
_PROGRAMME_SPARSE_FROM, _PROGRAMME_SPARSE_SHARE = 40, 1 / 4
# Probing takes some 50 ns a read. It may have as many reads as a dense Hessian has entries, within these limits.
_PROBED_READS = 4_000_000, 100_000_000


def plan_storage(output: Output, known: Mapping[Node, int], may_be_sparse: bool) -> None:
    """Fill in each stage's ``jacobian``, whether the output ``is_sparse``, and its ``refusal``."""
    (*inner, last), size = output.stages, output.size
    estimate_stages(output, known)
    output.is_sparse = may_be_sparse and _is_sparse(output, known)
    if output.is_sum and size > DENSE_LIMIT and not output.is_sparse:
        heaviest = max((block for _, block in output.blocks), key=contributions)
        output.refusal = (
            f"the term {heaviest.title} couples too many of the {size:,} variables: "
            f"the Hessian would be dense, and the limit for that is {DENSE_LIMIT:,} variables "
            f"({_ENTRY_LIMIT * 8 / 1e9:.0f} GB)"
        )
    if not output.is_sum:
        output.refusal = _lack_of_room(
            jacobian_entries(last) if output.is_sparse else last.cells * size, f"the {output.name}"
        )
    needed = stages_under_curvature(output)
    for stage in (stage for stage in inner if stage in needed):
        sources = [read.source.jacobian for block in stage.blocks for read in block.reads if read.source]
        is_dense = not output.is_sparse and (stage.is_running or "dense" in sources or size <= max(16, 4 * stage.width))
        stage.jacobian = "dense" if is_dense else "listed"
        if not is_dense:
            stage.capacity, stage.pool = _room(stage, size)
        entries = stage.cells * (size if is_dense else stage.width)
        output.refusal = output.refusal or _lack_of_room(entries, f"the sums of {stage.blocks[0].title}")
    if output.refusal and output.name in OF_A_PROGRAMME:
        output.refusal += _FEWER_COUPLINGS
    output.is_sparse = output.is_sparse and not output.refusal


def estimate_stages(output: Output, known: Mapping[Node, int]) -> None:
    """Fill in each stage's ``cells`` and ``width``, and each block's ``passes``."""
    for stage in output.stages:
        _estimate(stage, output.size, known)
    last = output.stages[-1]
    last.cells = known.get(last.size) or last.size.data


def require_solvable(objective: Output, residuals: Output) -> None:
    """A solve goes without the Hessian of residuals only if their Jacobian is sparse."""
    if objective.refusal and not residuals.is_sparse:
        raise ProblemError(f"{objective.refusal}. Written as a plain objective, it can be solved without the Hessian")


def _lack_of_room(entries: float, owners: str) -> str:
    limit = f"{4 * _ENTRY_LIMIT:,} ({_ENTRY_LIMIT * 32 / 1e9:.0f} GB)"
    return f"{owners} have too many derivatives to hold: the limit is {limit}" * (entries > 4 * _ENTRY_LIMIT)


def _is_sparse(output: Output, known: Mapping[Node, int]) -> bool:
    size, last = output.size, output.stages[-1]
    if output.name in OF_A_PROGRAMME:
        is_large, share = size >= _PROGRAMME_SPARSE_FROM, _PROGRAMME_SPARSE_SHARE
    else:
        is_large, share = size > SPARSE_FROM and (output.is_sum or last.cells * size > SPARSE_FROM**2), _SPARSE_SHARE
    if output.is_sum:
        return is_large and _has_sparse_hessian(output, size, known, share)
    return is_large and jacobian_entries(last) <= share * last.cells * size


def jacobian_entries(last: Stage) -> float:
    """Of a vector's Jacobian, at most."""
    return sum(block.passes * sum(map(_width, block.reads)) for block in last.blocks)


def _has_sparse_hessian(output: Output, size: int, known: Mapping[Node, int], share: float) -> bool:
    """Counting reads overstates the entries where several reach one variable, so only a low count is final."""
    blocks = [block for _, block in output.blocks]
    most = min(share * size**2, _ENTRY_LIMIT)
    if sum(map(contributions, blocks)) <= most:
        return True
    if sum(block.passes * len(block.reads) for block in blocks) > min(max(size**2, _PROBED_READS[0]), _PROBED_READS[1]):
        return False
    if (found := probe(output, size, known)) is None or found.entries > most:
        return False
    for stage, width in found.widths.items():
        stage.width = min(stage.width, max(width, 1))
    return sum(map(contributions, blocks)) <= _ENTRY_LIMIT


def _estimate(stage: Stage, size: int, known: Mapping[Node, int]) -> None:
    stage.cells = rows = max(_passes(stage.blocks[0].loops[: stage.depth], known), 1)
    for block in stage.blocks:
        block.passes = _passes(block.loops, known)
        for read in block.reads_beyond(stage):
            stage.width += _width(read) * (block.passes / rows if _moves(read, block, stage) else 1)
        if stage.is_running:
            stage.cells += block.passes
    stage.width = min(stage.width, size)


def _passes(loops: Sequence[Loop], indices: Mapping[Node, int]) -> float:
    """Exact for a box; where limits depend on an outer index, from a few values of that index."""
    if not loops:
        return 1
    first, *rest = loops
    start, stop = (interpret(limit, {}, indices).data for limit in first[1:])
    if (count := stop - start) <= 0:
        return 0
    taken = (
        min(count, _SAMPLES if len(rest) < 3 else 2) if any(first.index in loop.outer_indices for loop in rest) else 1
    )
    samples = [start + (2 * k + 1) * count // (2 * taken) for k in range(taken)]
    return float(count * sum(_passes(rest, {**indices, first.index: k}) for k in samples) / taken)


def _width(read: Read) -> float:
    return 1 if read.source is None else read.source.width


def _moves(read: Read, block: Block, stage: Stage) -> bool:
    """Whether the read changes between the terms of one cell."""
    return any(loop.index in read.position.free for loop in block.loops[stage.depth :])


def contributions(block: Block) -> float:
    """How many numbers the block adds to the Hessian. Several may go to one entry."""
    total = 0.0
    for a, b, _ in block.curvatures:
        first, second = block.reads[a], block.reads[b]
        repeats = block.passes if first.position.free or second.position.free else 1
        total += (1 if a == b else 2) * repeats * _width(first) * _width(second)
    return total


def stages_under_curvature(output: Output) -> set[Stage | None]:
    """Those whose derivatives by the variables the output's highest derivative needs."""
    needed = {block.reads[k].source for _, block in output.blocks for *pair, _ in block.curvatures for k in pair}
    for stage in reversed(output.stages):
        if stage in needed or (not output.is_sum and stage is output.stages[-1]):
            needed.update(read.source for block in stage.blocks for read in block.reads)
    return needed


def _room(stage: Stage, size: int) -> tuple[Node, Node]:
    """No fewer than the entries of any row, and than those of the pool in which C keeps all the rows.

    A block lists a variable once in a row. It moves each row that it adds to, and so does the sweep along a run.
    """
    graph = stage.size.graph
    capacity = listed = pool = graph.integer(0)
    for block in stage.blocks:
        inner = [extent(loop, block.loops[:k], is_addressed=True) for k, loop in enumerate(block.loops)][stage.depth :]
        moving = still = graph.integer(0)
        for read in block.reads_beyond(stage):
            width = (read.source and read.source.capacity) or graph.integer(1)
            moving, still = (moving + width, still) if _moves(read, block, stage) else (moving, still + width)
        in_row = graph.call("min", math.prod(inner, start=moving) + still, graph.integer(size))
        in_all = stage.size * in_row
        if any(loop.outer_indices for loop in block.loops[stage.depth :]):  # one long row must not cost as all do
            *outer, last = (loop.map(finisher()) for loop in block.loops)
            passes = graph.size(Extent(tuple(outer), last.stop - last.start, is_total=True))
            in_all = graph.call("min", in_all, passes * moving + stage.size * still)
        capacity, listed = capacity + in_row, listed + in_all
        pool += listed
    return capacity, pool + stage.size * capacity * int(stage.is_running)
