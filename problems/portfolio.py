"""Markowitz's portfolio: the least variance that earns a target return, with between 0 and 10% in each asset.

The assets are made up, from three common factors. The multiplier of "return" is the slope of the efficient frontier.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem

n = 30
i, j = sp.symbols("i j", integer=True)
w, mean, C = sp.IndexedBase("w", shape=(n,)), sp.IndexedBase("mean", shape=(n,)), sp.IndexedBase("C", shape=(n, n))
target = sp.Symbol("target")

rng = np.random.default_rng(0)
factors = rng.normal(0.05, 0.1, (n, 3))
covariance = factors @ factors.T + np.diag(rng.uniform(0.01, 0.05, n))

problem = Problem(
    sp.Sum(w[i] * C[i, j] * w[j], (j, 0, n - 1), (i, 0, n - 1)),
    start={w: 1 / n},
    parameters={C: covariance, mean: rng.normal(0.06, 0.03, n), target: 0.08},
    bounds={w: (0, 0.1)},
    constraints={
        "budget": sp.Eq(sp.Sum(w[i], (i, 0, n - 1)), 1),
        "return": sp.Sum(mean[i] * w[i], (i, 0, n - 1)) >= target,
    },
)
