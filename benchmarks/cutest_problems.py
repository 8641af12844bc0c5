"""Small CUTEst problems, and a judge of their solutions that relies on no solver.

The collection is that of Gould, Orban and Toint, as read from Gratton and Toint's S2MPJ. A problem is stored as a list
of nodes, numbered after its variables: each is a number, or the name of a sympy class with its arguments' numbers.
"""

import functools
import json
import lzma
import operator
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import optimize, special

import newq_gen as nq

FILE = Path(__file__).resolve().parents[2] / "shared" / "reference" / "cutest.json.xz"
_COMPLEX_STEP = 1e-40
# Relative: the violation and the excess over the best known value, the slope, and the distance at which a bound holds.
_FEASIBLE, _AS_LOW, _STATIONARY, _AT_BOUND = 1e-6, 1e-6, 1e-5, 1e-3
_OPEN_SIDES = {"lower": -np.inf, "upper": np.inf, "row_lower": -np.inf, "row_upper": np.inf}
_COMPARISONS = {
    "Equality": operator.eq,
    "LessThan": operator.le,
    "GreaterThan": operator.ge,
    "StrictLessThan": operator.lt,
    "StrictGreaterThan": operator.gt,
}
Functions = Mapping[str, Callable[..., Any]]


class Case(NamedTuple):
    kind: str
    nodes: list[Any]
    objective: int
    rows: list[int]  # the left sides of the equations or constraints
    start: list[float]
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    best: float | None
    is_unbounded: bool
    no_minimum_at: float | None  # the value at a stationary point that is known to be no minimum

    def evaluate(self, x: Sequence[Any], functions: Functions, number: Callable[[float], Any]) -> tuple[Any, list[Any]]:
        """The objective and the rows."""
        values = list(x)
        for node in self.nodes:
            is_call = isinstance(node, list)
            values.append(functions[node[0]](*(values[k] for k in node[1:])) if is_call else number(node))
        return values[self.objective], [values[k] for k in self.rows]

    def problem(self) -> nq.Problem:
        x = sp.symbols(f"x0:{len(self.start)}", real=True)
        functions = {name: getattr(sp, name, None) for name in _COMPLEX}
        functions |= {"ExprCondPair": sp.Tuple, "BooleanTrue": lambda: sp.true}
        objective, rows = self.evaluate(x, functions, sp.sympify)
        bounds = {v: sides for v, *sides in zip(x, self.lower, self.upper, strict=True) if np.isfinite(sides).any()}
        if self.kind == "system":
            residuals = [row - side for row, side in zip(rows, self.row_lower.tolist(), strict=True)]
            return nq.Problem.equations(residuals, x, start=self.start, bounds=bounds or None)
        constraints = [
            relation(row, side, evaluate=False)
            for row, low, high in zip(rows, self.row_lower.tolist(), self.row_upper.tolist(), strict=True)
            for relation, side in ([(sp.Eq, low)] if low == high else [(sp.Ge, low), (sp.Le, high)])
            if row.free_symbols and np.isfinite(side)
        ]
        return nq.Problem(objective, x, start=self.start, bounds=bounds or None, constraints=constraints or None)

    def is_solved_at(self, x: np.ndarray) -> bool:
        """The bounds and the rows hold; and the point is stationary, or as low as the best that is known."""
        objective, rows = self.evaluate(x[:, None] + 1j * _COMPLEX_STEP * np.eye(len(x)), _COMPLEX, float)
        objective, *rows = (np.broadcast_to(part, x.shape) for part in (objective, *rows))
        levels = np.r_[x, [row[0].real for row in rows]]
        slopes = np.nan_to_num(np.vstack([np.eye(len(x)), *(row.imag / _COMPLEX_STEP for row in rows)]))
        lower, upper = np.r_[self.lower, self.row_lower], np.r_[self.upper, self.row_upper]
        sizes = np.maximum(1, _FEASIBLE * abs(slopes) @ abs(x))
        if self.is_unbounded or not (abs(np.clip(levels, lower, upper) - levels) <= _FEASIBLE * sizes).all():
            return False
        if self.kind == "system":
            return True
        value, gradient = objective[0].real, objective.imag / _COMPLEX_STEP
        if self.no_minimum_at is not None and abs(value - self.no_minimum_at) < 1e-8:
            return False
        if self.best is not None and value <= self.best + _AS_LOW * max(1, abs(self.best)):
            return True
        if not np.isfinite(gradient).all():
            return False
        # What is left of the gradient by the best multipliers of the right signs.
        near, units = _AT_BOUND * np.maximum(1, abs(levels)), np.clip(abs(x), 1e-3, 1)
        normals = np.vstack([0 * x, slopes[levels - lower <= near], -slopes[upper - levels <= near]])
        slope = optimize.nnls((normals * units).T, gradient * units, maxiter=100 * normals.size)[1]
        return bool(slope <= _STATIONARY * max(1, abs(value), abs(gradient).max()))


def read_cases(kind: str) -> dict[str, Case]:
    """Those that are "plain", with bounds at most, "constrained", or a "system" of equations."""
    with lzma.open(FILE) as file:
        stored = {name: case for name, case in json.load(file).items() if case["kind"] == kind}
    return {
        name: Case(
            *(case[key] for key in ("kind", "nodes", "objective", "rows", "start")),
            *(np.nan_to_num(np.array(case[key], float), nan=side) for key, side in _OPEN_SIDES.items()),
            *(case[key] for key in ("best", "is_unbounded", "no_minimum_at")),
        )
        for name, case in stored.items()
    }


def casadi_functions(casadi: ModuleType) -> Functions:
    same = "exp", "log", "sin", "cos", "tan", "tanh", "cosh", "atan", "asin", "acos", "atan2", "erf", "sign"
    return {
        **_ARITHMETIC,
        **_COMPARISONS,
        **{name: getattr(casadi, name) for name in same},
        "Pow": casadi.power,
        "Abs": casadi.fabs,
        "Max": _folded(casadi.fmax),
        "Min": _folded(casadi.fmin),
        "Piecewise": lambda *pairs: functools.reduce(
            lambda rest, pair: casadi.if_else(pair[1], pair[0], rest), pairs[::-1], np.nan
        ),
    }


def _folded(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: functools.reduce(operation, values)


def _on_real_parts(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*map(np.real, arguments))


_ARITHMETIC: Functions = {
    "Add": _folded(operator.add),
    "Mul": _folded(operator.mul),
    "Rational": operator.truediv,
    "ExprCondPair": lambda *pair: pair,
    "BooleanTrue": lambda: True,
}
# For derivatives by the complex step.
_COMPLEX: Functions = {
    **_ARITHMETIC,
    **{name: _on_real_parts(compare) for name, compare in _COMPARISONS.items()},
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "tanh", "cosh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "Pow": lambda base, power: np.power(base + 0j, power),
    "erf": special.erf,
    "atan2": lambda y, x: np.arctan2(y.real, x.real) + 1j * (x.real * y.imag - y.real * x.imag) / abs(x * x + y * y),
    "Abs": lambda v: np.where(v.real < 0, -v, v),
    "sign": _on_real_parts(np.sign),
    "Max": _folded(lambda a, b: np.where(a.real > b.real, a, b)),
    "Min": _folded(lambda a, b: np.where(a.real < b.real, a, b)),
    "Piecewise": lambda *pairs: next((value for value, holds in pairs if np.all(holds)), np.nan),
}
