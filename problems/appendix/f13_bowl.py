"""A quadratic bowl. The minimum is 0, at the origin."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = x**2 + y**2 + x * y
problem = Problem(f, [x, y], start=[0.55134554, 0.75134554])
