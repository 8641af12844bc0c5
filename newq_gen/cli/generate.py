"""``newq-gen generate``."""

from pathlib import Path
from typing import Any

import click

from .options import force_option, json_option, problem_options
from .output import print_json


@click.command()
@problem_options
@click.option(
    "-o", "--output", type=Path, metavar="PATH", help="NAME.py or NAME.c (default: generated/<FILE's stem>.py)."
)
@click.option("--no-solver", is_flag=True, help="Write the value and derivatives alone, in a short file.")
@force_option
@json_option
def command(output: Path | None, no_solver: bool, force: bool, as_json: bool, **source: Any) -> int:
    """Write a standalone solver: a NumPy module, or C99 with its header.

    For a FILE that defines a function, write its value and Jacobian.

    \b
    Examples:
      newq-gen generate problems/protein_abbba.py -o protein.c
      newq-gen generate -e "(x-a)^2 + cosh(x)" --set a=3 --start x=0 -o bowl.py
      newq-gen generate problems/robot_arm.py -o arm.c
    """
    from .. import generate
    from .source import read_source

    path = generate(read_source(**source), output or default_path(source["file"]), force, solver=not no_solver)
    paths = [str(path), str(path.with_suffix(".h"))] if path.suffix == ".c" else [str(path)]
    if as_json:
        print_json({"files": paths})
    else:
        print(f"Wrote {' and '.join(paths)}")
    return 0


def default_path(file: str | None) -> Path:
    return Path("generated", f"{Path(file).stem if file else 'solver'}.py")
