"""The interior method on whole classes of problem, against independent answers."""

import functools

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse, special
from support import i, j

import newq_gen as nq

SIZE, ROWS, EQUATIONS = 10, 16, 4


def arrays(**shapes):
    return [sp.IndexedBase(name, shape=shape) for name, shape in shapes.items()]


@functools.cache
def quadratic_programme():
    """c'x + x'Qx/2, with Ax <= b and Ex = d."""
    x, c, q, a, b = arrays(x=(SIZE,), c=(SIZE,), Q=(SIZE, SIZE), A=(ROWS, SIZE), b=(ROWS,))
    e, d, across = *arrays(E=(EQUATIONS, SIZE), d=(EQUATIONS,)), (j, 0, SIZE - 1)
    objective = sp.Sum(c[j] * x[j], across) + sp.Sum(x[i] * q[i, j] * x[j], across, (i, 0, SIZE - 1)) / 2
    constraints = [
        nq.each(sp.Sum(a[i, j] * x[j], across) <= b[i], (i, 0, ROWS - 1)),
        nq.each(sp.Eq(sp.Sum(e[i, j] * x[j], across), d[i]), (i, 0, EQUATIONS - 1)),
    ]
    parameters = {array: np.ones(tuple(map(int, array.shape))) for array in (c, q, a, b, e, d)}
    return nq.compile(nq.Problem(objective, start={x: 0}, parameters=parameters, constraints=constraints))


def planted(kind, rank, rng):
    """The data of a programme, made around a point that meets the conditions for a minimum, and its value."""
    a, e, x = rng.normal(size=(ROWS, SIZE)), rng.normal(size=(EQUATIONS, SIZE)), rng.normal(size=SIZE)
    binding = {"degenerate": 13, "face": 2}.get(kind, 6)
    slacks, forces = np.r_[np.zeros(binding), rng.random(ROWS - binding) + 0.1], np.zeros(ROWS)
    forces[: min(binding, 6)] = rng.random(min(binding, 6)) + 0.1
    if kind == "redundant":
        e[2:], a[-4:], slacks[-4:] = rng.integers(1, 3, (2, 2)) @ e[:2], a[:4], slacks[:4]
    root = rng.normal(size=(SIZE, rank))
    q = root @ root.T
    c = -a.T @ forces - e.T @ rng.normal(size=EQUATIONS) - q @ x
    if kind == "unbounded":
        ray = linalg.null_space(np.vstack([e, q]))[:, 0]
        a, c = a * -np.sign(a @ ray)[:, None], c - (c @ ray + 1) * ray
    b = a @ x + slacks
    if kind == "infeasible":
        a[-1], b[-1] = -a[:4].sum(axis=0), -b[:4].sum() - 0.01
    return {"c": c, "Q": q, "A": a, "b": b, "E": e, "d": e @ x}, c @ x + x @ q @ x / 2


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), rank=st.sampled_from([0, 3]), decades=st.sampled_from([0, 4]))
@pytest.mark.parametrize("kind", ["plain", "degenerate", "face", "redundant", "infeasible", "unbounded"])
def test_convex_programmes_in_any_units(kind, seed, rank, decades):
    rng = np.random.default_rng(seed)
    data, least = planted(kind, rank, rng)
    cost, own, of_a, of_e = (10 ** rng.uniform(-decades, decades, shape) for shape in ((), SIZE, ROWS, EQUATIONS))
    scaled = {"c": cost * data["c"] / own, "Q": cost * data["Q"] / own / own[:, None]}
    scaled |= {"A": of_a[:, None] * data["A"] / own, "b": of_a * data["b"]}
    scaled |= {"E": of_e[:, None] * data["E"] / own, "d": of_e * data["d"]}
    result = quadratic_programme().solve(parameters=scaled)
    if kind in ("infeasible", "unbounded"):
        assert result.status == {"infeasible": "infeasible", "unbounded": "diverged"}[kind]
        return
    x, forces, others = result.x / own, result.multipliers[0] * of_a / cost, result.multipliers[1] * of_e / cost
    assert result.success and result.fun / cost == pytest.approx(least, abs=1e-8)
    assert (data["A"] @ x - data["b"]).max() < 1e-9 and forces.min() >= 0
    # Where the rows leave no interior, multipliers of any size can cancel.
    terms = 1 + forces @ abs(data["A"]) + abs(others) @ abs(data["E"])
    assert abs(data["c"] + data["Q"] @ x + forces @ data["A"] + others @ data["E"]).max() < 1e-11 * terms.max()


@pytest.mark.parametrize("seed", range(4))
def test_units_where_no_slope_shows_them(seed):
    cost, row, *own = 10 ** np.random.default_rng(seed).uniform(-9, 9, 5)
    variables = sp.symbols("x y z")
    x, y, z = (variable / unit for variable, unit in zip(variables, own, strict=True))
    sphere, outside = sp.Eq(row * (x**2 + y**2 + z**2 - 1), 0), row * (x**2 + y**2 - 1) >= 0
    for start, constraint in ([0, 0, own[2]], sphere), ([0, 0, 0], outside):
        result = nq.minimize(cost * (x**2 + 2 * y**2 + 3 * z**2), start, constraints=[constraint], backend="numpy")
        assert result.success and result.fun / cost == pytest.approx(1, rel=1e-10)


def test_transport_with_forbidden_routes():
    """One row is redundant, and the multipliers must not drift to the size of the largest price."""
    n, rng = 45, np.random.default_rng(0)
    supply, demand = rng.dirichlet(np.ones(n), 2)
    prices = np.where(rng.random((n, n)) < 0.3, 1e9, rng.random((n, n)))
    (x, c, a, b), down, across = arrays(x=(n, n), c=(n, n), a=(n,), b=(n,)), (i, 0, n - 1), (j, 0, n - 1)
    rules = [nq.each(sp.Eq(sp.Sum(x[i, j], across), a[i]), down), nq.each(sp.Eq(sp.Sum(x[i, j], down), b[j]), across)]
    options = {"parameters": {c: prices, a: supply, b: demand}, "bounds": {x: (0, None)}, "constraints": rules}
    result = nq.compile(nq.Problem(sp.Sum(c[i, j] * x[i, j], down, across), start={x: 0}, **options)).solve()
    sums = sparse.vstack([sparse.kron(sparse.eye(n), np.ones((1, n))), sparse.kron(np.ones((1, n)), sparse.eye(n))])
    right = optimize.linprog(prices.ravel(), A_eq=sums, b_eq=np.r_[supply, demand])
    assert result.success and result.fun == pytest.approx(right.fun, rel=1e-7)


@pytest.mark.parametrize("highest", [5, 100])
def test_entropy_with_tiny_probabilities(highest):
    (p, energy), energies, over = arrays(p=(20,), E=(20,)), np.linspace(0, highest, 20), (i, 0, 19)
    options = {"parameters": {energy: energies}, "bounds": {p: (0, None)}, "constraints": sp.Eq(sp.Sum(p[i], over), 1)}
    result = nq.minimize(sp.Sum(p[i] * (sp.log(p[i]) + energy[i]), over), {p: 0.05}, backend="numpy", **options)
    assert result.success
    assert_allclose(result.x, special.softmax(-energies), atol=1e-12)


def test_the_largest_product_from_a_start_where_it_is_level():
    (x,), over = arrays(x=(10,)), (i, 0, 9)
    options = {"bounds": {x: (0, None)}, "constraints": sp.Sum(x[i], over) <= 10, "backend": "numpy"}
    assert_allclose(nq.minimize(-sp.Product(x[i], over), {x: 0}, **options).x, 1, atol=1e-10)


def test_the_quickest_way_from_rest_to_rest():
    """Full thrust and then full brake cover the distance 1 in the time 2."""
    n, (s, v, u), time = 300, arrays(s=(301,), v=(301,), u=(300,)), sp.Symbol("T")
    motion = [sp.Eq(s[i + 1] - s[i], time / n * (v[i] + v[i + 1]) / 2), sp.Eq(v[i + 1] - v[i], time / n * u[i])]
    rules = [nq.each(motion, (i, 0, n - 1)), sp.Eq(s[0], 0), sp.Eq(v[0], 0), sp.Eq(s[n], 1), sp.Eq(v[n], 0)]
    options = {"start": {s: 0, v: 0, u: 0, time: 1}, "bounds": {u: (-1, 1), time: (0.01, None)}, "constraints": rules}
    result = nq.compile(nq.Problem(time, **options)).solve(max_iterations=100)
    assert result.status == "minimum" and result.fun == pytest.approx(2, rel=1e-12)


def test_isotropic_total_variation():
    """Most of its cones end at their tips, with multipliers that are not unique. The answer is the dual's."""
    n, weight, (u, d) = 12, 0.3, arrays(u=(12, 12), d=(12, 12))
    seen = np.random.default_rng(0).normal(0, 0.2, (n, n)) + (np.arange(n) > 4)
    misfit = sp.Sum((u[i, j] - d[i, j]) ** 2, (i, 0, n - 1), (j, 0, n - 1)) / 2
    edge = sp.sqrt((u[i + 1, j] - u[i, j]) ** 2 + (u[i, j + 1] - u[i, j]) ** 2)
    objective = misfit + weight * sp.Sum(edge, (i, 0, n - 2), (j, 0, n - 2))
    result = nq.compile(nq.Problem(objective, start={u: 0}, parameters={d: seen})).solve()
    step, keep = np.diff(np.eye(n), axis=0), np.eye(n)[:-1]
    edges, forces = sparse.csr_array(np.vstack([np.kron(step, keep), np.kron(keep, step)])), np.zeros((2, (n - 1) ** 2))
    ahead = forces
    for count in range(4000):  # projected ascent, with Nesterov's momentum
        moved = ahead + (edges @ (seen.ravel() - edges.T @ ahead.ravel())).reshape(2, -1) / 8
        moved /= np.maximum(1, np.hypot(*moved) / weight)
        forces, ahead = moved, moved + count / (count + 3) * (moved - forces)
    dual = (np.sum(seen**2) - np.sum((seen.ravel() - edges.T @ forces.ravel()) ** 2)) / 2
    assert result.success and -1e-12 < result.fun - dual < 1e-7
