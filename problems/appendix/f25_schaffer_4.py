"""Schaffer's function no. 4. The global minimum is 0.292579, at (0, ±1.25313) and (±1.25313, 0)."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = 0.5 + (sp.cos(sp.sin(sp.Abs(x**2 - y**2))) ** 2 - 0.5) / (1 + (x**2 + y**2) / 1000) ** 2
problem = Problem(f, [x, y], start=[[86.64664502, 23.63197178], [0.5, 2.05313]])
