"""Which nests of loops are long enough for vector instructions, or for threads, to repay their time in the compiler.

That settles the order of a nest's sums. It goes by the loops alone, so that all kernels find the very same value.
"""

from ...graph.nodes import walk
from ...program.program import ROUNDING, Program
from ..statements import longest_runs
from .elementary import OWN
from .parts import LONG, is_movable
from .workspace import Pace, Paces

# Passes of the whole nest, at the default parameters. Our elementary functions take the compiler longer than a loop.
_TILED_FROM, _WITH_FUNCTIONS_FROM = 500, 1000
_SHORTEST_RUN = 8  # passes of the innermost loop
_LONG_RUN = 256  # from here, clearing and adding up a sum's lanes costs little beside filling them
_SHARED_FROM = 2**14  # passes


def paces_of(program: Program) -> Paces:
    """Without the nests that run pass by pass."""
    paces, unpaid = Paces(), set()
    for name, output in program.outputs.items() if not program.formula.is_complex else ():
        for _, block in output.blocks:
            if block.passes < _TILED_FROM:
                continue
            roots = [term for _, term in block.terms] + [read.slope for read in block.reads]
            nodes = walk(roots + [value for *_, value in block.curvatures])
            is_long = name != ROUNDING and sum(map(is_movable, nodes)) > LONG
            if is_long or (block.passes < _WITH_FUNCTIONS_FROM and any(node.is_call(*OWN) for node in nodes)):
                unpaid.add(block.loops)
            run = min(longest_runs(block.loops)[-1], block.passes)
            paces[block.loops] = Pace(run >= _SHORTEST_RUN, run >= _LONG_RUN, block.passes >= _SHARED_FROM)
    return {loops: pace for loops, pace in paces.items() if loops not in unpaid}
