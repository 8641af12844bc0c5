"""Threads share long loops, which changes no bit, takes no more cores than there are, and leaves nothing behind."""

import _thread
import multiprocessing
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import i, j, x, y

import newq_gen as nq
from newq_gen.backends.c import cores
from newq_gen.backends.c.sharing import are_apart
from newq_gen.graph.functions import FUNCTIONS
from newq_gen.graph.integers import Loop
from newq_gen.graph.nodes import Graph

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="loops stay on one thread there")
N, ROWS, POINT = sp.Symbol("N", integer=True), 300_001, [0.3, 0.8]


@pytest.fixture(scope="module")
def model():
    """With a sum over all passes, and a stage that has a cell for each."""
    inner = sp.Sum(sp.sin(x * j + i), (j, 0, 9))
    formula = sp.Sum(sp.cos(x * y + i) + (x - 1 / (i + 1)) ** 2, (i, 0, N - 1)) + sp.Sum((y - inner) ** 2, (i, 0, 9999))
    return nq.compile(nq.Problem(formula, [x, y], parameters={N: ROWS}), "c")


@pytest.fixture
def allow(model, monkeypatch):
    return lambda count: monkeypatch.setattr(cores._CORES, "allowed", count)


def most_threads(call, enough):
    """The most that are seen at work at once, in a number of calls or until there are ``enough``."""
    most = 0
    with ThreadPoolExecutor(1) as pool:
        for _ in range(50 if enough else 5):
            future = pool.submit(call)
            while not future.done():
                most = max(most, cores._CORES.busy)
            future.result()
            if 0 < enough <= most:
                break
    return most


def test_any_number_of_threads_gives_the_same_bits(model, allow):
    allow(1)
    alone, k = model.derivatives(POINT), np.arange(ROWS)
    inner = np.sin(0.3 * np.arange(10) + k[:10_000, None]).sum(1)
    assert_allclose(alone[0], (np.cos(0.24 + k) + (0.3 - 1 / (k + 1)) ** 2).sum() + ((0.8 - inner) ** 2).sum(), 1e-13)
    for count in 2, 3, 7:
        allow(count)
        assert model.value(POINT) == alone[0]
        for part, expected in zip(model.derivatives(POINT), alone, strict=True):
            assert_array_equal(part, expected)


def test_loops_take_the_cores_that_are_allowed_unless_those_have_other_work(model, allow):
    def call():
        model.value(POINT, {N: 10 * ROWS})

    allow(3)
    with cores.one_thread_each():
        with cores.one_thread_each():
            pass
        assert most_threads(call, 0) == 0
    assert most_threads(call, 3) == 3
    assert cores._CORES.busy == 0


def test_calls_at_once_agree(model, allow):
    allow(4)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(model.value, [POINT] * 24)) == {model.value(POINT)}
    assert cores._CORES.busy == 0


def test_ctrl_c_stops_a_shared_loop_and_gives_its_cores_back(model, allow):
    allow(2)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
        model.value(POINT, {N: 10**11})
    assert cores._CORES.busy == 0


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_that_is_forked_during_a_loop_has_all_the_cores(model, allow):
    allow(2)
    expected, context = model.value(POINT), multiprocessing.get_context("fork")

    def child():
        os._exit(cores._CORES.busy or cores._CORES.holds or model.value(POINT) != expected)

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(model.value, POINT, {N: 50 * ROWS})
        while not (cores._CORES.busy or future.done()):
            pass
        with cores.one_thread_each():
            (process := context.Process(target=child)).start()
    process.join()
    assert process.exitcode == 0


@pytest.mark.parametrize(("asked", "allowed"), [("1", 1), ("2,1", 2), ("64", 3), ("", 3), ("0", 3), ("many", 3)])
def test_affinity_and_omp_num_threads_set_the_limit(monkeypatch, asked, allowed):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 5}, raising=False)
    monkeypatch.setattr(cores._CORES, "allowed", 0)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    cores.cores_address()
    assert cores._CORES.allowed == allowed


def test_passes_that_may_meet_in_an_array_are_not_shared():
    graph = Graph(FUNCTIONS)
    a, b = graph.index("a"), graph.index("b", 1)
    loops = [Loop(index, graph.integer(0), graph.integer(stop)) for index, stop in ((a, 100), (b, 10))]
    assert are_apart([a], loops) and are_apart([a * 11 + b, a * 11 + 10], loops) and are_apart([b - a * 10], loops)
    for positions in [a, a + 1], [a * 9 + b], [b], [a * 10, b], [a * b], [a * 10, a * 20]:
        assert not are_apart(positions, loops)
