"""Lengths at the tips of their cones. A length is an added variable t >= 0 with the row u.u/t - t <= 0.

That row has no derivative at t = 0, and its kernel gives zeros. A face leaves it out there, and holds t and u at 0.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Mask, RowMask, Variables
from .walk import Walk

# The forces on a tip may exceed what holds it by this share.
_TIP_ROUNDING = 1e-10


class Tips(NamedTuple):
    variables: Mask  # the lengths, with their parts
    rows: RowMask


def tips_at(walk: Walk, x: Variables) -> Tips:
    """It may set J."""
    host, is_added, ones = walk.host, walk.is_added(), np.ones(len(x))
    is_zero = is_added & (host.lower == 0) & (x <= 0)
    if not is_zero.any():
        return Tips(is_zero, np.full(len(walk.multipliers), False))
    host.linearise(np.where(is_zero, 0.0, np.where(is_added, 1.0, x)))
    has_no_slope = host.kkt.magnitudes_times(ones) == 0
    host.linearise(np.where(is_added, 1.0, x))
    rows = has_no_slope & (host.kkt.magnitudes_times(1.0 * is_zero) > 0)
    return Tips(is_added & (host.kkt.transposed_magnitudes_times(1.0 * rows) > 0), rows)


def tips_hold(walk: Walk, x: Variables, tips: Tips, imbalance: Variables) -> bool:
    """Whether the Lagrangian rises on every way out of them: its gradient is in each cone, which is its own dual."""
    if not tips.rows.any():
        return True
    lengths = tips.variables & (walk.host.lower == 0)
    forces = np.where(lengths, (1 + _TIP_ROUNDING) * imbalance, np.where(tips.variables, imbalance, x))
    rows = walk.host.values(forces)[1]
    return not ((lengths & (imbalance < 0)).any() or (tips.rows & ~(rows <= 0)).any())
