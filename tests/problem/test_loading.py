"""A problem file runs as a script would, and its faults are reported with their line."""

import sys

import pytest

import newq_gen as nq


def test_a_file_sees_its_neighbours_and_names_its_problem(tmp_path):
    (tmp_path / "neighbour_of_a_problem.py").write_text("CENTRE = 3\n")
    (tmp_path / "bowl.py").write_text(
        "from neighbour_of_a_problem import CENTRE\n"
        "from newq_gen import Problem\n"
        "problem = Problem(f'(x - {CENTRE})^2', start=0)\n"
        "assert __name__ != '__main__' and __file__.endswith('bowl.py')\n"
    )
    before = list(sys.path)
    problem = nq.load(str(tmp_path / "bowl.py"))
    assert (problem.name, sys.path) == ("bowl", before)
    assert nq.minimize(problem).x == pytest.approx([3])


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (b"x = 1\n", "does not define `problem`"),
        (b"problem = 'x^2'\n", "must be a Problem, not str"),
        (b"import sympy\nfunction = sympy.Function('f')\n", "newq_gen's Function"),
        (b"import newq_gen\nproblem = newq_gen.Function('x', 'x')\n", "call a Function `function`"),
        (b"import sympy\n\nproblem = (\n", "line 3: SyntaxError"),
        (b"def f():\n    return 1 / 0\n\nf()\n", "line 2: ZeroDivisionError"),
        (b"import no_such_module\n", "line 1: ModuleNotFoundError"),
        (b"raise SystemExit(0)\n", "line 1: SystemExit"),
        (
            b"from newq_gen import Problem\nproblem = Problem('x - speed', start={'x': 0})\n",
            "line 2: no value for speed",
        ),
        (b"\x89PNG\r\n\x1a\n\0\0", "bad.py"),
    ],
)
def test_a_broken_file(tmp_path, source, words):
    (tmp_path / "bad.py").write_bytes(source)
    with pytest.raises(nq.ProblemError, match=words):
        nq.load(tmp_path / "bad.py")


@pytest.mark.parametrize("name", ["missing.py", ".", "a\0b"])
def test_a_file_that_cannot_be_read(tmp_path, name):
    with pytest.raises(nq.ProblemError, match="cannot read the problem file"):
        nq.load(tmp_path / name)
