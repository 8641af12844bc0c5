"""What was stored with a release still opens, and programs written against it still run."""

import pickle
import shutil
import subprocess

import pytest
from support import PROJECT, STRICT_C

import newq_gen as nq

RELEASED = PROJECT / "tests" / "released" / "148c849"


def test_pickled_results_open_whole():
    stored = pickle.loads((RELEASED / "objects.pickle").read_bytes())
    result, fit = stored["result"], stored["fit"]
    assert isinstance(result, nq.Result) and result.status is nq.Status.MINIMUM and "minimum" in str(result)
    assert result.values == pytest.approx({"x": 3, "y": 3})
    assert (result.trace[-1].fun, result.hess[0, 0]) == pytest.approx((1, 3))
    assert (fit.values["a"], fit.errors["a"] ** 2, fit.covariance[0, 0]) == pytest.approx((1.96, 0.0032, 0.0032))
    assert "<table" in fit._repr_html_()
    assert sorted(root.value.imag for root in stored["roots"]) == pytest.approx([-1, 1])


def test_pickled_problems_are_solved_with_their_bounds_and_data():
    stored = pickle.loads((RELEASED / "objects.pickle").read_bytes())
    assert nq.compile(stored["problem"]).solve(parameters={"a": 20}).values["y"] == 9
    assert nq.minimize(stored["fit_problem"]).values["a"] == pytest.approx(1.96)


def test_a_model_that_holds_generated_source_asks_for_its_own_version():
    with pytest.raises(nq.ProblemError, match="needs that version"):
        pickle.loads((RELEASED / "model.pickle").read_bytes())


def test_a_caller_of_the_released_header_runs_on_todays_solver(tmp_path):
    nq.generate(nq.load(RELEASED / "bowl_problem.py"), tmp_path / "bowl.c")
    shutil.copy(RELEASED / "main.c", tmp_path)
    subprocess.run(["cc", *STRICT_C, "main.c", "bowl.c", "-o", "main", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 0
