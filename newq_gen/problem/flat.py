"""Expressions part by part: as a flat list, for pickling, and put together again exactly as they were.

sympy's own pickles recurse, which a long recurrence exceeds, and evaluate each part again as they are read, which
undoes what was left unevaluated on purpose.
"""

import functools
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import sympy as sp
from sympy.core.function import Application, AppliedUndef
from sympy.core.operations import AssocOp
from sympy.matrices.expressions.matexpr import MatrixElement

# A part that is pickled whole, or a class with the places of its arguments in the list.
Entry: TypeAlias = sp.Basic | tuple[type[sp.Basic], list[int]]
_COMPOUND = AssocOp, sp.Pow, Application, sp.Rel, sp.Tuple, sp.Sum, sp.Product, sp.UnevaluatedExpr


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


def parts_of(roots: Iterable[sp.Basic]) -> Iterable[sp.Basic]:
    """Every part, once however often it is shared."""
    parts: dict[int, sp.Basic] = {}
    for root in roots:
        for part in new_parts(root, parts):
            parts[id(part)] = part
    return parts.values()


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
        parts.append(remade(entry[0], [parts[k] for k in entry[1]]) if isinstance(entry, tuple) else entry)
    return tuple(parts[k] for k in roots)


def remade(cls: Any, args: Sequence[sp.Basic]) -> sp.Basic:
    """``cls`` of exactly these arguments. sympy's constructors sort, search and compare them, all as trees."""
    is_plain = issubclass(cls, (*_COMPOUND, sp.Derivative, MatrixElement))
    if not is_plain or issubclass(cls, AppliedUndef | sp.MatrixExpr):
        part = cls(*args)
    elif not cls.__module__.startswith("sympy."):  # the user's own constructor may do more
        part = cls(*args, evaluate=False)
    else:
        part = sp.Basic.__new__(cls, *args)
        if issubclass(cls, sp.Add | sp.Mul | sp.Pow | sp.Sum | sp.Product):
            part.is_commutative = True
        if issubclass(cls, sp.And | sp.Or | sp.Xor | sp.Equivalent | sp.Max | sp.Min):
            part._argset = frozenset(args)
        if issubclass(cls, Application):
            part.nargs = _argument_counts(cls)
    hash(part)  # which is kept, so that no later one recurses
    return part


@functools.cache
def _argument_counts(cls: sp.FunctionClass) -> sp.Set:
    return cls.nargs
