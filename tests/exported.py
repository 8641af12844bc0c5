"""One small problem of each kind that a generated file must carry."""

import numpy as np
import sympy as sp
from support import ROSENBROCK, ab_with_sums, i, x, y, z

import newq_gen as nq


def plain():
    return nq.Problem(ROSENBROCK + 7.25, start=[-1.2, 1])


def bounded():
    return nq.Problem("(x - a)^2 + cosh(y - x)", start={"x": 0, "y": 1}, parameters={"a": 3}, bounds={"x": (None, 2)})


def loops():
    energy, variables, parameters = ab_with_sums("ABBABAB")
    return nq.Problem(energy, variables, start=np.linspace(0.3, 0.9, 5), parameters=parameters)


def edges():
    """An index array, whose length is a parameter too."""
    u, ends = sp.IndexedBase("u", shape=(6,)), sp.IndexedBase("ends", shape=(8, 2))
    count = sp.Symbol("count", integer=True)
    springs = sp.Sum(sp.cosh(u[ends[i, 0]] - u[ends[i, 1]] - 1), (i, 0, count - 1))
    pairs = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 0], [0, 3], [1, 4]]
    return nq.Problem(springs + u[0] ** 2, start={u: 0}, parameters={ends: pairs, count: 8})


def rolled():
    return nq.Problem(sp.Add(*[sp.log(sp.cosh(x + y * t - np.sin(t))) for t in np.linspace(0, 2, 20)]), start=[1, 1])


def large_data():
    sample = sp.IndexedBase("sample", shape=(5000,))
    likelihood = sp.Sum((sample[i] - x) ** 2 * sp.exp(-2 * y) / 2 + y, (i, 0, 4999))
    return nq.Problem(likelihood, start=[0, 0], parameters={sample: np.random.default_rng(0).normal(3, 2, 5000)})


def fit():
    t = np.linspace(0, 4, 30)
    noisy = 2 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(0, 0.01, 30)
    return nq.Problem.fit("y = a*exp(-b*t)", {"t": t, "y": noisy}, start={"a": 1, "b": 1}, sigma=0.01 + 0 * t)


def equations():
    return nq.Problem.equations(["x^2 + y^2 = 4", "exp(x) + y = 1"], start=[1, -1])


def family():
    u = sp.IndexedBase("u", shape=(8,))
    inside = nq.each(2 * u[i] - u[i - 1] - u[i + 1] - sp.exp(u[i]) / 49, (i, 1, "last"))
    return nq.Problem.equations([u[0], inside, u[7]], start={u: 0}, parameters={"last": 6})


def robust(loss="cauchy"):
    site, sites = sp.IndexedBase("site"), np.random.default_rng(0).standard_t(2, (20, 2))
    offsets = nq.each([x - site[i, 0], x + y - site[i, 1]], (i, 0, 19))
    return nq.Problem.least_squares(offsets, start=[0, 0], parameters={site: sites}, loss=loss)


def roots():
    return nq.Problem.roots(z**3 * sp.exp(z) - sp.Symbol("c"), start=1 + 1j, parameters={"c": 2 + 1j})


def sparse():
    u = sp.IndexedBase("u", shape=(3000,))
    wells = sp.Sum((u[i] ** 2 - 1) ** 2, (i, 0, 2999)) + sp.Sum((u[i + 1] - u[i]) ** 2, (i, 0, 2998))
    return nq.Problem(wells, start={u: np.linspace(0.5, 2, 3000)})


def chain():
    """Least squares with a sparse Jacobian."""
    u = sp.IndexedBase("u", shape=(300,))
    links = nq.each([sp.sinh(u[i + 1] - u[i]) - sp.cos(i), u[i] / 10], (i, 0, 298))
    return nq.Problem.least_squares(links, start={u: 0})


def special():
    return nq.Problem(sp.besselj(1, x) + sp.gamma(y), start=[5, 1])


def expectation():
    from scipy import stats

    return nq.Problem.expectation("(x - noise)^2 + x^4", {"noise": stats.norm(1, scale=0.1)}, batch=50, start=0)


WITHOUT_SCIPY = [plain, bounded, loops, edges, rolled, large_data, fit, equations, family, robust, roots]
WITH_SCIPY = [sparse, chain, special, expectation]
