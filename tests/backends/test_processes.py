"""Libraries leave with their models, and nothing breaks at a fork, at the exit or in a bare interpreter."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest

import newq_gen as nq

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks, and reads the list of mapped files")


def mapped():
    lines = Path("/proc/self/maps").read_text().splitlines()
    return {line.split(maxsplit=5)[5] for line in lines if os.environ["NEWQ_GEN_CACHE"] in line}


def python(script, *arguments):
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_library_stays_until_nothing_can_call_it():
    before, problem = mapped(), nq.Problem("cosh(x - 0.4375)", start=0)
    first, second = nq.compile(problem, "c"), nq.compile(problem, "c")
    (library,) = mapped() - before
    result, value = first.solve(), second._engine.default.objective.value
    del first, second
    gc.collect()
    assert library in mapped() and value(result.x) == 1
    del value
    gc.collect()
    assert library not in mapped() and result.values == pytest.approx({"x": 0.4375})


LAST_USERS = """
import gc, threading, newq_gen as nq

class Owner:
    def __del__(self):
        print(self.model.value([3]))

owner = Owner()
owner.model, owner.cycle = nq.compile(nq.Problem("x^2"), "c"), owner
del owner
gc.collect()

valley = nq.compile(nq.Problem("(1 - x)^2 + 100*(y - x^2)^2", start=[-1.2, 1]), "c")
print(valley.solve().status)
endless = {"method": "newq", "gtol": 0, "max_iterations": 10**12}
threading.Thread(target=valley.solve, kwargs=endless, daemon=True).start()
del valley
gc.collect()
owner = Owner()
owner.model = nq.compile(nq.Problem("x^3"), "c")
"""


def test_finalisers_and_threads_may_use_a_model_to_the_very_end():
    assert python(LAST_USERS) == ["9.0", "minimum", "27.0"]


# One thread is stopped while it writes a part of the code, inside a cached property, inside a build without a cache.
FORK = """
import os, signal, sys, threading, newq_gen as nq
from newq_gen.backends import cache, code

os.environ["NEWQ_GEN_CACHE"] = os.devnull
model, parent = nq.compile(nq.Problem("(x - 1)^2", start=0), "numpy"), os.getpid()
result, is_inside, is_forked = nq.minimize("y^2", 1, backend="numpy"), threading.Event(), threading.Event()
write = code.NumpySource.kernel

def slow(*arguments):
    if os.getpid() == parent:
        is_inside.set()
        is_forked.wait()
    return write(*arguments)

def build(output):
    result.layout.values = lambda x: model.solve()
    output.write_text(result.values.status)

code.NumpySource.kernel = slow
thread = threading.Thread(target=cache.load, args=("key", build, lambda path: print(path.read_text())))
thread.start()
is_inside.wait()
if not (child := os.fork()):
    signal.alarm(60)
    sys.exit(model.solve().values != {"x": 1})
print(os.waitpid(child, 0)[1])
is_forked.set()
"""


def test_a_forked_child_neither_waits_for_its_parents_threads_nor_removes_their_files():
    assert python(FORK) == ["0", "minimum"]


BARE = """
import ctypes, runpy, sys, warnings
del ctypes.pythonapi
import newq_gen as nq

problem = nq.Problem("(x - 1)^2", start=0)
with warnings.catch_warnings(record=True) as notices:
    warnings.simplefilter("always")
    for backend in "numpy", "auto":
        model = nq.compile(problem, backend)
        print(model.backend, model.solve().status, model.solve_many([[3]])[0].status, len(notices))
print(runpy.run_path(nq.generate(problem, sys.argv[1] + "/bowl.py"))["solve"]().status)
try:
    nq.compile(problem, "c")
except nq.ProblemError as error:
    print("pythonapi" in str(error))
"""


def test_an_interpreter_without_pythons_c_interface_runs_on_numpy(tmp_path):
    assert " ".join(python(BARE, str(tmp_path))) == "numpy minimum minimum 0 numpy minimum minimum 1 minimum True"
