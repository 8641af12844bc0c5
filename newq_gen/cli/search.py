"""``newq-gen search``."""

import contextlib
import secrets
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import INTERRUPTED, options
from .output import point_cells, point_headings, print_json, print_table, remark
from .values import Assignments, Ranges

if TYPE_CHECKING:
    from ..layout import Layout
    from ..search.search import Survey

_SHOWN = 20


@click.command()
@options.problem_options
@click.option("--tries", type=click.IntRange(min=1), default=1000, metavar="N", help="Local solves (default: 1000).")
@options.seed_option
@options.jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Solve on the workers of this Dask scheduler.")
@click.option("-o", "--output", type=Path, metavar="FILE", help="Save every minimum: .csv or .json.")
@options.method_option
@options.backend_option
@options.stopping_options
@options.force_option
@options.json_option
def command(
    file: str | None,
    formulas: tuple[str, ...],
    start: Assignments,
    parameters: Assignments,
    bounds: Ranges,
    constraints: tuple[str, ...],
    where: tuple[str, ...],
    seed: int | None,
    scheduler: str | None,
    output: Path | None,
    backend: str,
    force: bool,
    as_json: bool,
    **settings: Any,
) -> int:
    """Look for the global minimum, and list the distinct minima found.

    Bounds or starts say where to look. Ctrl-C or --time-limit ends the search with what it has.

    \b
    Examples:
      newq-gen search problems/protein_10mer.py --tries 3000 --seed 0 -o minima.csv
      newq-gen search -e "(x^2+y-11)^2 + (x+y^2-7)^2" --bound x=-5:5 --bound y=-5:5
    """
    from ..engine import build_engine
    from ..report.document import result_document, to_json
    from ..report.files import check_output, write_output
    from ..report.minima_table import minima_csv
    from ..search.search import survey
    from .cluster import dask_executor
    from .source import read_problem

    if output:
        check_output(output, [".csv", ".json"], force)
    problem = read_problem(file, formulas, start, parameters, bounds, constraints, where)
    engine = build_engine(problem, backend)
    seed = secrets.randbelow(10**6) if seed is None else seed  # chosen here, so that it can be shown
    with contextlib.nullcontext() if scheduler is None else dask_executor(scheduler) as executor:
        began = time.perf_counter()
        found = survey(engine, seed=seed, executor=executor, **settings)
        seconds = time.perf_counter() - began
    document = {
        "results": [result_document(minimum) for minimum in found.minima],
        "statuses": found.statuses,
        "seed": seed,
    }
    if as_json:
        print_json(document)
    else:
        _print_survey(found, problem.layout, seed, seconds)
    if output and found.minima:
        is_json = output.suffix.lower() == ".json"
        write_output(
            output, (to_json(document) + "\n" if is_json else minima_csv(found.minima, problem.layout)).encode()
        )
        remark(f"Wrote {output}")
    if found.minima:
        return 0
    return INTERRUPTED if found.is_interrupted else 1


def _print_survey(found: "Survey", layout: "Layout", seed: int, seconds: float) -> None:
    from ..result import duration_text

    tally = ", ".join(f"{count} {status}" for status, count in found.statuses.most_common())
    print(f"{found.statuses.total()} solves in {duration_text(seconds)} with seed {seed}: {tally or 'none finished'}")
    if not found.minima:
        return
    print()
    rows = [
        (f"{minimum.fun:.10g}", minimum.hits, minimum.status, *point_cells(minimum.x))
        for minimum in found.minima[:_SHOWN]
    ]
    print_table(["value", "hits", "status", *point_headings(layout)], rows, left=["status"])
    if len(found.minima) > _SHOWN:
        print(f"and {len(found.minima) - _SHOWN} more; -o saves them all")
    print(f"\nThe lowest:\n{found.minima[0]}")
