"""What all pictures share: the style, the colours and the way to a file."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..extras import require
from ..layout import Layout
from .files import check_output, write_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={[colour[1:] for colour in COLOURS]})",
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.hashsalt": "newq-gen",
    "text.usetex": False,
}
_UNDATED = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def check_picture(path: Path, force: bool) -> None:
    """Refuse a picture that could not be drawn or saved, before any work is done for it."""
    check_output(path, list(_UNDATED), force)
    require("matplotlib", "plot", "drawing")


@contextlib.contextmanager
def picture(path: Path, width: float, height: float) -> Iterator["Figure"]:
    """A figure of that many inches, saved to a checked ``path`` at the end of the block. It needs no screen."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure((width, height), layout="constrained")
        yield figure
        content, suffix = io.BytesIO(), path.suffix.lower()
        figure.savefig(content, format=suffix[1:], metadata=_UNDATED[suffix])
    write_output(path, content.getvalue())


def literal(text: str) -> str:
    """The user's text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def label_plane(axes: "Axes", layout: Layout) -> None:
    """Name the axes after the two variables."""
    axes.set(xlabel=literal(layout.label(0)), ylabel=literal(layout.label(1)))
