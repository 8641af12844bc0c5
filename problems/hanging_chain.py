"""A chain of rigid links that hangs between two hooks, with a unit weight at each joint. It takes the least energy.

A link's multiplier is its tension. Raise the floor above -0.5, and the middle of the chain lies on it.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem, each

n = 40  # links
i = sp.Symbol("i", integer=True)
x, y = sp.IndexedBase("x", shape=(n + 1,)), sp.IndexedBase("y", shape=(n + 1,))
length, span, floor = sp.symbols("length span floor")

link = sp.sqrt((x[i + 1] - x[i]) ** 2 + (y[i + 1] - y[i]) ** 2)
along = np.linspace(0, 1, n + 1)

problem = Problem(
    sp.Sum(y[i], (i, 0, n)),
    start={x: along, y: along * (along - 1)},
    parameters={length: 1.5, span: 1, floor: -1},
    constraints={
        "links": each(sp.Eq(link, length / n), (i, 0, n - 1)),
        "hooks": sp.Eq(sp.Matrix([x[0], y[0], x[n], y[n]]), sp.Matrix([0, 0, span, 0])),
        "floor": each(y[i] >= floor, (i, 0, n)),
    },
)
