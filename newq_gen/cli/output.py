"""What commands print. Answers go to standard output, and remarks to standard error."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import click

from ..report.document import result_document, to_json


def print_json(document: Any) -> None:
    print(to_json(document))


def print_result(result: Any, as_json: bool) -> int:
    """Print the result of one solve, and return its exit code."""
    print(to_json(result_document(result)) if as_json else result)
    return 0 if result.success else 1


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: Iterable[str] = ()) -> None:
    """Columns are aligned right, but for those whose heading is in ``left``. No cell is read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(Text(heading), justify="left" if heading in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*[Text(str(cell)) for cell in row])
    # A file or a pipe has no width to fit.
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def remark(text: str) -> None:
    click.echo(text, err=True)
