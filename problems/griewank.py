"""Griewank's function in 15 variables: a wide bowl under a ripple. The global minimum is 0, at the origin."""

import sympy as sp

from newq_gen import Problem

n = 15
i = sp.Symbol("i", integer=True)
x = sp.IndexedBase("x", shape=(n,))

bowl = sp.Sum(x[i] ** 2, (i, 0, n - 1)) / 4000
ripple = sp.Product(sp.cos(x[i] / sp.sqrt(i + 1)), (i, 0, n - 1))

scattered = [
    -0.24657266, -5.45285145, -0.92531932, -5.68778641, 1.64861456, 5.65718487, -6.17919738, 2.95625737,
    -6.47274618, -0.47513139, -8.60344445, 0.74612203, 3.70371132, -6.39595989, 7.5908029,
]  # fmt: skip
problem = Problem(1 + bowl - ripple, [x], start=[[10] * n, scattered])
