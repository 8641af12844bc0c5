"""McCormick's function. The usual minimum is -1.913223, at (-0.5471976, -1.5471976)."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = sp.sin(x + y) + (x - y) ** 2 - 1.5 * x + 2.5 * y + 1
problem = Problem(f, [x, y], start=[-2.28637302, 1.52532269])
