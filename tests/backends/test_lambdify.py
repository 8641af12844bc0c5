"""sympy's own route agrees with the graph on every kind of problem, and refuses what it cannot do."""

import pickle

import exported
import numpy as np
import pytest
import sympy as sp
from support import assert_derivatives, i, x, y

import newq_gen as nq


@pytest.mark.parametrize(
    "make", [exported.bounded, exported.fit, exported.equations, exported.roots, exported.expectation]
)
def test_every_kind_agrees_with_numpy(make):
    model, other = (nq.compile(make(), backend=backend) for backend in ("lambdify", "numpy"))
    point = make().starts[0] + 0.1
    assert_derivatives(pickle.loads(pickle.dumps(model)), point, other.derivatives(point))
    assert model.solve(seed=0).x == pytest.approx(other.solve(seed=0).x)


def test_sums_are_written_out_and_an_empty_one_is_zero():
    v = sp.IndexedBase("v", shape=(3,))
    problem = nq.Problem(sp.Sum(v[i] * x**i, (i, 0, 2)) + sp.Sum(x * i, (i, 5, 2)), parameters={v: [1, 2, 3]})
    assert_derivatives(nq.compile(problem, backend="lambdify"), [2], (25, [20], [[10]]), parameters={v: [5, 0, 5]})


def test_constants_keep_every_bit():
    assert nq.compile(nq.Problem((0.1 + 0.2) * x), backend="lambdify").value([1]) == 0.1 + 0.2


def test_any_name_is_just_a_name():
    a, b = sp.Symbol("lambda"), sp.Symbol("a b); print(")
    assert nq.compile(nq.Problem(a**2 * b, [a, b]), backend="lambdify").gradient([2, 3]).tolist() == [12, 4]


def test_outside_the_domain_the_value_is_nan():
    assert np.isnan(nq.compile(nq.Problem(sp.sqrt(x) + sp.LambertW(x)), backend="lambdify").value([-1]))


def recurrence():
    expr = x
    for _ in range(60):
        expr = sp.Add(expr, sp.cos(expr, evaluate=False), evaluate=False)
    return nq.Problem(expr)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: nq.Problem(sp.Abs(x) + y), "Abs is not smooth"),
        (exported.sparse, "more than 40 variables"),
        (exported.large_data, "too large"),
        (recurrence, "too large"),
        (exported.edges, "indexes an array"),
    ],
)
def test_what_it_cannot_do_is_refused(make, words):
    with pytest.raises(nq.ProblemError, match=words):
        nq.compile(make(), backend="lambdify")
