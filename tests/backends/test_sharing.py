"""A model can be shared between threads, and sent to another process."""

import pickle
import pickletools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import exported
import numpy as np
import pytest
import sympy as sp
from support import x

import newq_gen as nq

both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])


@both_backends
def test_threads_get_what_one_thread_gets(backend):
    problem = exported.loops()
    model, generator = nq.compile(problem, backend=backend), np.random.default_rng(0)
    tasks = [(generator.uniform(-1, 1, 5), {"C": k * problem.parameters["C"]} if k % 2 else None) for k in range(100)]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda task: model.hessian(*task), tasks))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, [model.hessian(*task) for task in tasks])


@both_backends
@pytest.mark.parametrize("make", [exported.edges, exported.fit])
def test_a_copy_by_pickle_is_the_same_model(backend, make):
    model = nq.compile(pickle.loads(pickle.dumps(make())), backend=backend)
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(model))))
    assert copy.backend == backend
    np.testing.assert_array_equal(copy.solve().x, model.solve().x)


def test_a_pickled_model_holds_its_problem_and_no_generated_code():
    parcel = pickle.dumps(nq.compile(exported.edges(), backend="c"))
    modules = {word for _, word, _ in pickletools.genops(parcel) if isinstance(word, str) and "newq" in word}
    assert modules == {"newq_gen.model", "newq_gen.problem.problem", "newq_gen.layout"}


def test_a_long_recurrence_pickles():
    state = x
    for _ in range(1500):
        state = sp.Add(sp.sin(state, evaluate=False), x, evaluate=False)
        hash(state)
    model = nq.compile(nq.Problem(state, [x]), "numpy")
    assert pickle.loads(pickle.dumps(model)).value([0.3]) == model.value([0.3])


def test_a_process_without_a_compiler_runs_a_c_model(monkeypatch):
    parcel = pickle.dumps(nq.compile(exported.edges(), backend="c"))
    monkeypatch.setenv("CC", "no-such-compiler")
    script = "import pickle, sys; model = pickle.load(sys.stdin.buffer); print(model.backend, model.solve().status)"
    done = subprocess.run([sys.executable, "-c", script], input=parcel, capture_output=True)
    assert done.stdout.split() == [b"numpy", b"minimum"], done.stderr


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_a_point_may_be_strided_read_only_or_of_another_type(backend):
    model = nq.compile(nq.Problem("x^2 + 3*x*y"), backend)
    frozen = np.array([1.0, 2.0])
    frozen.flags.writeable = False
    for point in frozen, np.array([2.0, 9.0, 1.0])[::-2], frozen.astype(">f8"), frozen.astype(np.int8), frozen[None]:
        value, gradient, hessian = model.derivatives(point)
        assert (value, model.value(point), gradient.tolist(), hessian.tolist()) == (7, 7, [8, 3], [[2, 3], [3, 0]])
