"""The AB protein model for the chain ABBBABABAB, as the New Q-Newton paper poses it, from its four starts.

The lowest minimum known is 19.150105; `newq-gen search` finds it.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem

sequence = "ABBBABABAB"
n = len(sequence)
xi = np.array([1.0 if bead == "A" else -1.0 for bead in sequence])

i, j, k, m = sp.symbols("i j k m", integer=True)
theta = sp.IndexedBase("theta", shape=(n - 2,))
C = sp.IndexedBase("C", shape=(n, n))

# Link k joins beads k and k + 1. The paper's r leaves out the first link between beads i and j.
direction = sp.Sum(theta[m], (m, 0, k - 1))
r2 = sum(sp.Sum(trig(direction), (k, i + 1, j - 1)) ** 2 for trig in (sp.cos, sp.sin))
bending = sp.Sum((1 - sp.cos(theta[i])) / 4, (i, 0, n - 3))
pairs = sp.Sum(4 * (r2**-6 - C[i, j] * r2**-3), (j, i + 2, n - 1), (i, 0, n - 3))

starts = [
    [-3.00156524, -1.5427558, 1.9394472, -2.74672374, -1.82664375, 1.96928115, -1.26350718, 2.82317321],
    [1.50386159, -1.36306552, 2.93979824, 1.01082799, -1.56261475, 1.61429959, -0.02311273, -1.8108999],
    [2.89936055, 2.5913901, -1.40975004, -2.76032304, -3.05060738, 1.09171554, 1.33525563, -1.85212602],
    [-1.3335047, 2.76782837, -1.89518385, 2.52345111, -0.33519698, -1.98794015, 0.02088706, -1.09200044],
]
coupling = (1 + xi[:, None] + xi + 5 * np.outer(xi, xi)) / 8
problem = Problem(bending + pairs, [theta], start=starts, parameters={C: coupling})
