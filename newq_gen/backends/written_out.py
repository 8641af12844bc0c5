"""A problem as plain sympy formulas with no loop and no array, for the lambdify backend."""

from collections.abc import Mapping

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ProblemError
from ..graph.matrices import expand_element
from ..graph.recursion import Steps, each, memoised
from ..problem.families import Indices, written_out
from ..problem.specification import Specification
from ..problem.symbols import unwrapped

# Operations in the formula as a tree, with its sums written out, times the number of variables.
WORK_LIMIT = 12_000
_NOT_SMOOTH = (
    sp.Abs,
    sp.sign,
    sp.Max,
    sp.Min,
    sp.Heaviside,
    sp.DiracDelta,
    sp.floor,
    sp.ceiling,
    sp.frac,
    sp.Mod,
    sp.Piecewise,
)


class Writer:
    """Writes sums and families out term by term, with a fresh symbol for each entry of a variable or a parameter."""

    def __init__(self, problem: Specification) -> None:
        self.problem, self.is_real = problem, not problem.traits.is_complex or None
        self.variables = {
            (name, place): sp.Dummy(real=self.is_real)
            for name, shape in problem.layout.shapes.items()
            for place in np.ndindex(shape)
        }
        self.unknowns = list(self.variables.values())
        self.parameters: dict[tuple[str, tuple[int, ...]], sp.Symbol] = {}
        self._budget = WORK_LIMIT // len(self.unknowns)

    def terms(self) -> list[list[sp.Expr]]:
        """The rows, grouped as a loss takes them. A complex residual is two."""
        problem = self.problem
        terms = [
            [(place, self._formula(problem.expressions[place], indices)) for place, indices in term]
            for term in written_out(problem.parts, lambda end, indices: int(sp.floor(self._formula(end, indices))))
        ]
        rows = (row for term in terms for row in term) if problem.splits_complex else ()
        split = {place for place, row in rows if self._is_complex(row)}
        return [[part for place, row in term for part in _parts(row, place in split)] for term in terms]

    def _is_complex(self, row: sp.Expr) -> bool:
        has_complex = row.has(sp.I, *(symbol for symbol in self.parameters.values() if not symbol.is_real))
        return has_complex and sp.im(row) != 0

    def _formula(self, expr: sp.Basic, indices: Indices) -> sp.Expr:
        # Every visit has a key of its own: sympy will treat the result as a tree, so its size as one is what counts.
        visits = iter(range(2**62))
        result = memoised(self._steps, key=lambda task: next(visits))(
            (expr, {index: sp.Integer(k) for index, k in indices.items()})
        ).doit()
        for part in result.atoms(*_NOT_SMOOTH):
            if not part.free_symbols.isdisjoint(self.unknowns):
                raise refusal(f"{type(part).__name__} is not smooth")
        return result

    def entry(self, name: str, place: tuple[int, ...]) -> sp.Expr:
        if name in self.problem.sizes:
            return sp.sympify(np.asarray(self.problem.sizes[name])[place].item())
        if (name, place) in self.variables:
            return self.variables[name, place]
        is_real = None if np.iscomplexobj(self.problem.parameters[name]) else True
        return self.parameters.setdefault((name, place), sp.Dummy(real=is_real))

    def _steps(self, task: tuple[sp.Basic, Mapping[sp.Basic, sp.Integer]]) -> Steps:
        expr, indices = task
        expr = unwrapped(expr)
        self._budget -= 1
        if self._budget < 0:
            raise refusal("it is too large when written out")
        if isinstance(expr, sp.Symbol):
            return indices[expr] if expr in indices else self.entry(expr.name, ())
        if isinstance(expr, sp.Float):
            return sp.Float(expr, 20)  # lambdify prints as many digits as a number has, and 15 lose the last bits
        if isinstance(expr, sp.Indexed | MatrixElement) and hasattr(expr.args[0], "name"):
            place = yield from each((index, indices) for index in expr.args[1:])
            return self.entry(expr.args[0].name, tuple(map(int, place)))
        if isinstance(expr, MatrixElement) and not isinstance(expr.parent, sp.MatrixBase):
            return (yield expand_element(*expr.args), indices)
        if isinstance(expr, MatrixElement):
            return (yield expr.parent[tuple((yield from each((index, indices) for index in expr.args[1:])))], indices)
        if isinstance(expr, sp.MatrixExpr):
            raise refusal("it has a matrix expression")
        if isinstance(expr, sp.Piecewise):
            for pair in expr.args:  # a condition on indices alone is settled before its branch is read
                if (condition := (yield pair.cond, indices)) is sp.true:
                    return (yield pair.expr, indices)
                if condition is not sp.false:
                    break
        if isinstance(expr, sp.Sum | sp.Product):
            *inner, (index, low, high) = expr.limits
            body = expr.func(expr.function, *inner) if inner else expr.function
            low, high = yield from each([(low, indices), (high, indices)])
            terms = yield from each((body, {**indices, unwrapped(index): sp.Integer(k)}) for k in range(low, high + 1))
            return (sp.Add if isinstance(expr, sp.Sum) else sp.Mul)(*terms)
        return expr.func(*(yield from each((arg, indices) for arg in expr.args))) if expr.args else expr


def _parts(row: sp.Expr, is_split: bool) -> tuple[sp.Expr, ...]:
    return row.as_real_imag() if is_split else (row,)


def refusal(reason: str) -> ProblemError:
    return ProblemError(f"the lambdify backend is for small, smooth formulas, and not for this one: {reason}")
