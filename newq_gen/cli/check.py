"""``newq-gen check``."""

from typing import TYPE_CHECKING, Any

import click

from . import options
from .output import print_json, print_table

if TYPE_CHECKING:
    from ..check.backends import Check


@click.command()
@options.problem_options
@click.option(
    "--backend",
    "backends",
    multiple=True,
    type=click.Choice(["c", "numpy", "lambdify"]),
    help="Check only this backend; repeat for more.",
)
@options.json_option
def command(backends: tuple[str, ...], as_json: bool, **source: Any) -> int:
    """Test each backend's value, gradient and Hessian against 120-digit differences of the formula.

    For a FILE that defines a function, test its value and Jacobian.
    The points are the problem's starts, if it has any, and one drawn at random.

    \b
    Examples:
      newq-gen check problems/protein_abbba.py
      newq-gen check -e "x^y + erf(x*y)" --start x=2,y=3
    """
    from ..check.backends import BACKENDS, check_backends
    from .source import read_source

    check = check_backends(read_source(**source), list(dict.fromkeys(backends or BACKENDS)))
    (_print_document if as_json else _print_report)(check)
    return 0 if check.success else 1


def _print_document(check: "Check") -> None:
    rows = [
        {"backend": verdict.backend, "status": verdict.status}
        | (
            dict(zip(map(str.lower, check.quantities), verdict.errors, strict=True))
            if verdict.errors
            else {"reason": verdict.reason}
        )
        for verdict in check.verdicts
    ]
    print_json({"success": check.success, "backends": rows, "points": check.points, "notes": check.notes})


def _print_report(check: "Check") -> None:
    from ..check.backends import TOLERANCE

    points = f"{len(check.points)} point{'s' * (len(check.points) > 1)}"
    directions = f", along {check.directions} random direction{'s' * (check.directions > 1)}" * bool(check.directions)
    print(f"Relative errors against 120-digit differences at {points}{directions}:\n")
    rows = [(v.backend, v.status, *(f"{error:.1e}" for error in v.errors or ())) for v in check.verdicts]
    print_table(["backend", "status", *check.quantities], rows, left=["backend", "status"])
    notes = [*check.notes, *(f"Skipped {v.backend}: {v.reason}." for v in check.verdicts if v.errors is None)]
    if any(verdict.status == "failed" for verdict in check.verdicts):
        notes.append(
            f"An error is above {TOLERANCE:g}. If it is in every backend, the formula probably loses digits to "
            "cancellation or overflows here; --json gives the points."
        )
    if notes:
        print("", *notes, sep="\n")
