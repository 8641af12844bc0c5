"""Beale's function. The minimum is 0, at (3, 0.5); other valleys lead off to infinity."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = (1.5 - x + x * y) ** 2 + (2.25 - x + x * y**2) ** 2 + (2.625 - x + x * y**3) ** 2
problem = Problem(f, [x, y], start=[-0.52012358, -1.28227229])
