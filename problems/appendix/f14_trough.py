"""A trough with a singular Hessian: every point of the line x + y = 0 is a minimum."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = x**2 + y**2 + 2 * x * y
problem = Problem(f, [x, y], start=[0.55134554, 0.75134554])
