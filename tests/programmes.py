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


def creases():
    """Few kinks, where the parameters choose which of the two solvers has the answer."""
    formula = "abs(x - c*y) + q*y^4 + s*(1e8*(z - y^2)^2 + (1 - y)^2) + (1 - s)*z^2 + r*y^2"
    return nq.Problem(formula, start={"x": 3, "y": -1.2, "z": 1}, parameters={"c": 1, "q": 0, "s": 0, "r": 1})


# Parameters of ``creases``: a strict minimum on the crease; a level crease, where the ordinary solver stalls; a minimum
# of the fourth order; and a valley too long for the interior method's steps.
TURNS = [{}, {"r": 0}, {"r": 0, "c": 0, "q": 1}, {"r": 0, "c": 0, "s": 1}]


def ackley():
    """From this start, the interior method alone ends in a basin that is higher than the start."""
    formula = "-20*exp(-sqrt((u^2 + v^2)/2)/5) - exp((cos(2*pi*u) + cos(2*pi*v))/2)"
    return nq.Problem(formula, start=[0.25, 0.25], where=["u = x + 0.63", "v = y + 0.58"])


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
