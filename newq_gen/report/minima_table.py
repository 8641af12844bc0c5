"""The minima of a search as CSV."""

import csv
import io
from collections.abc import Sequence

from ..layout import Layout
from ..result import Result


def minima_csv(minima: Sequence[Result], layout: Layout) -> str:
    """A row for each minimum, with every digit."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["fun", "hits", "status", *(_inert(layout.label(place)) for place in range(layout.size))])
    writer.writerows([float(minimum.fun), minimum.hits, minimum.status, *minimum.x.tolist()] for minimum in minima)
    return text.getvalue()


def _inert(name: str) -> str:
    """Keep a spreadsheet from running a variable's name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r")) else name
