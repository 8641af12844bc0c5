"""A valley with kinks. The minimum is 0, at (1, 1), on one of them."""

import sympy as sp

from newq_gen import Problem

x, y = sp.symbols("x y")
f = 100 * (y - sp.Abs(x)) ** 2 + sp.Abs(1 - x)
problem = Problem(f, [x, y], start=[-0.99998925, 2.00001188])
