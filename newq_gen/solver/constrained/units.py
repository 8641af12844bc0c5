"""The units of the objective, the variables and the rows, as a point shows them."""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Mask, Rows, Variables, dot
from ..minimise.curvature import generic
from .host import ProgrammeHost

# In their units, the steepest slope of each row is the first of these, and that of the objective the second.
_ROW_SLOPE, _COST_SLOPE = 3.0, 5.0
# A row's value, or the objective's curvature, sets the unit instead if it is this many times the slope.
_VALUE_OVER_SLOPE, _CURVATURE_OVER_SLOPE = 100.0, 3.0


class Units(NamedTuple):
    cost: float
    variables: Variables
    rows: Rows


def units_at(
    host: ProgrammeHost, x: Variables, is_sized: Mask, weight: float, fun: float, gradient: Variables, rows: Rows
) -> Units:
    """The host's matrices are the Jacobian at x and the Hessian of the objective, which has this ``weight``.

    A variable's unit lies between its size and the farthest that it must go to change a row, or the objective, by all
    their terms. That range is wide where a start is 1e-8 for "not quite 0", and within it the user's own unit stands.
    """
    kkt, widths = host.kkt, host.upper - host.lower
    terms, height = abs(rows) + kkt.magnitudes_times(abs(x)), abs(fun) + dot(abs(gradient), abs(x))
    by_cost, shares = np.where(gradient != 0, height / abs(gradient), 0.0), np.where(terms > 0, 1 / terms, 0.0)
    bend = kkt.hessian_magnitudes_times(np.ones(len(x)))
    by_bend = np.sqrt((height + dot(abs(x), kkt.hessian_magnitudes_times(abs(x)))) / bend)
    most = np.minimum(np.maximum(kkt.column_reaches(terms), np.where(by_bend < by_cost, by_bend, by_cost)), widths)
    # A slope may be small by chance, so a size that is not given goes no farther than Newton's step for it alone.
    steepest = kkt.column_maxima(shares)
    nearest = np.minimum(np.where(steepest > 0, 1 / steepest, by_cost), widths)
    nearest = np.where(bend > 0, np.minimum(nearest, np.maximum(abs(gradient) / bend, 1.0)), nearest)
    least = np.where(is_sized, abs(x), np.maximum(abs(x), nearest))
    variables = np.where(least > 0, np.maximum(least, np.minimum(most, 1.0)), 1.0)
    is_blind = (least == 0) & (widths > 0)
    if is_blind.any():
        # No slope tells of these, so curvature does.
        host.curve(x, weight / height if height > 0 else 0.0, abs(generic(shares, 0)))
        bend = kkt.hessian_magnitudes_times(1.0 * is_blind)
        variables = np.where(is_blind & (bend > 0), np.minimum(1 / np.sqrt(bend), widths), variables)
        host.curve(x, weight, np.zeros(len(rows)))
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
