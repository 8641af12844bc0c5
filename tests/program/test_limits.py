"""A job past a limit is refused before its work is done, and one below it is not."""

import gc

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from support import i, x

import newq_gen as nq
from newq_gen.graph import nodes
from newq_gen.program import build, footprint

STEPS = {
    "products": lambda e, u: e * u + 1,
    "functions": lambda e, u: sp.tanh(e * u),
    "quotients": lambda e, u: e / (1 + u * u) + u,
    "kinks": lambda e, u: sp.Abs(e) + u,
    "lines": lambda e, u: e / 2 + u,
}


def recurrence(step, count, variables):
    unknowns, state = sp.symbols(f"u:{variables}"), x
    with sp.evaluate(False):
        for k in range(count):
            state = STEPS[step](state, unknowns[k % variables])
    return nq.Problem(state)


def operations(problem):
    return nodes.NODE_LIMIT - build.build_program(problem).formula.graph.room


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(("count", "variables"), [(30, 30), (60, 2)])
def test_what_just_fits_is_not_refused_by_the_forecast(step, count, variables, monkeypatch):
    problem = recurrence(step, count, variables)
    needed = operations(problem)
    monkeypatch.setattr(nodes, "NODE_LIMIT", needed)
    assert operations(problem) == needed
    monkeypatch.setattr(nodes, "NODE_LIMIT", needed - 1)
    with pytest.raises(nq.ProblemError, match=f"more than {needed - 1:,} operations"):
        nq.compile(problem)
    assert gc.isenabled()


@pytest.mark.parametrize(
    ("step", "count", "variables"), [("products", 300, 300), ("functions", 200, 200), ("functions", 1500, 3)]
)
def test_too_many_operations_are_refused_before_any_derivative_is_made(step, count, variables, monkeypatch):
    monkeypatch.setattr(nodes, "NODE_LIMIT", 50_000)
    monkeypatch.delattr(build, "differentiate")
    with pytest.raises(nq.ProblemError, match="more than 50,000 operations"):
        nq.compile(recurrence(step, count, variables))


def test_a_long_product_of_unlike_factors_takes_linear_work(monkeypatch):
    calls, multiply = [], nodes.Graph.mul
    monkeypatch.setattr(nodes.Graph, "mul", lambda *arguments: calls.append(None) or multiply(*arguments))
    counts = []
    for length in 100, 400:
        calls.clear()
        build.build_program(nq.Problem("*".join(f"cos(x^{k + 0.3})" for k in range(length))))
        counts.append(len(calls))
    assert counts[1] < 5 * counts[0]


@pytest.fixture
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(footprint, "_memory", lambda: 1e9)


def test_a_loop_that_only_c_has_memory_for(one_gigabyte):
    problem = nq.Problem(sp.Sum((x - i) ** 2, (i, 1, 10**8)))
    with pytest.raises(nq.ProblemError, match='the loop over .* GB.*"c"'):
        nq.compile(problem, "numpy")
    assert nq.compile(problem, "c").hessian([0]) == [[2e8]]
    with pytest.raises(nq.ProblemError, match="partial results .* GB"):
        nq.compile(nq.Problem(sp.Product(1 + x / i, (i, 1, 10**8))), "c")


def test_a_model_that_is_too_large_to_solve_can_still_be_evaluated(one_gigabyte):
    u = sp.IndexedBase("u", shape=(5_000_000,))
    model = nq.compile(nq.Problem(sp.Sum(u[i], (i, 0, 4_999_999)) ** 2, start={u: 1}), "numpy")
    assert model.value(np.ones(5_000_000)) == 5_000_000**2
    with pytest.raises(nq.ProblemError, match="5,000,000 variables takes at least 1.3 GB .* can have 1.0 GB"):
        model.solve()


def test_a_solve_does_not_turn_to_factorisations_that_would_not_fit(one_gigabyte):
    u = sp.IndexedBase("u", shape=(6000,))
    model = nq.compile(nq.Problem(sp.Sum(u[i], (i, 0, 5999)) ** 2, start={u: 1}), "numpy")
    assert model.solve().status == "flat" and not model._default.has_room


def test_batches_that_cannot_be_pooled(one_gigabyte):
    problem = nq.Problem.expectation("(x - a)^2", {"a": stats.uniform()}, batch=12_000_000, start=0)
    with pytest.raises(nq.ProblemError, match="use a smaller batch"):
        nq.minimize(problem)
