"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .values import parse_assignments, parse_numbers, parse_range

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _mapping(
    flag: str, name: str, metavar: str, help: str, parse: Callable[[str], object] = parse_numbers
) -> Decorator:
    def convert(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, object]:
        return parse_assignments(flag, texts, parse)

    return click.option(flag, name, multiple=True, metavar=metavar, callback=convert, help=help)


start_option = _mapping("--start", "start", "NAME=VALUE", "Where a variable starts; repeat for each.")
set_option = _mapping("--set", "parameters", "NAME=VALUE", "The value of a parameter; repeat for each.")
bound_option = _mapping("--bound", "bounds", "NAME=LOW:HIGH", "Bounds; a side may be left out.", parse=parse_range)
where_option = click.option(
    "--where", multiple=True, metavar="NAME=FORMULA", help="A named quantity for the formulas to use; repeat for each."
)
constraint_option = click.option(
    "--subject-to",
    "constraints",
    multiple=True,
    metavar="RELATION",
    help='A constraint, such as "x + y = 1" or "0 <= x*y <= 2"; repeat for each.',
)
# What source.read_problem takes.
problem_options = together(
    click.argument("file", required=False),
    click.option(
        "-e",
        "--formula",
        "formulas",
        multiple=True,
        metavar="FORMULA",
        help="An objective, or an equation; repeat for a system.",
    ),
    start_option,
    set_option,
    bound_option,
    constraint_option,
    where_option,
)

backend_option = click.option("--backend", default="auto", metavar="NAME", help="auto (default), c, numpy or lambdify.")
method_option = click.option("--method", default="newq-safe", metavar="NAME", help="The method (default: newq-safe).")
seed_option = click.option("--seed", type=click.IntRange(min=0), metavar="S", help="Makes random choices repeatable.")
jobs_option = click.option("--jobs", type=int, metavar="J", help="How many solves run at once (default: every core).")
# Named as Model.solve names them, and None unless given.
stopping_options = together(
    click.option("--gtol", type=float, metavar="G", help="Stop when the gradient's norm is below this."),
    click.option("--max-iterations", type=int, metavar="N", help="The most steps in a solve (default: 5000)."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="Stop after this long."),
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document and nothing else.")
plot_option = click.option("--plot", type=Path, metavar="FILE", help="Draw a picture: .png, .pdf or .svg.")
force_option = click.option("--force", is_flag=True, help="Replace an output file even if it is not newq-gen's own.")
