"""Named quantities, least squares and vector functions on the command line."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from support import PROJECT

POLAR = "import newq_gen as nq\nfunction = nq.Function(['a*r*cos(t)', 'r*t'], ['r', 't'], parameters={'a': 1})\n"
SQUARES = "import newq_gen as nq\nproblem = nq.Problem.least_squares(['x - 1', 'x - 3', 'y - x'], start=[0, 0])\n"
WHERE = "--where", "d = x - c", "--where", "c = 2*pi", "--where", "pi = 1.5"


@pytest.mark.parametrize("command", ["solve", "search --tries 5", "compare --method newq"])
def test_commands_take_named_quantities_and_least_squares(run, command):
    Path("squares.py").write_text(SQUARES)
    for source, right in (["-e", "cosh(d)", *WHERE, "--start", "x=1"], [3]), (["squares.py"], [2, 2]):
        document = run(*command.split(), *source, "--backend", "numpy", "--json").json
        assert document.get("results", [document])[0]["x"] == pytest.approx(right)


def test_named_quantities_in_the_other_commands(run):
    assert run("roots", "d^2", *WHERE, "--box", "0,5,-1,1", "--json").json["roots"][0]["value"] == pytest.approx([3, 0])
    assert run("generate", "-e", "d^2", *WHERE, "--no-solver", "-o", "out.py").code == 0
    module = runpy.run_path("out.py")
    assert module["value"]([1]) == 4 and "solve" not in module
    t = np.arange(1.0, 6)
    np.savetxt("line.csv", np.c_[t, 2 * t], delimiter=",", header="t,y", comments="")
    fitted = run("fit", "line.csv", "y = rise", "--where", "rise = E*t", "--start", "E=1", "--json")
    assert fitted.json["values"] == pytest.approx({"E": 2})


def test_sparse_least_squares_reports_errors_but_no_dense_covariance(run):
    document = run("solve", PROJECT / "problems/pose_graph.py", "--backend", "numpy", "--json").json
    assert document["success"] and np.shape(document["errors"]["pose"]) == (400, 3) and "covariance" not in document


def test_a_file_has_its_own_definitions(run):
    Path("squares.py").write_text(SQUARES)
    ran = run("solve", "squares.py", *WHERE)
    assert ran.code == 2 and "--where goes with formulas" in ran.err


def test_a_function_is_checked_and_generated(run):
    Path("polar.py").write_text(POLAR)
    rows = run("check", "polar.py", "--json").json["backends"]
    assert [(row["status"], row["jacobian"] < 1e-14) for row in rows] == [("ok", True)] * 3
    assert "Jacobian" in run("check", "polar.py", "--backend", "numpy").out
    assert run("generate", "polar.py", "--set", "a=3").code == 0
    assert runpy.run_path("generated/polar.py")["value"]([2, 0]).tolist() == [6, 0]


@pytest.mark.parametrize(
    "command", ["", "solve", "search", "compare", "roots --near 1", "basins --box 0,1,0,1 -o b.png"]
)
def test_a_function_has_nothing_to_solve(run, command):
    if "basins" in command:
        pytest.importorskip("matplotlib")
    Path("polar.py").write_text(POLAR)
    ran = run(*command.split(), "polar.py")
    assert ran.code == 2 and "polar.py defines a function, which has nothing to solve" in ran.err
