"""A fit's data, its curve and its residuals."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from ..engine import build_engine
from ..fit_result import rounded_to_error
from ..problem.problem import Problem
from ..problem.symbols import find_usage
from ..result import Result
from .figure import COLOURS, literal, picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DATA, _CURVE = COLOURS[0], COLOURS[5]
_CURVE_POINTS = 1000
_CONTOUR_SIDE = 200
# Beyond this many rows, error bars hide the data, and a marker for each would bloat a PDF.
_MOST_MARKERS = 500
_MOST_VALUES = 12


def plot_fit(path: Path, problem: Problem, result: Result, title: str, labels: Mapping[str, str]) -> None:
    """Draw a fit of a formula string. ``labels`` has the headings of the columns that go by other names."""
    with picture(path, 6.4, 5.2) as figure, np.errstate(all="ignore"):
        _Drawing(problem, result, labels).draw(figure)
        figure.suptitle(literal(textwrap.fill(title, 80, max_lines=2)), fontsize="large")
        figure.supxlabel(literal(_caption(result)), fontsize="medium")


class _Drawing:
    def __init__(self, problem: Problem, result: Result, labels: Mapping[str, str]) -> None:
        self.problem, self.result, self.labels = problem, result, labels
        self.columns = {name: problem.parameters[name] for name in problem.columns}
        self.sigma = problem.parameters[problem.sigma_name] if problem.sigma_name else None
        self.response, self.model = problem.expressions
        if not self._unknowns_in(self.model):
            self.response, self.model = self.model, self.response
        self.difference = sp.Add(self.response, sp.Mul(-1, self.model, evaluate=False), evaluate=False)
        self.residuals = self._evaluate(self.difference, self.columns)[0]

    def draw(self, figure: "Figure") -> None:
        measured, predictors = self._columns_in(self.response), self._columns_in(self.model)
        if measured and predictors and not self._unknowns_in(self.response) and not {*measured} & {*predictors}:
            top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
            self._draw_residuals(bottom, *self._draw_explicit(top, predictors))
            return
        names = self._columns_in(self.difference)
        if len(names) == 2:
            top, bottom = figure.subplots(2, height_ratios=[3, 1])
            self._draw_implicit(top, *names)
        else:
            bottom = figure.subplots()
        self._draw_residuals(bottom, np.arange(1, len(self.residuals) + 1), "row")

    def _draw_explicit(self, axes: "Axes", predictors: list[str]) -> tuple[np.ndarray, str]:
        """Draw the response against the one predictor, or else against the model. Give the abscissae and their name."""
        fitted = self._evaluate(self.model, self.columns)[0]
        if len(predictors) == 1:
            across, label = self.columns[predictors[0]], self._label(predictors[0])
            self._draw_curve(axes, predictors[0])
        else:
            across, label = fitted, "fitted value"
            axes.plot(np.sort(fitted), np.sort(fitted), color=_CURVE, label="fit", zorder=3)
        # Where the model is not finite, the residuals do not tell the response.
        observed = self.columns[self.response.name] if self.response.is_Symbol else fitted + self.residuals
        _draw_points(axes, across, observed, self.sigma)
        axes.set_ylabel(self._label(str(self.response)))
        _frame_data(axes, observed, self.sigma)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, borderaxespad=0)
        return across, label

    def _draw_curve(self, axes: "Axes", name: str) -> None:
        column = self.columns[name]
        low, high = column.min(), column.max()
        is_logarithmic = 0 < 100 * low < high and np.median(column) < high / 10
        spacing = np.geomspace if is_logarithmic else np.linspace
        grid = spacing(low, high, max(_CURVE_POINTS, self.result.x.size))
        curve, slopes = self._evaluate(self.model, {name: grid})
        axes.set_xscale("log" if is_logarithmic else "linear")
        axes.plot(grid, curve, color=_CURVE, label="fit", zorder=3)
        spread = _standard_errors(slopes, self.result)
        if self.result.success and np.isfinite(spread).any():
            label = "standard error of the fit"
            axes.fill_between(grid, curve - spread, curve + spread, color=_CURVE, alpha=0.25, lw=0, label=label)

    def _draw_implicit(self, axes: "Axes", across: str, up: str) -> None:
        """The curve is where the two sides are equal."""
        _draw_points(axes, self.columns[across], self.columns[up], None)
        axes.margins(0.1)
        xs, ys = np.meshgrid(*(np.linspace(*ends, _CONTOUR_SIDE) for ends in (axes.get_xlim(), axes.get_ylim())))
        gaps = np.ma.masked_invalid(self._evaluate(self.difference, {across: xs.ravel(), up: ys.ravel()})[0])
        if gaps.count() and gaps.min() < 0 < gaps.max():
            axes.contour(xs, ys, gaps.reshape(xs.shape), [0], colors=_CURVE)
        axes.set(xlabel=self._label(across), ylabel=self._label(up))

    def _draw_residuals(self, axes: "Axes", across: np.ndarray, label: str) -> None:
        axes.axhline(0, color=_CURVE, linewidth=0.8, zorder=3)
        _draw_points(axes, across, self.residuals if self.sigma is None else self.residuals / self.sigma, None)
        axes.set(xlabel=label, ylabel="residual" if self.sigma is None else r"residual / $\sigma$")

    def _evaluate(self, expression: sp.Expr, columns: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """An expression at the fitted values, row by row, with its slopes: the residuals of fitting it to zero."""
        used = find_usage([expression]).symbols
        given = {name: value for name, value in self.problem.parameters.items() if name in used}
        constants = {name: value for name, value in given.items() if name not in self.columns}
        problem = Problem.fit(expression, columns, start=self.result.values, parameters=constants)
        residuals = build_engine(problem, "numpy").bind().objective.residuals
        assert residuals is not None
        return residuals(self.result.x)

    def _columns_in(self, expression: sp.Expr) -> list[str]:
        used = find_usage([expression]).symbols
        return [name for name in self.columns if name in used]

    def _unknowns_in(self, expression: sp.Expr) -> bool:
        return not self.problem.layout.shapes.keys().isdisjoint(find_usage([expression]).symbols)

    def _label(self, name: str) -> str:
        return literal(self.labels.get(name, name))


def _standard_errors(slopes: np.ndarray, result: Result) -> np.ndarray:
    """Of a curve with these slopes. NaN where cancellation has left no digits, as for a line through timestamps."""
    assert result.covariance is not None
    variance = np.sum(slopes @ result.covariance * slopes, axis=1)
    terms = np.sum(abs(slopes) @ abs(result.covariance) * abs(slopes), axis=1)
    return np.sqrt(np.where(variance >= 1e-13 * terms, variance, np.nan))


def _draw_points(axes: "Axes", across: np.ndarray, up: np.ndarray, sigma: np.ndarray | None) -> None:
    if len(across) > _MOST_MARKERS:
        axes.plot(across, up, ".", color=_DATA, markersize=2, markeredgewidth=0, rasterized=True, label="data")
    else:
        bars = None if sigma is None else np.broadcast_to(sigma, up.shape)
        axes.errorbar(across, up, bars, fmt="o", color=_DATA, markersize=3, elinewidth=0.7, label="data")


def _frame_data(axes: "Axes", observed: np.ndarray, sigma: np.ndarray | None) -> None:
    """Keep a pole of the curve, or a fit that failed, from squeezing the data into a line."""
    margin = 0 if sigma is None else sigma
    low, high = np.min(observed - margin), np.max(observed + margin)
    if low < high:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, low - (high - low) / 2), min(top, high + (high - low) / 2))


def _caption(result: Result) -> str:
    if not result.success:
        return f"The fit did not succeed: {result.status}"
    assert result.covariance is not None
    entries = []
    for index, variance in enumerate(result.covariance.diagonal()[:_MOST_VALUES]):
        number, error = rounded_to_error(result.x[index], np.sqrt(variance))
        entries.append(f"{result.layout.label(index)} = {number.strip()}" + f" ± {error}" * bool(variance))
    entries += ["..."] * (result.x.size > _MOST_VALUES)
    return "\n".join("     ".join(entries[first : first + 3]) for first in range(0, len(entries), 3))
