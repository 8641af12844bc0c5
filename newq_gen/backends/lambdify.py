"""sympy's own ``diff`` and ``lambdify``: slow, and so independent of the graph that it serves as a cross-check."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ProblemError
from ..graph.recursion import Steps, each, memoised
from ..kinds import KINDS
from ..problem.problem import Problem
from ..problem.symbols import unwrapped
from ..runtime.kernels import Functions, bound_functions, modulus_functions, real_functions

VARIABLE_LIMIT = 40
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


class LambdifyBackend:
    """It pickles as the formulas of the derivatives."""

    def __init__(self, problem: Problem, integers: list[str]) -> None:
        self._kind, self.columns, sigma = problem.kind, problem.columns, problem.sigma_name
        if integers:
            raise _refusal(f"{integers[0]} is a parameter that indexes an array or limits a sum")
        if problem.layout.size > VARIABLE_LIMIT:
            raise _refusal(f"it has more than {VARIABLE_LIMIT} variables")
        writer = _Writer(problem)
        try:
            sides = list(map(writer.written_out, problem.expressions))
            terms = list(problem.traits.terms(sides, writer.entry(sigma, ()) if sigma else 1))
            unknowns = writer.unknowns
            first = [[term.diff(a) for a in unknowns] for term in terms]
            second = [[row[i].diff(b) for i in range(len(row)) for b in unknowns[i:]] for row in first]
            self.inputs, self.arguments = list(writer.parameters), [unknowns, list(writer.parameters.values())]
            self.formulas = [terms], [terms, first, second]
            self._lambdify()
            self.functions(problem.parameters, {"rounding": np.zeros_like})["derivatives"](np.ones(problem.layout.size))
        except ProblemError:
            raise
        except Exception as error:  # sympy fails in many ways on what it cannot print or differentiate
            raise _refusal(f"sympy stopped with {type(error).__name__}: {str(error).splitlines()[0]:.200}") from error

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_functions"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lambdify()

    def functions(self, values: Mapping[str, np.ndarray], generated: Functions) -> Functions:
        """The bounds on rounding are the graph's, as sympy has none."""
        kind = KINDS[self._kind]
        inputs = [values[name][(slice(None),) * (name in self.columns) + place] for name, place in self.inputs]
        rows, size = len(values[self.columns[0]]) if self.columns else 1, len(self.arguments[0])
        is_squared, weight = kind.is_least_squares, 1 / rows if kind.is_mean else 1

        def evaluated(order: int, x: np.ndarray) -> list[np.ndarray]:
            """For each order of derivative, an array with one row for each term in each row of the data."""
            flat = np.array([np.broadcast_to(entry, rows) for entry in self._functions[order](x, inputs)])
            flat = flat if kind.is_complex else np.where(abs(flat.imag) > 1e-10 * abs(flat.real), np.nan, flat.real)
            count = len(self.formulas[0][0])
            parts = np.split(flat, [count, count * (1 + size)])[: 1 + 2 * order]
            return [part.reshape(count, -1, rows).transpose(0, 2, 1).reshape(count * rows, -1) for part in parts]

        def value(x: np.ndarray) -> float:
            return np.sum(evaluated(0, x)[0] ** (1 + is_squared)) * weight

        def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            terms, first, second = evaluated(1, x)
            adjoints = 2 * terms[:, 0] if is_squared else np.full(len(terms), weight, float)
            upper = np.zeros((size, size), terms.dtype)
            upper[np.triu_indices(size)] = adjoints @ second
            hessian = upper + np.triu(upper, 1).T + (2 * first.T @ first if is_squared else 0)
            return np.sum(terms ** (1 + is_squared)) * weight, adjoints @ first, hessian

        def residuals(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            with np.errstate(all="ignore"):
                terms, first, _ = evaluated(1, x)
            return terms[:, 0], first

        own = {"value": value, "derivatives": derivatives}
        own |= {"residuals": residuals, "residuals_values": lambda x: evaluated(0, x)[0][:, 0]} if is_squared else {}
        quiet = bound_functions({name: lambda _, made=made: made for name, made in own.items()}, {})
        return (modulus_functions if kind.is_complex else real_functions)({**quiet, "rounding": generated["rounding"]})

    def _lambdify(self) -> None:
        self._functions = [
            sp.lambdify(self.arguments, sp.flatten(formulas), ["scipy", "numpy"], cse=True)
            for formulas in self.formulas
        ]


class _Writer:
    """Writes sums out term by term, with a fresh symbol for each entry of a variable or a parameter."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.is_real = problem, not problem.traits.is_complex or None
        self.variables = {
            (name, place): sp.Dummy(real=self.is_real)
            for name, shape in problem.layout.shapes.items()
            for place in np.ndindex(shape)
        }
        self.unknowns = list(self.variables.values())
        self.parameters: dict[tuple[str, tuple[int, ...]], sp.Symbol] = {}
        self._budget = WORK_LIMIT // len(self.unknowns)

    def written_out(self, expr: sp.Basic) -> sp.Expr:
        # Every visit has a key of its own: sympy will treat the result as a tree, so its size as one is what counts.
        visits = iter(range(2**62))
        result = memoised(self._steps, key=lambda task: next(visits))((expr, {})).doit()
        for part in result.atoms(*_NOT_SMOOTH):
            if not part.free_symbols.isdisjoint(self.unknowns):
                raise _refusal(f"{type(part).__name__} is not smooth")
        return result

    def entry(self, name: str, place: tuple[int, ...]) -> sp.Expr:
        if name in self.problem.sizes:
            return sp.Integer(self.problem.sizes[name])
        if (name, place) in self.variables:
            return self.variables[name, place]
        is_real = None if np.iscomplexobj(self.problem.parameters[name]) else True
        return self.parameters.setdefault((name, place), sp.Dummy(real=is_real))

    def _steps(self, task: tuple[sp.Basic, dict[sp.Basic, sp.Integer]]) -> Steps:
        expr, indices = task
        expr = unwrapped(expr)
        self._budget -= 1
        if self._budget < 0:
            raise _refusal("it is too large when written out")
        if isinstance(expr, sp.Symbol):
            return indices[expr] if expr in indices else self.entry(expr.name, ())
        if isinstance(expr, sp.Float):
            return sp.Float(expr, 20)  # lambdify prints as many digits as a number has, and 15 lose the last bits
        if isinstance(expr, sp.Indexed | MatrixElement) and hasattr(expr.args[0], "name"):
            place = yield from each((index, indices) for index in expr.args[1:])
            return self.entry(expr.args[0].name, tuple(map(int, place)))
        if isinstance(expr, sp.MatrixExpr):
            raise _refusal("it has a matrix expression")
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


def _refusal(reason: str) -> ProblemError:
    return ProblemError(f"the lambdify backend is for small, smooth formulas, and not for this one: {reason}")
