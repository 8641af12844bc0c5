"""A quadratic saddle. There is no minimum, so no method should report one."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = x**2 + y**2 + 4 * x * y
problem = Problem(f, [x, y], start=[1, 2])
