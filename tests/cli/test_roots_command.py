import pytest
from support import PROJECT

BOX = ["--box", "-2,2,-2,2"]


def test_near(run):
    ran = run("roots", "w^2 = a", "--set", "a=-4", "--near", "-1+2j", "--backend", "numpy", "--json")
    assert (ran.code, ran.json["values"]) == (0, {"w": [0, 2]})


def test_near_no_root(run):
    ran = run("roots", "1/z", "--near", "1", "--backend", "numpy")
    assert (ran.code, "diverged" in ran.out) == (1, True)


def test_box(run):
    ran = run("roots", "-z^2*(z - 1j)/(z - 1)", *BOX, "--json")
    roots = [{"value": [0, 0], "multiplicity": 2}, {"value": [0, 1], "multiplicity": 1}]
    assert (ran.code, ran.json, ran.err) == (0, {"roots": roots, "complete": True}, "")


def test_box_in_words(run):
    assert "2 roots (3 with multiplicity) in the box" in run("roots", "z^2*(z - 1)", *BOX).out
    assert run("roots", "exp(z)", *BOX).out.startswith("No roots in the box")


def test_a_problem_file(run):
    ran = run("roots", PROJECT / "problems/roots/g2_saddle_at_origin.py", *BOX, "--json")
    assert [root["value"] for root in ran.json["roots"]] == [[0, -1], [0, 1]]


def test_a_doubtful_list_exits_with_one(run):
    ran = run("roots", "z - 2", *BOX, "--json")
    assert (ran.code, ran.json) == (1, {"roots": [{"value": [2, 0], "multiplicity": 1}], "complete": False})
    assert "edge" in ran.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["z"], "either --near"),
        (["z", "--near", "1", *BOX], "either --near"),
        (BOX, "one FORMULA"),
        (["z", "-", "1", *BOX], "in quotes"),
        (["z", *BOX, "--jsno"], "--jsno"),
        (["z", *BOX, "--method", "newq"], "--method goes with --near"),
        (["z", "--box", "2,1,0,1"], "LEFT < RIGHT"),
        (["z", "--near", "here"], "not a number"),
        (["conj(z)", *BOX], "not holomorphic"),
        (["a*z", *BOX], "one scalar"),
        ([PROJECT / "problems/griewank.py", *BOX], "Problem.roots"),
    ],
)
def test_bad_input(run, arguments, message):
    ran = run("roots", *arguments)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err
