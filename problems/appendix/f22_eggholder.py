"""The eggholder function, without bounds: its local minima get ever deeper away from the origin."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = -(y + 47) * sp.sin(sp.sqrt(sp.Abs(x / 2 + y + 47))) - x * sp.sin(sp.sqrt(sp.Abs(x - y - 47)))
problem = Problem(f, [x, y], start=[[224.63208339, -188.85104265], [500, 450]])
