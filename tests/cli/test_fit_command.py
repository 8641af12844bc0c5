"""``newq-gen fit``."""

from pathlib import Path

import numpy as np
import pytest

T = np.arange(8.0)
Y = 2 + 3 * T + np.random.default_rng(0).normal(0, 0.1, T.size)
LINE = ("y = a + b*t", "--start", "a=0,b=0")


@pytest.fixture
def fit(run):
    """Fits to a table with the columns t, y, dy and "Time, corrected (s)", which is t + 1."""
    rows = [f"{t};{y};{1 + t};{t + 1}".replace(".", ",") for t, y in zip(T, Y, strict=True)]
    Path("data.csv").write_text("\n".join(["t;y;dy;Time, corrected (s)", *rows]), encoding="utf-16")
    return lambda *arguments: run("fit", "data.csv", *arguments)


@pytest.mark.parametrize(
    ("options", "t", "weights"),
    [
        ((), T, None),
        (("--sigma", "dy"), T, 1 / (1 + T)),
        (("--sigma", "0.5"), T, 2 + 0 * T),
        (("--sigma", "Time, corrected (s)"), T, 1 / (1 + T)),
        (("--column", "t=Time, corrected (s)"), T + 1, None),
        (("--column", "t=4", "--sigma", "s", "--column", "s=3"), T + 1, 1 / (1 + T)),
    ],
)
def test_a_line(fit, options, t, weights):
    ran = fit(*LINE, *options, "--json")
    (b, a), covariance = np.polyfit(t, Y, 1, w=weights, cov=True if weights is None else "unscaled")
    assert (ran.code, ran.err, ran.json["values"]) == (0, "", pytest.approx({"a": a, "b": b}))
    assert ran.json["errors"] == pytest.approx({"a": covariance[1, 1] ** 0.5, "b": covariance[0, 0] ** 0.5})


@pytest.mark.parametrize("options", [("--set", "b=3"), ("--start", "b=3", "--bound", "b=3:3")])
def test_a_fixed_value(fit, options):
    assert fit("y = a + b*t", "--start", "a=0", *options, "--json").json["values"]["a"] == pytest.approx(
        np.mean(Y - 3 * T)
    )


def test_an_infinite_error_is_null(fit):
    ran = fit("y = a + b*c*t", "--start", "a=0,b=1,c=1", "--json")
    assert (ran.code, ran.json["errors"]["b"]) == (0, None)


def test_a_gap_is_reported_beside_the_answer(run):
    Path("gap.txt").write_text("t y\n0 1\n1 NaN\n2 5\n3 7\n")
    ran = run("fit", "gap.txt", *LINE, "--json")
    assert ran.err == "warning: left out 1 row of 4 for a missing value in y\n"
    assert ran.json["values"] == pytest.approx({"a": 1, "b": 2})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("y = a + b*t",), "--start a=1"),
        (("y = a + b*t", "--start", "a=0"), "give b a start"),
        ((*LINE, "--column", "time=1"), "--column names time"),
        ((*LINE, "--column", "t"), "NAME=HEADING"),
        ((*LINE, "--sigma", "0"), "sigma must be positive"),
        ((*LINE, "--sigma", "t"), "line 2, column 't': sigma must be positive"),
        ((*LINE, "--sheet", "one"), "no sheets"),
        ((*LINE, "--decimal", "."), "decimal mark"),
        ((*LINE, "--plot", "fit.doc"), ".png"),
    ],
)
def test_bad_input(fit, arguments, message):
    ran = fit(*arguments)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_the_table_comes_first(run):
    assert "TABLE comes before" in run("fit", "y = a*t", "data.csv", "--start", "a=1").err


@pytest.mark.parametrize(
    ("relation", "code", "texts"),
    [
        ("y = a + b*t", 0, ["standard error of the fit", "$\\sigma$", "±"]),
        ("a + b*t = log(y)", 0, ["log(y)", "standard error of the fit"]),
        ("y = a*t + b*dy", 0, ["fitted value"]),
        ("(t - a)^2 + y^2 = b^2", 0, ["row", "<!-- y -->"]),
        ("y = a + 0*t + b^2", 0, ["residual"]),
        ("y = a*sqrt(t - 3*b)", 1, ["did not succeed: not_finite"]),
    ],
)
def test_any_fit_can_be_drawn(fit, relation, code, texts):
    pytest.importorskip("matplotlib")
    ran = fit(relation, "--start", "a=1,b=1", "--sigma", "dy", "--plot", "fit.svg")
    assert (ran.code, ran.err) == (code, "Wrote fit.svg\n")
    drawn = Path("fit.svg").read_text(encoding="utf-8")
    assert [text for text in texts if text not in drawn] == []


def test_equations_on_the_command_line(run):
    solved = run(
        "solve", "-e", "x^2 + y^2 = 25", "-e", "x - y = 1", "--start", "x=5,y=1", "--backend", "numpy", "--json"
    )
    assert (solved.code, solved.json["values"]) == (0, pytest.approx({"x": 4, "y": 3}))
    failed = run("solve", "-e", "x^2 = -1", "--start", "x=1", "--backend", "numpy", "--json")
    assert (failed.code, failed.json["status"]) == (1, "not_a_root")
