"""|x|^(4/3). The minimum is 0, at 0, where the curvature is infinite and Newton's step overshoots."""

import sympy as sp

from newq_gen import Problem

x = sp.Symbol("x")
f = sp.Abs(x) ** sp.Rational(4, 3)
problem = Problem(f, [x], start=[1])
