"""The first 1001 terms of the series of Riemann's zeta function, from a start on the plateau g = 1."""

import sympy as sp

from newq_gen import Problem

z = sp.Symbol("z")
k = sp.Symbol("k", integer=True)
g = sp.Sum(k**-z, (k, 1, 1001))
problem = Problem.roots(g, z, start=9.76536427 - 4.15647151j)
