"""A quadratic saddle with a singular Hessian. There is no minimum, so no method should report one."""

import sympy as sp

from newq_gen import Problem

x, y, z = sp.symbols("x y z")
f = (-23 * x**2 - 39.5 * y**2 - 50 * z**2) / 2 - 61 * x * y + 40 * x * z + 155 * y * z
problem = Problem(f, [x, y, z], start=[1.188e-05, 2.188e-05, 3.188e-05])
