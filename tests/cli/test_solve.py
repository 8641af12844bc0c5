"""``newq-gen FILE``, ``solve`` and ``generate``."""

import math
import runpy
from pathlib import Path

import pytest

from newq_gen.backends.native import NativeSolver
from newq_gen.cli import output

ABBBA = Path(__file__).parents[2] / "problems" / "protein_abbba.py"


def write(arguments, preamble=""):
    source = f"import sympy as sp\nfrom newq_gen import Problem\n{preamble}\nproblem = Problem({arguments})\n"
    Path("mine.py").write_text(source, encoding="utf-8")
    return "mine.py"


def test_a_file_is_generated_and_solved(run):
    ran = run(ABBBA)
    assert ran.code == 0 and all(word in ran.out for word in ["13.96382", "theta4", "minimum", "steps", "time"])
    assert runpy.run_path("generated/protein_abbba.py")["solve"]().success
    answer = run("--json", ABBBA).json
    assert answer["fun"] == pytest.approx(13.963829) and len(answer["starts"]) == 3


def test_the_json_of_a_solve(run):
    answer = run("solve", "-e", "(x - a)^2 + (y + 1)^2", "--start", "x=0,y=pi/2", "--set", "a=3", "--json").json
    assert list(answer) == ["status", "success", "fun", "x", "values", "nit", "message"]
    assert (answer["status"], answer["success"]) == ("minimum", True)
    assert answer["values"] == pytest.approx({"x": 3, "y": -1})


def test_a_failure_exits_with_1_and_its_json_is_strict(run):
    ran = run("solve", "-e", "log(x)", "--start", "x=-1", "--json")
    assert (ran.code, ran.json["status"], ran.json["fun"]) == (1, "not_finite", None)


@pytest.mark.parametrize(("bound", "end"), [("x=:-2", -2), ("x=2*pi:", 2 * math.pi), ("x=-1:inf", 0), ("x=3:3", 3)])
def test_bounds(run, bound, end):
    assert run("-e", "x^2", "--start", "x=5", "--bound", bound, "--json").json["x"] == pytest.approx([end])


def test_equations(run):
    circle = ["-e", "x^2 + y^2 = 25", "-e", "x - y - 1", "--start", "x=5", "--start", "y=1"]
    assert run("solve", *circle, "--json").json["x"] == pytest.approx([4, 3])
    ran = run("solve", "-e", "x^2 = -1", "--start", "x=1")
    assert ran.code == 1 and "not_a_root" in ran.out


def test_options_override_a_file(run):
    file = write("'(x^2 - a)^2 + (y^2 - 1)^2', start={'x': 1, 'y': 2}, parameters={'a': 1}", "print('chatter')")
    ran = run("solve", file, "--start", "y=-2", "--set", "a=4", "--json")
    assert ran.json["x"] == pytest.approx([2, -1]) and "chatter" in ran.err


def test_array_values(run):
    file = write("(v[0]**2 - 1)**2 + (v[1]**2 - 4)**2, [v]", "v = sp.IndexedBase('v', shape=(2,))")
    assert run("solve", file, "--start", "v=[3, -3]", "--json").json["values"]["v"] == pytest.approx([1, -2])


def test_the_best_start_is_reported_and_search_is_mentioned(run):
    ran = run("solve", write("'(x^2 - 1)^2 + x/4 + 1e-30*sqrt(x + 5)', start=[[-9], [2], [-2]]"))
    assert ran.code == 0 and "not_finite" in ran.out and "-1.02" in ran.out and "newq-gen search mine.py" in ran.out
    assert "search" not in run("solve", write("'cosh(x - 1)', start=[[2], [-2]]")).out


def test_trace(run):
    arguments = ["solve", "-e", "x^4/4 - x", "--start", "x=2", "--method", "newton", "--trace"]
    assert "1.41667" in run(*arguments).out  # 2 - 7/12
    assert run(*arguments, "--json").json["trace"][1]["x"] == pytest.approx([17 / 12])


def test_names_are_not_markup(run):
    ran = run("solve", write("(s - 1)**2, start=0", "s = sp.Symbol('[/bold] :smile:')"), "--trace")
    assert ran.code == 0 and ran.out.count("[/bold] :smile:") == 2


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line(run):
    ran = run("solve", write("'x^2', start=1", "import warnings; warnings.warn('mind\\nthe gap')"))
    assert ran.err == "warning: mind the gap\n"


def test_generate(run):
    assert run("generate", "-e", "x^2", "-o", "out/bowl.c", "--json").json["files"] == [
        str(Path("out", name)) for name in ("bowl.c", "bowl.h")
    ]
    assert run("generate", "-e", "(x - a)^2", "--set", "a=3").code == 0
    assert runpy.run_path("generated/solver.py")["solve"]([0]).x == pytest.approx([3])


@pytest.fixture
def c_solves(monkeypatch):
    """The starts that the C solver is given."""
    starts, solve = [], NativeSolver.solve
    monkeypatch.setattr(NativeSolver, "solve", lambda self, x, options: starts.append(x) or solve(self, x, options))
    return starts


def test_brief_solves_need_no_c_solver_even_once_it_is_built(run, c_solves):
    first = run("solve", ABBBA, "--json").json
    assert not c_solves
    in_c = run("solve", ABBBA, "--json", "--backend", "c").json
    assert len(c_solves) == 3 and in_c["fun"] == pytest.approx(first["fun"], rel=1e-14)
    assert run("solve", ABBBA, "--json").json == first and len(c_solves) == 3


@pytest.mark.parametrize(("formula", "status", "in_c"), [("abs(x - y) + x^2", "minimum", 0), ("abs(x - y)", "flat", 2)])
def test_a_small_kinked_problem_never_builds_the_interior_method(run, c_solves, monkeypatch, formula, status, in_c):
    monkeypatch.setattr("newq_gen.backends.native_interior.NativeInterior.accepts", lambda *_: pytest.fail("built"))
    answer = run("solve", "-e", formula, "--start", "x=3,y=1", "--json").json
    assert (answer["status"], len(c_solves)) == (status, in_c)


def test_long_solves_are_all_done_in_c(run, c_solves):
    file = write("'(1 - x)^2 + 1e8*(y - x^2)^2', start=[[1, 1], [-12, 1], [-9, 4]]")
    answer = run("solve", file, "--json", "--trace").json
    assert len(c_solves) == 3 and answer["x"] == pytest.approx([1, 1])
    assert answer == run("solve", file, "--json", "--trace", "--backend", "c").json


def test_a_time_limit_gets_the_quicker_solver(run, c_solves):
    assert run("solve", ABBBA, "--time-limit", 60).code == 0 and len(c_solves) == 3


def test_a_table_in_a_pipe_is_laid_out_as_on_a_terminal(capsys):
    lines, is_left = [["method", "steps", "x"], ["newq-safe", "7", "-1.25"], ["cubic", "1234567"]], [True, False, False]
    output._print_rich_table(lines, is_left)
    expected = capsys.readouterr().out
    output.print_table(lines[0], lines[1:], left=["method"])
    assert capsys.readouterr().out == expected
