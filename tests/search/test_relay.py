"""However a round's rows are shared among threads, each is solved once, and none is told of before it has ended."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import ab_written_out

import newq_gen as nq
from newq_gen.engine import build_engine
from newq_gen.search.relay import Relay
from newq_gen.solver.options import Options

STARTS = np.random.default_rng(0).uniform(-3, 3, (60, 5))
SEEDS = np.arange(len(STARTS), dtype=np.uint64)


@pytest.fixture(scope="module")
def problem():
    return nq.Problem(*ab_written_out("ABBABBA"))


@pytest.fixture(scope="module")
def native(problem):
    return build_engine(problem, "c").default.native


@pytest.mark.parametrize("threads", [1, 4])
def test_what_is_not_awaited_comes_with_the_next_round(native, threads):
    with Relay(native, Options(), threads, math.inf) as relay:
        first = dict(relay.solve(0, STARTS[:30], SEEDS[:30], 20))
        second = dict(relay.solve(30, STARTS[30:], SEEDS[30:], 30))
    assert (list(first), list(second)) == ([0], [20, 30])
    x = np.concatenate([ends.x for ends in (first | second).values()])
    np.testing.assert_array_equal(x, [native.solve(start, Options()).x for start in STARTS])


def test_a_round_that_is_cut_short_tells_only_of_finished_solves(native):
    starts, expected = np.tile(STARTS[0], (10**5, 1)), native.solve(STARTS[0], Options())
    with Relay(native, Options(), 3, time.monotonic() + 0.2) as relay:
        ((_, ends),) = relay.solve(0, starts, np.zeros(len(starts), np.uint64), len(starts))
    assert len(ends.x) < len(starts) and (ends.x == expected.x).all() and ends.have(expected.status).all()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("newq-gen")]


def test_an_error_in_a_helper_reaches_the_caller(native, monkeypatch):
    caller, has_failed, prepare = threading.current_thread(), threading.Event(), native.prepare_batch

    def solve():
        if threading.current_thread() is not caller:
            has_failed.set()
            raise MemoryError
        has_failed.wait(30)

    monkeypatch.setattr(native, "prepare_batch", lambda *args, **kw: (prepare(*args, **kw)[0], lambda *_: solve))
    with Relay(native, Options(), 2, math.inf) as relay, pytest.raises(MemoryError):
        list(relay.solve(0, STARTS, SEEDS, len(STARTS)))


@pytest.mark.parametrize("tries", [8, 9, 1003])
def test_a_search_is_the_same_on_threads_and_on_an_executor(problem, tries):
    def outcome(**where):
        return [(m.x.tolist(), m.hits) for m in model.search(tries, seed=2, **where)]

    model = nq.compile(problem, "c")
    with ThreadPoolExecutor(2) as pool:
        assert outcome(jobs=1) == outcome(jobs=2) == outcome(jobs=5) == outcome(executor=pool)


@pytest.mark.parametrize(
    "problem",
    [
        nq.Problem("cosh(x - 1) + (x - 2*y)^2"),
        nq.Problem.least_squares(["x*y - 1", "x - 2", "y"]),
        nq.Problem.roots("z^3 - 2"),
    ],
)
def test_a_batch_without_hessians_keeps_their_marks(problem):
    native, start = build_engine(problem, "c").default.native, np.array([1.5, 0.25])
    hessian = native.solve(start, Options()).hess
    (marks,) = native.solve_batch(start[None], Options(), derivatives=False).marks()
    assert marks == pytest.approx([hessian.trace(), (hessian**2).sum()])
