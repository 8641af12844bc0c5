"""What a ``Problem`` and a ``Function`` share: formulas, with the roles of their symbols settled and checked."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..kinds import KINDS, ProblemKind
from ..layout import ByName, Layout, as_numbers, listing, name_of
from ..runtime.overrides import Bounds, read_bounds
from ..runtime.parameters import Parameters, shaped
from ..runtime.sampling import Sampler
from . import arguments
from .arguments import Definitions, Starts, Variables
from .constraints import Constraints, labelled, read_constraints
from .dynamic import with_symbols_for_functions
from .families import Part, Rows, as_tuples, limits_in, scopes
from .flat import flattened, unflattened
from .items import FLAT, Items, Shape
from .portable import portable
from .reader import Reader
from .symbols import Usage, find_usage, is_named, shape_of
from .unfold import unfolded


class Specification:
    """All that the pipeline reads. An attribute that stored pickles may lack has a default here."""

    kind: str
    name: str | None
    # Scalars: the objective, the function, a fit's response and model, or the residuals or outputs, whose indices
    # are those of the ``families`` around them.
    expressions: tuple[sp.Expr, ...]
    families: tuple[Part, ...] = ()  # the rows in order, if any is in a loop
    symbols: dict[str, sp.Basic]
    layout: Layout
    starts: list[np.ndarray]
    bounds: tuple[np.ndarray, np.ndarray] | None
    parameters: dict[str, np.ndarray]
    sizes: dict[str, Any]  # the numbers and arrays that shapes and the limits of families read, which are fixed
    columns: tuple[str, ...] = ()  # parameters with one entry per row of a fit, or per sample of a batch
    sigma_name: str | None = None
    sampler: Sampler | None = None
    loss: str | None = None
    scale: float = 1.0
    shape: Shape = (FLAT,)  # of a function's value
    constraints: Constraints = Constraints()

    @property
    def parts(self) -> tuple[Part, ...]:
        """The rows, in order."""
        return self.families or tuple(range(len(self.expressions)))

    @property
    def splits_complex(self) -> bool:
        """Whether a complex residual is two rows, its real and imaginary parts. If not, it is refused."""
        return self.traits.is_least_squares and not (self.traits.seeks_zero or self.traits.has_data)

    @property
    def traits(self) -> ProblemKind:
        return KINDS[self.kind]

    def __getstate__(self) -> object:
        state = dict(vars(self))
        state["flat_expressions"] = flattened((*state.pop("expressions"), *self.constraints.expressions))
        if self.constraints.stated:
            state["constraints"] = self.constraints._replace(expressions=())
        return portable(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first format holds ``expressions`` as sympy pickles them."""
        vars(self).update(state)
        if "flat_expressions" in state:
            self._keep(unflattened(*vars(self).pop("flat_expressions")))

    def __copy__(self) -> Self:
        other = type(self).__new__(type(self))
        vars(other).update(vars(self))
        return other

    def parameter_table(self, integers: Sequence[str] = ()) -> Parameters:
        """What checks new values; ``integers`` names the parameters that index or limit a loop."""
        return Parameters(self.parameters, integers, self.sizes)

    def replaced(
        self,
        start: Starts | None = None,
        parameters: ByName | None = None,
        bounds: Bounds | None = None,
        name: str | None = None,
    ) -> Self:
        """A copy with other starts, and with some defaults and bounds overridden."""
        other = copy.copy(self)
        other.name = name or self.name
        if start is not None:
            other.starts = arguments.read_starts(start, self.layout)
        if bounds is not None:
            if not self.traits.takes_bounds and bounds:
                raise ProblemError(f"a problem of the kind {self.kind!r} takes no bounds")
            other.bounds = read_bounds(bounds, self.layout, self.bounds)
        if parameters is not None:
            other.parameters = {
                name: np.array(value) for name, value in other.parameter_table().merged(parameters).items()
            }
        return other

    def with_fixed(self, names: Sequence[str]) -> Self:
        """A copy in which these parameters are constants."""
        other = copy.copy(self)
        other.sizes = self.sizes | {name: _fixed(name, self.parameters[name]) for name in names}
        other.parameters = {name: value for name, value in self.parameters.items() if name not in names}
        return other

    def constraints_alone(self) -> Self:
        """A copy that is the vector function of the constraints' rows."""
        other = copy.copy(self)
        other.kind, other.expressions, other.families = "function", self.constraints.expressions, self.constraints.parts
        other.constraints, other.columns, other.sigma_name, other.loss = Constraints(), (), None, None
        return other

    def _reader(self, formulas: object, constraints: object, parameters: ByName | None, where: object) -> Reader:
        """The reader of these formulas, which has read the constraints."""
        items = labelled(constraints)
        reader = Reader((formulas, items), where)
        if items:
            self.constraints = read_constraints(items, reader, arguments.by_name(parameters, "parameters"))
        return reader

    def _begin_rows(
        self,
        kind: str,
        given: object,
        parameters: ByName | None,
        where: Definitions | None,
        name: str | None,
        constraints: object = None,
    ) -> tuple[Usage, Shape]:
        """As ``_begin``, for equations, residuals or outputs."""
        given, traits = as_tuples(given), KINDS[kind]
        reader, named = self._reader(given, constraints, parameters, where), arguments.by_name(parameters, "parameters")
        items = Items(reader, traits.subject, named, takes_equations=traits.is_least_squares)
        whole = items.read(given, {})
        if not items.expressions:
            raise ProblemError(f"there are no {traits.subject.split()[-1]}s")
        if any(isinstance(part, Rows) for part in whole.parts):
            self.families = whole.parts
        return self._begin(kind, items.expressions, reader, name), whole.shape

    def _usage(self, expressions: Sequence[sp.Expr]) -> Usage:
        """The constraints' expressions come last."""
        own = len(expressions) - len(self.constraints.senses)
        groups = (0, self.families or range(own)), (own, self.constraints.parts)
        found = [
            (expressions[first + place] if isinstance(place, int) else place, bound)
            for first, parts in groups
            for place, bound in scopes(parts)
        ]
        return find_usage(*zip(*found, strict=True))

    def _keep(self, expressions: Sequence[sp.Expr]) -> None:
        """The constraints' expressions come last."""
        own = len(expressions) - len(self.constraints.senses)
        self.expressions = tuple(expressions[:own])
        if self.constraints.stated:
            self.constraints = self.constraints._replace(expressions=tuple(expressions[own:]))

    def _begin(self, kind: str, expressions: Sequence[sp.Expr], reader: Reader, name: str | None) -> Usage:
        if name is not None and not isinstance(name, str):
            raise ProblemError(f"a problem's name must be text, not {name!r:.60}")
        own, expressions = len(expressions), (*expressions, *self.constraints.expressions)
        usage = self._usage(expressions)
        functions: dict[str, sp.Expr] = {}
        if usage.calls:
            expressions, functions = with_symbols_for_functions(expressions, usage)
            usage = self._usage(expressions)
        if usage.has_units:
            from .units import in_si

            expressions = in_si(expressions[:own], are_sides=KINDS[kind].has_data) + in_si(expressions[own:], False)
            usage = self._usage(expressions)
        self.kind, self.name, repaired = kind, name, unfolded(expressions, usage)
        self._keep(repaired)
        if any(new is not old for new, old in zip(repaired, expressions, strict=True)):
            usage = self._usage(repaired)
        usage.functions, usage.defined = functions, reader.defined
        if clashes := sorted(reader.defined & {*usage.symbols, *usage.sizes}):
            raise ProblemError(
                f"{clashes[0]} is defined in where, so it cannot also be an array, the length of one, or a function"
            )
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
        self._fix_limits(usage, declared, values)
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
        self.bounds = read_bounds(bounds, self.layout)

    def _fix_limits(self, usage: Usage, declared: Mapping[str, sp.Basic], values: Mapping[str, np.ndarray]) -> None:
        """The number of rows cannot change, so the parameters in the limits of families join the sizes."""
        for index, *ends in limits_in(self.families + self.constraints.parts):
            usage.family_indices.update([index.name] * (not index.is_Dummy))
            for name in find_usage(ends).symbols.keys() & usage.symbols.keys() - self.sizes.keys():
                usage.limits.setdefault(name, index.name)
                if name in values:
                    shape = arguments.concrete_shape(declared[name], self.sizes, values[name])
                    self.sizes[name] = _fixed(name, shaped(name, values[name], shape))


def _fixed(name: str, value: np.ndarray) -> Any:
    """A plain number, or an array; whole if it can be."""
    if np.iscomplexobj(value) or not np.isfinite(value).all():
        raise ProblemError(f"{name} is in a limit or an index, so it must be real and finite")
    value = value.astype(np.int64 if np.all((value == np.rint(value)) & (abs(value) <= 2**53)) else float)
    return value if value.ndim else value.item()


def _parameter_value(name: str, value: ArrayLike) -> np.ndarray:
    if getattr(getattr(value, "dtype", None), "kind", "O") in "biuf":  # a large array is not to be doubled first
        return as_numbers(value, f"the parameter {name}")
    array = as_numbers(value, f"the parameter {name}", complex)
    is_complex = array.imag.any() or np.iscomplexobj(value)
    return array if is_complex else array.real
