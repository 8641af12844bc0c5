"""Ackley's function in 3 variables. The global minimum is 0, on the tip of a cone at the origin."""

import sympy as sp

from newq_gen import Problem

n = 3
i = sp.Symbol("i", integer=True)
x = sp.IndexedBase("x", shape=(n,))
radius = sp.sqrt(sp.Sum(x[i] ** 2, (i, 0, n - 1)) / n)
ripple = sp.Sum(sp.cos(2 * sp.pi * x[i]), (i, 0, n - 1)) / n
f = 20 + sp.E - 20 * sp.exp(-radius / 5) - sp.exp(ripple)
problem = Problem(f, [x], start=[[-2.94501548, -1.81794532, -2.44883475], [0.01, 0.02, -0.07]])
