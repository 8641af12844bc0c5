"""Lévi's function no. 13. The global minimum is 0, at (1, 1)."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = (
    sp.sin(3 * sp.pi * x) ** 2
    + (x - 1) ** 2 * (1 + sp.sin(3 * sp.pi * y) ** 2)
    + (y - 1) ** 2 * (1 + sp.sin(2 * sp.pi * y) ** 2)
)
problem = Problem(f, [x, y], start=[[-3.52914182, 1.36683019], [0.95, 1.15]])
