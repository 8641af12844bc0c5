"""The first 101 terms of the series of Riemann's zeta function."""

import sympy as sp

from newq_gen import Problem

z = sp.Symbol("z")
k = sp.Symbol("k", integer=True)
g = sp.Sum(k**-z, (k, 1, 101))
problem = Problem.roots(g, z, start=-8.5209648 + 1.28480016j)
