"""Basins of attraction: the colour is the minimum reached, and the shade the number of steps."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..layout import Layout
from ..search.basins import FAILED, SADDLE, Basins
from ..solver.objective import Objective
from .feasible_set import draw_constraints
from .figure import COLOURS, label_plane, literal, picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES = 3.2
_DARKEST = 0.35  # of a colour's brightness, so that the slowest starts can still be told from saddles


def plot_basins(path: Path, basins: Basins, objective: Objective, title: str) -> None:
    """One panel for each method. They share their colours and their scale of steps."""
    from matplotlib.colors import to_rgba_array

    # Negative labels index from the end.
    palette = to_rgba_array([*np.resize(COLOURS, len(basins.minima)), "white", "black"])[:, :3]
    counts = np.concatenate([basins.steps[method][labels >= 0] for method, labels in basins.labels.items()])
    fewest, most = np.quantile(counts, [0.002, 0.998]).round() if counts.size else (1, 2)
    fewest, most = max(fewest, 1), max(most, fewest + 1, 2)
    handles = _legend(basins, objective.layout)
    columns = min(len(basins.labels), 3)
    rows, legend_columns = -(-len(basins.labels) // columns), min(columns + 1, 4)
    height = rows * (_PANEL_INCHES + 0.3) + 0.6 + 0.18 * -(-len(handles) // legend_columns)
    with picture(path, columns * _PANEL_INCHES + 1.3, height) as figure:
        panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(basins.labels))]
        for axes, (method, labels) in zip(panels, basins.labels.items(), strict=True):
            slowness = np.log(np.clip(basins.steps[method], fewest, most) / fewest) / np.log(most / fewest)
            brightness = np.where(labels >= 0, 1 - (1 - _DARKEST) * slowness, 1)
            pixels = (255 * palette[labels] * brightness[..., None]).round().astype(np.uint8)
            axes.imshow(pixels, origin="lower", extent=basins.box, aspect="auto")
            reached = basins.minima[np.flatnonzero(np.bincount(labels[labels >= 0]))]
            draw_constraints(axes, objective, np.array(basins.box[::2]), np.array(basins.box[1::2]), shades=False)
            _mark_minima(axes, reached)
            axes.set(xlim=basins.box[:2], ylim=basins.box[2:], box_aspect=_aspect(basins.box))
            axes.set_title(f"{method}: {_percentage((labels >= 0).mean())} solved")
            label_plane(axes, objective.layout)
            axes.label_outer()
        _add_scale(figure, panels, fewest, most)
        figure.legend(handles=handles, loc="outside lower center", ncols=legend_columns, fontsize=8, handlelength=1.2)
        figure.suptitle(literal(title))


def _percentage(share: float) -> str:
    """Never rounded to all or none when it is not."""
    return f"{share:.0%}" if share in (0, 1) else f"{np.clip(share, 0.001, 0.999):.1%}"


def _aspect(box: tuple[float, float, float, float]) -> float:
    """True to scale, unless that would make a sliver."""
    ratio = (box[3] - box[2]) / (box[1] - box[0])
    return ratio if 0.5 <= ratio <= 2 else 1.0


def _mark_minima(axes: "Axes", minima: np.ndarray) -> None:
    size = 4 if len(minima) <= 30 else 1.5
    axes.plot(*minima[:2000].T, "o", color="white", markeredgecolor="black", markeredgewidth=size / 6, markersize=size)


def _legend(basins: Basins, layout: Layout) -> list[Any]:
    from matplotlib.patches import Patch

    entries = [
        (colour, _describe(point, value, basins, layout))
        for colour, point, value in zip(COLOURS, basins.minima, basins.values, strict=False)
    ]
    if len(basins.minima) > len(COLOURS):
        entries.append(("none", f"colours repeat for {len(basins.minima) - len(COLOURS)} more"))
    stationary = "not a root" if layout.is_complex else "saddle or maximum"
    for label, colour, text in (SADDLE, "black", stationary), (FAILED, "white", "failed"):
        if any((labels == label).any() for labels in basins.labels.values()):
            entries.append((colour, text))
    return [
        Patch(fc=colour, ec="none" if colour == "none" else "black", lw=0.4, label=text) for colour, text in entries
    ]


def _describe(point: np.ndarray, value: float, basins: Basins, layout: Layout) -> str:
    """A minimum, without the rounding noise that stands in for 0."""
    x, y = np.where(abs(point) < 1e-6 * np.subtract(basins.box[1::2], basins.box[::2]), 0, point)
    if layout.is_complex:
        text = f"{x:.4g}" if not y else f"{y:.4g}i" if not x else f"{x:.4g} {'+' if y > 0 else '-'} {abs(y):.4g}i"
    else:
        text = f"({x:.4g}, {y:.4g}), f = {value if abs(value) > 1e-18 * basins.height else 0:.4g}"
    return text.replace("-", "\N{MINUS SIGN}")


def _add_scale(figure: "Figure", panels: list["Axes"], fewest: float, most: float) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    shades = LinearSegmentedColormap.from_list("steps", ["0.95", str(0.95 * _DARKEST)])
    bar = figure.colorbar(ScalarMappable(LogNorm(fewest, most), shades), ax=panels, label="steps", aspect=30, pad=0.02)
    ticks = np.unique(np.geomspace(fewest, most, 5).round())
    bar.set_ticks(ticks.tolist(), labels=[f"{tick:.0f}" for tick in ticks])
    bar.minorticks_off()
