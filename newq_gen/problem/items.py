"""Equations, residuals and outputs, from the lists, matrices and families that users give to scalars in loops."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import sympy as sp
from sympy.concrete.expr_with_limits import ExprWithLimits
from sympy.core.relational import Relational

from ..errors import ProblemError
from ..layout import listing, name_of
from .families import Each, Limit, Part, Rows
from .flat import new_parts
from .reader import Reader, Scope
from .symbols import element, find_usage, natural_order, unwrapped

_WRITTEN_OUT = 16  # a matrix expression with more entries stays a loop
FLAT = None  # an axis that takes whatever the others leave
Axis: TypeAlias = int | sp.Expr | Limit | None
Shape = tuple[Axis, ...]
_RowsOf = Callable[[object, Scope], tuple[int, ...]]


class Item(NamedTuple):
    parts: tuple[Part, ...]
    shape: Shape
    axes: int = 0  # how many of those of ``shape`` come from the limits of a family
    # If it is a family only by its free ``Idx``s: their limits, and the item inside them.
    implied: "tuple[list[Limit], Item] | None" = None


class Items:
    """Reads items, and collects their scalars in ``expressions``. An ``Idx`` that is among ``given`` has a value."""

    def __init__(self, reader: Reader, what: str, given: Collection[str], takes_equations: bool) -> None:
        self.expressions: list[sp.Expr] = []
        self._reader, self.what, self._given, self._takes_equations = reader, what, given, takes_equations
        self._ranged: dict[int, tuple[sp.Basic, frozenset[sp.Idx]]] = {}

    def read(self, item: Any, scope: Scope) -> Item:
        if isinstance(item, Each):
            return self._each(item, scope)
        if isinstance(item, tuple):
            entries = [self.read(entry, scope) for entry in item]
            return (scope and _sharing_limits(entries)) or _joined(entries)
        first = len(self.expressions)
        found = self._entries(item, scope)
        free = self._free_limits(self.expressions[first:], scope)
        return _implied(free, found) if free else found

    def _each(self, family: Each, scope: Scope) -> Item:
        inside = dict(scope)
        for index, *_ in family.limits:
            if name_of(index) in inside:
                raise ProblemError(f"{name_of(index)} is the index of two limits of a family; give each its own")
            inside[name_of(index)] = self._reader.index(index)
        limits = [self._limit(inside[name_of(index)], ends, inside) for index, *ends in family.limits]
        limits += self._free_limits([end for limit in limits for end in limit[1:]], inside)
        return _looped(limits, self.read(family.item, inside | {limit.index.name: limit.index for limit in limits}))

    def _limit(self, index: sp.Symbol, ends: Sequence[Any], scope: Scope) -> Limit:
        return Limit(index, *(self._reader.scalar(end, f"a limit of {index}", scope) for end in ends))

    def _entries(self, item: Any, scope: Scope) -> Item:
        if isinstance(item, sp.Eq) and self._takes_equations and _has_arrays(item):
            difference = _difference_of_arrays(*item.args)
            return self._array(difference, lambda entry, scope: (self._scalar(entry, scope),), scope)
        return self._array(item, self._rows, scope) if is_array(item) else Item(self._rows(item, scope), ())

    def _array(self, item: Any, rows: _RowsOf, scope: Scope) -> Item:
        if isinstance(item, sp.MatrixExpr) and not isinstance(item, sp.MatrixBase):
            if _stays_a_loop(item):
                return self._matrix(item, rows, scope)
            item = item.as_explicit()
        entries = item if isinstance(item, sp.MatrixBase) else sp.flatten(item.tolist() if item.shape else [item[()]])
        return Item(tuple(row for entry in entries for row in rows(entry, scope)), tuple(item.shape))

    def _matrix(self, matrix: sp.MatrixExpr, rows: _RowsOf, scope: Scope) -> Item:
        indices = [sp.S.Zero if n == 1 else sp.Dummy(name) for name, n in zip("ij", matrix.shape, strict=True)]
        limits = [self._limit(k, (0, n - 1), scope) for k, n in zip(indices, matrix.shape, strict=True) if k.is_Dummy]
        return Item((Rows(tuple(limits), rows(element(matrix, *indices), scope)),), matrix.shape)

    def _rows(self, formula: object, scope: Scope) -> tuple[int, ...]:
        """The places of those that one entry gives."""
        return (self._scalar(formula, scope),)

    def _scalar(self, formula: object, scope: Scope) -> int:
        if isinstance(formula, Relational) and not isinstance(formula, sp.Eq):
            raise ProblemError(
                f"{self.what} cannot be an inequality ({formula.rel_op}); give limits on a variable as bounds, "
                "and other conditions as constraints"
            )
        read = self._reader.difference if self._takes_equations else self._reader.scalar
        self.expressions.append(read(formula, self.what, scope))
        return len(self.expressions) - 1

    def _free_limits(self, expressions: Sequence[sp.Expr], scope: Scope) -> list[Limit]:
        """One for each ``Idx`` with a range that nothing binds, by name."""
        found: dict[str, sp.Idx] = {}
        limits, pending = [], list(expressions)
        while pending:
            for index in self._ranged_in(pending.pop()):
                if index.name in scope or index.name in self._given or found.get(index.name) == index:
                    continue
                if found.setdefault(index.name, index) != index:
                    raise ProblemError(f"two indices are named {index.name}, with different ranges; rename one")
                limits.append(self._limit(index.label, (index.lower, index.upper), scope))
                pending += limits[-1][1:]
        return sorted(limits, key=lambda limit: natural_order(limit.index.name))

    def _ranged_in(self, root: sp.Expr) -> frozenset[sp.Idx]:
        for part in new_parts(root, self._ranged):
            found = frozenset().union(*(self._ranged[id(arg)][1] for arg in part.args if id(arg) in self._ranged))
            if isinstance(part, sp.Idx):
                found = frozenset([part] if part.lower is not None and part.label.is_Symbol else [])
            elif found and isinstance(part, ExprWithLimits):
                bound = {unwrapped(limits[0]) for limits in part.limits}
                found = frozenset(index for index in found if index.label not in bound)
            self._ranged[id(part)] = part, found
        return self._ranged[id(root)][1]


def _joined(items: Sequence[Item]) -> Item:
    """A list has a shape if its entries agree on one, and none is a family."""
    parts, shapes = tuple(part for item in items for part in item.parts), {item.shape for item in items}
    if len(shapes) != 1 or any(item.axes or FLAT in item.shape for item in items):
        return Item(parts, (FLAT,))
    return Item(parts, (len(items), *shapes.pop()))


def _sharing_limits(items: Sequence[Item]) -> Item | None:
    """In the item of a family, a list whose entries all leave the same ``Idx``s free is one item for them too."""
    implied = [item.implied for item in items if item.implied]
    if not implied or len(implied) < len(items) or any(limits != implied[0][0] for limits, _ in implied):
        return None
    return _implied(implied[0][0], _joined([inner for _, inner in implied]))


def _implied(limits: list[Limit], item: Item) -> Item:
    return _looped(limits, item)._replace(implied=(limits, item))


def _looped(limits: Sequence[Limit], item: Item) -> Item:
    """``item`` for every value of the indices. A family of a family is one, with the limits of both."""
    parts, shape = item.parts, item.shape[item.axes :]
    if item.axes and isinstance(inner := parts[0], Rows):
        limits, parts = [*limits, *inner.limits], inner.parts
    indices = {limit.index.name for limit in limits}
    needs = {limit.index.name: find_usage(limit[1:]).symbols.keys() & indices for limit in limits}
    is_own_shape_ragged = not indices.isdisjoint(find_usage(n for n in shape if isinstance(n, sp.Expr)).symbols)
    if is_own_shape_ragged or any(needs.values()):
        axes: Shape = (FLAT,)
        shape = () if is_own_shape_ragged or FLAT in shape else shape
    else:
        axes = tuple(limits)
    return Item((Rows(_outermost_first(limits, needs), parts),), (*axes, *shape), len(axes))


def _outermost_first(limits: Sequence[Limit], needs: Mapping[str, Collection[str]]) -> tuple[Limit, ...]:
    """As they are given, but each after those whose indices it reads."""
    placed: list[Limit] = []

    def place(limit: Limit, waiting: tuple[str, ...]) -> None:
        name = limit.index.name
        if name in waiting:
            circle = waiting[waiting.index(name) :]
            cause = "one another" if len(circle) > 1 else f"{name} itself"
            raise ProblemError(f"the limits of {listing(circle)} depend on {cause}")
        if limit not in placed:
            for other in limits:
                if other.index.name in needs[name]:
                    place(other, (*waiting, name))
            placed.append(limit)

    for limit in limits:
        place(limit, ())
    return tuple(placed)


def is_array(item: object) -> bool:
    return isinstance(item, sp.MatrixBase | sp.MatrixExpr | sp.NDimArray)


def _has_arrays(equation: sp.Eq) -> bool:
    """Beside a scalar, a matrix of one entry is a scalar too."""
    shapes = [tuple(side.shape) for side in equation.args if is_array(side)]
    return bool(shapes) and shapes != [(1, 1)]


def _difference_of_arrays(left: sp.Basic, right: sp.Basic) -> sp.Basic:
    shapes = [tuple(side.shape) if is_array(side) else () for side in (left, right)]
    if shapes[0] != shapes[1]:
        raise ProblemError(f"the sides of an equation must have one shape, not {shapes[0]} and {shapes[1]}")
    if isinstance(left, sp.NDimArray) != isinstance(right, sp.NDimArray):
        left, right = (
            sp.ImmutableMatrix(side.tolist()) if isinstance(side, sp.NDimArray) else side for side in (left, right)
        )
    return left - right


def _stays_a_loop(matrix: sp.MatrixExpr) -> bool:
    """A loop would have to choose among the formulas of a written-out matrix, and miss a sparse one's zeros."""
    entries = sp.sympify(matrix.rows * matrix.cols)
    if not entries.is_Integer:
        return True
    operands, seen = [matrix], {id(matrix)}
    while operands and entries > _WRITTEN_OUT:
        operand = operands.pop()
        if not isinstance(operand, sp.MatrixBase):
            operands += [arg for arg in operand.args if getattr(arg, "is_Matrix", False) and id(arg) not in seen]
            seen.update(map(id, operand.args))
        elif isinstance(operand, sp.ImmutableSparseMatrix) or find_usage(operand).symbols:
            return False
    return bool(entries > _WRITTEN_OUT)
