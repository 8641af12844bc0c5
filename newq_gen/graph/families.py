"""A problem's rows as nodes in loops."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import ProblemError
from ..problem.families import Limit, Part, Rows
from ..problem.specification import Specification
from .integers import Loop
from .lower import Lowering, Scope
from .nodes import Node

ITEM_LIMIT = 2000  # rows in one pass of a family, from the families and matrix expressions that its item holds


class Family(NamedTuple):
    """Rows of a vector: each pass of ``loops``, the outermost first, gives ``terms`` in turn."""

    loops: tuple[Loop, ...]
    terms: list[Node]


def lower_families(problem: Specification, lowering: Lowering) -> list[Family]:
    """One for each item. A lone expression has no loops."""

    def written_out(limits: Sequence[Limit], parts: Sequence[Part], scope: Scope, terms: list[Node]) -> None:
        """A family beside others in an item has its rows between theirs, so it cannot be a loop of its own."""
        if not limits:
            for part in parts:
                if isinstance(part, Rows):
                    written_out(*part, scope, terms)
                else:
                    terms.append(lowering.within(scope, problem.expressions[part]))
            return
        loop, _ = lowering.loop(scope, *limits[0])
        length = loop.stop - loop.start
        if length.op != "const" or len(terms) + length.data > ITEM_LIMIT:
            raise ProblemError(
                f"the loop over {limits[0].index.name} is part of the item of another family, so it is written out, "
                f"which needs a fixed length and at most {ITEM_LIMIT:,} rows; make it a family of its own, "
                "with the limits of both"
            )
        for k in range(length.data):
            index = loop.start + k
            value = lowering.graph.call("real", index)
            written_out(limits[1:], parts, scope.binding(limits[0].index, value), terms)

    def family(part: Part) -> Family:
        limits, parts = part if isinstance(part, Rows) else ((), (part,))
        while len(parts) == 1 and isinstance(parts[0], Rows) and problem.loss is None:  # a loss takes an item whole
            limits, parts = limits + parts[0].limits, parts[0].parts
        scope, lowered = lowering.outermost, Family((), [])
        for limit in limits:
            loop, scope = lowering.loop(scope, *limit)
            lowered = Family((*lowered.loops, loop), [])
        written_out((), parts, scope, lowered.terms)
        return lowered

    if families := [lowered for lowered in map(family, problem.parts) if lowered.terms]:
        return families
    raise ProblemError("there are no rows: every family is empty")
