"""Further constraints on a problem that has been made, as ``minimize`` and ``--subject-to`` give them."""

import copy
from typing import TypeVar

import numpy as np

from ..errors import ProblemError
from ..layout import ByName, listing
from .arguments import by_name
from .constraints import Constraints, labelled, read_constraints
from .families import Part, Rows
from .reader import Reader
from .specification import Specification
from .symbols import find_usage, natural_order, shape_of

Made = TypeVar("Made", bound=Specification)


def tightened(problem: Made, constraints: object, parameters: ByName | None) -> Made:
    """A copy with these after its own. A new name in them must be among ``parameters``, and is 0 until ``replaced``."""
    if not (items := labelled(constraints)):
        return problem
    if problem.traits.conclude is None:
        raise ProblemError(
            f"a problem of the kind {problem.kind!r} takes no constraints; only objectives, fits and least squares do"
            + ". Give each equation as a constraint too, and 0 as the objective" * problem.traits.bounds_each_residual
        )
    reader, given = Reader((tuple(problem.symbols.values()), items), None), by_name(parameters, "parameters")
    other, added = copy.copy(problem), read_constraints(items, reader, problem.parameters)
    read = find_usage(added.expressions).symbols
    if columns := [name for name in problem.columns if name in read]:
        raise ProblemError(
            f"a constraint cannot read {listing(columns)}, which this fit takes for a column of the data"
        )
    other.constraints = _joined(problem.constraints, added)
    usage = other._begin(problem.kind, problem.expressions, reader, problem.name)
    new = {name: symbol for name, symbol in usage.symbols.items() if name not in problem.symbols}
    if unknown := sorted((name for name in new if name not in given or shape_of(new[name]) != ()), key=natural_order):
        raise ProblemError(
            f"a constraint reads {listing(unknown)}, but the problem has only "
            f"{listing([*problem.layout.shapes, *problem.parameters])}; give a number for it among the parameters"
        )
    other.symbols = problem.symbols | new
    other.parameters = problem.parameters | {name: np.zeros(()) for name in new}
    return other


def _joined(own: Constraints, added: Constraints) -> Constraints:
    """Where only some have labels, the others' texts stand in."""
    stated = [*own.stated, *(each._replace(parts=_moved(each.parts, len(own.senses))) for each in added.stated)]
    if any(each.label is not None for each in stated):
        stated = [each._replace(label=each.text) if each.label is None else each for each in stated]
        labels = [each.label for each in stated]
        if len(set(labels)) < len(labels):
            raise ProblemError(f"the constraint {max(labels, key=labels.count)!r:.60} is given twice; leave one out")
    return Constraints(tuple(stated), own.expressions + added.expressions, own.senses + added.senses)


def _moved(parts: tuple[Part, ...], by: int) -> tuple[Part, ...]:
    return tuple(Rows(part.limits, _moved(part.parts, by)) if isinstance(part, Rows) else part + by for part in parts)
