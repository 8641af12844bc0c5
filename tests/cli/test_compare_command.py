import pytest

METHODS = [
    *["newq-safe", "newq", "newq-random", "newq-backtracking"],
    *["newton", "newton-random-damping", "inertial-newton", "bfgs", "cubic", "backtracking-gd"],
]
QUICK = ["--backend", "numpy", "--max-iterations", 200, "--seed", 1]
HUMP = ["-e", "exp(x^2) - 2*x^3", "--start", "x=0.6", *QUICK]


def test_every_method_has_a_row_even_if_it_blows_up(run):
    ran = run("compare", *HUMP, "--json")
    results = {result["method"]: result for result in ran.json["results"]}
    assert (ran.code, list(results)) == (0, METHODS)
    assert results["newq"]["fun"] == pytest.approx(0.6907527071)
    assert (results["newton"]["status"], results["newton"]["fun"]) == ("saddle", pytest.approx(1.045644743))
    assert not results["inertial-newton"]["success"]


def test_the_table(run):
    lines = [line.split() for line in run("compare", *HUMP, "--method", "newq", "--method", "newton").out.splitlines()]
    assert lines[0] == ["method", "status", "steps", "value", "gradient", "time"]
    assert [line[:4] for line in lines[2:]] == [
        ["newq", "minimum", "9", "0.6907527071"],
        ["newton", "saddle", "4", "1.045644743"],
    ]


def test_methods_that_cannot_honour_bounds_are_skipped(run):
    first, *others = run("compare", *HUMP, "--bound", "x=0.5:1", "--json").json["results"]
    assert first["values"] == {"x": 1}
    assert [(result["status"], "bounds" in result["message"]) for result in others] == [("skipped", True)] * 9


def test_the_picture_names_every_method(run, tmp_path):
    assert run("compare", "-e", "(1-x)^2 + 100*(y-x^2)^2", "--start", "x=-1.2,y=1", *QUICK, "--plot", "a.svg").code == 0
    picture = (tmp_path / "a.svg").read_text()
    assert all(f"{method}: " in picture for method in METHODS)


def test_no_success_exits_with_one(run):
    assert run("compare", "-e", "x", "--start", "x=0", *QUICK).code == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*HUMP, "--method", "newtn"], "did you mean 'newton'"),
        ([*HUMP, "--gtol", "-1"], "gtol"),
        ([*HUMP, "--bound", "x=0:1", "--method", "bfgs"], "bounds"),
        (["-e", "x^2"], "no start"),
    ],
)
def test_bad_input(run, arguments, message):
    ran = run("compare", *arguments)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err
