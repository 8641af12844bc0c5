"""The problem that a command line describes: a file or formulas, with starts, values and limits on top."""

import contextlib
import sys
from typing import Any

import click
import sympy as sp

from ..errors import ProblemError
from ..layout import listing
from ..problem.definitions import defined_name
from ..problem.function import Function
from ..problem.loading import load
from ..problem.problem import Problem
from ..problem.tightening import tightened
from .values import Assignments, Ranges


def read_source(
    file: str | None,
    formulas: tuple[str, ...],
    start: Assignments,
    parameters: Assignments,
    bounds: Ranges,
    constraints: tuple[str, ...],
    where: tuple[str, ...],
) -> Problem | Function:
    """The arguments are those of ``options.problem_options``."""
    if file is not None and not formulas:
        if where:
            raise click.UsageError("--where goes with formulas; a FILE gives its definitions as where=[...].")
        return _from_file(file, start, parameters, bounds, constraints)
    if file is None and formulas:
        return _from_formulas(
            formulas, constraints, start=start or None, parameters=parameters, bounds=bounds, where=where
        )
    both = f", not both ({file!r} was read as a FILE: does the formula need quotes?)" if formulas else "."
    raise click.UsageError(f"Give a problem FILE or -e FORMULA{both}")


def read_problem(
    file: str | None,
    formulas: tuple[str, ...],
    start: Assignments,
    parameters: Assignments,
    bounds: Ranges,
    constraints: tuple[str, ...],
    where: tuple[str, ...],
    needs_start: bool = False,
    lone_variable_is_complex: bool = False,
) -> Problem:
    """As ``read_source``, for a command that solves."""
    problem = read_source(file, formulas, start, parameters, bounds, constraints, where)
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"{file} defines a function, which has nothing to solve; newq-gen generate and newq-gen check take it"
        )
    if lone_variable_is_complex and problem.layout.size == len(formulas) == 1 and not (bounds or constraints):
        problem = Problem.roots(formulas[0], parameters=parameters, where=where)
    if needs_start:
        require_start(problem)
    return problem


def require_start(problem: Problem) -> None:
    if not problem.starts:
        names = list(problem.layout.shapes)
        raise ProblemError(f"there is no start for {listing(names)}; give one, as in --start {names[0]}=1")


def _from_file(
    file: str, start: Assignments, parameters: Assignments, bounds: Ranges, constraints: tuple[str, ...]
) -> Problem | Function:
    with contextlib.redirect_stdout(sys.stderr):  # what the file prints is no part of the answer
        problem = load(file)
    problem = tightened(problem, constraints, parameters)
    own = problem.layout.values(problem.starts[0]) if start and problem.starts else {}
    return problem.replaced(start={**own, **start} or None, parameters=parameters or None, bounds=bounds or None)


def _from_formulas(formulas: tuple[str, ...], constraints: tuple[str, ...], **given: Any) -> Problem:
    from ..problem.formula.parser import parse_formula

    defined = set(map(defined_name, given["where"]))
    parsed = [parse_formula(formula, defined=defined) for formula in formulas]
    if len(parsed) > 1 or isinstance(parsed[0], sp.Eq):
        if constraints:
            raise ProblemError(
                "equations take no constraints; give each with --subject-to too, and -e 0 as the objective"
            )
        return Problem.equations(parsed, **given)
    return Problem(parsed[0], constraints=constraints, **given)
