"""How solves went: value and gradient against the step and, in two variables, the paths over contours."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..result import Result
from ..solver.objective import Objective
from .feasible_set import draw_constraints
from .figure import COLOURS, label_plane, literal, picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_CONTOUR_SECONDS = 3.0
_DRAWABLE = 1e100  # beyond this, a logarithmic axis overflows while placing its ticks


def plot_convergence(path: Path, results: Mapping[str, Result], objective: Objective, title: str | None) -> None:
    """Draw traced ``results``, which are keyed by their labels."""
    has_plane = objective.layout.size == 2
    traces = [result.trace or [] for result in results.values()]
    values = np.array([step.fun for trace in traces for step in trace])
    lowest = min((result.fun for result in results.values() if result.success), default=_least(values))
    legend_rows = -(-len(results) // 3)
    with picture(path, 9.6 if has_plane else 6.8, 3.1 + 0.2 * legend_rows) as figure:
        gaps, slopes, *plane = figure.subplots(1, 2 + has_plane)
        for index, ((label, result), trace) in enumerate(zip(results.items(), traces, strict=True)):
            style, steps = _style(index, len(trace)), [step.nit for step in trace]
            gap = [abs(step.fun - lowest) for step in trace]
            gaps.plot(steps, _on_log_axis(gap), label=literal(f"{label}: {result.status}"), **style)
            slopes.plot(steps, _on_log_axis([step.gradient_norm for step in trace]), **style)
        _label_steps(gaps, rf"$|f - f_*|$, with $f_*$ = {lowest:.8g}", max(map(len, traces)))
        slope = r"$\Vert\nabla L\,\Vert$, of the Lagrangian" if objective.has_constraints else r"$\Vert\nabla f\,\Vert$"
        _label_steps(slopes, slope, max(map(len, traces)))
        for axes in gaps, slopes:
            _crop_runaways(axes, list(results.values()))
        if has_plane:
            _draw_paths(plane[0], objective, list(results.values()))
        figure.legend(
            handles=gaps.lines, labels=[line.get_label() for line in gaps.lines], loc="outside lower center", ncols=3
        )
        if title:
            figure.suptitle(literal(title))


def _style(index: int, length: int) -> dict[str, Any]:
    dark = COLOURS[:-1]  # a yellow line vanishes on white
    return {
        "color": dark[index % len(dark)],
        "linestyle": ("-", "--", ":", "-.")[index // len(dark) % 4],
        "marker": "os^vD"[index % 5],
        "markersize": 2.5,
        "markevery": 1 if length <= 60 else [0, length - 1],
    }


def _least(values: np.ndarray) -> float:
    return float(min(values[np.isfinite(values)], default=0.0))


def _on_log_axis(numbers: list[float]) -> np.ndarray:
    array = np.array(numbers, float)
    return np.where((array > 1 / _DRAWABLE) & (array < _DRAWABLE), array, np.nan)


def _label_steps(axes: "Axes", label: str, longest: int) -> None:
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_ylim(1e-16, 1)
    axes.set(xlabel="step", ylabel=label, yscale="log")
    axes.grid(color="0.92", linewidth=0.6)
    if longest > 200:  # else one slow method squeezes the quick ones against the axis
        axes.set_xscale("symlog", linthresh=10)
        axes.set_xlim(left=0)
    else:
        axes.locator_params(axis="x", integer=True)


def _crop_runaways(axes: "Axes", results: list[Result]) -> None:
    """A run that blows up leaves through the top, lest it flatten those that succeed."""
    curves = [np.asarray(line.get_ydata(), float) for line in axes.lines]
    kept = np.concatenate(
        [curve if result.success else curve[:1] for curve, result in zip(curves, results, strict=True)]
    )
    if any(result.success for result in results) and np.isfinite(kept).any():
        top, bottom = 1000 * np.nanmax(kept), np.nanmin(np.concatenate(curves)) / 10
        if top < axes.get_ylim()[1]:
            axes.set_ylim(bottom, top)


def _draw_paths(axes: "Axes", objective: Objective, results: list[Result]) -> None:
    paths = [np.array([step.x for step in result.trace or []]).reshape(-1, 2) for result in results]
    # A path that runs away may leave the frame, unless all do.
    framed = [path for path, result in zip(paths, results, strict=True) if result.success] or paths
    low, high = _frame(np.concatenate([*framed, *[path[:1] for path in paths]]))
    _draw_contours(axes, objective, low, high)
    draw_constraints(axes, objective, low, high, shades=True)
    for index, path in enumerate(paths):
        path = np.where(abs(path - low) < 1e3 * (high - low), path, np.nan)
        style = _style(index, len(path))
        axes.plot(*path.T, **style)
        axes.plot(*path[:1].T, "o", color="white", markeredgecolor="black", markersize=5, zorder=3)
        axes.plot(
            *path[-1:].T, "*", color=style["color"], markeredgecolor="black", markeredgewidth=0.5, ms=10, zorder=3
        )
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    label_plane(axes, objective.layout)


def _frame(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points = points[(abs(points) < _DRAWABLE).all(axis=1)]
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    size = np.maximum(abs(low), abs(high))
    margin = 0.2 * np.where(high - low > 1e-9 * size, high - low, np.where(size > 0, size, 1))
    return low - margin, high + margin


def _draw_contours(axes: "Axes", objective: Objective, low: np.ndarray, high: np.ndarray) -> None:
    if objective.bounds is not None:
        low, high = np.clip([low, high], *objective.bounds)
    began = time.perf_counter()
    objective.value(low)
    side = int(np.clip((_CONTOUR_SECONDS / (time.perf_counter() - began + 1e-9)) ** 0.5, 20, 160))
    xs, ys = np.linspace(low, high, side).T
    values = np.ma.masked_invalid([[objective.value(np.array([x, y])) for x in xs] for y in ys])
    if values.count() and (low < high).all():
        # Levels by area, closer together at the bottom, show a valley's floor whatever the height of its walls.
        levels = np.unique(np.quantile(values.compressed(), np.linspace(0.05, 0.98, 14) ** 2))
        axes.contour(xs, ys, values, levels, colors="0.72", linewidths=0.5, linestyles="solid")
