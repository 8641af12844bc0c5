"""Griewank's function of ξx in 10 variables, where ξ is normal with mean 1. Every step draws a fresh batch of ξ.

The global minimum is 0, at the origin, for every batch.
"""

import scipy.stats
import sympy as sp

from newq_gen import Problem


def stochastic_griewank(variance: float, batch: int) -> Problem:
    n = 10
    i = sp.Symbol("i", integer=True)
    x = sp.IndexedBase("x", shape=(n,))
    xi = sp.Symbol("xi")

    bowl = sp.Sum((xi * x[i]) ** 2, (i, 0, n - 1)) / 4000
    ripple = sp.Product(sp.cos(xi * x[i] / sp.sqrt(i + 1)), (i, 0, n - 1))
    noise = scipy.stats.norm(1, variance**0.5)
    return Problem.expectation(1 + bowl - ripple, {xi: noise}, [x], batch=batch, start=[10] * n)


problem = stochastic_griewank(variance=0.1, batch=500)
