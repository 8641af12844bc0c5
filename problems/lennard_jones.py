"""A cluster of atoms under the Lennard-Jones pair potential.

The lowest minima are -44.326801 for 13 atoms and -173.928427 for 38; `newq-gen search` looks for them.
Moving or turning the cluster changes nothing, so its minima have the status "flat".
"""

import numpy as np
import sympy as sp

from newq_gen import Problem


def lennard_jones(atoms: int) -> Problem:
    """The cluster's energy, starting from a jittered cubic grid."""
    i, j, k = sp.symbols("i j k", integer=True)
    position = sp.IndexedBase("position", shape=(atoms, 3))
    r2 = sp.Sum((position[i, k] - position[j, k]) ** 2, (k, 0, 2))
    energy = sp.Sum(4 * (r2**-6 - r2**-3), (j, i + 1, atoms - 1), (i, 0, atoms - 2))

    side = int(np.ceil(atoms ** (1 / 3)))
    grid = 1.1 * np.indices((side, side, side)).reshape(3, -1).T[:atoms]
    start = grid + np.random.default_rng(0).uniform(-0.1, 0.1, grid.shape)
    return Problem(energy, [position], start={position: start})


problem = lennard_jones(13)
