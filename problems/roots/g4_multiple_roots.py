"""Roots of multiplicity 1, 2, 3 and 5. A test on the gradient of |g|² stops 0.01 short of the last."""

import sympy as sp

from newq_gen import Problem

z = sp.Symbol("z")
g = z * (z - 1) ** 2 * (z - 2) ** 3 * (z - 5) ** 5
problem = Problem.roots(g, z, start=4.48270522 + 3.79095724j)
