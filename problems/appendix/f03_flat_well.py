"""A well so flat that every derivative tends to 0 at its bottom, x = 0."""

import sympy as sp

from newq_gen import Problem

x = sp.Symbol("x")
f = sp.exp(-1 / x**2)
problem = Problem(f, [x], start=[3])
