"""Other processes give the results that this one does. The clusters are real, and on loopback."""

import json
import multiprocessing
import os
import pickle
from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats

import newq_gen as nq
from newq_gen.cli import execute

EGG_CRATE = "sin(3*x)*cos(5*y) + ((x - 0.3)^2 + (y - a)^2)/9"
STARTS = np.random.default_rng(0).uniform(-5, 5, (300, 2))


@pytest.fixture(scope="module")
def model():
    return nq.compile(nq.Problem(EGG_CRATE, parameters={"a": 0.2}), "c")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        yield client


def facts(results):
    return [(result.x.tolist(), result.status, result.hits) for result in results]


def pool(**options):
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), **options)


def test_fresh_processes(model):
    sweep = [{"a": a} for a in STARTS[:, 0]]
    with pool() as workers:
        assert facts(model.search(100, seed=1, executor=workers)) == facts(model.search(100, seed=1))
        remote = model.solve_many(STARTS, parameters=sweep, executor=workers)
    assert facts(remote) == facts(model.solve_many(STARTS, parameters=sweep))


def test_workers_without_a_compiler(tmp_path, monkeypatch):
    model = nq.compile(nq.Problem("(x^2 - 1)^2 + (y - x)^2"))
    expected = [minimum.fun for minimum in model.search(30, seed=0)]
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("NEWQ_GEN_CACHE", str(tmp_path))
    with pool() as workers:
        ends = [result.x for result in model.solve_many([[2, 2], [-2, -2]], executor=workers)]
        minima = model.search(30, seed=0, executor=workers)
    np.testing.assert_allclose(ends, [[1, 1], [-1, -1]])
    assert [minimum.fun for minimum in minima] == pytest.approx(expected)


class Fatal(Executor):
    """Passes work on to Dask, but the first worker to take up the chosen chunk dies in the middle of it."""

    def __init__(self, client, chunk, marker):
        self.executor, self.countdown, self.marker = client.get_executor(), chunk, marker

    def submit(self, function, *arguments):
        self.countdown -= 1
        marker = self.marker

        def die_once(*arguments):
            answer = function(*arguments)
            if not marker.exists():
                marker.touch()
                os._exit(1)
            return answer

        return self.executor.submit(die_once if self.countdown == 0 else function, *arguments)


def test_a_worker_that_dies_loses_no_result(model, client, tmp_path):
    remote = model.solve_many(STARTS, executor=Fatal(client, 9, tmp_path / "batch"))
    assert facts(remote) == facts(model.solve_many(STARTS))
    minima = model.search(80, seed=2, executor=Fatal(client, 10, tmp_path / "search"))
    assert facts(minima) == facts(model.search(80, seed=2))
    assert (tmp_path / "batch").exists() and (tmp_path / "search").exists()


def test_unseeded_solves_on_dask_are_independent(client):
    model = nq.compile(nq.Problem.expectation("(x - a)^2", {"a": stats.norm()}, batch=10), "numpy")
    options = {"method": "newq", "max_iterations": 1}
    executors = client.get_executor(), client.get_executor(pure=True), Fatal(client, 0, None), client
    ends = [result.x[0] for own in executors for result in model.solve_many([[9]] * 6, executor=own, **options)]
    assert len(set(ends)) == 24


def test_each_dask_worker_is_sent_a_large_model_once_even_after_a_restart(client, monkeypatch):
    t = np.linspace(0, 1, 20_000)
    model = nq.compile(nq.Problem.fit("y = a*t", {"t": t, "y": 3 * t}, start={"a": 1}), "numpy")
    executor, sizes = client.get_executor(), []

    def submit(function, *arguments, **options):
        sizes.append(len(pickle.dumps(arguments)))
        return type(executor).submit(executor, function, *arguments, **options)

    def copies():
        sizes.clear()
        results = model.solve_many(STARTS[:40, :1], executor=executor)
        assert [result.x[0] for result in results] == pytest.approx([3] * 40)
        return sum(size > t.nbytes for size in sizes)

    monkeypatch.setattr(executor, "submit", submit)
    client.wait_for_workers(2)
    assert copies() + copies() == 2
    client.restart_workers(list(client.nthreads())[:1])
    assert copies() == 1


def test_a_problem_file_with_its_own_distribution_on_a_scheduler(client, capsys, tmp_path):
    (tmp_path / "ramp.py").write_text(
        "from scipy import stats\n"
        "from newq_gen import Problem\n"
        "class Ramp(stats.rv_continuous):\n"
        "    def _ppf(self, q): return q**0.5\n"
        "problem = Problem.expectation('(x - a)^2', {'a': Ramp(a=0, b=1)()}, batch=20_000)\n"
    )
    command = ["search", str(tmp_path / "ramp.py"), "--tries", "2", "--backend", "numpy", "--json"]
    assert execute([*command, "--scheduler", client.scheduler.address]) == 0
    assert json.loads(capsys.readouterr().out)["results"][0]["x"] == pytest.approx([2 / 3], abs=0.01)


def test_the_scheduler_option(client, capsys):
    command = ["search", "-e", EGG_CRATE, "--set", "a=1", "--tries", "60", "--seed", "4", "--json"]
    assert execute(command) == 0
    here = json.loads(capsys.readouterr().out)
    client.wait_for_workers(2)
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert execute([*command, "--scheduler", client.scheduler.address]) == 0
    assert json.loads(capsys.readouterr().out) == here
    assert client.run(lambda dask_worker: dask_worker.state.executed_count) != before
