"""Lengths at the tips of their cones. A length is an added variable t >= 0 with the row u.u/t - t <= 0.

That row has no derivative at t = 0, so a face leaves it out there, and holds t and its u at 0.
"""

import numpy as np

from ...linalg.arrays import Mask, Variables
from .walk import Walk

# The forces on a tip may exceed what holds it by this share.
_TIP_ROUNDING = 1e-10


def tips_at(walk: Walk, x: Variables) -> Mask:
    """The lengths that are 0, with their parts. It sets J."""
    host, is_added = walk.host, walk.is_added()
    lengths = is_added & (host.lower == 0)
    if not (lengths & (x <= 0)).any():
        return np.full(len(x), False)
    host.linearise(np.where(is_added, 1.0, x))
    parts = is_added & (host.kkt.transposed_magnitudes_times(1.0 * host.is_equality) > 0)
    cones = ~host.is_equality & (host.kkt.magnitudes_times(1.0 * parts) > 0)
    tips = cones & (host.kkt.magnitudes_times(1.0 * (lengths & (x <= 0))) > 0)
    return host.kkt.transposed_magnitudes_times(1.0 * tips) > 0


def tips_hold(walk: Walk, x: Variables, tips: Mask, imbalance: Variables) -> bool:
    """Whether the Lagrangian rises on every way out of them: its gradient is in each cone, which is its own dual."""
    if not tips.any():
        return True
    lengths = tips & (walk.host.lower == 0)
    forces = np.where(tips, np.where(lengths, 1 + _TIP_ROUNDING, 1.0) * imbalance, x)
    # Only the cones' rows read both a length and its parts, so only they notice both changes.
    rows, without_parts = walk.host.values(forces)[1], walk.host.values(np.where(tips & ~lengths, 0.0, forces))[1]
    return not (
        (lengths & (imbalance < 0)).any() or (~walk.host.is_equality & (rows > 0) & (rows != without_parts)).any()
    )
