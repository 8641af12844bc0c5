"""Bukin's function no. 6. The minimum is 0, at (-10, 1), in a valley whose whole floor is a cusp."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = 100 * sp.sqrt(sp.Abs(y - x**2 / 100)) + sp.Abs(x + 10) / 100
problem = Problem(f, [x, y], start=[[4.38848192, -3.47943683], [-9.7, 0.7]])
