"""``--subject-to`` on each command that takes a problem."""

import numpy as np
import pytest
from support import imported

BOWL = "-e", "(x - 2)^2 + (y - 1)^2", "--start", "x=0,y=0", "--subject-to", "x + y = 1"
CIRCLE = "-e", "x*y", "--subject-to", "x^2 + y^2 = 2", "--backend", "numpy"


def test_a_result_has_multipliers_and_a_violation(run):
    ran = run("solve", *BOWL, "--subject-to", "0.5 <= y <= 9", "--json")
    assert [ran.code, *ran.json["multipliers"], ran.json["violation"]] == pytest.approx([0, 3, 2, 0])
    assert not {"multipliers", "violation"} & run("solve", *BOWL[:4], "--json").json.keys()


def test_a_conflict_is_a_failure_and_a_bad_constraint_is_bad_input(run):
    ran = run("solve", *BOWL, "--subject-to", "x + y >= 2", "--backend", "numpy")
    assert ran.code == 1 and "x + y = 1; x + y >= 2" in ran.out
    assert run("solve", *BOWL, "--subject-to", "x + y").code == 2
    ran = run("solve", "-e", "x^2 = 2", "--start", "x=1", "--subject-to", "x >= 0")
    assert ran.code == 2 and "-e 0" in ran.err


def test_constraints_go_on_top_of_a_files_own(run, tmp_path):
    (tmp_path / "bowl.py").write_text(
        "import newq_gen as nq, sympy as sp\nx, y = sp.symbols('x y', real=True)\n"
        "problem = nq.Problem((x - 2)**2 + (y - 1)**2, start=[0, 0], constraints={'line': sp.Eq(x + y, 1)})"
    )
    ran = run("solve", "bowl.py", "--subject-to", "y >= a", "--set", "a=0.5", "--json", "--backend", "numpy")
    assert ran.json["multipliers"] == pytest.approx({"line": 3, "y >= a": 2})
    ran = run("solve", "bowl.py", "--subject-to", "y >= a")
    assert ran.code == 2 and "reads a" in ran.err


def test_generate(run, tmp_path):
    assert run("generate", *BOWL, "-o", "line.py").code == 0
    assert imported(tmp_path / "line.py").solve().multipliers == pytest.approx([2])


def test_fit(run, tmp_path):
    (tmp_path / "line.csv").write_text("t,y\n1,2\n2,5\n3,6\n")
    answer = run("fit", "line.csv", "y = a + b*t", "--start", "a=1,b=1", "--subject-to", "a = 0", "--json").json
    assert answer["x"] == pytest.approx([0, 30 / 14])
    assert np.diag(answer["covariance"]) == pytest.approx([0, answer["fun"] / 2 / 14])


def test_search_and_basins(run):
    found = run("search", *CIRCLE, "--tries", 12, "--seed", 0, "--json").json["results"]
    assert [each["multipliers"] for each in found] == [pytest.approx([0.5])] * 2
    drawn = run("basins", *CIRCLE, "--box", "-2,2,-2,3", "--size", 3, "-o", "basins.png", "--json").json
    assert [each["fun"] for each in drawn["minima"]] == pytest.approx([-1, -1])


def test_compare_shows_the_violation_and_skips_the_other_methods(run, tmp_path):
    ran = run("compare", *CIRCLE, "--subject-to", "x >= 0", "--start", "x=1,y=0", "--plot", "paths.svg")
    assert ran.code == 0 and "violation" in ran.out and "gradient" not in ran.out
    assert "newq cannot honour constraints" in ran.err and "Lagrangian" in (tmp_path / "paths.svg").read_text("utf-8")
