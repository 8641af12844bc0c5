"""A network with one hidden layer of tanh units, trained with weight decay on noisy values of sin(2 x) cos(y).

It has saddles, one of them at zero weights, and many minima: its units can be swapped, and their signs flipped.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem

rows, inputs, units = 300, 2, 10
i, j, k = sp.symbols("i j k", integer=True)
W = sp.IndexedBase("W", shape=(inputs, units))
b = sp.IndexedBase("b", shape=(units,))
v = sp.IndexedBase("v", shape=(units,))
c = sp.Symbol("c")
X = sp.IndexedBase("X", shape=(rows, inputs))
target = sp.IndexedBase("target", shape=(rows,))
decay = sp.Symbol("decay")

hidden = sp.tanh(sp.Sum(X[i, j] * W[j, k], (j, 0, inputs - 1)) + b[k])
output = sp.Sum(v[k] * hidden, (k, 0, units - 1)) + c
loss = sp.Sum((output - target[i]) ** 2, (i, 0, rows - 1))
penalty = decay * sp.Sum(sp.Sum(W[j, k] ** 2, (j, 0, inputs - 1)) + b[k] ** 2 + v[k] ** 2, (k, 0, units - 1))

rng = np.random.default_rng(0)
samples = rng.uniform(-2, 2, (rows, inputs))
targets = rng.normal(np.sin(2 * samples[:, 0]) * np.cos(samples[:, 1]), 0.05)

problem = Problem(
    loss + penalty,
    [W, b, v, c],
    start={W: rng.normal(size=(inputs, units)), b: rng.normal(size=units), v: rng.normal(0, 0.3, units), c: 0},
    parameters={X: samples, target: targets, decay: 0.05},
)
