"""``Problem``: a formula, with the roles of its symbols settled and checked."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..layout import ByName, listing, name_of
from ..result import for_console
from ..runtime.overrides import Bounds
from ..runtime.parameters import Parameters, TableParameters
from ..runtime.rows import complete_rows, require_rows
from ..runtime.sampling import Sampler
from . import arguments
from .arguments import Definitions, Formula, Starts, Variables
from .columns import NewData, column_name, load_columns
from .families import scopes
from .losses import read_loss
from .reader import Reader
from .specification import Specification
from .symbols import find_usage, natural_order, shape_of


class Problem(Specification):
    """An objective to minimise. The class methods make the other kinds of problem.

    ``objective`` is a sympy expression or a formula string. ``variables`` defaults to the keys of ``start``, or else
    to every symbol that is no parameter. ``start`` is a mapping or a flat sequence, or a list of those.
    ``parameters`` maps the symbols that are not optimised to their default values, and ``bounds`` maps variables to
    ``(low, high)``. Every mapping takes symbols or their names as keys. ``where`` defines named quantities, in any
    order, as in ``["k = A*exp(-E/T)"]``.

    ``constraints`` is a list, or a mapping from a label. Each is an ``Eq``, an inequality, a string such as
    ``"0 <= x*y <= 2"``, an ``Eq`` of matrices, or a family of those.
    """

    # A fit's columns as they were given, if any has a gap, and the labels of their rows, if they came from pandas.
    with_gaps: Mapping[str, np.ndarray] | None = None
    labels: np.ndarray | None = None
    equalities: int = 0  # among a fit's constraints, up to the number of its unknowns

    def __init__(
        self,
        objective: Formula,
        variables: Variables | None = None,
        *,
        start: Starts | None = None,
        parameters: ByName | None = None,
        bounds: Bounds | None = None,
        constraints: object = None,
        where: Definitions | None = None,
        name: str | None = None,
    ) -> None:
        reader = self._reader(objective, constraints, parameters, where)
        usage = self._begin("minimize", [_objective(reader, objective)], reader, name)
        self._settle(usage, variables, start, parameters, bounds)

    @classmethod
    def equations(
        cls,
        equations: object,
        variables: Variables | None = None,
        *,
        start: Starts | None = None,
        parameters: ByName | None = None,
        bounds: Bounds | None = None,
        where: Definitions | None = None,
        name: str | None = None,
    ) -> Problem:
        """A system to solve. An equation is an ``Eq``, a string, an expression that is to be zero, or a family."""
        self = cls.__new__(cls)
        usage, _ = self._begin_rows("equations", equations, parameters, where, name)
        self._settle(usage, variables, start, parameters, bounds)
        return self

    @classmethod
    def least_squares(
        cls,
        residuals: object,
        variables: Variables | None = None,
        *,
        start: Starts | None = None,
        parameters: ByName | None = None,
        bounds: Bounds | None = None,
        constraints: object = None,
        where: Definitions | None = None,
        loss: str | None = None,
        scale: float = 1,
        name: str | None = None,
    ) -> Problem:
        """The least sum of squares of ``residuals``: expressions, families, and ``Eq``s for left minus right.

        With a ``loss`` ρ, a term is scale² ρ(r²/scale²). Where a residual is complex, or a family's item is a list,
        r² is its whole squared length.
        """
        self = cls.__new__(cls)
        self.loss, self.scale = read_loss(loss, scale)
        usage, _ = self._begin_rows("least_squares", residuals, parameters, where, name, constraints)
        self._settle(usage, variables, start, parameters, bounds)
        return self

    @classmethod
    def roots(
        cls,
        function: Formula,
        variable: Formula | None = None,
        *,
        start: Starts | None = None,
        parameters: ByName | None = None,
        where: Definitions | None = None,
        name: str | None = None,
    ) -> Problem:
        """A complex root of a holomorphic function of one variable."""
        self = cls.__new__(cls)
        reader = Reader(function, where)
        usage = self._begin("roots", [reader.difference(function, "the function")], reader, name)
        self._settle(usage, variable, start, parameters, None)
        return self

    @classmethod
    def fit(
        cls,
        relation: Formula,
        data: object,
        *,
        start: Starts,
        sigma: str | ArrayLike | None = None,
        parameters: ByName | None = None,
        bounds: Bounds | None = None,
        constraints: object = None,
        where: Definitions | None = None,
        name: str | None = None,
    ) -> Problem:
        """A least-squares fit of ``relation``, such as ``"y = a*exp(-b*t)"``, to a table's columns.

        ``data`` is a mapping of columns, a data frame, a path or a ``Table``. ``sigma`` is the absolute standard
        deviation of each response: a number, an array or a column's name.
        """
        self = cls.__new__(cls)
        reader = self._reader(relation, constraints, parameters, where)
        left, right = reader.sides(relation, "the relation")
        usage = self._begin("fit", [left, sp.S.Zero if right is None else right], reader, name)
        others = usage.symbols.keys() - arguments.by_name(parameters, "parameters").keys() - usage.sizes
        if (unknowns := arguments.first_mapping(start)) is not None:
            names = others - set(map(name_of, unknowns))
        elif isinstance(data, str | os.PathLike) or not hasattr(data, "keys"):
            raise ProblemError("the start of this fit must map each unknown to a number, as in {'a': 1, 'b': 1}")
        else:
            names = others & set(map(name_of, data.keys()))
        if self.constraints.stated:
            names = self._apart_from_constraints(names, data)
        self.columns = tuple(sorted(names, key=natural_order))
        if not names:
            raise ProblemError("the relation uses no column of the data")
        if arrays := [name for name in self.columns if shape_of(usage.symbols[name]) != ()]:
            raise ProblemError(f"{listing(arrays)} is an array, so it cannot be a column; give it among the parameters")
        self._settle(usage, None, start, parameters, bounds)
        given = load_columns(data, self.columns, sigma)
        sigma_name = column_name(sigma)
        columns, deviations = complete_rows(given.by_name, given.sigma, sigma_name or "sigma")
        self.parameters |= columns
        if deviations is not None:
            self._add_sigma(sigma_name, deviations)
        rows, self.labels = len(columns[self.columns[0]]), given.labels
        if rows < len(given.by_name[self.columns[0]]):
            self.with_gaps = {name: np.asarray(given.by_name.get(name, given.sigma)) for name in self.columns}
        self.equalities = self.constraints.count_equalities(self.sizes, self.layout.size)
        require_rows(rows, self._free_unknowns, None)
        return self

    @classmethod
    def expectation(
        cls,
        objective: Formula,
        distributions: Mapping[Any, Any],
        variables: Variables | None = None,
        *,
        batch: int,
        start: Starts | None = None,
        parameters: ByName | None = None,
        where: Definitions | None = None,
        name: str | None = None,
    ) -> Problem:
        """The mean of ``objective`` over random symbols, each with a frozen ``scipy.stats`` distribution.

        Every step sees a fresh batch of ``batch`` samples.
        """
        self = cls.__new__(cls)
        reader = Reader(objective, where)
        usage = self._begin("expectation", [_objective(reader, objective)], reader, name)
        named = arguments.by_name(distributions, "distributions")
        if not named:
            raise ProblemError("an expectation needs at least one random symbol among its distributions")
        if twice := named.keys() & arguments.by_name(parameters, "parameters").keys():
            raise ProblemError(f"{listing(sorted(twice))} cannot be both random and a parameter")
        random = [arguments.resolve(key, usage, "the random symbol") for key in distributions]
        self.columns = tuple(named)
        self._settle(usage, variables, start, parameters, None)
        shapes = {symbol.name: arguments.concrete_shape(symbol, self.sizes, None) for symbol in random}
        self.sampler = Sampler(named, shapes, batch)
        self.parameters |= self.sampler.draw(np.random.default_rng(0))
        return self

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        return for_console(f"<Problem{title}: {self.kind}, in {listing(self.layout.shapes)}>")

    @property
    def _free_unknowns(self) -> int:
        free = self.layout.size if self.bounds is None else int(np.sum(self.bounds[0] < self.bounds[1]))
        return max(free - self.equalities, 0)

    def _apart_from_constraints(self, names: set[str], data: object) -> set[str]:
        """Those of ``names`` that are columns. Any that only a constraint reads is left for ``_settle`` to miss."""
        columns = names & find_usage(self.expressions).symbols.keys()
        known = columns | (names & set(map(name_of, data.keys() if hasattr(data, "keys") else ())))
        places = [
            (self.constraints.expressions[k], bound)
            for k, bound in scopes(self.constraints.parts)
            if isinstance(k, int)
        ]
        read = find_usage([each for each, _ in places], [bound for _, bound in places]).symbols.keys()
        if both := sorted(known & read, key=natural_order):
            raise ProblemError(
                f"a constraint reads {listing(both)}, which this fit takes for a column of the data; a constraint can "
                "read only unknowns and parameters, so give an array under another name, and use each"
            )
        return columns

    def _add_sigma(self, column: str | None, deviations: np.ndarray) -> None:
        name = column or "sigma"
        while name in self.symbols and column not in self.columns:
            name += "_y"
        self.sigma_name, self.parameters[name] = name, deviations
        if deviations.ndim and name not in self.columns:
            self.columns += (name,)

    def parameter_table(self, integers: Sequence[str] = ()) -> Parameters:
        if not self.traits.has_data:
            return super().parameter_table(integers)
        free = self._free_unknowns
        read = NewData(self.columns, self.parameters, self.with_gaps or {}, self.labels)
        return TableParameters(self.parameters, integers, self.sizes, self.columns, self.sigma_name, free, read)

    def replaced(
        self,
        start: Starts | None = None,
        parameters: ByName | None = None,
        bounds: Bounds | None = None,
        name: str | None = None,
    ) -> Problem:
        other = super().replaced(start, parameters, bounds, name)
        if parameters is not None and any(
            not np.array_equal(other.parameters[name], self.parameters[name]) for name in self.columns
        ):
            other.with_gaps = other.labels = None
        return other


def _objective(reader: Reader, formula: Formula) -> sp.Expr:
    left, right = reader.sides(formula, "the objective")
    if right is not None:
        raise ProblemError("the objective is an equation; to solve it, use Problem.equations or Problem.roots")
    return left
