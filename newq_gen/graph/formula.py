"""A problem as nodes, still in the shape in which it was written."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..kinds import ProblemKind
from ..problem.problem import Problem
from .complex_parts import real_value, require_holomorphic
from .functions import FUNCTIONS
from .integers import Loop
from .lower import Lowering
from .nodes import Array, Graph, Kind, Node
from .rewrite.faddeeva import scale_complex_erfc
from .rules import derivative
from .text import describe

_STATEMENT_LENGTH = 1500


class Family(NamedTuple):
    """Rows of a vector: each pass of ``loops``, the outermost first, gives ``terms`` in turn."""

    loops: tuple[Loop, ...]
    terms: list[Node]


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

    @property
    def is_complex(self) -> bool:
        return self.kind.is_complex

    @property
    def integers(self) -> list[str]:
        """The parameters that index an array or limit a loop."""
        return [array.name for array in self.parameters if array.is_integer]


def lower_problem(problem: Problem) -> Formula:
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
    for name in problem.columns:
        arrays[name].shape = (count, *arrays[name].shape[1:])

    def read(name: str, indices: list[Node]) -> Node:
        if name in problem.sizes:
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

    nodes = list(map(Lowering(graph, read, derivative), problem.expressions))
    formula = Formula(graph, kind, 1 if is_complex else problem.layout.size, variables, parameters, nodes[0])
    problem.parameter_table(formula.integers)  # refuses a limit or an index that is not whole, before a pass reads it
    formula.statement = _statement(kind, nodes)
    nodes = scale_complex_erfc(nodes)
    if is_complex:
        formula.objective = nodes[0]
        require_holomorphic(nodes[0])
        return formula
    sigma = read(problem.sigma_name, []) if problem.sigma_name else graph.one
    terms = list(kind.terms([real_value(node, kind.subject) for node in nodes], sigma))
    formula.objective = graph.add(*(term**2 for term in terms)) if kind.is_least_squares else terms[0]
    if problem.columns:
        formula.objective = graph.reduce("sum", *rows, formula.objective) * (1 / length if kind.is_mean else 1)
    if kind.is_least_squares:
        formula.families = [Family((rows,) * kind.has_data, [term]) for term in terms]
    if kind.has_data:
        formula.rows, formula.known_sizes = rows, {count: length}
    return formula


def _parameter(graph: Graph, name: str, values: np.ndarray) -> Array:
    is_complex = np.iscomplexobj(values)
    if is_complex:
        values = np.stack([values.real, values.imag], axis=-1)
    return Array(name, tuple(map(graph.integer, values.shape)), "parameter", values, is_complex=is_complex)


def _statement(kind: ProblemKind, nodes: list[Node]) -> list[str]:
    if kind.has_data:
        return [" = ".join(describe(node, _STATEMENT_LENGTH) for node in nodes)]
    shown = nodes[:12]
    lines = [describe(node, _STATEMENT_LENGTH // len(shown)) for node in shown]
    if kind.seeks_zero:
        lines = [f"{line} = 0" for line in lines]
    return lines + [f"and {len(nodes) - len(shown)} more"] * (len(nodes) > len(shown))
