"""Expressions as a flat list, for pickling.

sympy's own pickles recurse, which a long recurrence exceeds, and evaluate each part again as they are read, which
undoes what was left unevaluated on purpose.
"""

from collections.abc import Container, Iterator, Sequence
from typing import TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

# A part that is pickled whole, or a class with the places of its arguments in the list.
Entry: TypeAlias = sp.Basic | tuple[type[sp.Basic], list[int]]
_COMPOUND = sp.Add, sp.Mul, sp.Pow, sp.Function, sp.Max, sp.Min, sp.Rel, sp.Tuple, sp.Sum, sp.Product


def new_parts(root: sp.Basic, done: Container[int]) -> Iterator[sp.Basic]:
    """The parts whose addresses are not in ``done``, each after its arguments. The caller adds each to ``done``."""
    stack = [root]
    while stack:
        part = stack[-1]
        if id(part) in done:
            stack.pop()
        elif missing := [arg for arg in part.args if id(arg) not in done and isinstance(arg, sp.Basic)]:
            stack += missing
        else:
            yield stack.pop()


def flattened(roots: Sequence[sp.Basic]) -> tuple[list[Entry], list[int]]:
    """The parts, each after its arguments, and the places of the roots."""
    entries: list[Entry] = []
    places: dict[int, int] = {}  # by address: sympy's hashes would walk shared parts as a tree
    stack = list(roots)
    while stack:
        part = stack[-1]
        is_whole = not isinstance(part, _COMPOUND) or isinstance(part, AppliedUndef | sp.MatrixExpr)
        if id(part) in places:
            stack.pop()
        elif not is_whole and (missing := [arg for arg in part.args if id(arg) not in places]):
            stack += missing
        else:
            places[id(part)] = len(entries)
            entries.append(part if is_whole else (type(part), [places[id(arg)] for arg in part.args]))
    return entries, [places[id(root)] for root in roots]


def unflattened(entries: Sequence[Entry], roots: Sequence[int]) -> tuple[sp.Basic, ...]:
    parts: list[sp.Basic] = []
    for entry in entries:
        parts.append(_as_it_was(entry[0], [parts[k] for k in entry[1]]) if isinstance(entry, tuple) else entry)
    return tuple(parts[k] for k in roots)


def _as_it_was(cls: type[sp.Basic], args: list[sp.Basic]) -> sp.Basic:
    part = cls(*args) if issubclass(cls, sp.Tuple | sp.Sum | sp.Product) else cls(*args, evaluate=False)
    hash(part)  # which is kept, so that no later one recurses
    return part
