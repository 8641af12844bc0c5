"""Newton's method cycles between 0 and 1. The minimum is -4.2191362, at -1.7692924."""

import sympy as sp

from newq_gen import Problem

x = sp.Symbol("x")
f = x**4 / 4 - x**2 + 2 * x
problem = Problem(f, [x], start=[0])
