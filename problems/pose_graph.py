"""A robot's path, from noisy measurements of each pose as seen from another: a pose graph.

The robot drives four laps. It measures each step, and on later laps it recognises the places of the lap before.
Adding up the steps drifts; least squares over all the measurements closes the loops.
"""

from types import ModuleType

import numpy as np
import sympy as sp

from newq_gen import Problem, each

lap, laps = 100, 4
n = lap * laps
sigma = [0.05, 0.05, 0.01]  # of a measurement: ahead, to the left, and the turn


def relative(a: list, b: list, library: ModuleType) -> list:
    """The pose b in the frame of the pose a, in NumPy or in sympy. A pose is x, y and the heading."""
    cos, sin, dx, dy = library.cos(a[2]), library.sin(a[2]), b[0] - a[0], b[1] - a[1]
    return [cos * dx + sin * dy, cos * dy - sin * dx, b[2] - a[2]]


heading = 2 * np.pi * np.arange(n) / lap
truth = np.array([15 * np.sin(heading), 15 - 15 * np.cos(heading), heading])
pairs = np.r_[np.c_[0 : n - 1, 1:n], np.c_[0 : n - lap : 5, lap:n:5]]
readings = np.random.default_rng(0).normal(np.transpose(relative(*truth[:, pairs].transpose(2, 0, 1), np)), sigma)

# Dead reckoning is the start.
turned = np.r_[0, np.cumsum(readings[: n - 1, 2])]
moved = np.r_[0, np.cumsum((readings[: n - 1, 0] + 1j * readings[: n - 1, 1]) * np.exp(1j * turned[:-1]))]

k = sp.Symbol("k", integer=True)
pose = sp.IndexedBase("pose", shape=(n, 3))
edge, seen = sp.IndexedBase("edge", shape=pairs.shape), sp.IndexedBase("seen", shape=readings.shape)

predicted = relative(*([pose[edge[k, end], axis] for axis in range(3)] for end in (0, 1)), sp)
ahead, left, turn = (predicted[axis] - seen[k, axis] for axis in range(3))
misfit = [ahead / sigma[0], left / sigma[1], sp.atan2(sp.sin(turn), sp.cos(turn)) / sigma[2]]

problem = Problem.least_squares(
    each(misfit, (k, 0, len(pairs) - 1)),
    start={pose: np.c_[moved.real, moved.imag, turned]},
    parameters={edge: pairs, seen: readings},
    bounds={pose[0, axis]: (0, 0) for axis in range(3)},  # or else the whole map could slide and turn
)
