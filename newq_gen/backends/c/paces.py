"""Which nests of loops are long enough for vector instructions, or for threads, to repay their time in the compiler.

That settles the order of a nest's sums. It goes by the loops alone, so that all kernels find the very same value.
"""

import math

from ...graph.integers import Loop
from ...graph.nodes import walk
from ...program.program import Block, Program
from ..statements import longest_runs
from .elementary import OWN
from .parts import LONG, is_movable
from .tiles import TILE
from .workspace import Pace

# Passes of the whole nest, at the default parameters. Our elementary functions take the compiler longer than a loop.
_TILED_FROM, _WITH_FUNCTIONS_FROM = 500, 1000
_SHARED_FROM = 2**14
_SHORTEST_RUN = 8  # passes of the innermost loop
_LONG_RUN = 256  # from here, clearing and adding up a sum's lanes costs little beside filling them


class Paces:
    """Nobody waits for an exported file to compile, so there a loop needs only to fill a tile."""

    def __init__(self, program: Program, is_library: bool) -> None:
        self._least, with_functions = (_TILED_FROM, _WITH_FUNCTIONS_FROM) if is_library else (TILE, TILE)
        # Only outputs with derivatives have their passes counted. A rounding bound repeats their loops.
        blocks = [block for output in program.outputs.values() if output.order for _, block in output.blocks]
        self._paces = {block.loops: self._pace(block.loops, block.passes) for block in blocks}
        for block in blocks:
            if any(self._paces[block.loops]) and (program.formula.is_complex or not _repays(block, with_functions)):
                self._paces[block.loops] = Pace()
        self.has_tiles = any(pace.is_tiled for pace in self._paces.values())

    def of(self, loops: tuple[Loop, ...]) -> Pace:
        """Other loops, as those that fill a table, go by their length."""
        if loops not in self._paces and self.has_tiles and all(loop.is_fixed for loop in loops):
            return self._pace(loops, math.prod(longest_runs(loops)))
        return self._paces.get(loops, Pace())

    def _pace(self, loops: tuple[Loop, ...], passes: float) -> Pace:
        if passes < self._least:
            return Pace()
        run = min(longest_runs(loops)[-1], passes)
        return Pace(run >= _SHORTEST_RUN, run >= _LONG_RUN, passes >= _SHARED_FROM)


def _repays(block: Block, with_functions: int) -> bool:
    """A body that has to be cut into parts runs pass by pass."""
    terms, slopes = [term for _, term in block.terms], [read.slope for read in block.reads]
    nodes = walk(terms + slopes + [value for *_, value in block.curvatures])
    if sum(map(is_movable, nodes)) > LONG:
        return False
    return block.passes >= with_functions or not any(node.is_call(*OWN) for node in nodes)
