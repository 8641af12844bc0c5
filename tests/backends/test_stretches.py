"""Long loops run in stretches, which lets Ctrl-C in and changes no answer."""

import _thread
import faulthandler
import sys
import threading

import numpy as np
import pytest
import sympy as sp
from support import assert_matches_numpy, i, j, x

import newq_gen as nq
from newq_gen.backends.c import stretches
from newq_gen.runtime import dense_rows, loops

N = sp.Symbol("N", integer=True)
u = sp.IndexedBase("u", shape=(12,))
K = np.arange(12)
# The data decides the length of each loop, so each is cut.
SUMS = {
    "triangle": (
        sp.Sum(sp.cos(u[i] * u[j] + j), (j, 0, i), (i, 0, N - 1)),
        lambda p: np.tril(np.cos(np.outer(p, p) + K)).sum(),
    ),
    "rectangle": (
        sp.Sum(sp.cos(u[i] * u[j] + j), (j, 0, N - 1), (i, 0, N - 1)),
        lambda p: np.cos(np.outer(p, p) + K).sum(),
    ),
    "running": (
        sp.Sum(sp.cos(sp.Sum(u[j] ** 2, (j, 0, i))), (i, 0, N - 1)),
        lambda p: np.cos(np.cumsum(p**2)).sum(),
    ),
    "largest": (
        sp.log(sp.Sum(sp.exp(3000 * (u[i] - i) + u[i] ** 2), (i, 0, N - 1))),
        lambda p: 3000 * p[0] + p[0] ** 2,
    ),
    "products": (
        sp.Sum(
            sp.cos(sp.Sum(sp.sin(i + j) * u[j], (j, 0, 11)) * sp.Sum(sp.cos(i * j) * u[j], (j, 0, 11))), (i, 0, 7 * N)
        ),
        lambda p: sum(np.cos((np.sin(k + K) @ p) * (np.cos(k * K) @ p)) for k in range(85)),
    ),
}


@pytest.mark.parametrize("backend", ["c", "numpy"])
@pytest.mark.parametrize("name", SUMS)
def test_short_stretches_give_the_same_derivatives(monkeypatch, backend, name):
    for module in loops, dense_rows:
        monkeypatch.setattr(module, "LONGEST_STRETCH", 5)
    monkeypatch.setattr(dense_rows, "_LONGEST_PRODUCT", 1)
    monkeypatch.setattr(dense_rows, "_THINNEST_SLAB", 5)
    monkeypatch.setattr(stretches, "_STRETCH", 5)
    formula, function = SUMS[name]
    model = nq.compile(nq.Problem(formula, [u], parameters={N: 12}), backend)
    assert_matches_numpy(model, function, np.linspace(0.1, 0.5, 12))


def test_numpy_never_takes_more_than_a_stretch_at_once(monkeypatch):
    shapes, total = [], np.sum
    problem = nq.Problem(sp.Sum((x - i - j) ** 2, (j, 0, loops.LONGEST_STRETCH), (i, 1, N)), parameters={N: 2})
    model = nq.compile(problem, "numpy")
    monkeypatch.setattr(np, "sum", lambda array: shapes.append(array.shape) or total(array))
    model.value([0])
    assert shapes == [(1, loops.LONGEST_STRETCH), (1, 1)] * 2


@pytest.fixture
def watchdog():
    """Nothing else ends a kernel that looks for no signal."""
    faulthandler.dump_traceback_later(300, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.parametrize(
    "call",
    [
        lambda model, **given: model.value([1], **given),
        lambda model, **given: model.derivatives([1], **given),
        lambda model, **given: model.solve([1], **given),
        lambda model, **given: model.solve([1], trace=True, **given),
        lambda model, **given: model.solve_many([[1], [2]], jobs=2, **given),
    ],
)
def test_ctrl_c_stops_a_sum_that_would_never_end(watchdog, call):
    model = nq.compile(nq.Problem(sp.Sum(sp.cosh(x - 1 / (i + j)), (j, 1, N), (i, 1, N)), parameters={N: 1}), "c")
    call(model)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, _thread.interrupt_main).start()
        call(model, parameters={N: 10**9})
    assert model.solve([1]).x == pytest.approx([0.5])


def test_a_callback_that_stops_a_long_sum_still_gets_its_result():
    model = nq.compile(nq.Problem(sp.Sum(sp.cosh(x - 1 / i), (i, 1, 100_000)), start=3), "c")
    result = model.solve(callback=lambda step: True)
    assert (result.status, result.nit, result.fun) == ("stopped", 1, model.value(result.x))
