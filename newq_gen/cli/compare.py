"""``newq-gen compare``."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import ProblemError
from . import options
from .output import print_json, print_table, remark
from .values import Assignments, Ranges

if TYPE_CHECKING:
    from ..engine import Engine
    from ..model import Model
    from ..result import Result

# The keys of a result, for a method that cannot take the problem.
_NO_RESULT = {"status": "skipped", "success": False, "fun": None, "x": None, "values": None, "nit": 0}
_DEFAULT_SECONDS = 10.0


@click.command()
@options.problem_options
@click.option("--method", "methods", multiple=True, metavar="NAME", help="Run only this method; repeat for more.")
@options.backend_option
@options.stopping_options
@options.seed_option
@options.plot_option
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
    methods: tuple[str, ...],
    backend: str,
    plot: Path | None,
    force: bool,
    as_json: bool,
    **settings: Any,
) -> int:
    """Run every method from the problem's first start, and show them side by side.

    Each method gets 10 seconds unless --time-limit is given. The exit code is 0 if any method succeeds.

    \b
    Examples:
      newq-gen compare problems/protein_abbba.py --plot methods.png
      newq-gen compare -e "x^4/4 - x^2 + 2*x" --start x=0 --method newton --method newq
    """
    from ..baselines.methods import ALL_METHODS
    from ..engine import build_engine
    from ..model import Model
    from ..report.figure import check_picture
    from ..solver.options import Options
    from .source import read_problem

    for method in methods or ALL_METHODS:  # bad options are the user's to mend, and no method's failure
        Options(method, **settings).pick(ALL_METHODS)
    if plot:
        check_picture(plot, force)
    if settings["time_limit"] is None:
        settings["time_limit"] = _DEFAULT_SECONDS
    problem = read_problem(file, formulas, start, parameters, bounds, constraints, where, needs_start=True)
    engine = build_engine(problem, backend)
    model = Model(problem, engine)
    results, refusals = _race(model, list(dict.fromkeys(methods or ALL_METHODS)), settings)
    (_print_document if as_json else _print_rows)(results, refusals)
    if plot:
        _draw(plot, engine, _traced(model, results, settings))
    return 0 if any(result.success for result in results) else 1


def _race(model: "Model", methods: list[str], settings: dict[str, Any]) -> tuple[list["Result"], dict[str, str]]:
    """The results, and the reason of each method that refuses the problem."""
    import secrets

    if settings["seed"] is None:  # the picture must show the runs that the table does
        settings["seed"] = secrets.randbits(32)
    results, refusals = [], {}
    one_step: dict[str, Any] = settings | {"max_iterations": 1}
    for method in methods:
        try:
            # A first step pays for the imports, which are no part of a method's time.
            model.solve(method=method, **one_step)
            results.append(model.solve(method=method, **settings))
        except ProblemError as refusal:
            refusals[method] = str(refusal)
    if not results:
        raise ProblemError(refusals[methods[0]])
    return results, refusals


def _shortfall(result: "Result") -> tuple[str, float]:
    """What should be 0 at the end, with its key. Under constraints that is not the gradient."""
    return ("gradient_norm", math.hypot(*result.jac)) if result.multipliers is None else ("violation", result.violation)


def _print_rows(results: list["Result"], refusals: dict[str, str]) -> None:
    from ..result import duration_text

    headings = ["method", "status", "steps", "value", _shortfall(results[0])[0].partition("_")[0], "time"]
    rows: list[tuple[object, ...]] = [
        (r.method, r.status, r.nit, f"{r.fun:.10g}", f"{_shortfall(r)[1]:.1e}", duration_text(r.seconds))
        for r in results
    ]
    print_table(headings, rows + [(method, "skipped") for method in refusals], left=headings[:2])
    if refusals:
        remark(f"\nSkipped: {next(iter(refusals.values()))}.")


def _print_document(results: list["Result"], refusals: dict[str, str]) -> None:
    from ..report.document import result_document

    ran = [result_document(r) | dict([("method", r.method), _shortfall(r), ("seconds", r.seconds)]) for r in results]
    skipped = [_NO_RESULT | {"message": reason, "method": method} for method, reason in refusals.items()]
    print_json({"results": ran + skipped})


def _traced(model: "Model", results: list["Result"], settings: dict[str, Any]) -> dict[str, "Result"]:
    """Tracing would distort the times, so each method takes its steps again for the picture."""
    for result in results:
        same_steps: dict[str, Any] = settings | {"max_iterations": result.nit, "time_limit": None}
        result.trace = model.solve(method=result.method, trace=True, **same_steps).trace
    return {result.method: result for result in results}


def _draw(path: Path, engine: "Engine", traced: dict[str, "Result"]) -> None:
    from ..report.convergence_plot import plot_convergence

    plot_convergence(path, traced, engine.bind().objective, engine.name)
    remark(f"Wrote {path}")
