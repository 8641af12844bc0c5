"""Reads the formulas of one problem, whether they are sympy's or strings."""

import functools
from collections import ChainMap
from collections.abc import Mapping

import numpy as np
import sympy as sp

from ..errors import ProblemError
from .definitions import Quantities, defined_name
from .families import Each, as_tuples, formulas_in
from .flat import parts_of, remade

Scope = Mapping[str, sp.Symbol]  # the indices of the families around a formula
_OUTSIDE: Scope = {}


class Reader:
    """A name in a string means the symbol of that name in the problem's other formulas, whatever its assumptions.

    In the methods, ``what`` is what a message calls the formula.
    """

    def __init__(self, formulas: object, where: object) -> None:
        definitions = list(formulas_in(() if where is None else as_tuples(where), enter_families=False))
        self._formulas = [each for each in (*formulas_in(formulas), *definitions) if isinstance(each, sp.Basic)]
        self.defined: set[str] = set()
        for name in map(defined_name, definitions):
            if name in self.defined:
                raise ProblemError(f"{name} is defined twice in where")
            self.defined.add(name)
        sides = (self._sides(each, f"the definition of {defined_name(each)}", _OUTSIDE) for each in definitions)
        self._quantities = Quantities(dict(sides))

    def sides(self, formula: object, what: str, scope: Scope = _OUTSIDE) -> tuple[sp.Expr, sp.Expr | None]:
        """The two sides of an equation; the second is None for a plain expression."""
        left, right = self._sides(formula, what, scope)
        return self._quantities.expanded(left), None if right is None else self._quantities.expanded(right)

    def difference(self, formula: object, what: str, scope: Scope = _OUTSIDE) -> sp.Expr:
        left, right = self.sides(formula, what, scope)
        return left if right is None else minus(left, right)

    def scalar(self, formula: object, what: str, scope: Scope = _OUTSIDE) -> sp.Expr:
        left, right = self.sides(formula, what, scope)
        if right is not None:
            raise ProblemError(f"{what} must be an expression, but it is an equation; write left - right")
        return left

    def relations(self, text: str, scope: Scope) -> list[sp.Basic]:
        """What a string spells, with a relation for each sign of a chain such as 0 <= x <= 1."""
        from .formula.parser import parse_relations

        return parse_relations(text, ChainMap(dict(scope), self._symbols), self.defined)

    def index(self, index: sp.Symbol | str) -> sp.Symbol:
        symbol = self._symbols.get(index, sp.Symbol(index)) if isinstance(index, str) else index
        if symbol.name in self.defined and not symbol.is_Dummy:
            raise ProblemError(f"{symbol} is defined in where, so it cannot also be the index of a family; rename one")
        return symbol

    def _sides(self, formula: object, what: str, scope: Scope) -> tuple[sp.Expr, sp.Expr | None]:
        if isinstance(formula, str):
            from .formula.parser import parse_formula

            formula = parse_formula(formula, ChainMap(dict(scope), self._symbols), self.defined)
        if isinstance(formula, sp.Eq):
            return _as_scalar(formula.lhs, what), _as_scalar(formula.rhs, what)
        return _as_scalar(formula, what), None

    @functools.cached_property
    def arrays(self) -> set[str]:
        """The names of those in the problem's formulas."""
        parts = (part.base if isinstance(part, sp.Indexed) else part for part in parts_of(self._formulas))
        return {str(part.name) for part in parts if isinstance(part, sp.IndexedBase | sp.MatrixSymbol)}

    @functools.cached_property
    def _symbols(self) -> dict[str, sp.Symbol]:
        return {part.name: part for part in parts_of(self._formulas) if type(part) is sp.Symbol}


def minus(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    return remade(sp.Add, [left, remade(sp.Mul, [sp.S.NegativeOne, right])])


def _as_scalar(formula: object, what: str) -> sp.Expr:
    if isinstance(formula, bool | sp.logic.boolalg.BooleanAtom):
        raise ProblemError(
            f"{what} is just {formula}; write Eq(left, right), not left == right, and with sides that sympy cannot "
            "tell to be always equal or never"
        )
    if isinstance(formula, int | float | complex | np.number):
        return sp.sympify(formula)
    if isinstance(formula, sp.Poly):
        return formula.as_expr()
    if isinstance(formula, Each):
        raise ProblemError(
            f"{what} must be a scalar, but it is a family; add its terms with Sum, "
            "or give it to Problem.least_squares, Problem.equations or Function"
        )
    if isinstance(formula, sp.MatrixBase | sp.MatrixExpr):
        if formula.shape != (1, 1):
            raise ProblemError(f"{what} must be a scalar, but it is a matrix of shape {formula.shape}")
        return formula[0, 0] if isinstance(formula, sp.MatrixBase) else sp.Trace(formula)
    if not isinstance(formula, sp.Expr) or isinstance(formula, sp.IndexedBase | sp.Lambda):
        raise ProblemError(
            f"{what} must be a scalar sympy expression or a formula string, not {type(formula).__name__}"
        )
    return formula
