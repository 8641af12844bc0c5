"""The interior method in C does what it does in Python, by every way in."""

import _thread
import functools
import threading

import numpy as np
import programmes
import pytest
from numpy.testing import assert_allclose

import newq_gen as nq
from newq_gen.backends import native
from newq_gen.backends.compiler import CompilerError
from newq_gen.kinds.constrained import Interior
from newq_gen.solver.options import Options

NAMES = "circle", "ring", "creases", "deviations"


@functools.cache
def model_of(name):
    return nq.compile(getattr(programmes, name)(), backend="c")


def in_python(name, start=None, parameters=None):
    """With the interior method in Python, on the same kernels."""
    engine = model_of(name)._engine
    bound = engine.bind(parameters).within(engine.bounds)
    bound.native_interior = None
    return bound.solve(engine.layout.start(start, engine.starts), Options())


@pytest.fixture
def only_in_c(monkeypatch):
    """Call it once the answers of Python are in."""
    return lambda: monkeypatch.setattr(Interior, "solve", lambda *_: pytest.fail("the solve ran in Python"))


def assert_same(found, expected):
    assert expected.success and (found.status, found.message) == (expected.status, expected.message)
    assert_allclose([*found.x, found.fun, *found.jac], [*expected.x, expected.fun, *expected.jac], atol=1e-9)
    assert_allclose(*(np.hstack(each.multipliers or [0]) for each in (found, expected)), atol=1e-8)
    assert found.violation < 1e-12


@pytest.mark.parametrize("name", NAMES)
def test_single_solves_and_batches_give_the_answers_of_python(name, only_in_c):
    model = model_of(name)
    starts = np.random.default_rng(0).normal(size=(3, model._engine.layout.size))
    expected = [in_python(name, start) for start in starts]
    only_in_c()
    for start, in_batch, wanted in zip(starts, model.solve_many(starts, jobs=2), expected, strict=True):
        assert_same(alone := model.solve(start), wanted)
        assert (alone.nit, alone.nfev, alone.x.tolist()) == (in_batch.nit, in_batch.nfev, in_batch.x.tolist())
        assert (alone.status, alone.message, alone.fun) == (in_batch.status, in_batch.message, in_batch.fun)
    assert bool(model._engine.default.native_interior._packed.structure.plan) or name != "ring"


@pytest.mark.parametrize(
    ("name", "sweep"),
    [
        ("circle", [{"r": 1}, {"r": 3}]),
        ("creases", [{"r": 1}, {"c": 2}, programmes.TURNS[2]]),
        ("ring", [{"other": (np.arange(120) + stride) % 120} for stride in (7, 1, 7)]),
    ],
)
def test_each_row_of_a_sweep_has_its_own_parameters_and_pattern(name, sweep, only_in_c):
    model, expected = model_of(name), [in_python(name, parameters=parameters) for parameters in sweep]
    only_in_c()
    found = model.solve_many([model._engine.starts[0]] * len(sweep), parameters=sweep, jobs=1)
    for each, wanted in zip(found, expected, strict=True):
        assert_same(each, wanted)


@pytest.mark.parametrize("name", ["circle", "creases"])
def test_a_search_stays_in_batches(name, monkeypatch):
    expected = in_python(name)
    monkeypatch.setattr("newq_gen.engine.Bound.solve", lambda *_: pytest.fail("a start was solved on its own"))
    minima = model_of(name).search(40, seed=0, jobs=2)
    assert sum(minimum.hits for minimum in minima) == 40
    assert_allclose(min(minima, key=lambda minimum: abs(minimum.fun - expected.fun)).x, expected.x, atol=1e-9)


@pytest.mark.parametrize("steps", [None, 3, 120])
def test_a_batch_takes_the_two_solvers_in_turn_as_a_single_solve_does(steps):
    model, sweep = model_of("creases"), programmes.TURNS * 3
    batch = model.solve_many([model._engine.starts[0]] * len(sweep), parameters=sweep, max_iterations=steps, jobs=2)
    for parameters, found in zip(sweep, batch, strict=True):
        alone = model.solve(parameters=parameters, max_iterations=steps)
        assert len({(end.message, end.nit, end.nfev, end.fun, *end.x) for end in (found, alone)}) == 1


def test_a_search_lists_what_the_ordinary_solver_found():
    (minimum,) = model_of("creases").search(8, seed=0, jobs=2, parameters=programmes.TURNS[2])
    assert (minimum.status, minimum.hits) == ("flat", 8) and "has a kink here" in minimum.message


def test_a_batch_tells_of_a_conflict(only_in_c):
    only_in_c()
    (result,) = model_of("circle").solve_many([[1, 1, 1]], bounds={"x": (3, 4)})
    assert result.status == "infeasible" and result.violation > 1
    with pytest.warns(UserWarning, match="ended as infeasible"):
        assert model_of("circle").search(4, seed=0, bounds={"x": (3, 4)}) == []


@pytest.mark.parametrize("name", ["circle", "ring"])
def test_traces_callbacks_limits_and_warm_starts(name, only_in_c):
    only_in_c()
    model = model_of(name)
    whole = model.solve(trace=True)
    assert [step.nit for step in whole.trace] == list(range(whole.nit + 1))
    assert all(step.fun == model.value(step.x) for step in whole.trace)
    ends = model.solve(callback=lambda step: step.nit == 2), model.solve(max_iterations=2), model.solve(time_limit=0)
    assert [(end.status, end.nit) for end in ends] == [("stopped", 2), ("max_iterations", 2), ("stopped", 0)]
    with pytest.raises(ZeroDivisionError):
        model.solve(callback=lambda step: 1 / 0)
    assert model.solve(whole).nit <= 1 < model.solve(whole.x).nit


def test_ctrl_c_stops_a_long_batch():
    solver = model_of("ring")._engine.default.native_interior
    batch, share = solver.prepare_batch(np.zeros((20_000, 120)), Options())
    assert solver.accepts(Options())
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.02, _thread.interrupt_main).start()
        share(0, 20_000)()
    assert not batch.is_solved().all()


def test_python_takes_over_if_the_solver_cannot_be_built(monkeypatch):
    def refuse(kind):
        raise CompilerError("no C compiler")

    model = nq.compile(programmes.circle())
    monkeypatch.setattr(native, "_library", refuse)
    with pytest.warns(RuntimeWarning, match="Python solver"):
        assert_same(model.solve(), in_python("circle"))
