"""Small programmes that between them take every way through the C: dense and sparse, with constraints and kinks."""

import numpy as np
import sympy as sp
from support import i, j

import newq_gen as nq


def circle():
    """Dense, with an equality, a row with two sides, an idle row and a bound."""
    constraints = ["x^2 + y^2 = r^2", "-0.5 <= z - x <= 0.5", "y <= 9"]
    start, bounds = {"x": 1, "y": 0.5, "z": 0}, {"z": (-4, 4)}
    return nq.Problem("x + 2*y + (z - 3)^2", start=start, parameters={"r": 2}, bounds=bounds, constraints=constraints)


def ring(size=120, stride=1):
    """Sparse, with a dense row. The Jacobian's pattern depends on the parameter ``other``."""
    u, other = sp.IndexedBase("u", shape=(size,)), sp.IndexedBase("other", shape=(size,))
    return nq.Problem(
        sp.Sum(sp.cosh(u[i] - 2 * sp.sin(i)), (i, 0, size - 1)),
        start={u: 0},
        parameters={other: (np.arange(size) + stride) % size},
        constraints=[nq.each(u[i] - u[other[i]] <= 0.5, (i, 0, size - 1)), sp.Eq(sp.Sum(u[i], (i, 0, size - 1)), 3)],
    )


def few_kinks():
    """The minimum lies on both kinks, at (1, -1), unless ``a`` is more than 1.5."""
    return nq.Problem("3*abs(x - 1) + 4*abs(x + y) + a*y^2", start=[3, 2], parameters={"a": 1})


def deviations(rows=40):
    """Many kinks. Most of the points lie on a line, so that is the answer: w = (2, -1)."""
    design = np.c_[np.ones(rows), np.linspace(0, 1, rows)]
    seen = design @ [2, -1] + 5 * np.cos(np.arange(rows)) * (np.arange(rows) % 5 == 0)
    w, a, b = (
        sp.IndexedBase("w", shape=(2,)),
        sp.IndexedBase("a", shape=design.shape),
        sp.IndexedBase("b", shape=(rows,)),
    )
    total = sp.Sum(abs(sp.Sum(a[i, j] * w[j], (j, 0, 1)) - b[i]), (i, 0, rows - 1))
    return nq.Problem(total, start={w: 0}, parameters={a: design, b: seen})
