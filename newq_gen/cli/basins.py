"""``newq-gen basins``."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options
from .output import print_json, print_table, remark
from .values import parse_box

if TYPE_CHECKING:
    from ..search.basins import Basins


@click.command()
@options.problem_options
@click.option("--box", required=True, metavar="LEFT,RIGHT,BOTTOM,TOP", help="The rectangle of starts.")
@click.option("-o", "--output", type=Path, required=True, metavar="FILE", help="The picture: .png, .pdf or .svg.")
@click.option("--method", "methods", multiple=True, metavar="NAME", help="Repeat to see methods side by side.")
@click.option(
    "--size", type=click.IntRange(2, 4000), metavar="N", help="Starts a side (default: 600; 150 if solved in Python)."
)
@click.option("--max-iterations", type=int, default=200, metavar="N", help="The most steps in a solve (default: 200).")
@options.backend_option
@options.seed_option
@options.jobs_option
@options.force_option
@options.json_option
def command(
    box: str,
    output: Path,
    methods: tuple[str, ...],
    size: int | None,
    max_iterations: int,
    backend: str,
    seed: int | None,
    jobs: int | None,
    force: bool,
    as_json: bool,
    **source: Any,
) -> int:
    """Draw which start leads to which minimum, for two variables or a complex function of one.

    \b
    Examples:
      newq-gen basins -e "(x^2+y-11)^2 + (x+y^2-7)^2" --box -5,5,-5,5 -o basins.png
      newq-gen basins -e "z^3 - 1" --box -2,2,-2,2 --method newton --method newq -o cubic.png
    """
    from ..engine import build_engine
    from ..report.basins_plot import plot_basins
    from ..report.figure import check_picture
    from ..search.basins import map_basins
    from ..solver.options import DEFAULT_METHOD
    from .source import read_problem

    rectangle = parse_box(box)
    check_picture(output, force)
    problem = read_problem(**source, lone_variable_is_complex=True)
    methods = tuple(dict.fromkeys(methods or [DEFAULT_METHOD]))
    engine = build_engine(problem, backend)
    basins = map_basins(engine, rectangle, size, methods, jobs, max_iterations=max_iterations, seed=seed)
    title = textwrap.shorten(
        problem.name or ",  ".join(source["formulas"]), 50 * min(len(methods), 3), placeholder=" ..."
    )
    plot_basins(output, basins, engine.default.objective, title)
    shares = _shares(basins)
    if as_json:
        minima = [{"x": x, "fun": fun} for x, fun in zip(basins.minima, basins.values, strict=True)]
        print_json({"file": str(output), "minima": minima, "methods": shares})
    else:
        rows = [(method, *(f"{share:.1%}" for share in row.values())) for method, row in shares.items()]
        print_table(["method", "solved", "saddle", "failed"], rows, left=["method"])
        remark(f"Wrote {output}")
    return 0


def _shares(basins: "Basins") -> dict[str, dict[str, float]]:
    from ..search.basins import FAILED, SADDLE

    return {
        method: {
            "solved": (labels >= 0).mean(),
            "saddle": (labels == SADDLE).mean(),
            "failed": (labels == FAILED).mean(),
        }
        for method, labels in basins.labels.items()
    }
