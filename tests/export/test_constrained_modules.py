"""Python modules of problems with constraints."""

import subprocess
import sys

import pytest
import sympy as sp
from numpy.testing import assert_allclose
from support import PROJECT, imported

import newq_gen as nq

LABEL = '"""\nraise SystemExit  # \\'
BOWL = nq.Problem(
    "(x - 2)^2 + (y - 1)^2",
    start=[0, 0],
    parameters={"r": 1},
    constraints={LABEL: "x^2 + y^2 <= r", "floor": "y >= 0.5"},
)
LINE = nq.Problem.fit("y = a + b*t", {"t": [1, 2, 3], "y": [2, 5, 6]}, start={"a": 1, "b": 1}, constraints=["a = b"])


@pytest.fixture(scope="module")
def bowl(tmp_path_factory):
    return nq.generate(BOWL, tmp_path_factory.mktemp("modules") / "bowl.py")


def test_a_small_module_needs_numpy_alone(bowl):
    script = "import sys, runpy; sys.modules.update(scipy=None, sympy=None, newq_gen=None)\n"
    script += "runpy.run_path(sys.argv[1], {}, '__main__')"
    assert "floor" in subprocess.check_output([sys.executable, "-c", script, bowl], text=True)
    assert "class MinimumRun" not in bowl.read_text("utf-8")


def test_warm_starts_and_bounds_work_as_on_a_model(bowl):
    module, model, change = imported(bowl), nq.compile(BOWL, "numpy"), {"r": 1.01}
    first = module.solve()
    assert list(first.multipliers) == [LABEL, "floor"] and first.hess.tolist() == [[2, 0], [0, 2]]
    warm = module.solve(first, parameters=change)
    assert_allclose(warm.x, [0.76**0.5, 0.5])
    assert warm.nit == model.solve(first, parameters=change).nit < module.solve(first.x, parameters=change).nit
    assert_allclose(module.solve(bounds={sp.Symbol("x"): (None, 0)}).x, [0, 1], atol=1e-7)
    with pytest.raises(module.ProblemError, match="cannot honour constraints"):
        module.solve(method="newq")


@pytest.mark.parametrize("problem", [LINE, nq.load(PROJECT / "problems/cart_pole.py")], ids=["fit", "sparse"])
def test_a_module_gives_the_models_result(problem, tmp_path):
    ours, theirs = imported(nq.generate(problem, tmp_path / "solver.py")).solve(), nq.minimize(problem, backend="numpy")
    assert (ours.status, ours.fun, ours.errors) == ("minimum", pytest.approx(theirs.fun), theirs.errors)


def test_a_module_without_constraints_holds_nothing_for_them(tmp_path):
    text = nq.generate(nq.Problem("(x - 1)^2", start=[0]), tmp_path / "plain.py").read_text("utf-8")
    assert not [name for name in ("Outline", "Kkt", "Interior", "read_bounds", "resumed") if name in text]
