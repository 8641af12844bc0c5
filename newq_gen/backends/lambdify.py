"""sympy's own ``diff`` and ``lambdify``: slow, and so independent of the graph that it serves as a cross-check."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..errors import ProblemError
from ..kinds import KINDS
from ..problem.losses import rho
from ..problem.specification import Specification
from ..runtime.kernels import Functions, bound_functions, modulus_functions, real_functions
from .written_out import Writer, refusal

VARIABLE_LIMIT = 40
_WITH_KINKS = "lifted smooth_value smooth_gradient smooth_rounding constraints constraints_values lagrangian"


class LambdifyBackend:
    """It pickles as the formulas of the derivatives. A function has second ones only if it ``is_curved``."""

    def __init__(self, problem: Specification, integers: list[str], is_curved: bool = False) -> None:
        self.kind, self.columns, self.scale, sigma = problem.kind, problem.columns, problem.scale, problem.sigma_name
        if integers:
            raise refusal(f"{integers[0]} is a parameter that indexes an array or limits a sum")
        if problem.layout.size > VARIABLE_LIMIT:
            raise refusal(f"it has more than {VARIABLE_LIMIT} variables")
        writer, z = Writer(problem), sp.Dummy()
        try:
            groups, unknowns = writer.terms(), writer.unknowns
            rows = [row for group in groups for row in group]
            rows = list(problem.traits.terms(rows, writer.entry(sigma, ()) if sigma else 1))
            first = [[row.diff(a) for a in unknowns] for row in rows]
            bent = first if problem.traits.solve or is_curved else []
            second = [[row[i].diff(b) for i in range(len(row)) for b in unknowns[i:]] for row in bent]
            self.inputs, self.arguments = list(writer.parameters), [unknowns, list(writer.parameters.values())]
            self.formulas = [rows], [rows, first, second]
            self.loss = problem.loss and (z, [rho(problem.loss, z).diff(z, order) for order in range(3)])
            self.lengths = list(map(len, groups))
            has_rows = problem.constraints.stated and Writer(problem.constraints_alone()).terms()
            self._lambdify()
            with np.errstate(all="ignore"):
                _Evaluation(self, problem.parameters).rows(np.ones(len(unknowns)))
        except ProblemError:
            raise
        except Exception as error:  # sympy fails in many ways on what it cannot print or differentiate
            raise refusal(f"sympy stopped with {type(error).__name__}: {str(error).splitlines()[0]:.200}") from error
        self.constraints = LambdifyBackend(problem.constraints_alone(), [], is_curved=True) if has_rows else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("by_order", "rho")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lambdify()

    def functions(self, values: Mapping[str, np.ndarray], generated: Functions) -> Functions:
        """The bounds on rounding, and a programme with lifted kinks, are the graph's, as sympy has neither."""
        kind, at = KINDS[self.kind], _Evaluation(self, values)
        own: dict[str, Callable[..., Any]] = {"value": at.value, "derivatives": at.derivatives} if kind.solve else {}
        if kind.is_function or self.loss:
            own |= {"outputs": at.rows, "outputs_values": at.row_values}
        if self.loss:
            own |= {"residuals": at.weighted_rows, "residuals_values": lambda x: at.weighted_rows(x)[0]}
        elif kind.is_least_squares:
            own |= {"residuals": at.rows, "residuals_values": at.row_values}
        if self.constraints:
            rows = _Evaluation(self.constraints, values)
            own |= {"gradient": lambda x: at.derivatives(x)[:2], "lagrangian": functools.partial(_lagrangian, at, rows)}
            own |= {"constraints": rows.rows, "constraints_values": rows.row_values}
        quiet = bound_functions({name: lambda _, made=made: made for name, made in own.items()}, {})
        if kind.is_function:
            return quiet
        borrowed = {"rounding", "constraints_rounding", *(_WITH_KINKS.split() if "lifted" in generated else ())}
        graphs = {name: generated[name] for name in generated.keys() & borrowed}
        return (modulus_functions if kind.is_complex else real_functions)({**quiet, **graphs})

    def _lambdify(self) -> None:
        self.by_order = [
            sp.lambdify(self.arguments, sp.flatten(formulas), ["scipy", "numpy"], cse=True)
            for formulas in self.formulas
        ]
        if self.loss:
            self.rho = sp.lambdify(*self.loss, "numpy")


class _Evaluation:
    """The formulas at one set of parameter values. There is a row for each formula in each row of the data."""

    def __init__(self, backend: LambdifyBackend, values: Mapping[str, np.ndarray]) -> None:
        self._backend, self._kind, columns = backend, KINDS[backend.kind], backend.columns
        self._inputs = [values[name][(slice(None),) * (name in columns) + place] for name, place in backend.inputs]
        self._repeats, self._size = len(values[columns[0]]) if columns else 1, len(backend.arguments[0])
        self._weight = 1 / self._repeats if self._kind.is_mean else 1
        self._firsts = np.cumsum([0, *backend.lengths[:-1]])  # of the rows of each term of a loss

    def row_values(self, x: np.ndarray) -> np.ndarray:
        return self._evaluated(0, x)[0][:, 0]

    def rows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, first, _ = self._evaluated(1, x)
        return rows[:, 0], first

    def value(self, x: np.ndarray) -> float:
        return self._total(self.row_values(x))

    def derivatives(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        column, first, second = self._evaluated(1, x)
        rows, size = column[:, 0], self._size
        adjoints, squares = np.full(len(rows), self._weight, float), np.zeros((size, size))
        if self._backend.loss:
            _, _, slope, bend = self._loss(rows)
            halves = np.add.reduceat(column * first, self._firsts)  # of the gradient of each term's squared length
            slope = np.repeat(slope, self._backend.lengths)
            adjoints = 2 * slope * rows
            squares = 2 * (slope * first.T) @ first + 4 * (bend * halves.T) @ halves / self._backend.scale**2
        elif self._kind.is_least_squares:
            adjoints, squares = 2 * rows, 2 * first.T @ first
        return self._total(rows), adjoints @ first, self._symmetric(adjoints @ second) + squares

    def weighted_sum(self, x: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        column, first, second = self._evaluated(1, x)
        return weights @ column[:, 0], weights @ first, self._symmetric(weights @ second)

    def _symmetric(self, entries: np.ndarray) -> np.ndarray:
        upper = np.zeros((self._size, self._size), entries.dtype)
        upper[np.triu_indices(self._size)] = entries
        return upper + np.triu(upper, 1).T

    def weighted_rows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each term's rows times w = √(ρ(z)/z), and their Jacobian."""
        (rows, first), lengths = self.rows(x), self._backend.lengths
        z, value, slope, _ = self._loss(rows)
        weight = np.where(z == 0, 1, np.sqrt(value / z))
        growth = np.where(z == 0, 0, (slope - weight**2) / (weight * z * self._backend.scale**2))
        gradients = growth[:, None] * np.add.reduceat(rows[:, None] * first, self._firsts)  # of the weights
        weight = np.repeat(weight, lengths)
        return weight * rows, weight[:, None] * first + rows[:, None] * np.repeat(gradients, lengths, axis=0)

    def _total(self, rows: np.ndarray) -> float:
        if self._backend.loss:
            return np.sum(self._loss(rows)[1]) * self._backend.scale**2
        return np.sum(rows ** (1 + self._kind.is_least_squares)) * self._weight

    def _loss(self, rows: np.ndarray) -> list[np.ndarray]:
        """For each term, z and then ρ, ρ' and ρ'' there."""
        z = np.add.reduceat(rows**2, self._firsts) / self._backend.scale**2
        return [z, *self._backend.rho(z)]

    def _evaluated(self, order: int, x: np.ndarray) -> list[np.ndarray]:
        """An array for each order of derivative."""
        count, repeats = len(self._backend.formulas[0][0]), self._repeats
        flat = np.array([np.broadcast_to(entry, repeats) for entry in self._backend.by_order[order](x, self._inputs)])
        if not self._kind.is_complex:
            flat = np.where(abs(flat.imag) > 1e-10 * abs(flat.real), np.nan, flat.real)
        parts = np.split(flat, [count, count * (1 + self._size)])[: 1 + 2 * order]
        lengths = [len(part) // count for part in parts]
        return [
            part.reshape(count, length, repeats).transpose(0, 2, 1).reshape(count * repeats, length)
            for part, length in zip(parts, lengths, strict=True)
        ]


def _lagrangian(objective: _Evaluation, rows: _Evaluation, x: np.ndarray, weights: np.ndarray) -> tuple[Any, ...]:
    parts = zip(objective.derivatives(x), rows.weighted_sum(x, weights[:-1]), strict=True)
    return tuple(weights[-1] * own + added for own, added in parts)
