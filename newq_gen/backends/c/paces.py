"""Which nests of loops are long enough for vector instructions, or for threads, to repay their time in the compiler.

That settles the order of a nest's sums. It goes by the loops alone, so that all kernels find the very same value.
"""

from ...graph.nodes import walk
from ...program.program import ROUNDING, Program
from ..statements import longest_runs
from .parts import LONG
from .workspace import Pace, Paces

_TILED_FROM = 512  # passes of the whole nest, at the default parameters
_SHORTEST_RUN = 8  # passes of the innermost loop
_LONG_RUN = 128  # from here, clearing and adding up a sum's lanes costs little beside filling them
_SHARED_FROM = 2**14  # passes


def paces_of(program: Program) -> Paces:
    """Without the nests that run pass by pass."""
    paces, too_long = Paces(), set()
    for name, output in program.outputs.items() if not program.formula.is_complex else ():
        for _, block in output.blocks:
            if block.passes < _TILED_FROM:
                continue
            run = min(longest_runs(block.loops)[-1], block.passes)
            paces[block.loops] = Pace(run >= _SHORTEST_RUN, run >= _LONG_RUN, block.passes >= _SHARED_FROM)
            roots = [term for _, term in block.terms] + [read.slope for read in block.reads]
            nodes = walk(roots + [value for *_, value in block.curvatures])
            if name != ROUNDING and sum(node.varies and node.op not in ("item", "neg") for node in nodes) > LONG:
                too_long.add(block.loops)
    return {loops: pace for loops, pace in paces.items() if loops not in too_long}
