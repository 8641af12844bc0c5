"""A success rests on evidence. Each kind of trap is set with many shapes and starts, and judged by mathematics."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize
from support import i, j, x, y, z

import newq_gen as nq

# Python runs the same source, only more slowly.
many_starts = pytest.mark.parametrize(("backend", "count"), [("c", 100), ("numpy", 3)])
both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])


def ends(formula, backend, count, spread=3, **options):
    formula = sp.sympify(formula)
    variables = [v for v in (x, y, z) if formula.has(v)]
    model = nq.compile(nq.Problem(formula, variables, **options), backend)
    starts = np.random.default_rng(0).uniform(-spread, spread, (count, len(variables)))
    return [model.solve(start) for start in (np.zeros(len(variables)), np.ones(len(variables)), *starts)]


@many_starts
@pytest.mark.parametrize(
    "formula",
    [
        "(y - x^2)^2 + x^5",
        "(y - x^2)^2 + x^3",
        "(y - sin(x))^2 + (x - 1)^7 + 3",
        "100*(y - 2 - (x - 1)^2)^2 + (x - 1)^5",
        "(y - x^3)^2 + (z - x*y)^2 + x^5",
        "(x^2 + y^2 - 1)^2 + (y - z)^2 + z^3 - 3*z^2*y + 3*z*y^2 - y^3 + (z - x)^5",
        "(y - x^2)^4 + x^9",
        "1e9 + x - sin(x) + 100*(y - cos(x))^2",
    ],
)
def test_an_inflection_of_a_curved_valley_is_no_minimum(formula, backend, count):
    assert not [(end.status, end.x) for end in ends(formula, backend, count) if end.success]


@many_starts
@pytest.mark.parametrize(
    "formula",
    [
        "x + sin(x)/2",
        "5 + sinh(x) - x",
        "7 + x + y - sin(x + y) + (x - 2*y)^2",
        "x + (x + y)^10",
        "x + (x + y)^4 + (x + y + z)^4",
        "(x - 3*y)^6 - y/7",
        "(y - x^2)^2 - x/100",
        "exp(-x - y) + (x - y)^2 + 5",
        "(x*y - 1)^2 + x^2 + 1",
        "sqrt(x^2 + 1) - x + y^2",
        "x^4/(16 + x^4) - 2*x^6/(1 + x^6) + (y - 1)^2 + 100*exp(-x^2)/(1 + x^2) + 9/(1 + x^2)",
        "erfc(x + y) + (x - 2*y)^2",
        "(y - 1/(1 + exp(-x)))^2 + (y - 1)^2",
    ],
)
def test_a_valley_that_falls_for_ever_has_diverged(formula, backend, count):
    assert not [(end.status, end.x) for end in ends(formula, backend, count) if end.status != "diverged"]


@many_starts
@pytest.mark.parametrize(
    ("formula", "lowest"),
    [
        ("cos(sqrt(x^2 + y^2))", -1),
        ("(x^2 + 4*y^2 - 2500)^2 + 7", 7),
        ("(sqrt(x^2 + y^2) - 30)^2 + (z - x)^2", 0),
        ("cos(sqrt(x^2 + y^2 + z^2))^2", 0),
        ("(y - exp(x/50))^2", 0),
        ("(x*y*z - 1)^2", 0),
        ("Max(0, 20 - x - y)^2 + 1", 1),
        ("Max(0, x^2 + y^2 - 4)^3 + (z - 1)^2", 0),
        ("(x - y)^4 + (y - 3)^6 + 1000", 1000),
    ],
)
def test_rings_floors_and_flat_bottoms_are_successes(formula, lowest, backend, count):
    for end in ends(formula, backend, count, spread=100):
        assert end.success and end.fun == pytest.approx(lowest, abs=1e-12), (end.status, end.x)


@both_backends
def test_a_family_of_minima_that_has_a_pole(backend):
    model = nq.compile(nq.Problem("(w*x*y*z - 1)^2 + 3"), backend)
    for start in [-1, 1, 1, 1], [2, -1, 3, 0.5], [1, 1, 0, 0]:
        assert (model.solve(start).status, model.solve(start).fun) == ("flat", 3)


@many_starts
@pytest.mark.parametrize("formula", ["-1/(x^2 - 2)^2", "log(Abs(x^2 - 2))", "1000 + tan(x/4) - x/4"])
def test_a_pole_is_no_sharp_minimum(formula, backend, count):
    assert not [(end.status, end.x) for end in ends(formula, backend, count) if end.success]


@both_backends
def test_a_saddle_is_left_where_a_constant_hides_the_whole_box(backend):
    result = nq.minimize("1e15 + x^2 + y^2 - 3*x*y", [0, 0], bounds=dict.fromkeys("xy", (0, 1)), backend=backend)
    assert result.success and result.x.tolist() == [1, 1]


@both_backends
@pytest.mark.parametrize("constant", [1e6, 1e12, -1e15, 1e20])
def test_a_saddle_under_a_constant_is_left_by_its_slopes(constant, backend):
    result = nq.minimize(constant + x**2 - y**2 / 100 + y**4, [1, 0], backend=backend)
    assert result.status == "minimum"
    assert abs(result.x) == pytest.approx([0, 200**-0.5], abs=1e-9)


@both_backends
def test_a_saddle_of_high_order_on_a_bound(backend):
    """At k = 0 the exponential is one more constant, and the polynomial makes up for its first four derivatives."""
    weights, (c, k) = sp.symbols("w0:5"), sp.symbols("c k")
    curve = sum(w * x**power for power, w in enumerate(weights)) + c * sp.exp(-k * x)
    total = sum((curve.subs(x, t / 4) - 4 * math.exp(-3 * t / 4)) ** 2 for t in range(10))
    model = nq.compile(nq.Problem(total, [*weights, c, k], bounds={k: (0, None)}), backend)
    for amplitude in 1, 3, 6:
        result = model.solve([0, 0, 0, 0, 0, amplitude, 0])
        assert not result.success or result.fun < 1e-12


def is_copositive(matrix):
    """Kaplan's test: no principal submatrix has a positive eigenvector with a negative eigenvalue."""
    for size in range(1, len(matrix) + 1):
        for face in itertools.combinations(range(len(matrix)), size):
            values, vectors = np.linalg.eigh(matrix[np.ix_(face, face)])
            if ((values < -1e-12) & (abs(np.sign(vectors).sum(axis=0)) == size)).any():
                return False
    return True


@pytest.mark.parametrize(("backend", "count"), [("c", 300), ("numpy", 40)])
@pytest.mark.parametrize("size", [3, 7])
def test_a_degenerate_corner_is_a_minimum_just_where_it_is_copositive(size, backend, count):
    v, a = sp.IndexedBase("v", shape=(size,)), sp.IndexedBase("a", shape=(size, size))
    form = sp.Sum(a[i, j] * v[i] * v[j], (i, 0, size - 1), (j, 0, size - 1))
    model = nq.compile(nq.Problem(form, [v], parameters={a: np.eye(size)}, bounds={v: (0, 1)}), backend)
    random, seen = np.random.default_rng(0), set()
    for _ in range(count):
        half = random.normal(0.6, 1, (size, size))
        matrix = np.triu(half, 1) + np.triu(half, 1).T + np.diag(random.uniform(0.5, 1.5, size))
        result = model.solve(np.zeros(size), parameters={a: matrix})
        assert result.success and (result.fun == 0) == is_copositive(matrix)
        seen.add(result.fun == 0)
    assert seen == {True, False}


@many_starts
@pytest.mark.parametrize(
    ("formula", "lowest"),
    [
        ("y^2 - x^2*y", -0.25),
        ("y^2 - x^3*y", -0.25),
        ("(y - x^2)^2 - x^5", -1),
        ("exp(-1000*x) + (y - 1/2)^2", 0),
        ("1 - tanh(50*x + 50*y)", 0),
    ],
)
def test_nothing_diverges_in_a_box(formula, lowest, backend, count):
    for end in ends(formula, backend, count, spread=1, bounds={x: (0, 1), y: (0, 1)}):
        assert end.success and end.fun == pytest.approx(lowest, abs=1e-15), (end.status, end.x)


@many_starts
def test_a_tail_that_underflows_is_followed_into_a_corner(backend, count):
    for end in ends("exp(-x^2 - y^2)", backend, count, bounds={x: (-50, 50), y: (-50, 50)}):
        assert end.success and abs(end.x).tolist() == [50, 50], (end.status, end.x)


@both_backends
def test_a_plateau_in_a_box_is_admitted(backend):
    result = nq.minimize(
        "-exp(-(x - 900)^2 - (y + 700)^2)", [1, 1], bounds=dict.fromkeys("xy", (-1e3, 1e3)), backend=backend
    )
    assert result.status == "stalled" and "too small" in result.message


@both_backends
def test_a_value_that_is_all_rounding_is_no_minimum(backend):
    assert not nq.minimize("sin(x^8) + 1.5", [93.1], backend=backend).success


@many_starts
def test_a_value_that_is_low_by_rounding_is_no_place_to_go(backend, count):
    """A step as long as x can end at x = 1e-16, where the last term is rounding errors of any size."""
    k, c = sp.symbols("k c")
    noise = sp.loggamma(1 / x + k) - sp.loggamma(1 / x + k - 1) - sp.log(1 / x + k - 1)  # which is 0
    model = nq.compile(nq.Problem(sp.log(1 + c * (x - 0.3) ** 2) + k * noise, [x], parameters={k: 1, c: 1}), backend)
    for start, weight, width in np.random.default_rng(0).uniform([0.7, 2, 2], [1.5, 9, 20], (5 * count, 3)):
        result = model.solve([start], parameters={k: weight, c: width})
        assert result.success and result.x[0] == pytest.approx(0.3)


@both_backends
@pytest.mark.parametrize("stiffness", [1e2, 3e4, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_stiff_penalty_beside_active_bounds(stiffness, seed, backend):
    random = np.random.default_rng(seed)
    design, response = random.normal(size=(70, 60)), random.normal(size=70)
    design[0], response[0] = stiffness, stiffness
    w, a, b = sp.IndexedBase("w", shape=(60,)), sp.IndexedBase("a", shape=(70, 60)), sp.IndexedBase("b", shape=(70,))
    total = sp.Sum((sp.Sum(a[i, j] * w[j], (j, 0, 59)) - b[i]) ** 2, (i, 0, 69))
    model = nq.compile(nq.Problem(total, [w], bounds={w: (0, None)}, parameters={a: design, b: response}), backend)
    for start in 1, 0.01, 0:
        result = model.solve(np.full(60, start), max_iterations=50)
        assert result.success
        np.testing.assert_allclose(result.x, optimize.nnls(design, response)[0], atol=1e-6)
