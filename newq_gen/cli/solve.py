"""``newq-gen solve``."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options
from .output import point_cells, point_headings, print_json, print_result, print_table, remark
from .values import Assignments, Ranges

if TYPE_CHECKING:
    from ..engine import Engine
    from ..problem.problem import Problem
    from ..result import Result

# What solve_and_report takes.
solve_options = options.together(
    options.method_option,
    options.backend_option,
    options.stopping_options,
    options.seed_option,
    click.option("--trace", is_flag=True, help="Show every step."),
    options.plot_option,
    options.force_option,
    options.json_option,
)


@click.command()
@options.problem_options
@solve_options
def command(
    file: str | None,
    formulas: tuple[str, ...],
    start: Assignments,
    parameters: Assignments,
    bounds: Ranges,
    constraints: tuple[str, ...],
    where: tuple[str, ...],
    **settings: Any,
) -> int:
    """Find a minimum of a problem FILE or a formula, or solve equations.

    \b
    Examples:
      newq-gen solve problems/protein_abbba.py --method newq --trace
      newq-gen solve -e "x - a*log(x)" --set a=3 --start x=1 --bound x=0:5
      newq-gen solve -e "x^2 + y^2 = 25" -e "x - y = 1" --start x=5 --start y=1
      newq-gen solve -e "x*y" --start x=1,y=0 --subject-to "x^2 + y^2 <= 2"
    """
    from .source import read_problem

    return solve_and_report(
        read_problem(file, formulas, start, parameters, bounds, constraints, where), file, **settings
    )


def solve_and_report(
    problem: "Problem",
    file: str | None,
    backend: str,
    trace: bool,
    plot: Path | None,
    force: bool,
    as_json: bool,
    **settings: Any,
) -> int:
    """Solve from each start, and report the best."""
    from ..report.document import result_document
    from ..report.figure import check_picture
    from .source import require_start

    require_start(problem)
    if plot:
        check_picture(plot, force)
    engine, results = _solve_each(problem, backend, trace=trace or bool(plot), **settings)
    best = min(results, key=_rank)
    if plot:
        _draw(plot, engine, results, settings["method"])
    if as_json:
        document = result_document(best, trace)
        if len(results) > 1:
            document["starts"] = [result_document(result, trace) for result in results]
        print_json(document)
        return 0 if best.success else 1
    if len(results) > 1:
        rows = [(k, result.status, f"{result.fun:.8g}", result.nit) for k, result in enumerate(results, 1)]
        print_table(["start", "status", "value", "steps"], rows, left=["status"])
        print()
    if trace:
        _print_steps(best, problem)
    code = print_result(best, as_json)
    if len(results) > 1 and _end_apart(engine, results):
        print(f"\nThe starts end in different minima. To look for more: newq-gen search {file}")
    return code


def _rank(result: "Result") -> tuple[bool, bool, float, float]:
    """Among failures, a low value counts for less than constraints that nearly hold."""
    violation = 0.0 if result.success else result.violation
    return not result.success, math.isnan(result.fun + violation), violation, result.fun


def _solve_each(problem: "Problem", backend: str, **settings: Any) -> tuple["Engine", list["Result"]]:
    from ..engine import build_engine
    from ..pipeline import is_small
    from ..program.build import build_program
    from ..solver.options import Options
    from .brief import solve_briefly

    program = build_program(problem)
    engine, options = build_engine(problem, backend, program), Options(**settings)
    results = solve_briefly(engine, options) if backend == "auto" and is_small(program) else None
    return engine, results or [engine.default.solve(start, options) for start in engine.starts]


def _draw(path: Path, engine: "Engine", results: list["Result"], method: str) -> None:
    from ..report.convergence_plot import plot_convergence

    labels = [f"start {k}" for k in range(1, len(results) + 1)] if len(results) > 1 else [method]
    plot_convergence(path, dict(zip(labels, results, strict=True)), engine.bind().objective, engine.name)
    remark(f"Wrote {path}")


def _print_steps(result: "Result", problem: "Problem") -> None:
    rows = [
        (step.nit, f"{step.fun:.15g}", f"{step.gradient_norm:.2e}", *point_cells(step.x)) for step in result.trace or []
    ]
    print_table(["step", "value", "gradient", *point_headings(problem.layout)], rows)
    print()


def _end_apart(engine: "Engine", results: list["Result"]) -> bool:
    import numpy as np

    from ..search.minima import distinct_minima
    from ..search.region import Region

    solved = [result for result in results if result.success]
    ends = [(result.x, result.fun, result.status == "flat") for result in solved]
    if len(ends) < 2:
        return False
    region = Region(engine.layout, engine.starts, engine.bounds)
    x, fun, is_flat = map(np.array, zip(*ends, strict=True))
    return len(distinct_minima(engine.bind().objective, region, x, fun, is_flat, False, solved.__getitem__)) > 1
