"""A function whose curvature oscillates ever faster towards the singular point 0. It is real for x > 0."""

import sympy as sp

from newq_gen import Problem

x = sp.Symbol("x")
f = 4 * sp.Ci(2 / x) / 3 + x * (x**2 - 2) * sp.sin(2 / x) / 3 + x**2 / 2 + x**2 * sp.cos(2 / x) / 3
problem = Problem(f, [x], start=[1.00001188])
