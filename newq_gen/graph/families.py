"""A problem's rows as nodes in loops."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sympy as sp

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


class LoweredConstraint(NamedTuple):
    label: str | None
    text: str
    shape: tuple[int, ...]  # as ``reshape`` takes it
    families: list[Family]
    senses: list[str]  # for each family, what its terms ask for


def mapped(families: Sequence[Any], change: Callable[[list[Node]], list[Node]]) -> list[Any]:
    """The ``terms`` of all the families are changed together, which shares the work."""
    terms = iter(change([term for family in families for term in family.terms]))
    return [family._replace(terms=list(itertools.islice(terms, len(family.terms)))) for family in families]


def lower_families(problem: Specification, lowering: Lowering) -> list[Family]:
    """One for each item. A lone expression has no loops."""
    lowered = (lower_family(part, problem.expressions, lowering, problem.loss is not None)[0] for part in problem.parts)
    if families := [family for family in lowered if family.terms]:
        return families
    raise ProblemError("there are no rows: every family is empty")


def lower_family(
    item: Part, expressions: Sequence[sp.Expr], lowering: Lowering, is_whole: bool = False
) -> tuple[Family, list[int]]:
    """With the place of each term's expression. If the item ``is_whole``, as for a loss, a pass holds all of it."""
    terms, places = list[Node](), list[int]()

    def written_out(limits: Sequence[Limit], parts: Sequence[Part], scope: Scope) -> None:
        """A family beside others in an item has its rows between theirs, so it cannot be a loop of its own."""
        if not limits:
            for part in parts:
                if isinstance(part, Rows):
                    written_out(*part, scope)
                else:
                    terms.append(lowering.within(scope, expressions[part]))
                    places.append(part)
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
            written_out(limits[1:], parts, scope.binding(limits[0].index, value))

    limits, parts = item if isinstance(item, Rows) else ((), (item,))
    while len(parts) == 1 and isinstance(parts[0], Rows) and not is_whole:
        limits, parts = limits + parts[0].limits, parts[0].parts
    scope, loops = lowering.outermost, []
    for limit in limits:
        loop, scope = lowering.loop(scope, *limit)
        loops.append(loop)
    written_out((), parts, scope)
    return Family(tuple(loops), terms), places
