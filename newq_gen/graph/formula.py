"""A problem as nodes, still in the shape in which it was written."""

from dataclasses import dataclass, field

import numpy as np

from ..driver.errors import ProblemError
from ..problem.problem import Problem
from .complex_parts import real_value, require_holomorphic
from .integers import Loop
from .lower import Lowering
from .nodes import Array, Graph, Kind, Node
from .rules import derivative
from .text import describe

_STATEMENT_LENGTH = 1500


@dataclass
class Formula:
    graph: Graph
    is_complex: bool
    size: int  # how many variables there are, a complex one counting once
    variables: list[Array]
    parameters: list[Array]
    objective: Node  # for roots, the function g
    residuals: list[Node] = field(default_factory=list)  # a fit has one, inside the loop over its rows
    rows: Loop | None = None
    known_sizes: dict[Node, int] = field(default_factory=dict)  # the default number of rows
    statement: list[str] = field(default_factory=list)  # the problem, for people to read

    @property
    def integers(self) -> list[str]:
        """The parameters that index an array or limit a loop."""
        return [array.name for array in self.parameters if array.is_integer]


def lower_problem(problem: Problem) -> Formula:
    graph = Graph()
    is_complex = problem.layout.is_complex
    length = len(problem.parameters[problem.columns[0]]) if problem.columns else 0
    count = graph.size("rows") if problem.kind == "fit" else graph.integer(length)
    rows = Loop(graph.index("row" if problem.kind == "fit" else "sample"), graph.integer(0), count)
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
    formula = Formula(graph, is_complex, 1 if is_complex else problem.layout.size, variables, parameters, nodes[0])
    problem._parameter_table(formula.integers)  # refuses a limit or an index that is not whole, before a pass reads it
    formula.statement = _statement(problem.kind, nodes)
    if is_complex:
        require_holomorphic(nodes[0])
        return formula
    what = {"equations": "an equation", "fit": "the relation"}.get(problem.kind, "the objective")
    nodes = [real_value(node, what) for node in nodes]
    if problem.kind == "fit":
        residual = nodes[1] - nodes[0]
        if problem.sigma_name:
            residual = residual / read(problem.sigma_name, [])
        formula.residuals, formula.rows, formula.known_sizes = [residual], rows, {count: length}
        formula.objective = graph.reduce("sum", *rows, residual**2)
    elif problem.kind == "equations":
        formula.residuals, formula.objective = nodes, graph.add(*(node**2 for node in nodes))
    elif problem.kind == "expectation":
        formula.objective = graph.reduce("sum", *rows, nodes[0]) * (1 / length)
    else:
        formula.objective = nodes[0]
    return formula


def _parameter(graph: Graph, name: str, values: np.ndarray) -> Array:
    is_complex = np.iscomplexobj(values)
    if is_complex:
        values = np.stack([values.real, values.imag], axis=-1)
    return Array(name, tuple(map(graph.integer, values.shape)), "parameter", values, is_complex=is_complex)


def _statement(kind: str, nodes: list[Node]) -> list[str]:
    if kind == "fit":
        return [" = ".join(describe(node, _STATEMENT_LENGTH) for node in nodes)]
    shown = nodes[:12]
    lines = [describe(node, _STATEMENT_LENGTH // len(shown)) for node in shown]
    if kind in ("equations", "roots"):
        lines = [f"{line} = 0" for line in lines]
    return lines + [f"and {len(nodes) - len(shown)} more"] * (len(nodes) > len(shown))
