"""A polynomial of degree 16, from a start where |g|² is 4e50."""

import sympy as sp

from newq_gen import Problem

z = sp.Symbol("z")
coefficients = [
    2, 16, 224, 1288, 10416, 44184, 267232, 837860, 4178260, 9490840, 41018752,
    64249356, 247926664, 240775148, 845947696, 385455882, 1250162561,
]  # fmt: skip
g = sum(coefficient * z**power for power, coefficient in enumerate(coefficients))
problem = Problem.roots(g, z, start=6.58202917 - 7.93929341j)
