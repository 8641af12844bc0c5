"""``newq-gen FILE``: generate, then solve."""

from typing import Any

import click

from .generate import default_path
from .options import bound_option, constraint_option, set_option, start_option
from .solve import solve_and_report, solve_options
from .values import Assignments, Ranges


@click.command()
@click.argument("file", metavar="")
@start_option
@set_option
@bound_option
@constraint_option
@solve_options
def command(
    file: str, start: Assignments, parameters: Assignments, bounds: Ranges, constraints: tuple[str, ...], **options: Any
) -> int:
    """Write the solver of a problem file to generated/<FILE's stem>.py, solve, and print the result.

    \b
    Example:
      newq-gen problems/protein_abbba.py
    """
    from .. import generate
    from .source import read_problem

    problem = read_problem(file, (), start, parameters, bounds, constraints, ())
    path = generate(problem, default_path(file), options["force"])
    if not options["as_json"]:
        print(f"Wrote {path}\n")
    return solve_and_report(problem, file, **options)
