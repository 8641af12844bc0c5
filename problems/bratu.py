"""Bratu's equation, Δu + λ exp(u) = 0, on the unit square with u = 0 on its edge.

It models the temperature of a reacting fuel, and has no solution above λ ≈ 6.81. There is one equation for each inner
point of the grid. They are one family, whose Jacobian is sparse.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem, each

n = 50  # inner points on a side
i, j = sp.symbols("i j", integer=True)
rate = sp.Symbol("rate")  # λ
u = sp.IndexedBase("u", shape=(n + 2, n + 2))

loss_of_heat = 4 * u[i, j] - u[i - 1, j] - u[i + 1, j] - u[i, j - 1] - u[i, j + 1]
balance = each(sp.Eq(loss_of_heat, rate * sp.exp(u[i, j]) / (n + 1) ** 2), (i, 1, n), (j, 1, n))

# Equal bounds hold the edge at 0; the inner points are free.
room = np.pad(np.full((n, n), np.inf), 1)

problem = Problem.equations(balance, start={u: 0}, parameters={rate: 6}, bounds={u: (-room, room)})
