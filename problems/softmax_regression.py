"""Softmax regression with a ridge penalty, on made-up points that scatter about one centre for each class.

Its 2,000 weights are all coupled, so the solver multiplies by the Hessian and never forms it.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem

rows, features, classes = 1000, 200, 10
i, j, k = sp.symbols("i j k", integer=True)
W = sp.IndexedBase("W", shape=(features, classes))
X = sp.IndexedBase("X", shape=(rows, features))
label = sp.IndexedBase("label", shape=(rows,))
ridge = sp.Symbol("ridge")


def score(choice: sp.Expr) -> sp.Expr:
    """Of row i for a class."""
    return sp.Sum(X[i, j] * W[j, choice], (j, 0, features - 1))


loss = sp.Sum(sp.log(sp.Sum(sp.exp(score(k)), (k, 0, classes - 1))) - score(label[i]), (i, 0, rows - 1))
penalty = ridge / 2 * sp.Sum(W[j, k] ** 2, (k, 0, classes - 1), (j, 0, features - 1))

rng = np.random.default_rng(0)
centres = rng.normal(0, 0.2, (classes, features))
labels = rng.integers(0, classes, rows)
samples = rng.normal(centres[labels])

problem = Problem(loss + penalty, [W], start={W: 0}, parameters={X: samples, label: labels, ridge: 10.0})
