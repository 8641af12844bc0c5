"""What commands print. Answers go to standard output, and remarks to standard error."""

import sys
from collections.abc import Iterable, Sequence
from itertools import chain, zip_longest

import numpy as np

from ..files import is_terminal
from ..layout import Layout
from ..report.document import result_document, to_json
from ..result import Result, for_console

_SHOWN_VARIABLES = 4
_RULE = "─"


def print_json(document: object) -> None:
    print(to_json(document))


def print_result(result: Result, as_json: bool) -> int:
    """Print the result of one solve, and return its exit code."""
    print(to_json(result_document(result)) if as_json else result)
    return 0 if result.success else 1


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: Iterable[str] = ()) -> None:
    """Columns are aligned right, but for those whose heading is in ``left``. No cell is read as markup."""
    lines = [[_printable(str(cell)) for cell in row] for row in (headings, *rows)]
    is_left = [heading in left for heading in headings]
    # rich fits a table to a terminal and knows the widths of all letters, but is slow to import.
    is_plain = not is_terminal(sys.stdout) and for_console(_RULE) == _RULE and all(map(str.isascii, chain(*lines)))
    (_print_plain_table if is_plain else _print_rich_table)(lines, is_left)


def _print_plain_table(lines: list[list[str]], is_left: list[bool]) -> None:
    columns = [
        [(cell.ljust if to_left else cell.rjust)(width) for cell in column]
        for column, to_left in zip(zip_longest(*lines, fillvalue=""), is_left, strict=True)
        for width in [max(map(len, column))]
    ]
    head, *body = map("   ".join, zip(*columns, strict=True))
    print(head, _RULE * len(head), *body, sep="\n")


def _print_rich_table(lines: list[list[str]], is_left: list[bool]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading, to_left in zip(lines[0], is_left, strict=True):
        table.add_column(Text(heading), justify="left" if to_left else "right", overflow="fold")
    for row in lines[1:]:
        table.add_row(*map(Text, row))
    # A file or a pipe has no width to fit.
    Console(width=None if is_terminal(sys.stdout) else 10_000).print(table)


def point_headings(layout: Layout) -> list[str]:
    """The columns for a point in a table: the first few variables."""
    names = [layout.label(place) for place in range(min(layout.size, _SHOWN_VARIABLES))]
    return names + ["..."] * (layout.size > _SHOWN_VARIABLES)


def point_cells(x: np.ndarray) -> list[str]:
    return [f"{number:.6g}" for number in x[:_SHOWN_VARIABLES]] + ["..."] * (x.size > _SHOWN_VARIABLES)


def _printable(text: str) -> str:
    """A name may hold a line break or a terminal's escape code."""
    return for_console(text if text.isprintable() else repr(text))


def remark(text: str) -> None:
    print(text, file=sys.stderr)
