"""The units of the objective, the variables and the rows, as a point shows them."""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Rows, Variables, dot
from ...linalg.kkt import Kkt

# In their units, the steepest slope of each row is the first of these, and that of the objective the second.
_ROW_SLOPE, _COST_SLOPE = 3.0, 10.0
# A row's value, or the objective's curvature, sets the unit instead if it is this many times the slope.
_VALUE_OVER_SLOPE, _CURVATURE_OVER_SLOPE = 100.0, 3.0


class Units(NamedTuple):
    cost: float
    variables: Variables
    rows: Rows


def units_at(kkt: Kkt, x: Variables, fun: float, gradient: Variables, rows: Rows, widths: Variables) -> Units:
    """``kkt`` has the Jacobian and the objective's Hessian at x, and ``widths`` are those of the bounds.

    A variable's unit lies between its size and the farthest that it must go to change a row, or the objective, by all
    their terms. That range is wide where a start is 1e-8 for "not quite 0", and within it the user's own unit stands.
    """
    terms = abs(rows) + kkt.magnitudes_times(abs(x))
    by_cost = np.where(gradient != 0, (abs(fun) + dot(abs(gradient), abs(x))) / abs(gradient), 0.0)
    most = np.minimum(np.maximum(kkt.column_reaches(terms), by_cost), widths)
    steepest = kkt.column_maxima(np.where(terms > 0, 1 / terms, 0.0))
    bend = kkt.hessian_magnitudes_times(np.ones(len(x)))
    nearest = np.minimum(np.where(steepest > 0, 1 / steepest, by_cost), widths)
    nearest = np.where(bend > 0, np.minimum(nearest, np.maximum(abs(gradient) / bend, 1.0)), nearest)
    least = np.where(x != 0, abs(x), nearest)
    variables = np.where(least > 0, np.maximum(least, np.minimum(most, 1.0)), 1.0)
    free = np.where(widths > 0, variables, 0.0)
    slopes = np.maximum(kkt.row_maxima(free), abs(rows) / _VALUE_OVER_SLOPE)
    slope = (np.maximum(abs(gradient), kkt.hessian_magnitudes_times(free) / _CURVATURE_OVER_SLOPE) * free).max()
    return Units(slope / _COST_SLOPE if slope > 0 else 1.0, variables, np.where(slopes > 0, slopes / _ROW_SLOPE, 1.0))


def inside(x: Variables, lower: Variables, upper: Variables, margin: float, units: Variables) -> Variables:
    """The nearest point that is this share of its size, or of their width, inside the bounds."""
    above_lower = lower + margin * np.minimum(np.maximum(units, abs(lower)), upper - lower)
    below_upper = upper - margin * np.minimum(np.maximum(units, abs(upper)), upper - lower)
    return np.clip(
        x, np.where(np.isfinite(lower), above_lower, lower), np.where(np.isfinite(upper), below_upper, upper)
    )
