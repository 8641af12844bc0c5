"""What a constrained solve says of awkward points. Each answer is known by hand."""

import numpy as np
import pytest
import sympy as sp
from support import i

import newq_gen as nq

# The objective, the constraints, a start, and the least value
MINIMA = {
    "from the maximum": ("x + y", ["x^2 + y^2 = 1"], [0.5**0.5, 0.5**0.5], -(2**0.5)),
    "from where a row has no slope": ("x + y", ["x^2 + y^2 = 1"], [0, 0], -(2**0.5)),
    "from where it has no curvature either": ("x^2 + y^2 + z^2", ["x*y*z = 1"], [0, 0, 0], 3),
    "from a corner that is a saddle": ("-x*y", ["x >= 0", "y >= 0", "x + y <= 2"], [0, 0], -1),
    "concave in a box": ("-x^2 - y^2", ["-1 <= x <= 1", "-1 <= y <= 1"], [0, 0], -2),
    "past an inflection": ("x^3 + y", ["y >= 0", "x >= -1"], [1, 1], -1),
    "down a quartic ridge": ("y", ["y >= -x^4", "x^2 <= 1"], [0, 0], -1),
    "past a concave kink": ("x^2 + min(x, 0) + y", ["y >= 0"], [1, 1], -0.25),
    "past its mirror image": ("x^2 + min(-x, 0) + y", ["y >= 0"], [-1, 1], -0.25),
    "no force on the rows": ("x^2 + y^2", ["x >= 0", "y >= 0"], [1, 1], 0),
    "no interior": ("x^2 + y^2", ["x >= 1", "x <= 1"], [0, 5], 1),
    "complementarity": ("(x - 1)^2 + (y - 1)^2", ["x*y = 0", "x >= 0", "y >= 0"], [0.5, 0.5], 1),
    "under a large constant": ("1e12 + x", ["x^2 + y^2 = 1"], [1, 0], 1e12 - 1),
    "rows far away": ("(x - 1)^2 + y^2", ["x <= 1e12", "y >= -1e15"], [0, 5], 0),
    "on a row far away": ("y^2 - x", ["x <= 1e12"], [0, 5], -1e12),
    "from far away": ("x^3 + x^4 + y^2", ["y = 0"], [1e9, 1e9], -27 / 256),
    "a tiny disc": ("-x - y", ["x^2 + y^2 <= 1e-16"], [1, 1], -(2**0.5) * 1e-8),
    "a vast disc": ("-x - y", ["x^2 + y^2 <= 1e16"], [0, 0], -(2**0.5) * 1e8),
    "only rows": ("0", ["x^2 + y^2 = 2", "x = y"], [3, 1], 0),
}
FLAT = {
    "a ring": ("x^2 + y^2", ["x^2 + y^2 >= 1"], [-6.98, -0.66], 1),
    "an edge": ("x + y", ["x + y >= 1", "x >= 0", "y >= 0"], [3, 1], 1),
    "a ray": ("x*y", ["x >= 0", "y >= 0"], [2, 1], 0),
    "quartic along a curve": ("y - x^2 + x^4", ["y = x^2"], [-3, 1], 0),
    "on a quartic row": ("y", ["y >= x^4"], [1, 2], 0),
    "beyond a hinge": ("max(0, 1 - x)^2 + y", ["y >= 0"], [0, 1], 0),
    "a variable that only its barrier pushes": ("(x - 1)^2", ["y >= 0"], [0, 1], 0),
}
NO_MINIMUM = {
    "a line": ("-x - y", ["x - y = 1"], [0, 0]),
    "a ray of a quadratic": ("(x - y)^2 - x", ["y >= 1"], [0, 0]),
    "a slow fall": ("-log(x)", ["x >= 1", "y = x"], [2, 1]),
    "an inflection at the start": ("x^3 + y^2", ["y = 0"], [1e-9, 0]),
    "a fall between the axes": ("x^4 + y^4 - 3*x^2*y^2", ["z = 0"], [0, 0, 0]),
    "a fall along a parabola": ("(y - x^2)*(y - 2*x^2)", ["z = 0"], [0, 0, 0]),
    "a variable of little effect": ("1e10*(x - 1)^2 + 1e-10*y^3 + z", ["z >= 0"], [0, 1, 1]),
    "an asymptote": ("exp(-x)", ["y >= x"], [0, 0]),
    "one above a constant": ("tanh(x) + y^2", ["y = 1"], [1, 0]),
    "one beside a larger force": ("exp(-x^2) + y", ["y >= 0"], [0, 1]),
    "a start where the slope has underflowed": ("exp(-x) + y", ["y >= 0"], [800, 1]),
    "a hyperbola": ("x", ["x*y = 1", "x >= 0"], [1, 1]),
}
CONFLICTS = {
    "planes": ("x^2 + y^2", {"one": "x + y = 1", "two": "x + y = 2", "idle": "x <= 9"}),
    "a narrow gap": ("x^2 + y^2", {"one": "x >= 1 + 1e-7", "two": "x <= 1", "idle": "y <= 9"}),
    "beside a way down": ("-x", {"one": "y >= 1", "two": "y <= 0", "idle": "x >= -9"}),
}


def solve(objective, constraints, start, **options):
    problem = nq.Problem(objective, list("xyz")[: len(start)], start=start, constraints=constraints)
    return nq.minimize(problem, backend="numpy", **options)


@pytest.mark.parametrize("name", MINIMA | FLAT)
def test_minima(name):
    *given, least = (MINIMA | FLAT)[name]
    result = solve(*given)
    assert result.status == ("minimum" if name in MINIMA else "flat")
    assert result.fun == pytest.approx(least, rel=1e-12, abs=1e-14 * (least == 0))


@pytest.mark.parametrize("name", NO_MINIMUM)
def test_no_minimum(name):
    assert solve(*NO_MINIMUM[name]).status == "diverged"


@pytest.mark.parametrize("name", CONFLICTS)
def test_conflicts(name):
    result = solve(*CONFLICTS[name], [0, 5])
    assert result.status == "infeasible"
    assert [label in result.message for label in ("one", "two", "idle")] == [True, True, False]


@pytest.mark.parametrize("start", [[-12, 1, 1], [-11, 1.21, 0]])
def test_a_cusp_with_a_sloping_crease_is_no_minimum(start):
    assert not solve("100*sqrt(abs(y - x^2/100)) + abs(x + 10)/100 + z", ["z >= 0"], start, max_iterations=100).success


def test_a_row_that_only_fades_does_not_hold():
    assert not solve("y^2", ["exp(-x) = 0"], [2, 1], max_iterations=150).success


def test_a_row_whose_gradient_vanishes_where_it_holds():
    result = solve("x + y^2", ["x^2 = 0"], [2, 1])
    assert result.success and abs(result.x).max() < 1e-9


@pytest.mark.parametrize("spectrum", [np.arange(1.0, 13), np.logspace(-8, 0, 12)], ids=["even", "wide"])
def test_every_other_eigenvector_is_left(spectrum):
    v, a, j = sp.IndexedBase("v", shape=(12,)), sp.IndexedBase("A", shape=(12, 12)), sp.Symbol("j", integer=True)
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    form, length = sp.Sum(v[i] * a[i, j] * v[j], (i, 0, 11), (j, 0, 11)), sp.Sum(v[i] ** 2, (i, 0, 11))
    problem = nq.Problem(form, parameters={a: vectors * spectrum @ vectors.T}, constraints=[sp.Eq(length, 1)])
    model = nq.compile(problem, backend="numpy")
    for start in vectors.T[[1, -1]]:
        result = model.solve(start)
        assert result.success and result.fun == pytest.approx(spectrum[0], rel=1e-6)


def test_an_earlier_answer_that_has_become_a_saddle_is_left():
    problem = nq.Problem("a*x^2 + 2*y^2 + 3*z^2", parameters={"a": 2}, constraints=["x^2 + y^2 + z^2 = 1"])
    model = nq.compile(problem, backend="numpy")
    earlier = model.solve([1, 0, 0], parameters={"a": 1.99})
    assert model.solve(earlier, parameters={"a": 2.01}).fun == pytest.approx(2, rel=1e-12)


def test_a_kink_under_a_function_that_levels_out():
    """Its variable can wander onto the plateau, where the kink no longer seems to matter."""
    u, d = sp.IndexedBase("u", shape=(30,)), sp.IndexedBase("d", shape=(30,))
    seen = np.random.default_rng(0).normal(size=30)
    objective = sp.Sum((u[i] - d[i]) ** 2 / 2 - sp.exp(-abs(u[i])) / 2, (i, 0, 29))
    result = nq.minimize(objective, {u: 0}, parameters={d: seen}, backend="numpy")
    pull = np.where(result.x == 0, np.clip(seen, -0.5, 0.5), np.sign(result.x) * np.exp(-abs(result.x)) / 2)
    assert result.success and abs(result.x - seen + pull).max() < 1e-12
