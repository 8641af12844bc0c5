"""Rosenbrock's valley in 7 variables. The global minimum is 0; a local one is 3.9836005."""

import sympy as sp

from newq_gen import Problem

n = 7
i = sp.Symbol("i", integer=True)
x = sp.IndexedBase("x", shape=(n,))
f = sp.Sum((x[i] - 1) ** 2 + 100 * (x[i + 1] - x[i] ** 2) ** 2, (i, 0, n - 2))
problem = Problem(f, [x], start=[-2.95108579, -0.76552935, 1.83618076, -0.6336922, 1.33774087, -0.93499206, 3.51430143])
