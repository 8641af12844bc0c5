"""Minima at 0 and 1.0873706, and between them a maximum that attracts Newton's method."""

import sympy as sp

from newq_gen import Problem

x = sp.Symbol("x")
f = sp.exp(x**2) - 2 * x**3
problem = Problem(f, [x], start=[[0.6], [0.8], [0.9]])
