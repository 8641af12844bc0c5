"""Schaffer's function no. 2. The global minimum is 0, at the origin."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = 0.5 + (sp.sin(x**2 - y**2) ** 2 - 0.5) / (1 + (x**2 + y**2) / 1000) ** 2
problem = Problem(f, [x, y], start=[[-57.32135254, -17.85920667], [0.5, -0.7]])
