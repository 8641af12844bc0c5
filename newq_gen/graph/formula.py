"""A problem as nodes, still in the shape in which it was written."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from ..errors import ProblemError
from ..kinds import ProblemKind
from ..problem.constraints import name_of_constraint
from ..problem.families import Limit
from ..problem.items import Axis
from ..problem.specification import Specification
from .complex_parts import real_and_imaginary, real_value, require_holomorphic
from .families import Family, LoweredConstraint, lower_families, lower_family, mapped
from .functions import FUNCTIONS
from .integers import Loop
from .losses import robust_term
from .lower import Lowering
from .nodes import Array, Graph, Kind, Node
from .rewrite.faddeeva import scale_complex_erfc
from .rules import derivative
from .statement import statement, subject_to


@dataclass
class Formula:
    graph: Graph
    kind: ProblemKind
    size: int  # how many variables there are, a complex one counting once
    variables: list[Array]
    parameters: list[Array]
    objective: Node  # for roots, the function g; for a vector function, 0
    families: list[Family] = field(default_factory=list)  # the residuals before any loss, or a function's outputs
    # With a loss, the same rows scaled so that their squares add up to the objective. A pass is one of its terms.
    robust: list[Family] = field(default_factory=list)
    shape: tuple[int, ...] = (-1,)  # of a function's value, as ``reshape`` takes it
    rows: Loop | None = None
    known_sizes: dict[Node, int] = field(default_factory=dict)  # the default number of rows
    statement: list[str] = field(default_factory=list)  # the problem, for people to read
    constraints: list[LoweredConstraint] = field(default_factory=list)

    @property
    def is_complex(self) -> bool:
        return self.kind.is_complex

    @property
    def column(self) -> str:
        """A parameter whose length is the number of a table's rows. Empty if there is no table."""
        return next((array.name for array in self.parameters if self.rows and array.shape[:1] == (self.rows.stop,)), "")

    @property
    def integers(self) -> list[str]:
        """The parameters that index an array or limit a loop."""
        return [array.name for array in self.parameters if array.is_integer]


def lower_problem(problem: Specification) -> Formula:
    graph = Graph(FUNCTIONS)
    kind, is_complex = problem.traits, problem.traits.is_complex
    length = len(problem.parameters[problem.columns[0]]) if problem.columns else 0
    count = graph.size("rows") if kind.has_data else graph.integer(length)
    rows = Loop(graph.index("row" if kind.has_data else "sample"), graph.integer(0), count)
    variables = [
        Array(name, tuple(map(graph.integer, shape)), "variable", offset=problem.layout.places[name].start, active=True)
        for name, shape in problem.layout.shapes.items()
    ]
    parameters = [_parameter(graph, name, values) for name, values in problem.parameters.items()]
    arrays = {array.name: array for array in variables + parameters}
    arrays |= {name: _table(graph, name, values) for name, values in problem.sizes.items() if np.ndim(values)}
    for name in problem.columns:
        arrays[name].shape = (count, *arrays[name].shape[1:])

    def read(name: str, indices: list[Node]) -> Node:
        if name in problem.sizes and name not in arrays:
            return graph.number(problem.sizes[name])
        if name not in arrays:
            raise ProblemError(f"no value for {name}: give it among the parameters")
        array, prefix = arrays[name], [rows.index] * (name in problem.columns)
        if (axes := len(array.shape) - len(prefix) - array.is_complex) != len(indices):
            raise ProblemError(f"the number of indices of {name} is {axes}, but the formula gives it {len(indices)}")
        if array.is_complex:
            real, imaginary = (graph.item(array, *prefix, *indices, graph.integer(k)) for k in (0, 1))
            return real + 1j * imaginary
        is_unknown = is_complex and array.role == "variable"
        return graph.item(array, *prefix, *indices, kind=Kind.COMPLEX if is_unknown else Kind.REAL)

    lowering = Lowering(graph, read, derivative)
    families = lower_families(problem, lowering)
    formula = Formula(graph, kind, 1 if is_complex else problem.layout.size, variables, parameters, graph.zero)
    formula.constraints = _constraints(problem, lowering)
    problem.parameter_table(formula.integers)  # refuses a limit or an index that is not whole, before a pass reads it
    formula.statement = statement(kind, families, problem.loss, problem.scale) + subject_to(formula.constraints)
    families = mapped(families, scale_complex_erfc)
    if is_complex:
        formula.objective = families[0].terms[0]
        require_holomorphic(formula.objective)
        return formula
    families = [_real(family, problem) for family in families]
    if problem.columns:
        sigma = read(problem.sigma_name, []) if problem.sigma_name else graph.one
        families = [Family((rows,), list(kind.terms([family.terms[0] for family in families], sigma)))]
    if kind.is_least_squares:
        formula.families = families
        formula.objective, formula.robust = _sum_of_squares(families, problem.loss, problem.scale)
    elif kind.is_function:
        formula.families = families
        formula.shape = tuple(_length(lowering, length) for length in problem.shape)
    else:
        formula.objective = _summed(families[0].loops, families[0].terms[0]) * (1 / length if kind.is_mean else 1)
    if kind.has_data:
        formula.rows, formula.known_sizes = rows, {count: length}
    return formula


def _constraints(problem: Specification, lowering: Lowering) -> list[LoweredConstraint]:
    stated, expressions, senses = problem.constraints
    lowered = []
    for number, (label, text, parts, shape) in enumerate(stated):
        lowered.append(own := LoweredConstraint(label, text, tuple(_length(lowering, n) for n in shape), [], []))
        for (loops, terms), places in (lower_family(part, expressions, lowering) for part in parts):
            if terms:
                what = f"{name_of_constraint(number, label)}, {text},"
                own.families.append(
                    Family(loops, [real_value(term, what, loops) for term in scale_complex_erfc(terms)])
                )
                own.senses.append("".join(senses[place] for place in places))
    return lowered


def _real(family: Family, problem: Specification) -> Family:
    if problem.splits_complex:
        parts = map(real_and_imaginary, family.terms)
        terms = [part for pair in parts for part in (pair[:1] if pair[1].is_const(0) else pair)]
        return Family(family.loops, terms)
    return Family(family.loops, [real_value(term, problem.traits.subject, family.loops) for term in family.terms])


def _sum_of_squares(families: list[Family], loss: str | None, scale: float) -> tuple[Node, list[Family]]:
    """The objective and, with a loss, the weighted rows."""
    graph, parts, robust = families[0].terms[0].graph, [], []
    for loops, terms in families:
        if loss is None:
            term = graph.add(*(term**2 for term in terms))
        else:
            term, weighted = robust_term(terms, loss, scale)
            robust.append(Family(loops, weighted))
        parts.append(_summed(loops, term))
    return graph.add(*parts), robust


def _summed(loops: Sequence[Loop], term: Node) -> Node:
    for loop in reversed(loops):
        term = term.graph.reduce("sum", *loop, term)
    return term


def _length(lowering: Lowering, length: Axis) -> int:
    if length is None:
        return -1
    if isinstance(length, Limit):
        loop, _ = lowering.loop(lowering.outermost, *length)
        return max(int((loop.stop - loop.start).data), 0)
    return int(lowering(sp.sympify(length)).data)


def _table(graph: Graph, name: str, values: np.ndarray) -> Array:
    return replace(graph.table(values), name=name)


def _parameter(graph: Graph, name: str, values: np.ndarray) -> Array:
    is_complex = np.iscomplexobj(values)
    if is_complex:
        values = np.stack([values.real, values.imag], axis=-1)
    return Array(name, tuple(map(graph.integer, values.shape)), "parameter", values, is_complex=is_complex)
