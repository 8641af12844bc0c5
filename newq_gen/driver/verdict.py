"""What kind of point a method has ended on."""

import numpy as np

from .loop import Point, Run
from .outcomes import AT_FLAT_MINIMUM, AT_MINIMUM, AT_SADDLE, Outcome


def has_run_off(run: Run, point: Point) -> bool:
    return point.fun < -1e300 or abs(point.x).max() > 1e100


def judge(run: Run, point: Point, is_stuck: bool = False) -> Outcome:
    """The verdict on a point where a method stopped: its gradient is small, or it ``is_stuck``."""
    scale = np.sqrt(abs(point.hess.diagonal()))
    curvature = run.curvature(point.hess, 1 / np.where(scale > 0, scale, 1))
    return AT_MINIMUM if curvature.factor(-1e-12) else AT_FLAT_MINIMUM if curvature.factor(1e-8) else AT_SADDLE
