"""``newq-gen fit``."""

from pathlib import Path
from typing import Any

import click

from ..errors import ProblemError
from . import options
from .output import print_result, remark
from .values import Assignments, Ranges


def _read_headings(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    """A heading may hold commas, blanks and equals signs, so each option gives just one."""
    headings = {}
    for text in texts:
        name, _, heading = (part.strip() for part in text.partition("="))
        if not name or not heading:
            raise ProblemError(f"--column takes NAME=HEADING or NAME=NUMBER, not {text!r}")
        if name in headings:
            raise ProblemError(f"--column gives {name} twice")
        headings[name] = heading
    return headings


def _read_sigma(context: click.Context, parameter: click.Parameter, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


@click.command()
@click.argument("table")
@click.argument("relation")
@options.start_option
@click.option(
    "--sigma",
    metavar="COLUMN",
    callback=_read_sigma,
    help="The standard deviation of each response: a column, or one number for all.",
)
@click.option(
    "--column",
    "headings",
    multiple=True,
    metavar="NAME=HEADING",
    callback=_read_headings,
    help="The column that a name stands for, by heading or by number from 1; repeat for each.",
)
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, where 1,234 could be either.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook, where several have the columns.")
@options.set_option
@options.bound_option
@options.constraint_option
@options.where_option
@options.method_option
@options.backend_option
@options.stopping_options
@options.plot_option
@options.force_option
@options.json_option
def command(
    table: str,
    relation: str,
    start: Assignments,
    sigma: float | str | None,
    headings: dict[str, str],
    decimal: str | None,
    sheet: str | None,
    parameters: Assignments,
    bounds: Ranges,
    constraints: tuple[str, ...],
    where: tuple[str, ...],
    plot: Path | None,
    force: bool,
    as_json: bool,
    **settings: Any,
) -> int:
    """Fit a RELATION to a TABLE (CSV, TSV, whitespace or xlsx) by least squares.

    Each name with a --start is fitted. Every other name is a column, unless --set or --where gives its value.

    \b
    Examples:
      newq-gen fit decay.csv "y = a*exp(-b*t)" --start a=1,b=1 --plot fit.png
      newq-gen fit run.xlsx "y = a + b*t" --start a=0,b=0 --column "t=Time (s)" --sigma dy
    """
    from .. import Problem, Table, minimize
    from ..report.figure import check_picture

    if "=" in table and not Path(table).exists():
        raise click.UsageError("The TABLE comes before the RELATION.")
    if not start:
        raise click.UsageError("Give each unknown a start, as in --start a=1 --start b=1.")
    if plot:
        check_picture(plot, force)
    data = Table(table, columns=headings, decimal=decimal, sheet=sheet)
    problem = Problem.fit(
        relation,
        data,
        start=start,
        sigma=sigma,
        parameters=parameters,
        bounds=bounds,
        constraints=constraints,
        where=where,
    )
    result = minimize(problem, **settings)
    if plot:
        from ..report.fit_plot import plot_fit

        labels = {name: heading for name, heading in headings.items() if not heading.isdecimal()}
        plot_fit(plot, problem, result, relation, labels)
        remark(f"Wrote {plot}")
    return print_result(result, as_json)
