"""The Styblinski-Tang function in 2 variables. The global minimum is -78.332331."""

import sympy as sp

from newq_gen import Problem

n = 2
i = sp.Symbol("i", integer=True)
x = sp.IndexedBase("x", shape=(n,))
f = sp.Sum((x[i] ** 4 - 16 * x[i] ** 2 + 5 * x[i]) / 2, (i, 0, n - 1))
problem = Problem(f, [x], start=[[1.02183524, 0.13979978], [-2.603534, -3.703534]])
