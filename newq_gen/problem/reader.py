"""Reads the formulas of one problem, whether they are sympy's or strings."""

import functools
from collections import ChainMap
from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp

from ..errors import ProblemError
from .families import Each
from .flat import new_parts

_NO_INDICES: Mapping[str, sp.Symbol] = {}


class Reader:
    """A name in a string means the symbol of that name in the sympy ``formulas``, whatever its assumptions.

    ``what`` is what a message calls a formula, and ``scope`` has the indices of the families around it.
    """

    def __init__(self, formulas: Iterable[object]) -> None:
        self._formulas = [formula for formula in formulas if isinstance(formula, sp.Basic)]

    def sides(
        self, formula: object, what: str, scope: Mapping[str, sp.Symbol] = _NO_INDICES
    ) -> tuple[sp.Expr, sp.Expr | None]:
        """The two sides of an equation; the second is None for a plain expression."""
        if isinstance(formula, str):
            from .formula.parser import parse_formula

            formula = parse_formula(formula, ChainMap(dict(scope), self._symbols))
        if isinstance(formula, sp.Eq):
            return _as_scalar(formula.lhs, what), _as_scalar(formula.rhs, what)
        return _as_scalar(formula, what), None

    def difference(self, formula: object, what: str, scope: Mapping[str, sp.Symbol] = _NO_INDICES) -> sp.Expr:
        left, right = self.sides(formula, what, scope)
        return left if right is None else sp.Add(left, sp.Mul(-1, right, evaluate=False), evaluate=False)

    def scalar(self, formula: object, what: str, scope: Mapping[str, sp.Symbol] = _NO_INDICES) -> sp.Expr:
        left, right = self.sides(formula, what, scope)
        if right is not None:
            raise ProblemError(f"{what} must be an expression, but it is an equation; write left - right")
        return left

    def index(self, index: sp.Symbol | str) -> sp.Symbol:
        return self._symbols.get(index, sp.Symbol(index)) if isinstance(index, str) else index

    @functools.cached_property
    def _symbols(self) -> dict[str, sp.Symbol]:
        parts: dict[int, sp.Basic] = {}
        for formula in self._formulas:
            for part in new_parts(formula, parts):
                parts[id(part)] = part
        return {part.name: part for part in parts.values() if type(part) is sp.Symbol}


def _as_scalar(formula: object, what: str) -> sp.Expr:
    if isinstance(formula, bool | sp.logic.boolalg.BooleanAtom):
        raise ProblemError(f"{what} is just {formula}; for an equation, write Eq(left, right), not left == right")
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
