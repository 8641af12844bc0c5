"""The derivative of a ratio of exponential sums, from a start beside one of its poles."""

import sympy as sp

from newq_gen import Problem

z = sp.Symbol("z")
numerator = 1 - 1.005 * sp.exp(-z) + 0.525 * sp.exp(-2 * z) - 0.475 * sp.exp(-3 * z) - 0.045 * sp.exp(-4 * z)
denominator = 2.27 * sp.exp(-z) - 2.19 * sp.exp(-2 * z) + 1.86 * sp.exp(-3 * z) - 0.38 * sp.exp(-4 * z)
g = sp.Derivative(numerator / denominator, z)
problem = Problem.roots(g, z, start=-0.227 + 1.115j)
