"""Rosenbrock's valley in 4 variables. The global minimum is 0; a local one is 3.7014286."""

import sympy as sp

from newq_gen import Problem

n = 4
i = sp.Symbol("i", integer=True)
x = sp.IndexedBase("x", shape=(n,))
f = sp.Sum((x[i] - 1) ** 2 + 100 * (x[i + 1] - x[i] ** 2) ** 2, (i, 0, n - 2))
problem = Problem(f, [x], start=[-0.702, 0.5342, -2.0101, 2.002])
