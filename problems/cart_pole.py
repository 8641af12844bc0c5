"""Swinging a pole up from a cart with the least effort, by trapezoidal collocation.

The cart has two seconds to move by a metre, and to leave the pole at rest above it. Between each two points in time,
the state changes by the mean of its rates at both. Those equations are one family, whose Jacobian is sparse.
"""

import numpy as np
import sympy as sp

from newq_gen import Problem, each

n, duration = 100, 2  # intervals, and seconds
cart, pole, length, g = 1.0, 0.3, 0.5, 9.81  # the two masses, in SI units
i = sp.Symbol("i", integer=True)
state = sp.IndexedBase("state", shape=(n + 1, 4))  # place, angle from hanging down, speed, spin
force = sp.IndexedBase("force", shape=(n + 1,))
h = sp.Rational(duration, n)


def at(k: sp.Expr) -> sp.Matrix:
    return sp.Matrix([state[k, part] for part in range(4)])


def rates(k: sp.Expr) -> sp.Matrix:
    _, angle, speed, spin = at(k)
    sin, cos = sp.sin(angle), sp.cos(angle)
    acceleration = (force[k] + pole * sin * (length * spin**2 + g * cos)) / (cart + pole * sin**2)
    return sp.Matrix([speed, spin, acceleration, -(acceleration * cos + g * sin) / length])


problem = Problem(
    sp.Sum(h / 2 * (force[i] ** 2 + force[i + 1] ** 2), (i, 0, n - 1)),
    start={state: np.linspace([0, 0, 0, 0], [1, np.pi, 0, 0], n + 1), force: 0},
    bounds={force: (-20, 20)},
    constraints={
        "motion": each(sp.Eq(at(i + 1) - at(i), h / 2 * (rates(i) + rates(i + 1))), (i, 0, n - 1)),
        "first": sp.Eq(at(0), sp.zeros(4, 1)),
        "last": sp.Eq(at(n), sp.Matrix([1, sp.pi, 0, 0])),
    },
)
