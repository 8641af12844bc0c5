"""The AB protein model for the chain ABBBA, as the New Q-Newton paper poses it, from its three starts.

The minimum is 13.963829, at the bend angles (0, ±1.4982238, ±1.4982238) modulo 2π.
"""

import sympy as sp

from newq_gen import Problem

sequence = "ABBBA"
n = len(sequence)
xi = {i: 1 if bead == "A" else -1 for i, bead in enumerate(sequence, 1)}
theta = {i: sp.Symbol(f"theta{i}") for i in range(2, n)}


def interaction(i: int, j: int) -> sp.Expr:
    """The Lennard-Jones energy of beads i and j."""
    directions = [sum(theta[m] for m in range(i + 1, k + 1)) for k in range(i + 1, j)]
    r2 = sum(map(sp.cos, directions)) ** 2 + sum(map(sp.sin, directions)) ** 2
    coupling = sp.Rational(1 + xi[i] + xi[j] + 5 * xi[i] * xi[j], 8)
    return 4 * (r2**-6 - coupling * r2**-3)


bending = sum((1 - sp.cos(angle)) / 4 for angle in theta.values())
pairs = sum(interaction(i, j) for i in range(1, n - 1) for j in range(i + 2, n + 1))

starts = [
    [-0.0534927, 1.61912758, 2.9567358],
    [1.80953527, -1.74233202, 2.45974152],
    [1.07689387, 2.97081771, 0.800213082],
]
problem = Problem(bending + pairs, list(theta.values()), start=starts)
