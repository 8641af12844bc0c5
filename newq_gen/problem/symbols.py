"""Which symbols a formula uses. sympy's ``free_symbols`` takes exponential time on shared sub-expressions."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import sympy as sp
from sympy.concrete.expr_with_limits import ExprWithLimits
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ProblemError

_VALUE, _ORDERED, _INDEX = range(3)  # where a part stands: anywhere, in a limit or a comparison, or in an index


@dataclass
class Usage:
    """The free symbols by name, and what else the walk learned."""

    symbols: dict[str, sp.Basic] = field(default_factory=dict)
    sizes: set[str] = field(default_factory=set)  # in the shape of an array
    ordered: set[str] = field(default_factory=set)  # in an index, a limit or a comparison, so never complex
    indices: set[str] = field(default_factory=set)  # an Idx, or a scalar that indexes an array
    family_indices: set[str] = field(default_factory=set)
    limits: dict[str, str] = field(default_factory=dict)  # in a limit of a family, with the name of its index
    loops: list[sp.Expr] = field(default_factory=list)  # every Sum and Product
    calls: set[sp.Expr] = field(default_factory=set)  # undefined functions of a symbol that is free throughout
    defined: set[str] = field(default_factory=set)  # in ``where``
    has_units: bool = False
    functions: dict[str, sp.Expr] = field(default_factory=dict)  # by name, the function that a symbol has replaced

    def record(self, symbol: sp.Basic) -> None:
        known = self.symbols.setdefault(symbol.name, symbol)
        if known is not symbol and (known != symbol or shape_of(known) != shape_of(symbol)):
            raise ProblemError(
                f"two different symbols are named {symbol.name}: they differ in type, shape or assumptions "
                "(such as positive=True); use one of them throughout"
            )


def is_named(expr: sp.Basic) -> bool:
    """Whether ``expr`` can be a variable or a parameter."""
    if isinstance(expr, sp.IndexedBase):
        return isinstance(expr.label, sp.Symbol)
    return isinstance(expr, sp.Symbol | sp.MatrixSymbol)


def is_function_of_time(expr: object) -> bool:
    """An undefined function of one symbol, or a derivative of it by that symbol."""
    if isinstance(expr, sp.Derivative):
        (symbol, count), *others = expr.variable_count
        return is_function_of_time(expr.expr) and expr.expr.args == (symbol,) and count.is_Integer and not others
    return isinstance(expr, AppliedUndef) and len(expr.args) == 1 and isinstance(expr.args[0], sp.Symbol)


def time_of(function: sp.Expr) -> sp.Symbol:
    return (function.expr if isinstance(function, sp.Derivative) else function).args[0]


def shape_of(symbol: sp.Basic) -> tuple[sp.Expr, ...] | None:
    """None for an ``IndexedBase`` that declares none."""
    if isinstance(symbol, sp.Symbol):
        return ()
    return None if symbol.shape is None else tuple(symbol.shape)


def unwrapped(index: sp.Basic) -> sp.Basic:
    return index.label if isinstance(index, sp.Idx) else index


def element(matrix: sp.MatrixExpr, row: sp.Expr, column: sp.Expr) -> sp.Expr:
    """``matrix[row, column]``, which sympy would write out term by term."""
    return sp.Expr.__new__(MatrixElement, matrix, sp.sympify(row), sp.sympify(column))


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts x2 before x10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]{1,18})", name))], name


def find_usage(expressions: Iterable[sp.Basic], indices: Iterable[frozenset[sp.Basic]] = ()) -> Usage:
    """``indices`` has, for each expression, those of the families around it."""
    usage, scopes = Usage(), itertools.chain(indices, itertools.repeat(frozenset()))
    stack = [(expr, bound, _VALUE) for expr, bound in zip(expressions, scopes, strict=False)]
    seen: dict[tuple[int, frozenset[sp.Basic], int], sp.Basic] = {}
    captured: set[sp.Expr] = set()
    while stack:
        expr, bound, role = stack.pop()
        if (id(expr), bound, role) in seen:
            continue
        seen[id(expr), bound, role] = expr
        is_idx, expr = isinstance(expr, sp.Idx), unwrapped(expr)
        if not (expr.is_Add or expr.is_Mul or expr.is_Pow or expr.is_Number):
            if isinstance(expr, sp.CRootOf | sp.Limit):  # the first is a number, and the second is refused later
                continue
            if hasattr(type(expr), "scale_factor"):  # a unit or a prefix, whose module is slow to import
                usage.has_units = True
                continue
            if isinstance(expr, AppliedUndef) and is_function_of_time(expr):
                (captured if expr.args[0] in bound else usage.calls).add(expr)
            if is_named(expr):
                if expr not in bound:
                    usage.record(expr)
                    usage.ordered.update([expr.name] * (role != _VALUE))
                    usage.indices.update([expr.name] * (expr.is_Symbol and (is_idx or role == _INDEX)))
                    usage.sizes.update(size.name for length in shape_of(expr) or () for size in length.free_symbols)
                continue
            if isinstance(expr, ExprWithLimits):
                for index, *limits in reversed(expr.limits):
                    stack += [(limit, bound, _ORDERED) for limit in limits]
                    bound = bound | {unwrapped(index)}
                usage.loops.append(expr)
                stack.append((expr.function, bound, role))
                continue
            if isinstance(expr, sp.Subs | sp.Lambda):
                stack += [(point, bound, role) for point in getattr(expr, "point", ())]
                stack.append((expr.expr, bound | set(expr.variables), role))
                continue
            if isinstance(expr, sp.Indexed | MatrixElement):
                stack += [(expr.args[0], bound, role), *((index, bound, _INDEX) for index in expr.args[1:])]
                continue
            role = max(role, _ORDERED if isinstance(expr, Relational | sp.Max | sp.Min) else _VALUE)
        stack += [(arg, bound, role) for arg in expr.args if isinstance(arg, sp.Basic)]
    usage.calls -= captured
    return usage
