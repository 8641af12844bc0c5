"""The AB protein model for any sequence: a chain of beads in the plane, with unit links and free bend angles.

The example is Stillinger's 13-mer, whose lowest minimum is -3.29407; `newq-gen search` finds it.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem


def coupling(sequence: str) -> np.ndarray:
    """The attraction of each pair of beads: 1 for AA, 1/2 for BB and -1/2 for AB."""
    xi = np.array([{"A": 1.0, "B": -1.0}[bead] for bead in sequence])
    return (1 + xi[:, None] + xi + 5 * np.outer(xi, xi)) / 8


def ab_chain(sequence: str, model: str = "stillinger") -> Problem:
    """The chain's energy. Another sequence of the same length is only a new value of the parameter C.

    In the model "stillinger", r is the distance between two beads. The model "paper", that of the
    New Q-Newton paper, leaves out the first link between them.
    """
    n = len(sequence)
    i, j, k, m = sp.symbols("i j k m", integer=True)
    theta = sp.IndexedBase("theta", shape=(n - 2,))
    C = sp.IndexedBase("C", shape=(n, n))

    # Link k joins beads k and k + 1, and points along the sum of the bends before it.
    direction = sp.Sum(theta[m], (m, 0, k - 1))
    first = {"stillinger": i, "paper": i + 1}[model]
    r2 = sum(
        (sp.Sum(trig(direction), (k, 0, j - 1)) - sp.Sum(trig(direction), (k, 0, first - 1))) ** 2
        for trig in (sp.cos, sp.sin)
    )
    bending = sp.Sum((1 - sp.cos(theta[i])) / 4, (i, 0, n - 3))
    pairs = sp.Sum(4 * (r2**-6 - C[i, j] * r2**-3), (j, i + 2, n - 1), (i, 0, n - 3))

    start = np.random.default_rng(0).uniform(-1, 1, n - 2)
    return Problem(bending + pairs, [theta], start=start, parameters={C: coupling(sequence)})


problem = ab_chain("ABBABBABABBAB")
