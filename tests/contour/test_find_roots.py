import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PROJECT, k, x, z

import newq_gen as nq

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = (-2, 2, -2, 2)
PI = np.pi
MULTIPLE = z * (z - 1) ** 2 * (z - 2) ** 3 * (z - 5) ** 5


def simple(*values):
    return dict.fromkeys(values, 1)


def of_unity(n):
    return simple(*np.exp(2j * PI * np.arange(n) / n))


def assert_roots(found, expected, rel=2e-15):
    assert len(found) == len(expected)
    for value, multiplicity in expected.items():
        nearest = min(found, key=lambda root: abs(root.value - value))
        assert nearest.multiplicity == multiplicity
        assert abs(nearest.value - value) <= rel * abs(value)


@pytest.mark.parametrize(
    ("g", "box", "expected"),
    [
        (MULTIPLE, (-1, 6, -1, 1), {0: 1, 1: 2, 2: 3, 5: 5}),
        ((z - 1) ** 60, SQUARE, {1: 60}),
        (sp.sin(z) - z, SQUARE, {0: 3}),
        (sp.sin(z**2), (-2, 2, -1, 1), {0: 2, PI**0.5: 1, -(PI**0.5): 1}),
        (z**100 - 1, SQUARE, of_unity(100)),
        (z**20 - 1, (-100, 100, -100, 100), of_unity(20)),
        (sp.sin(z), (-100, 100, -1, 1), simple(*PI * np.arange(-31, 32))),
        (z * sp.exp(z) - 1, (-5, 5, -20, 20), simple(*(complex(mpmath.lambertw(1, n)) for n in range(-3, 4)))),
        (sp.besselj(0, z), (0, 10, -1, 1), simple(*(float(mpmath.besseljzero(0, n)) for n in (1, 2, 3)))),
        (sp.cos(sp.sqrt(z)), (-30, 30, -1, 1), simple(PI**2 / 4, 9 * PI**2 / 4)),
        (sp.Product(z - k, (k, 1, 10)), (0, 11, -1, 1), simple(*range(1, 11))),
        (sp.exp(z), (-30, 3, -9, 9), {}),
        ("z^2 = -1", SQUARE, simple(1j, -1j)),
        (z - 2 + 1e-9, SQUARE, simple(2 - 1e-9)),
        (z - 2 - 1e-9, SQUARE, {}),
    ],
    ids=str,
)
def test_every_root_with_its_multiplicity(g, box, expected):
    assert_roots(nq.find_roots(g, box), expected)


@pytest.mark.parametrize(
    ("g", "box", "expected"),
    [
        (sp.sin(z) / (z - 1), (-4, 7, -1, 1), simple(-PI, 0, PI, 2 * PI)),
        (sp.tan(z), (-2, 4, -1, 1), simple(0, PI)),
        (1 / z, SQUARE, {}),
        (z / (z - 2), SQUARE, simple(0)),
        ((z - 1) / (z - (1 + 1e-12)), SQUARE, simple(1)),
        ((z**20 - 1) / (z**20 - 2), (-9, 9, -9, 9), of_unity(20)),
        (z + 1e-13 / (z - 1), SQUARE, simple(1e-13 + 1e-26, 1 - 1e-13)),
        (sp.Sum(1 / (z - k), (k, 0, 1)), SQUARE, simple(0.5)),
        (sp.sin(z) / z, (-4, 4, -1, 1), simple(-PI, PI)),
        ((z**2 - 1) / (z - 1), SQUARE, simple(-1)),
        (1 / sp.gamma(z), (-2.5, 5, -1, 1), simple(0, -1, -2)),
    ],
    ids=str,
)
def test_poles_neither_count_nor_hide_a_root(g, box, expected):
    assert_roots(nq.find_roots(g, box), expected)


@pytest.mark.parametrize("gap", 10.0 ** -np.arange(2, 14))
def test_a_close_pair_is_told_apart(gap):
    assert_roots(nq.find_roots((z - 1) * (z - (1 + gap)), SQUARE), simple(1, 1 + gap))


def test_multiple_roots_of_an_expanded_polynomial_keep_ten_digits():
    assert_roots(nq.find_roots(sp.expand(MULTIPLE), (-1, 6, -1, 1)), {0: 1, 1: 2, 2: 3, 5: 5}, rel=1e-10)


@pytest.mark.parametrize("scale", [1e-300, 1e-30, 1e30, 1e300])
def test_the_scale_of_the_function_is_immaterial(scale):
    assert_roots(nq.find_roots(scale * (z**2 + 1), SQUARE), simple(1j, -1j))


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_scale_of_the_variable_is_immaterial(scale):
    assert_roots(nq.find_roots(z**2 + scale**2, scale * np.array(SQUARE)), simple(scale * 1j, -scale * 1j))


def test_an_exponential_factor_may_overflow():
    assert nq.find_roots(sp.exp(z) * (z - 1), (-3000, 3000, -9, 9)) == [nq.Root(1, 1)]


# Odd multiples of 1/64, which keep clear of the box's edge.
PLACES = st.builds(complex, *[st.integers(-80, 79).map(lambda n: (2 * n + 1) / 64)] * 2)


@settings(max_examples=30, deadline=None)
@given(st.dictionaries(PLACES, st.sampled_from([-2, -1, 1, 1, 2, 5]), min_size=1, max_size=8))
def test_any_rational_function(orders):
    g = sp.Mul(*[(z - place) ** order for place, order in orders.items()])
    inside = {p: order for p, order in orders.items() if order > 0 and max(abs(p.real), abs(p.imag)) < 2}
    assert_roots(nq.find_roots(g, SQUARE), inside, rel=1e-13)


def test_ill_conditioned_roots_are_listed_once():
    problem = nq.load(PROJECT / "problems/roots/g1_degree_16.py")
    exact = sp.Poly(problem.expressions[0]).nroots(n=20, maxsteps=500)
    assert_roots(nq.find_roots(problem, SQUARE), simple(*map(complex, exact)), rel=1e-5)


def test_a_problem_brings_its_parameters():
    problem = nq.Problem.roots("(w^2 - a) / (w - b)", parameters={"a": 2j, "b": 0.5})
    assert_roots(nq.find_roots(problem, SQUARE), simple(1 + 1j, -1 - 1j))


def test_roots_come_from_left_to_right_and_real_ones_are_real():
    values = [root.value for root in nq.find_roots(z**3 - 2, SQUARE)]
    assert [np.sign(value.imag) for value in values] == [-1, 1, 0]


@pytest.mark.parametrize(
    ("g", "box", "cause", "expected"),
    [
        (z - 2, SQUARE, "root on the box's edge, at z = 2", simple(2)),
        ((z - 2 - 2j) ** 3, SQUARE, "edge", {2 + 2j: 3}),
        (sp.sin(z), (1, 7, 0, 1), "edge", simple(PI, 2 * PI)),
        (sp.sqrt(z) - 1, SQUARE, "branch cut", simple(1)),
        (z**z - 4, (-1, 3, -1, 1), "branch cut", simple(2)),
        (sp.exp(1 / z), SQUARE, "essential singularity", {}),
        (sp.exp(z) - 1, (-1000, 1000, -1, 1), "overflows", simple(0)),
        ("z - z", SQUARE, "zero", {}),
    ],
    ids=str,
)
def test_it_warns_where_it_cannot_vouch_and_returns_what_it_found(g, box, cause, expected):
    with pytest.warns(RuntimeWarning, match=cause):
        assert_roots(nq.find_roots(g, box), expected)


def test_an_essential_singularity_that_the_edge_cannot_see():
    with pytest.warns(RuntimeWarning, match="essential singularity"):
        nq.find_roots(sp.exp(z**-20) - 2, (-9, 9, -9, 9))


def test_what_is_found_beside_an_essential_singularity_is_right():
    with pytest.warns(RuntimeWarning):
        found = nq.find_roots(sp.exp(1 / z) - 1, SQUARE)
    turns = np.array([1j / (2 * PI * root.value) for root in found])
    np.testing.assert_allclose(turns, turns.real.round(), rtol=1e-13)
    assert {-3, -2, -1, 1, 2, 3} <= set(turns.real.round())


@pytest.mark.parametrize(
    ("g", "box", "message"),
    [
        (sp.Abs(z) - 1, SQUARE, "Problem.equations"),
        (sp.exp(sp.conjugate(z)) * z, SQUARE, "not holomorphic"),
        (x * z, SQUARE, "one scalar"),
        (nq.Problem(x**2), SQUARE, "Problem.roots"),
        (z, (1, 0, 0, 1), "empty"),
        (z, (0, 1, 0), "four finite numbers"),
        (z, (0, np.inf, 0, 1), "four finite numbers"),
    ],
    ids=str,
)
def test_bad_input(g, box, message):
    with pytest.raises(nq.ProblemError, match=message):
        nq.find_roots(g, box)
