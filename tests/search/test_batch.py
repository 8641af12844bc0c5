"""``solve_many`` gives what a loop over ``solve`` would, however the work is shared out."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import newq_gen as nq
from newq_gen.search import progress

HIMMELBLAU = "(x^2 + y - 11)^2 + (x + y^2 - 7)^2"
STARTS = np.random.default_rng(0).uniform(-5, 5, (40, 2))


@pytest.fixture(scope="module", params=["c", "numpy"])
def backend(request):
    return request.param


@pytest.fixture(scope="module")
def model(backend):
    return nq.compile(nq.Problem(HIMMELBLAU), backend)


@pytest.fixture(scope="module")
def logarithm(backend):
    """Its minimum is at x = a."""
    return nq.compile(nq.Problem("x - a*log(x)", parameters={"a": 1}), backend)


def facts(results):
    return [(r.x.tolist(), r.fun, r.jac.tolist(), r.hess.tolist(), r.status, r.nit, r.message) for r in results]


@pytest.mark.parametrize("jobs", [None, 1, 3])
@pytest.mark.parametrize("method", ["newq-safe", "newq-random", "newton", "cubic"])
def test_row_k_is_a_solve_with_the_seed_plus_k(model, jobs, method):
    alone = [model.solve(start, method=method, seed=5 + k) for k, start in enumerate(STARTS)]
    assert facts(model.solve_many(STARTS, method=method, seed=5, jobs=jobs)) == facts(alone)


def test_the_forms_that_starts_take(model):
    expected = facts(model.solve_many(STARTS[:3]))
    frame = pd.DataFrame({"y": STARTS[:3, 1], "x": STARTS[:3, 0]})
    for starts in STARTS[:3].tolist(), (tuple(row) for row in STARTS[:3]), frame, frame.to_dict("records"):
        assert facts(model.solve_many(starts)) == expected
    assert model.solve_many([]) == []


def test_complex_starts(backend):
    results = nq.compile(nq.Problem.roots("z^2 + 4"), backend).solve_many([1 + 1j, 1 - 1j])
    assert [result.values["z"] for result in results] == pytest.approx([2j, -2j])


def test_a_sweep(logarithm):
    values = np.linspace(0.5, 9, 60)
    results = logarithm.solve_many(np.ones(60), parameters=[{"a": a} for a in values])
    np.testing.assert_allclose([result.x[0] for result in results], values)
    assert logarithm.solve_many([1, 9], parameters={"a": 3})[1].x == pytest.approx([3])


def test_a_bad_row_is_a_status_in_that_row(logarithm):
    sweep = [{"a": "text"}, {"a": 2}, {"a": 3}, {"a": 4}, {"a": np.nan}, {"a": 5}]
    results = logarithm.solve_many([1, 1, -1, np.inf, 1, 1], parameters=sweep)
    assert [result.status for result in results] == ["not_finite", "minimum", *["not_finite"] * 3, "minimum"]
    assert [results[1].x[0], results[5].x[0]] == pytest.approx([2, 5])
    assert "text" in results[0].message and "log(x)" in results[2].message and "x is inf" in str(results[3])


def test_fits_to_data_of_different_lengths(backend):
    t = np.arange(9.0)
    model = nq.compile(nq.Problem.fit("y = a*t", {"t": t, "y": t}, start={"a": 1}), backend)
    sweep = [{"t": t[:rows], "y": rows * t[:rows] + np.cos(t[:rows])} for rows in (3, 9, 9, 9, 5, 4)]
    for result, data in zip(model.solve_many(np.ones(6), parameters=sweep, jobs=1), sweep, strict=True):
        assert result.values["a"] == pytest.approx(data["y"] @ data["t"] / (data["t"] @ data["t"]))
        assert result.errors == pytest.approx(model.solve(parameters=data).errors)


def test_sparse_problems_and_bounds(backend):
    i, v = sp.Symbol("i", integer=True), sp.IndexedBase("v", shape=(2000,))
    problem = nq.Problem(sp.Sum((v[i] ** 2 - 1) ** 2, (i, 0, 1999)), [v], bounds={v: (-0.5, None)})
    up, down = nq.compile(problem, backend).solve_many([np.full(2000, 2.0), np.full(2000, -2.0)])
    np.testing.assert_allclose([up.x, down.x], np.repeat([[1], [-0.5]], 2000, axis=1))


def test_traces_and_callbacks(model):
    assert all(len(result.trace) == result.nit + 1 for result in model.solve_many(STARTS[:4], trace=True))
    assert {result.nit for result in model.solve_many(STARTS[:4], callback=lambda step: True, jobs=2)} == {1}


def test_an_error_in_a_worker_reaches_the_caller(model):
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(ZeroDivisionError):
            model.solve_many(STARTS, callback=lambda step: 1 / 0, executor=pool)
        assert all(result.success for result in model.solve_many(STARTS, executor=pool))


@pytest.mark.parametrize(
    ("starts", "options", "named"),
    [
        ([[1], [1, 2]], {}, r"starts\[1\]"),
        ({"x": 1}, {}, "sequence"),
        ([1, 2], {"parameters": [{"a": 1}]}, "2 starts but 1"),
        ([1, 2], {"parameters": [{"b": 1}, {"b": 2}]}, "no parameter b"),
        ([1], {"jobs": 0}, "jobs"),
        ([1], {"executor": "dask"}, "Executor"),
        ([1], {"method": "newq-save"}, "newq-safe"),
    ],
)
def test_a_bad_call_is_refused(logarithm, starts, options, named):
    with pytest.raises(nq.ProblemError, match=named):
        logarithm.solve_many(starts, **options)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(model, monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE", -1)
    monkeypatch.setenv("TERM", "xterm")
    model.solve_many(STARTS)
    assert ("/40" in screen.getvalue()) == is_terminal
