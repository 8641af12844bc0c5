"""Rastrigin's function in 4 variables. The global minimum is 0, at the origin."""

import sympy as sp

from newq_gen import Problem

n = 4
i = sp.Symbol("i", integer=True)
x = sp.IndexedBase("x", shape=(n,))
f = 10 * n + sp.Sum(x[i] ** 2 - 10 * sp.cos(2 * sp.pi * x[i]), (i, 0, n - 1))
problem = Problem(f, [x], start=[[-4.66266579, -2.69585675, -3.08589085, -2.25482451], [0.01, 0.5, -0.07, -0.3]])
