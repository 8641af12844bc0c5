"""A problem's pickle holds the classes that its author defined, and opens where nobody has heard of them."""

import copy
import pickle
import subprocess
import sys

import pytest
from scipy import stats

import newq_gen as nq

DEFINITIONS = """
import sympy as sp
from scipy import stats

POWER = 0.5

class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x

    def _ppf(self, q):
        return q**POWER

class Well(sp.Function):
    is_real, nargs = True, 1

    @classmethod
    def eval(cls, x):
        return sp.S.One if x.is_zero else None

    def _eval_rewrite_as_exp(self, x, **hints):
        return sp.cosh(x)
"""
PROBLEM = """
import sympy as sp
import newq_gen as nq

x, a = sp.symbols("x a")
problem = nq.Problem.expectation(Well(x - a), {a: Ramp(a=0, b=1)()}, start={x: 1}, batch=20_000)
"""
OPEN = """
import pickle, sys
import newq_gen as nq

for problem, model in pickle.load(sys.stdin.buffer):
    print(nq.minimize(problem, seed=0).x[0], model.solve(seed=0).x[0])
"""


def load(folder, source):
    (folder / "own.py").write_text(source)
    return nq.load(folder / "own.py")


def test_definitions_in_a_problem_file_or_beside_it_open_in_another_process(tmp_path):
    (tmp_path / "shapes_of_mine.py").write_text(DEFINITIONS)
    sources = DEFINITIONS, "from shapes_of_mine import Ramp, Well", DEFINITIONS + "    def whose(_): return problem"
    problems = [load(tmp_path, source + PROBLEM) for source in sources]
    stored = pickle.dumps([(problem, nq.compile(problem, "numpy")) for problem in problems])
    done = subprocess.run([sys.executable, "-c", OPEN], input=stored, capture_output=True, timeout=100)
    expected = nq.minimize(problems[0], seed=0).x[0]
    assert expected == pytest.approx(2 / 3, abs=0.01)
    assert list(map(float, done.stdout.split())) == [expected] * 6, done.stderr.decode()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda problem: pickle.loads(pickle.dumps(problem))])
def test_a_copy_leaves_the_users_class_as_it_was(tmp_path, duplicate):
    problem = load(tmp_path, DEFINITIONS + PROBLEM)
    well = type(problem.expressions[0])
    method = well._eval_rewrite_as_exp
    assert duplicate(problem).expressions == problem.expressions
    assert well._eval_rewrite_as_exp is method


def test_scipys_distributions_are_stored_by_name():
    stored = pickle.dumps(nq.Problem.expectation("(x - a)^2", {"a": stats.gamma(2)}, batch=5))
    assert b"gamma_gen" in stored and b"portable" not in stored and b"cloudpickle" not in stored


def test_code_that_cannot_travel_is_named_where_it_is_needed(tmp_path, monkeypatch):
    locked = DEFINITIONS + "    import threading; lock = threading.Lock()"
    stored = [pickle.dumps(load(tmp_path, source + PROBLEM)) for source in (locked, DEFINITIONS)]
    monkeypatch.setattr("os.getpid", lambda: -1)
    with pytest.raises(nq.ProblemError, match="code of Well.*lock"):
        pickle.loads(stored[0])
    monkeypatch.setattr(sys.implementation, "cache_tag", "cpython-99")
    with pytest.raises(nq.ProblemError, match="this is cpython-99"):
        pickle.loads(stored[1])
