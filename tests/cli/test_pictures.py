"""``newq-gen basins`` and ``solve --plot``."""

from pathlib import Path

import numpy as np
import pytest

from newq_gen.report.figure import COLOURS

image = pytest.importorskip("matplotlib.image")
colors = pytest.importorskip("matplotlib.colors")


def test_the_cube_roots_of_one_get_a_colour_each(run):
    ran = run("basins", "-e", "z^3 - 1", "--box", "-2,2,-2,2", "--size", "40", "-o", "cubic.png", "--json")
    assert [complex(*minimum["x"]) ** 3 for minimum in ran.json["minima"]] == pytest.approx([1, 1, 1])
    pixels = image.imread("cubic.png")[..., :3].reshape(-1, 3)
    hues = pixels / np.maximum(pixels.max(axis=1, keepdims=True), 1e-9)
    areas = [(abs(hues - rgb / max(rgb)).max(axis=1) < 0.03).mean() for rgb in colors.to_rgba_array(COLOURS)[:4, :3]]
    assert min(areas[:3]) > 0.1 and areas[3] < 0.001


@pytest.mark.parametrize("formula", ["x + y", "cos(9*x) + cos(9*y)"], ids=["no minimum", "more minima than colours"])
def test_basins_side_by_side(run, formula):
    methods = ["--method", "newton", "--method", "newq"]
    ran = run("basins", "-e", formula, "--box", "-2,2,-1,1", "--size", "12", *methods, "-o", "out.pdf")
    assert ran.code == 0 and "newton" in ran.out and Path("out.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("formula", "start", "code"),
    [
        ("(1 - x)^2 + 100*(y - x^2)^2", "x=-1.2,y=1", 0),
        ("x^2 + y^2", "x=0,y=0", 0),
        ("-exp(x) + y", "x=0,y=0", 1),
        ("log(x) + y", "x=-1,y=0", 1),
        ("x^2 + y^2 + cosh(z)", "x=1,y=1,z=1", 0),
    ],
)
def test_any_solve_can_be_drawn(run, formula, start, code):
    ran = run("solve", "-e", formula, "--start", start, "--plot", "out.svg", "--json")
    assert (ran.code, ran.err, "trace" in ran.json) == (code, "Wrote out.svg\n", False)
    assert ("<!-- y -->" in Path("out.svg").read_text(encoding="utf-8")) == (start.count("=") == 2)


def test_names_are_not_mathematics(run):
    Path("mine.py").write_text(
        "import sympy, newq_gen\n"
        "a, b = sympy.Symbol(r'$\\nonsense{$'), sympy.Symbol('_b')\n"
        "problem = newq_gen.Problem(a**2 + b**2, start=[1, 1], name=a.name)"
    )
    assert run("solve", "mine.py", "--plot", "path.png").code == 0
    assert run("basins", "mine.py", "--box", "-1,1,-1,1", "--size", "4", "-o", "basins.png").code == 0
