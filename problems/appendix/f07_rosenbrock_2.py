"""Rosenbrock's valley. The minimum is 0, at (1, 1)."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = (x - 1) ** 2 + 100 * (y - x**2) ** 2
problem = Problem(f, [x, y], start=[0.55134554, 0.75134554])
