"""Constraints, from the relations that users give to rows c, each of which asks for c = 0 or c <= 0."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean, BooleanAtom
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ProblemError
from ..solver.constrained.programme import AT_MOST, EQUAL, OTHER_SIDE
from .families import Indices, Part, as_tuples, written_out
from .flat import parts_of, remade
from .items import Items, Shape, is_array
from .quoting import quoted
from .reader import Reader, Scope, minus
from .symbols import unwrapped

_FORMS = 'an Eq, an inequality, or a string such as "x + y = 1" or "0 <= x*y <= 2"'


class Stated(NamedTuple):
    """One item of the user's list or mapping. Stored pickles hold this class by name."""

    label: str | None
    text: str
    parts: tuple[Part, ...]  # its rows, as places among the expressions of ``Constraints``
    shape: Shape


class Constraints(NamedTuple):
    """Stored pickles hold this class by name."""

    stated: tuple[Stated, ...] = ()
    expressions: tuple[sp.Expr, ...] = ()
    senses: str = ""  # what each expression asks for

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(part for each in self.stated for part in each.parts)

    def count_equalities(self, sizes: Mapping[str, Any], most: int) -> int:
        """``sizes`` has the values of the names in the limits of families."""

        def whole(end: sp.Expr, indices: Indices) -> int:
            return int(sp.floor(_value(end, indices, sizes)))

        rows = (place for term in written_out(self.parts, whole) for place, _ in term if self.senses[place] == EQUAL)
        return len(list(itertools.islice(rows, most))) if EQUAL in self.senses else 0


def _value(limit: sp.Basic, indices: Indices, sizes: Mapping[str, Any]) -> sp.Basic:
    """One that cannot be worked out counts as 0 here, and is refused when the problem is built."""
    limit = unwrapped(limit)
    if limit in indices:
        return sp.Integer(indices[limit])
    if not isinstance(limit, sp.Symbol | sp.Indexed | MatrixElement):
        return limit.func(*(_value(arg, indices, sizes) for arg in limit.args)) if limit.args else limit
    array, *place = limit.args or [limit]
    try:
        return sp.sympify(np.asarray(sizes[array.name])[tuple(int(_value(k, indices, sizes)) for k in place)].item())
    except (AttributeError, LookupError, ValueError):
        return sp.S.Zero


def labelled(constraints: object) -> tuple[tuple[str | None, Any], ...]:
    """Each item of a list or a mapping, or a lone one, with its label."""
    if any(map(_is_for_scipy, constraints if isinstance(constraints, list | tuple) else [constraints])):
        raise ProblemError(
            "a constraint is a formula, not SciPy's dictionary of functions, which cannot be differentiated; for "
            '{"type": "ineq", "fun": lambda v: 1 - v[0] - v[1]} write "1 - x - y >= 0", and for "eq", "1 - x - y = 0"'
        )
    if isinstance(constraints, Mapping):
        if odd := [label for label in constraints if not isinstance(label, str)]:
            raise ProblemError(f"constraints can map labels to relations, but a label is text, not {quoted(odd[0])}")
        return tuple((label, as_tuples(item)) for label, item in constraints.items())
    items = () if constraints is None else as_tuples(constraints)
    return tuple((None, item) for item in (items if isinstance(items, tuple) else [items]))


def _is_for_scipy(item: object) -> bool:
    return isinstance(item, Mapping) and "fun" in item and str(item.get("type")).lower() in ("eq", "ineq")


def read_constraints(items: tuple[tuple[str | None, Any], ...], reader: Reader, given: Collection[str]) -> Constraints:
    """``items`` are ``labelled``, and ``given`` names the parameters."""
    relations, stated = _Relations(reader, given), []
    for number, (label, item) in enumerate(items):
        relations.what = name_of_constraint(number, label)
        found = relations.read(item, {})
        stated.append(Stated(label, quoted(item), found.parts, found.shape))
    senses = "".join(relations.senses.get(place, EQUAL) for place in range(len(relations.expressions)))
    return Constraints(tuple(stated), tuple(relations.expressions), senses)


def name_of_constraint(number: int, label: str | None) -> str:
    return f"constraint {number + 1}" if label is None else f"the constraint {label!r:.60}"


class _Relations(Items):
    """``senses`` has, by their places, the rows of the inequalities."""

    def __init__(self, reader: Reader, given: Collection[str]) -> None:
        super().__init__(reader, "the constraint", given, takes_equations=True)
        self.senses: dict[int, str] = {}

    def _rows(self, formula: object, scope: Scope) -> tuple[int, ...]:
        relations = self._spelt(formula, scope) if isinstance(formula, str) else [formula]
        if len(relations) == 1 and isinstance(relations[0], sp.And):
            relations = list(relations[0].args)
        for side in (side for each in relations if isinstance(each, Relational) for side in each.args):
            if isinstance(side, sp.IndexedBase):
                raise ProblemError(
                    f"{self.what}, {quoted(formula)}, has the whole array {side} for a side; compare its entries in a "
                    f"family, as in each({side}[i] >= 0, (i, 0, n - 1))"
                )
        if len(relations) == 1 and isinstance(relations[0], sp.Eq):
            return (self._scalar(relations[0], scope),)
        sides = [self._lesser_and_greater(relation, formula) for relation in relations]
        if len(sides) > 2 or (len(sides) == 2 and sides[0][1] != sides[1][0] and sides[1][1] != sides[0][0]):
            raise ProblemError(
                f"{self.what}, {quoted(formula)}, joins conditions that are not the two sides of one quantity, as in "
                '"0 <= x*y <= 2"; give each as a constraint of its own'
            )
        first = len(self.expressions)
        for pair, sense in zip(sides, (AT_MOST, OTHER_SIDE), strict=False):
            lesser, greater = (self._reader.scalar(side, f"a side of {self.what}", scope) for side in pair)
            if lesser is sp.S.NegativeInfinity or greater is sp.S.Infinity:  # always idle, but it may name a variable
                lesser, greater = remade(sp.Mul, [sp.S.Zero, greater if lesser.is_Number else lesser]), sp.S.One
            self.senses[len(self.expressions)] = sense
            self.expressions.append(minus(lesser, greater))
        return tuple(range(first, len(self.expressions)))

    def _spelt(self, text: str, scope: Scope) -> list[sp.Basic]:
        relations = self._reader.relations(text, scope)
        names = {part.name for part in parts_of(relations) if isinstance(part, sp.Symbol)}
        if arrays := sorted(names & self._reader.arrays):
            raise ProblemError(
                f"{self.what}, {quoted(text)}, reads the array {arrays[0]}, but a string reads only scalars; compare "
                f"its entries in a family of sympy relations, as in each({arrays[0]}[i] <= 1, (i, 0, n - 1)), or give "
                f"plain limits as bounds, as in bounds={{{arrays[0]!r}: (0, 1)}}"
            )
        return relations

    def _lesser_and_greater(self, relation: object, whole: object) -> tuple[sp.Basic, sp.Basic]:
        if not isinstance(relation, sp.Le | sp.Lt | sp.Ge | sp.Gt):
            raise self._refusal(relation, whole)
        if any(is_array(side) and side.shape != (1, 1) for side in relation.args):
            raise ProblemError(
                f"{self.what}, {quoted(whole)}, is an inequality of matrices; compare their entries in a family, "
                "as in each((A*v)[i, 0] <= b[i, 0], (i, 0, m - 1))"
            )
        return relation.lts, relation.gts

    def _refusal(self, relation: object, whole: object) -> ProblemError:
        if isinstance(relation, bool | np.bool_ | BooleanAtom):
            return ProblemError(
                f"{self.what} is just {relation}, because it was decided before the problem saw it. Write Eq(x, 1), "
                "not x == 1. Give the sides of an Eq one shape: Eq((v.T*v)[0, 0], 1), not Eq(v.T*v, 1). Where a "
                'symbol\'s assumptions settle it, as they do p >= 0 for a positive p, write the string "p >= 0"'
            )
        if isinstance(relation, sp.Eq):
            cause = "joins an equation to another condition; give each as a constraint of its own"
        elif isinstance(relation, Relational):
            cause = "leaves out single points, which no minimum can keep away from; write an inequality for one side"
        elif isinstance(relation, Boolean) and not isinstance(relation, sp.Expr):
            cause = "is no equation or inequality; write those, and for a choice solve one problem for each case"
        elif isinstance(relation, sp.Expr) or is_array(relation):
            cause = f"is an expression, and does not say what it must be; write {_FORMS}"
        else:
            cause = f"is of the type {type(relation).__name__}; write {_FORMS}"
        return ProblemError(f"{self.what}, {quoted(whole)}, {cause}")
