"""``newq-gen roots``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from ..errors import ProblemError
from . import options
from .output import print_json, print_table, remark
from .solve import solve_and_report, solve_options
from .values import Assignments, parse_box, parse_number

if TYPE_CHECKING:
    from ..problem.problem import Problem


# Unknown options are let through so that a formula may begin with a minus sign.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("words", nargs=-1, metavar="(FORMULA | FILE)")
@click.option("--near", metavar="Z", help="Find one root, starting from this number, such as 1+2j.")
@click.option("--box", metavar="LEFT,RIGHT,BOTTOM,TOP", help="Find every root in this rectangle.")
@options.set_option
@options.where_option
@solve_options
def command(
    words: tuple[str, ...],
    near: str | None,
    box: str | None,
    parameters: Assignments,
    where: tuple[str, ...],
    **settings: Any,
) -> int:
    """Find complex roots of a function of one variable: one near a point, or all in a box.

    The options from --method to --force are for --near.

    \b
    Examples:
      newq-gen roots "z^5 - z - 1" --near 1j
      newq-gen roots "tan(z) = a*z" --set a=2 --box -5,5,-1,1
    """
    if (near is None) == (box is None):
        raise click.UsageError("Give either --near Z or --box LEFT,RIGHT,BOTTOM,TOP.")
    problem = _read_function(words, parameters, where)
    if box is not None:
        _refuse_given(settings.keys() - {"as_json"})
        return _list_roots(problem, parse_box(box), settings["as_json"])
    return solve_and_report(problem.replaced(start=parse_number(str(near))), None, **settings)


def _read_function(words: tuple[str, ...], parameters: Assignments, where: tuple[str, ...]) -> "Problem":
    from ..problem.problem import Problem
    from .source import read_problem

    if len(words) != 1:
        if unknown := [word for word in words if word.startswith("--") or word == "-e"]:
            raise click.NoSuchOption(unknown[0])
        raise click.UsageError(f"Give one FORMULA{', in quotes' if words else ''}.")
    (text,) = words
    if Path(text).suffix != ".py":
        return Problem.roots(text, parameters=parameters, where=where)
    problem = read_problem(text, (), {}, parameters, {}, (), where)
    if not problem.traits.is_complex:
        raise ProblemError(f"{text} does not define a Problem.roots; use newq-gen solve")
    return problem


def _refuse_given(names: set[str]) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option.opts[0]} goes with --near, not with --box.")


def _list_roots(problem: "Problem", box: tuple[float, float, float, float], as_json: bool) -> int:
    from ..contour.find import roots_in_box

    roots, doubt = roots_in_box(problem, box)
    if as_json:
        print_json({"roots": [root._asdict() for root in roots], "complete": not doubt})
    else:
        if roots:
            rows = [(f"{value.real:.15g}", f"{value.imag:.15g}", multiplicity) for value, multiplicity in roots]
            print_table(["real part", "imaginary part", "multiplicity"], rows)
            print()
        total = sum(root.multiplicity for root in roots)
        count = f"{len(roots) or 'No'} root{'s' * (len(roots) != 1)}" + f" ({total} with multiplicity)" * (
            total > len(roots)
        )
        print(f"{count} found." if doubt else f"{count} in the box; the argument principle confirms the count.")
    if doubt:
        remark(f"warning: {doubt}")
    return 1 if doubt else 0
