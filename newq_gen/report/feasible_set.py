"""The constraints of a problem in two variables, drawn in its plane."""

from typing import TYPE_CHECKING

import numpy as np

from ..solver.constrained.programme import EQUAL
from ..solver.objective import Objective

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDE = 120  # points
_MOST_ROWS = 1000  # beyond this, their values on the grid take too much memory


def draw_constraints(axes: "Axes", objective: Objective, low: np.ndarray, high: np.ndarray, shades: bool) -> None:
    """A line for each equality, and one for the edge of what the inequalities allow. The outside may be shaded."""
    programme = objective.programme
    if programme is None or not 0 < programme.outline.own_count <= _MOST_ROWS:
        return
    xs, ys = np.linspace(low, high, _SIDE).T
    rows = np.array([[programme.own_rows(np.array([x, y])) for x in xs] for y in ys]).transpose(2, 0, 1)
    is_equality = programme.outline.senses[: len(rows)] == EQUAL
    excess = np.ma.masked_invalid(rows[~is_equality].max(axis=0, initial=-np.inf))
    if shades and excess.count() and excess.max() > 0:
        axes.contourf(xs, ys, excess, [0, excess.max()], colors="0.92", zorder=0)
    for values in excess, *np.ma.masked_invalid(rows[is_equality]):
        if values.count() and values.min() < 0 < values.max():
            axes.contour(xs, ys, values, [0], colors="0.15", linewidths=0.9, zorder=1.5)
