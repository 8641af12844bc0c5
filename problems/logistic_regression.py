"""Logistic regression with a ridge penalty, on made-up data whose true weights run evenly from -2 to 2.

The data are parameters, so another data set of the same shape needs no rebuild.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem

rows, features = 1000, 5
i, j = sp.symbols("i j", integer=True)
w = sp.IndexedBase("w", shape=(features,))
X = sp.IndexedBase("X", shape=(rows, features))
label = sp.IndexedBase("label", shape=(rows,))
ridge = sp.Symbol("ridge")

margin = label[i] * sp.Sum(X[i, j] * w[j], (j, 0, features - 1))
loss = sp.Sum(sp.log(1 + sp.exp(-margin)), (i, 0, rows - 1))
penalty = ridge / 2 * sp.Sum(w[j] ** 2, (j, 0, features - 1))

rng = np.random.default_rng(0)
samples = rng.standard_normal((rows, features))
labels = np.sign(samples @ np.linspace(-2, 2, features) + rng.logistic(size=rows))

problem = Problem(loss + penalty, [w], start=np.zeros(features), parameters={X: samples, label: labels, ridge: 0.1})
