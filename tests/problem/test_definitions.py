"""A named quantity in ``where`` means what it would if it were written out in its place."""

import pickle

import numpy as np
import pytest
import scipy.stats
import sympy as sp
from support import assert_derivatives, by_differences, i, x, y
from sympy.physics import mechanics, units

import newq_gen as nq
from newq_gen import Problem

q, n = sp.symbols("q n")
v = sp.IndexedBase("v", shape=(4,))


def model(*args, **options):
    return nq.compile(Problem(*args, **options), backend="numpy")


@pytest.mark.parametrize("backend", ["c", "numpy", "lambdify"])
def test_definitions_come_in_any_order_and_any_form(backend):
    problem = Problem("a*b + y", where=["b = cos(a) - c", sp.Eq(sp.Symbol("a", positive=True), x / y), "c == x^2"])
    right = by_differences(x / y * (sp.cos(x / y) - x**2) + y, [x, y], [0.7, 1.3])
    assert_derivatives(nq.compile(problem, backend), [0.7, 1.3], right)


def test_every_kind_takes_them():
    where, t = ["d = x - 2"], np.arange(1.0, 5)
    problems = [
        Problem.equations("d^3 + d", start=0, where=where),
        Problem.least_squares(["d", "3*d"], start=0, where=where),
        Problem.fit("y = d*t", {"t": t, "y": 0 * t, "d": t}, start={"x": 0}, where=where),
        Problem.roots("d", start=1j, where=where),
        Problem.expectation("(d*s)^2", {"s": scipy.stats.norm()}, batch=5, start=0, where=where),
    ]
    assert [nq.minimize(problem, backend="numpy", seed=0).x[0] for problem in problems] == pytest.approx([2] * 5)
    assert nq.minimize("cosh(d)", 0, where=where[0]).x == pytest.approx([2])
    assert nq.compile(nq.Function(["d", "d^2"], [x], where=where), "numpy").value([5]).tolist() == [3, 9]


def test_a_definition_reads_columns():
    heat, t = np.repeat([1.0, 1.5, 2], 3), np.tile([0.5, 1, 3], 3)
    data = {"T": heat, "t": t, "y": np.exp(-4 * np.exp(-2 / heat) * t)}
    problem = Problem.fit("y = exp(-k*t)", data, start={"A": 1, "E": 1}, where="k = A*exp(-E/T)")
    assert nq.minimize(problem, backend="numpy").values == pytest.approx({"A": 4, "E": 2})


def test_a_definition_reads_the_index_of_the_loop_that_uses_it():
    assert model(sp.Sum(q**2, (i, 0, 9)), where="q = x - i").gradient([0]).tolist() == [-90]
    f = nq.Function(nq.each(q, (i, 0, n)), [v], where=[sp.Eq(q, v[i] * v[n + 1]), "n = 2"])
    assert nq.compile(f, "numpy").value([1, 2, 3, 10]).tolist() == [10, 20, 30]


def test_a_definition_may_hold_units_functions_of_time_and_be_differentiated():
    length = Problem.equations(sp.Eq(x * units.meter, q), start=0, where=sp.Eq(q, 3 * units.kilometer))
    assert nq.minimize(length).x == pytest.approx([3000])
    angle = mechanics.dynamicsymbols("angle")
    assert model(q, where=sp.Eq(q, angle**2 * angle.diff())).gradient([3, 2]).tolist() == [12, 9]
    assert model(sp.Derivative(q, x), where="q = x^3").value([2]) == 12


def test_a_defined_name_hides_what_is_spelled_exactly_so():
    hiding = model("gamma*pi + Gamma(x) + np.pi*x", where=["gamma = 2*x", "pi = 3"])
    assert hiding.value([4]) == pytest.approx(24 + 6 + 4 * np.pi)


@pytest.mark.parametrize("step", ["sin(#) + #/(1 + #^2)", "max(#/2, cos(#)) if # > 0 and # < 9 else abs(#)"])
def test_a_long_chain_that_shares_every_link(step):
    """As a tree it would have more than 2^1100 leaves. It is made twice, since sympy's cache then compares."""
    where = [f"a{k + 1} = {step.replace('#', f'a{k}')}" for k in range(1100)]
    first, second = (Problem("a1100", where=[*where, "a0 = x"]) for _ in range(2))
    assert list(pickle.loads(pickle.dumps(second)).layout.shapes) == list(first.layout.shapes) == ["x"]
    value = 0.5
    for _ in range(40):
        value = eval(step.replace("#", "value").replace("^", "**"), {**vars(np), "max": max}, {"value": value})
    assert model("a40", where=[*where[:40], "a0 = x"]).value([0.5]) == pytest.approx(value, rel=1e-13)


def test_a_tower_of_defined_constants_overflows_and_does_not_hang():
    assert model("x*a^a^a^a", where="a = 9").value([1]) == np.inf


BAD = {
    "a circle": ({"where": ["q = b + x", "b = c", "c = q"]}, "q, b, c are circular"),
    "an unused circle": ({"where": ["q = x", "b = b + 1"]}, "definition of b is circular"),
    "twice": ({"where": ["q = x", sp.Eq(q, y)]}, "q is defined twice"),
    "a start": ({"where": "q = x", "start": {x: 0, q: 1}}, "variable q is defined in where"),
    "a value": ({"where": "q = x", "parameters": {"q": 1}}, "parameter q is defined in where"),
    "no name": ({"where": "q + 1 = x"}, "a name on the left"),
    "an inequality": ({"where": q > x}, "a name on the left"),
    "Python's equality": ({"where": [q == x]}, "not k == formula"),
    "a broken formula": ({"where": "q = x +"}, "a value is missing"),
    "called": ({"where": ["q = gamma(x)", "gamma = 2"]}, "gamma is defined in where, so it is no function"),
    "an entry": ({"where": sp.Eq(v[0], 1)}, r"cannot define v\[0\]"),
    "a family": ({"where": [nq.each(sp.Eq(v[i], 1), (i, 0, 3))]}, "cannot define a family"),
    "a rate": ({"where": "S'(t) = -S(t)"}, r"cannot define S'\(t\)"),
    "an array's name": ({"where": [sp.Eq(q, v[0]), "v = 1"]}, "v is defined in where, so it cannot also be an array"),
    "an index's name": ({"where": [sp.Eq(q, sp.Sum(v[i], (i, 0, 3))), "i = 1"]}, "i is defined.*index"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_definition_is_named(case):
    options, words = BAD[case]
    with pytest.raises(nq.ProblemError, match=words):
        Problem(q**2, **options)
