"""Infinitely many minima and maxima, which crowd towards 0."""

import sympy as sp

from newq_gen import Problem

x = sp.Symbol("x")
f = x**3 * sp.cos(1 / x)
problem = Problem(f, [x], start=[0.75134554])
