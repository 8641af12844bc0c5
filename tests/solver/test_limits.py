"""Limits, callbacks, traces and Ctrl-C, in C and in Python."""

import _thread
import functools
import threading

import numpy as np
import pytest
from support import ROSENBROCK, x

import newq_gen as nq

pytestmark = pytest.mark.parametrize("backend", ["c", "numpy"])
ENDLESS = {"start": [-1.2, 1], "method": "newq", "gtol": 0, "max_iterations": 10**12}


@functools.cache
def valley(backend):
    return nq.compile(nq.Problem(ROSENBROCK, start=[-1.2, 1]), backend)


def test_limits_keep_the_best_point(backend):
    model = valley(backend)
    cut, stopped = model.solve(max_iterations=3), model.solve(callback=lambda step: step.nit == 3)
    assert (cut.status, cut.nit, stopped.status, stopped.nit) == ("max_iterations", 3, "stopped", 3)
    assert cut.fun == stopped.fun == model.value(cut.x) < 24.2
    np.testing.assert_array_equal(cut.hess, model.hessian(cut.x))


def test_a_method_that_rises_returns_its_best_point(backend):
    result = valley(backend).solve(method="newq", max_iterations=2, trace=True)
    assert result.trace[2].fun > result.fun == result.trace[1].fun


def test_the_last_allowed_step_can_succeed(backend):
    assert valley(backend).solve(max_iterations=valley(backend).solve().nit).success


def test_the_trace_has_the_start_and_what_the_callback_saw(backend):
    seen = []
    result = valley(backend).solve(trace=True, callback=lambda step: seen.append((step.nit, step.fun, *step.x)))
    assert [(step.nit, step.fun, *step.x) for step in result.trace] == [(0, pytest.approx(24.2), -1.2, 1), *seen]
    assert len(seen) == result.nit
    np.testing.assert_array_equal(result.x, valley(backend).solve().x)


def test_a_callback_cannot_spoil_the_solve(backend):
    assert valley(backend).solve(callback=lambda step: step.x.fill(np.nan)).x == pytest.approx([1, 1])


def test_a_callbacks_exception_comes_through(backend):
    with pytest.raises(ZeroDivisionError):
        valley(backend).solve(callback=lambda step: 1 / 0)


def test_a_time_limit_stops_an_endless_solve(backend):
    assert valley(backend).solve(**ENDLESS, time_limit=0.01).status == "stopped"


def test_ctrl_c_stops_an_endless_solve(backend):
    valley(backend).solve()
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, _thread.interrupt_main).start()
        valley(backend).solve(**ENDLESS, time_limit=60)


def test_a_result_reads_well_and_keeps_names_as_text(backend):
    result = nq.minimize((x - 2) ** 2 + 7 + x.func("<b>") ** 2, [1, 1], backend=backend)
    assert all(word in str(result) for word in ["minimum", "7", "<b>", "steps"])
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
