"""The surface of least area over a square, with its rim held. The Hessian is sparse.

The rim is that of Scherk's surface, log(cos y / cos x), which the heights approach as the grid gets finer.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem

n = 40
i, j = sp.symbols("i j", integer=True)
u = sp.IndexedBase("u", shape=(n, n))
h = sp.Rational(2, n - 1)


def triangle(rise_x: sp.Expr, rise_y: sp.Expr) -> sp.Expr:
    """The area over half a grid cell."""
    return h / 2 * sp.sqrt(h**2 + rise_x**2 + rise_y**2)


lower = triangle(u[i + 1, j] - u[i, j], u[i, j + 1] - u[i, j])
upper = triangle(u[i + 1, j + 1] - u[i, j + 1], u[i + 1, j + 1] - u[i + 1, j])
area = sp.Sum(lower + upper, (j, 0, n - 2), (i, 0, n - 2))

# Equal bounds fix the heights on the rim; the others are free.
grid = np.linspace(-1, 1, n)
scherk = np.log(np.cos(grid) / np.cos(grid[:, None]))
low, high = scherk.copy(), scherk.copy()
low[1:-1, 1:-1], high[1:-1, 1:-1] = -np.inf, np.inf

problem = Problem(area, [u], start={u: np.zeros((n, n))}, bounds={u: (low, high)})
