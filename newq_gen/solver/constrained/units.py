"""The units of the objective, the variables and the rows, as the start shows them."""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Mask, Rows, Variables, dot
from ...linalg.kkt import Kkt

# The user's own unit stands unless it is off by more than this factor. Starts say little, and most users scale well.
_LEEWAY = 100.0


class Units(NamedTuple):
    cost: float
    variables: Variables
    rows: Rows


def units_at(kkt: Kkt, x: Variables, fun: float, gradient: Variables, rows: Rows, widths: Variables) -> Units:
    """``kkt`` has the Jacobian and the objective's Hessian at x, and ``widths`` are those of the bounds.

    A variable is small only if all that reads it agrees, since users write 1e-8 for a start that is not quite 0.
    """
    terms, moves = abs(rows) + kkt.magnitudes_times(abs(x)), widths > 0
    steepest = kkt.column_maxima(np.where(terms > 0, 1 / terms, 0.0))
    by_rows = np.where(steepest > 0, 1 / steepest, 0.0)
    by_cost = np.where(gradient != 0, (abs(fun) + dot(abs(gradient), abs(x))) / abs(gradient), 0.0)
    natural = np.minimum(np.maximum(by_rows, by_cost), widths)
    variables = np.where(natural > 0, np.minimum(_LEEWAY * natural, 1.0), 1.0)
    variables = np.maximum(variables, abs(x) / _LEEWAY)
    free = np.where(moves, variables, 0.0)
    slopes = kkt.row_maxima(free)
    slopes = np.where(slopes > 0, np.maximum(slopes, abs(rows) / _LEEWAY), abs(rows))
    row_units = np.where(slopes > 0, np.clip(1.0, slopes / _LEEWAY, slopes), 1.0)
    return Units(cost_unit(kkt, gradient, free, moves), variables, row_units)


def cost_unit(kkt: Kkt, gradient: Variables, free: Variables, moves: Mask) -> float:
    slope = (abs(gradient) * free).max()
    slope = max(slope, np.where(moves, kkt.hessian_magnitudes_times(free) * free, 0.0).max() / _LEEWAY)
    return min(max(1.0, slope / _LEEWAY), slope) if slope > 0 else 1.0
