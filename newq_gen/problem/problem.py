"""``Problem``: a formula, with the roles of its symbols settled and checked."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..kinds import KINDS, ProblemKind
from ..layout import ByName, Layout, as_numbers, listing, name_of
from ..result import for_console
from ..runtime.parameters import Parameters, TableParameters, shaped
from ..runtime.rows import complete_rows, require_rows
from ..runtime.sampling import Sampler
from . import arguments
from .arguments import Bounds, Formula, Starts, Variables
from .columns import NewData, column_name, load_columns
from .dynamic import with_symbols_for_functions
from .flat import flattened, unflattened
from .portable import portable
from .symbols import Usage, find_usage, is_named, natural_order, shape_of
from .unfold import unfolded


class Problem:
    """An objective to minimise. ``equations``, ``roots``, ``fit`` and ``expectation`` make the other kinds.

    ``objective`` is a sympy expression or a formula string. ``variables`` defaults to the keys of ``start``, or else
    to every symbol that is no parameter. ``start`` is a mapping or a flat sequence, or a list of those.
    ``parameters`` maps the symbols that are not optimised to their default values, and ``bounds`` maps variables to
    ``(low, high)``. Every mapping takes symbols or their names as keys.
    """

    kind: str
    name: str | None
    # The objective, the function, each equation's left minus right side, or a fit's response and model.
    expressions: tuple[sp.Expr, ...]
    symbols: dict[str, sp.Basic]
    layout: Layout
    starts: list[np.ndarray]
    bounds: tuple[np.ndarray, np.ndarray] | None
    parameters: dict[str, np.ndarray]
    sizes: dict[str, int]  # symbols in shapes, which are fixed
    columns: tuple[str, ...] = ()  # parameters with one entry per row of a fit, or per sample of a batch
    sigma_name: str | None = None
    # A fit's columns as they were given, if any has a gap, and the labels of their rows, if they came from pandas.
    with_gaps: Mapping[str, np.ndarray] | None = None
    labels: np.ndarray | None = None
    sampler: Sampler | None = None

    def __init__(
        self,
        objective: Formula,
        variables: Variables | None = None,
        *,
        start: Starts | None = None,
        parameters: ByName | None = None,
        bounds: Bounds | None = None,
        name: str | None = None,
    ) -> None:
        usage = self._begin("minimize", [_objective(objective)], name)
        self._settle(usage, variables, start, parameters, bounds)

    @classmethod
    def equations(
        cls,
        equations: Formula | Iterable[Formula],
        variables: Variables | None = None,
        *,
        start: Starts | None = None,
        parameters: ByName | None = None,
        bounds: Bounds | None = None,
        name: str | None = None,
    ) -> Problem:
        """A system to solve. Each equation is an ``Eq``, a formula string, or an expression that is to be zero."""
        self = cls.__new__(cls)
        residuals = [_difference(equation, "an equation") for equation in _listed(equations)]
        if not residuals:
            raise ProblemError("there are no equations")
        self._settle(self._begin("equations", residuals, name), variables, start, parameters, bounds)
        return self

    @classmethod
    def roots(
        cls,
        function: Formula,
        variable: Formula | None = None,
        *,
        start: Starts | None = None,
        parameters: ByName | None = None,
        name: str | None = None,
    ) -> Problem:
        """A complex root of a holomorphic function of one variable."""
        self = cls.__new__(cls)
        usage = self._begin("roots", [_difference(function, "the function")], name)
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
        name: str | None = None,
    ) -> Problem:
        """A least-squares fit of ``relation``, such as ``"y = a*exp(-b*t)"``, to a table's columns.

        ``data`` is a mapping of columns, a data frame, a path or a ``Table``. ``sigma`` is the absolute standard
        deviation of each response: a number, an array or a column's name.
        """
        self = cls.__new__(cls)
        left, right = arguments.as_sides(relation, "the relation")
        usage = self._begin("fit", [sp.S.Zero, left] if right is None else [left, right], name)
        others = usage.symbols.keys() - arguments.by_name(parameters, "parameters").keys() - usage.sizes
        if (unknowns := arguments.first_mapping(start)) is not None:
            names = others - set(map(name_of, unknowns))
        elif isinstance(data, str | os.PathLike) or not hasattr(data, "keys"):
            raise ProblemError("the start of this fit must map each unknown to a number, as in {'a': 1, 'b': 1}")
        else:
            names = others & set(map(name_of, data.keys()))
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
        require_rows(rows, self.layout.size, self.bounds)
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
        name: str | None = None,
    ) -> Problem:
        """The mean of ``objective`` over random symbols, each with a frozen ``scipy.stats`` distribution.

        Every step sees a fresh batch of ``batch`` samples.
        """
        self = cls.__new__(cls)
        usage = self._begin("expectation", [_objective(objective)], name)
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

    @property
    def traits(self) -> ProblemKind:
        return KINDS[self.kind]

    def __getstate__(self) -> object:
        state = dict(vars(self))
        state["flat_expressions"] = flattened(state.pop("expressions"))
        return portable(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first format holds ``expressions`` as sympy pickles them."""
        vars(self).update(state)
        if "flat_expressions" in state:
            self.expressions = unflattened(*vars(self).pop("flat_expressions"))

    def __copy__(self) -> Problem:
        other = type(self).__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        return for_console(f"<Problem{title}: {self.kind}, in {listing(self.layout.shapes)}>")

    def _begin(self, kind: str, expressions: Sequence[sp.Expr], name: str | None) -> Usage:
        if name is not None and not isinstance(name, str):
            raise ProblemError(f"a problem's name must be text, not {name!r:.60}")
        usage = find_usage(expressions)
        functions: dict[str, sp.Expr] = {}
        if usage.calls:
            expressions, functions = with_symbols_for_functions(expressions, usage)
            usage = find_usage(expressions)
        if usage.has_units:
            from .units import in_si

            expressions = in_si(expressions, are_sides=KINDS[kind].has_data)
            usage = find_usage(expressions)
        self.kind, self.expressions, self.name = kind, unfolded(expressions, usage), name
        if any(new is not old for new, old in zip(self.expressions, expressions, strict=True)):
            usage = find_usage(self.expressions)
        usage.functions = functions
        return usage

    def _settle(
        self,
        usage: Usage,
        variables: Variables | None,
        start: Starts | None,
        parameters: ByName | None,
        bounds: Bounds | None,
    ) -> None:
        given = arguments.by_name(parameters, "parameters")
        declared = {name_of(key): arguments.resolve(key, usage, "the parameter") for key in parameters or ()}
        values = {name: _parameter_value(name, value) for name, value in given.items()}
        listed = variables if isinstance(variables, list | tuple) else [variables]
        usage.sizes |= find_usage(filter(is_named, [*declared.values(), *listed])).sizes
        self.sizes = arguments.find_sizes(usage, values, usage.symbols | declared, start)
        unknowns = arguments.choose_variables(variables, start, usage, {*given, *self.sizes, *self.columns})
        is_complex = self.traits.is_complex
        if is_complex and (len(unknowns) > 1 or shape_of(unknowns[0]) != ()):
            raise ProblemError(
                f"roots needs a function of one scalar, not of {listing(symbol.name for symbol in unknowns)}; "
                "give the others as parameters, or use Problem.equations"
            )
        self.symbols = usage.symbols | declared | {symbol.name: symbol for symbol in unknowns}
        self.layout = arguments.make_layout(unknowns, self.sizes, start, is_complex)
        self.parameters = {}
        for name, value in values.items():
            if name not in self.sizes:
                value = shaped(name, value, arguments.concrete_shape(declared[name], self.sizes, value))
                self.parameters[name] = value.astype(
                    complex if is_complex and name not in usage.ordered else value.dtype
                )
        self.starts = arguments.read_starts(start, self.layout)
        self.bounds = arguments.read_bounds(bounds, self.layout)

    def _add_sigma(self, column: str | None, deviations: np.ndarray) -> None:
        name = column or "sigma"
        while name in self.symbols and column not in self.columns:
            name += "_y"
        self.sigma_name, self.parameters[name] = name, deviations
        if deviations.ndim and name not in self.columns:
            self.columns += (name,)

    def parameter_table(self, integers: Sequence[str] = ()) -> Parameters:
        """What checks new values; ``integers`` names the parameters that index or limit a loop."""
        if not self.traits.has_data:
            return Parameters(self.parameters, integers, self.sizes)
        free = self.layout.size if self.bounds is None else int(np.sum(self.bounds[0] < self.bounds[1]))
        read = NewData(self.columns, self.parameters, self.with_gaps or {}, self.labels)
        return TableParameters(self.parameters, integers, self.sizes, self.columns, self.sigma_name, free, read)

    def replaced(
        self,
        start: Starts | None = None,
        parameters: ByName | None = None,
        bounds: Bounds | None = None,
        name: str | None = None,
    ) -> Problem:
        """A copy with other starts, and with some defaults and bounds overridden."""
        other = copy.copy(self)
        other.name = name or self.name
        if start is not None:
            other.starts = arguments.read_starts(start, self.layout)
        if bounds is not None:
            if not self.traits.takes_bounds and bounds:
                raise ProblemError(f"a problem of the kind {self.kind!r} takes no bounds")
            lower, upper = self.bounds or np.full((2, self.layout.size), [[-np.inf], [np.inf]])
            kept = {name: (lower[place], upper[place]) for name, place in self.layout.places.items()}
            other.bounds = arguments.read_bounds(
                {**kept, **bounds} if isinstance(bounds, Mapping) else bounds, self.layout
            )
        if parameters is not None:
            other.parameters = {
                name: np.array(value) for name, value in other.parameter_table().merged(parameters).items()
            }
            if any(not np.array_equal(other.parameters[name], self.parameters[name]) for name in self.columns):
                other.with_gaps = other.labels = None
        return other


def _objective(formula: Formula) -> sp.Expr:
    left, right = arguments.as_sides(formula, "the objective")
    if right is not None:
        raise ProblemError("the objective is an equation; to solve it, use Problem.equations or Problem.roots")
    return left


def _difference(formula: Formula, what: str) -> sp.Expr:
    left, right = arguments.as_sides(formula, what)
    return left if right is None else sp.Add(left, sp.Mul(-1, right, evaluate=False), evaluate=False)


def _listed(equations: Formula | Iterable[Formula]) -> list[Formula]:
    """The scalar equations in a sequence, a matrix, or an equation between matrices."""
    if isinstance(equations, sp.Eq) and equations.lhs.is_Matrix:
        equations = equations.lhs - equations.rhs
    if isinstance(equations, sp.MatrixExpr):
        equations = equations.as_explicit()
    if isinstance(equations, sp.MatrixBase):
        return list(equations)
    if isinstance(equations, set | frozenset):  # their order must not depend on hashes
        equations = sorted(equations, key=str)
    if isinstance(equations, str | sp.Expr) or not hasattr(equations, "__iter__"):
        return [equations]
    return [scalar for equation in equations for scalar in _listed(equation)]


def _parameter_value(name: str, value: ArrayLike) -> np.ndarray:
    array = as_numbers(value, f"the parameter {name}", complex)
    is_complex = array.imag.any() or np.iscomplexobj(value)
    return array if is_complex else array.real
