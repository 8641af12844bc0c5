"""An entry of a matrix expression as a scalar formula, in which matrix products are ``Sum``s."""

from collections.abc import Callable

import sympy as sp
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ProblemError
from ..problem.symbols import element

_EXPLICIT_LIMIT = 4


def trace(matrix: sp.MatrixExpr) -> sp.Expr:
    return _sum(matrix.shape[0], lambda k: element(matrix, k, k))


def determinant(matrix: sp.MatrixExpr) -> sp.Expr:
    return _explicit(matrix, "Determinant").det(method="berkowitz")


def expand_element(matrix: sp.MatrixExpr, row: sp.Expr, column: sp.Expr) -> sp.Expr:
    """The entry in terms of entries of the operands of ``matrix``."""
    if isinstance(matrix, sp.MatAdd | sp.HadamardProduct):
        combine = sp.Add if isinstance(matrix, sp.MatAdd) else sp.Mul
        return combine(*(element(part, row, column) for part in matrix.args), evaluate=False)
    if isinstance(matrix, sp.MatMul):
        scalars = [part for part in matrix.args if not part.is_Matrix]
        return sp.Mul(*scalars, _chain([part for part in matrix.args if part.is_Matrix], row, column), evaluate=False)
    if isinstance(matrix, sp.Transpose | sp.Adjoint):
        entry = element(matrix.arg, column, row)
        return entry if isinstance(matrix, sp.Transpose) else sp.conjugate(entry, evaluate=False)
    if isinstance(matrix, sp.MatPow) and matrix.exp.is_Integer and 0 < matrix.exp <= 64:
        return _chain([matrix.base] * int(matrix.exp), row, column)
    if isinstance(matrix, sp.Inverse):
        square = _explicit(matrix.arg, "Inverse")
        return element(square.adjugate().as_immutable(), row, column) / square.det(method="berkowitz")
    if isinstance(matrix, sp.HadamardPower):
        base, exponent = (element(part, row, column) if part.is_Matrix else part for part in matrix.args)
        return sp.Pow(base, exponent, evaluate=False)
    if isinstance(matrix, ElementwiseApplyFunction):
        return sp.Subs(matrix.function.expr, matrix.function.variables, [element(matrix.expr, row, column)])
    if isinstance(matrix, sp.MatrixSlice):
        (top, _, down), (left, _, across) = matrix.rowslice, matrix.colslice
        return element(matrix.parent, top + down * row, left + across * column)
    try:
        entry = matrix[row, column]
    except (NotImplementedError, IndexError, ValueError):
        entry = None
    if entry is None or (isinstance(entry, MatrixElement) and entry.parent == matrix):
        raise ProblemError(f"cannot take the entries of a {type(matrix).__name__}; write it out with as_explicit()")
    return entry


def _chain(factors: list[sp.MatrixExpr], row: sp.Expr, column: sp.Expr) -> sp.Expr:
    first, *rest = factors
    if not rest:
        return element(first, row, column)
    return _sum(first.shape[1], lambda k: sp.Mul(element(first, row, k), _chain(rest, k, column), evaluate=False))


def _sum(length: sp.Expr, term: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    index = sp.Dummy("k", integer=True)
    return sp.Sum(term(index), (index, 0, length - 1))


def _explicit(matrix: sp.MatrixExpr, operation: str) -> sp.MatrixBase:
    size = sp.sympify(matrix.shape[0])
    if not (size.is_Integer and size <= _EXPLICIT_LIMIT):
        raise ProblemError(
            f"{operation} is written out, so it is limited to {_EXPLICIT_LIMIT} rows; "
            "for a constant matrix, compute it with NumPy and pass it as a parameter"
        )
    return sp.Matrix(size, size, lambda row, column: matrix[row, column])
