"""What chunks share is sent to each worker once, and what the user defined arrives there."""

import multiprocessing
import pickle
import subprocess
import sys
from collections import OrderedDict, defaultdict
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp

import newq_gen as nq
from newq_gen.search import parcel

LENGTH = 20_000
DATA = np.random.default_rng(0).normal(size=(3, LENGTH))
STARTS = np.zeros((60, 1))


@pytest.fixture(scope="module")
def model():
    x, a, i, data = sp.Symbol("x"), sp.Symbol("a"), sp.Symbol("i", integer=True), sp.IndexedBase("data")
    objective = sp.Sum((x - a - data[i]) ** 2, (i, 0, LENGTH - 1))
    return nq.compile(nq.Problem(objective, parameters={a: 0, data: DATA[0]}), "c")


class Farm(Executor):
    """Workers with a memory each, which see only pickles. ``choose`` says who gets the call of each number."""

    def __init__(self, monkeypatch, choose):
        self.patch, self.choose, self.calls, self.memories = monkeypatch, choose, [], defaultdict(OrderedDict)

    def submit(self, function, *arguments):
        worker = self.choose(len(self.calls))
        self.calls.append(pickle.dumps((function, arguments)))
        self.patch.setattr(parcel, "_kept", self.memories[worker])
        self.patch.setattr(parcel, "worker_address", lambda: f"worker {worker}")
        function, arguments = pickle.loads(self.calls[-1])
        future = Future()
        future.set_result(function(*arguments))
        return future

    def copies(self, array):
        return sum(call.count(array[:8].tobytes()) for call in self.calls)


def ends(results):
    return [result.x[0] for result in results]


def test_a_model_and_its_parameters_are_sent_once_for_all_calls(model, monkeypatch):
    farm, parameters = Farm(monkeypatch, lambda _: 0), {"data": DATA[1]}
    for seed in range(2):
        results = model.solve_many(STARTS, parameters=parameters, seed=seed, executor=farm)
        assert ends(results) == pytest.approx([DATA[1].mean()] * 60)
    assert ends(model.search(30, parameters=parameters, executor=farm)) == pytest.approx([DATA[1].mean()])
    assert (farm.copies(DATA[0]), farm.copies(DATA[1])) == (1, 1)


def test_data_that_the_rows_of_a_sweep_share_are_sent_once(model, monkeypatch):
    farm, sweep = Farm(monkeypatch, lambda _: 0), [{"a": a, "data": DATA[k]} for k in (1, 2) for a in range(30)]
    results = model.solve_many(STARTS, parameters=sweep, executor=farm)
    assert ends(results) == pytest.approx([row["a"] + row["data"].mean() for row in sweep])
    assert list(map(farm.copies, DATA)) == [1, 1, 1]


@pytest.mark.parametrize(
    "choose", [lambda k: k % 3, lambda k: k // 9, lambda k: k], ids=["in turn", "restarting", "new for each call"]
)
def test_every_row_is_solved_whoever_gets_it(model, monkeypatch, choose):
    sweep = [{"a": a, "data": data} for data in DATA[1:] for a in range(6)]
    results = model.solve_many(STARTS[:12], parameters=sweep, executor=Farm(monkeypatch, choose))
    assert ends(results) == pytest.approx([row["a"] + row["data"].mean() for row in sweep])


def test_no_two_calls_look_alike_to_an_executor_that_remembers_answers(monkeypatch):
    farm, model = Farm(monkeypatch, lambda _: 0), nq.compile(nq.Problem("x^2"), "numpy")
    for _ in range(2):
        model.solve_many(STARTS[:5], executor=farm)
    assert len(set(farm.calls)) == len(farm.calls) > 2


def test_an_executor_of_threads_calls_the_callback_itself(model):
    steps = []
    with ThreadPoolExecutor(2) as threads:
        results = model.solve_many(STARTS[:5], callback=steps.append, executor=threads)
    assert len(steps) == sum(result.nit for result in results) > 0


SCRIPT = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
from scipy import stats
import newq_gen as nq

STOPS = False

def begin():
    global STOPS
    STOPS = True

def stops(step):
    return STOPS

if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context(sys.argv[1]), begin) as pool:
        pool.submit(int).result()  # the worker starts before the class exists

        class Shifted(stats.rv_continuous):
            def _ppf(self, q):
                return q + SHIFT

        SHIFT = 0
        problem = nq.Problem.expectation("(x - a)^2", {"a": Shifted(a=0, b=9)()}, batch=20_000)
        model = nq.compile(problem, "numpy")
        for SHIFT in 0, 5, 0:
            (result,) = model.solve_many([[0]], seed=1, executor=pool)
            assert result.x == model.solve([0], seed=1).x and abs(result.x - SHIFT - 0.5) < 0.01
        assert len({result.x[0] for _ in "ab" for result in model.solve_many([[0]] * 2, executor=pool)}) == 4
        for callback in stops, lambda step: True:
            assert model.solve_many([[0]], callback=callback, executor=pool)[0].status == "stopped"
"""


@pytest.mark.parametrize("start", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_a_scripts_own_distribution_and_callbacks_reach_a_pool(tmp_path, start):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, script, start], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
