"""Families: ``each``, which users write, and ``Rows``, which a problem keeps."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import ProblemError
from .symbols import unwrapped

_NESTING_LIMIT = 32


class Limit(NamedTuple):
    """``first <= index <= last``. Stored pickles hold this class by name."""

    index: sp.Symbol
    first: sp.Expr
    last: sp.Expr


class Rows(NamedTuple):
    """Each pass of ``limits``, the outermost first, gives ``parts`` in turn. Stored pickles hold this class by name."""

    limits: tuple[Limit, ...]
    parts: tuple[Part, ...]


Part = int | Rows  # a number is a place among the problem's expressions
Indices = Mapping[sp.Basic, int]


@dataclass(frozen=True, eq=False, repr=False)
class Each:
    """What ``each`` returns. Its strings are read by the problem, which knows what their names mean."""

    item: Any
    limits: tuple[tuple[Any, Any, Any], ...]

    def __repr__(self) -> str:
        limits = (f"({index}, {first}, {last})" for index, first, last in self.limits)
        return f"each(..., {', '.join(limits)})"  # the item may be vast as a tree


def each(item: object, *limits: object) -> Each:
    """A family of equations, residuals, constraints or outputs: ``item`` for every value of the indices, as a loop.

    ``item`` is an expression, a relation, or a list or matrix of them. A limit is ``(index, first, last)``, as in
    ``Sum``, or an ``Idx`` with a range. It may depend on another index.
    """
    if not limits:
        raise ProblemError("each needs a limit after its item, as in each(x[i] - 1, (i, 0, 9))")
    return Each(as_tuples(item), tuple(map(_checked, limits)))


def as_tuples(items: Any, depth: int = 0) -> Any:
    """Lists, generators and the like as tuples, which can be read twice and cannot change."""
    if isinstance(items, sp.MatrixBase | sp.NDimArray):
        return items.as_immutable()
    if isinstance(items, np.ndarray):
        items = items.tolist()
    if isinstance(items, set | frozenset):  # their order must not depend on hashes
        items = sorted(items, key=str)
    if isinstance(items, str | bytes | sp.Expr | Mapping) or not hasattr(items, "__iter__"):
        return items
    if depth > _NESTING_LIMIT:
        raise ProblemError(f"lists are nested too deeply: the limit is {_NESTING_LIMIT} levels")
    return tuple(as_tuples(item, depth + 1) for item in items)


def formulas_in(items: Any, enter_families: bool = True) -> Iterator[Any]:
    """What nested tuples hold. A family holds its item and its limits."""
    if isinstance(items, Each) and enter_families:
        items = items.item, items.limits
    if isinstance(items, tuple):
        for item in items:
            yield from formulas_in(item, enter_families)
    else:
        yield items


def limits_in(parts: Sequence[Part]) -> Iterator[Limit]:
    for part in parts:
        if isinstance(part, Rows):
            yield from part.limits
            yield from limits_in(part.parts)


def scopes(
    parts: Sequence[Part], bound: frozenset[sp.Basic] = frozenset()
) -> Iterator[tuple[int | sp.Expr, frozenset[sp.Basic]]]:
    """The place of each expression, and each end of a limit, with the indices that it may read."""
    for part in parts:
        if isinstance(part, Rows):
            inside = bound | {limit.index for limit in part.limits}
            yield from ((end, inside) for limit in part.limits for end in limit[1:])
            yield from scopes(part.parts, inside)
        else:
            yield part, bound


def written_out(parts: Sequence[Part], whole: Callable[[sp.Expr, Indices], int]) -> Iterator[list[tuple[int, Indices]]]:
    """For each term of a loss, its rows: the place of an expression, with the values of its indices.

    ``whole`` evaluates a limit.
    """

    def passes(limits: Sequence[Limit], indices: Indices) -> Iterator[Indices]:
        if not limits:
            yield indices
            return
        index, first, last = limits[0]
        for k in range(whole(first, indices), whole(last, indices) + 1):
            yield from passes(limits[1:], {**indices, index: k})

    def terms(part: Part, indices: Indices) -> Iterator[list[tuple[int, Indices]]]:
        if isinstance(part, Rows):
            for inside in passes(part.limits, indices):
                yield [row for inner in part.parts for term in terms(inner, inside) for row in term]
        else:
            yield [(part, indices)]

    return (term for part in parts for term in terms(part, {}) if term)


def _checked(limit: Any) -> tuple[Any, Any, Any]:
    if isinstance(limit, sp.Idx) and limit.lower is not None:
        limit = limit, limit.lower, limit.upper
    if not isinstance(limit, tuple | list | sp.Tuple) or len(limit) != 3:
        raise ProblemError(f"a limit of each must be (index, first, last) or an Idx with a range, not {limit!s:.60}")
    index, first, last = unwrapped(limit[0]), limit[1], limit[2]
    if not isinstance(index, sp.Symbol) and not (isinstance(index, str) and index.isidentifier()):
        raise ProblemError(f"the limit {tuple(limit)!s:.60} must begin with its index: a Symbol, an Idx or a name")
    for end in first, last:
        is_scalar = isinstance(end, sp.Expr) and not isinstance(end, sp.MatrixExpr | sp.IndexedBase)
        if isinstance(end, bool) or not (is_scalar or isinstance(end, str | int | float | np.integer | np.floating)):
            raise ProblemError(f"the limits of {index} must be whole numbers or formulas for them, not {end!s:.60}")
    return index, first, last
