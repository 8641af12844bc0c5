"""|x|^(1/3). The minimum is 0, at a cusp."""

import sympy as sp

from newq_gen import Problem

x = sp.Symbol("x")
f = sp.Abs(x) ** sp.Rational(1, 3)
problem = Problem(f, [x], start=[1])
