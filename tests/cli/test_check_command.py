from support import PROJECT


def test_every_backend_is_checked(run):
    ran = run("check", "-e", "x^y + a*sin(x*y)", "--set", "a=2", "--start", "x=2,y=3", "--json")
    assert (ran.code, ran.json["success"], ran.json["points"][0]) == (0, True, [2, 3])
    assert [row["backend"] for row in ran.json["backends"]] == ["c", "numpy", "lambdify"]
    assert all(row["status"] == "ok" and row["hessian"] < 1e-13 for row in ran.json["backends"])


def test_a_backend_that_refuses_is_listed_as_skipped(run):
    ran = run("check", PROJECT / "problems/styblinski_tang_100.py", "--backend", "numpy", "--backend", "lambdify")
    assert ran.code == 0
    assert "random directions" in ran.out
    assert ["lambdify", "skipped"] in [line.split() for line in ran.out.splitlines()]
    assert "more than 40 variables" in ran.out


def test_a_failure_or_nothing_checked_exits_with_one(run):
    ran = run("check", "-e", "sin(x + 1e12)", "--backend", "numpy")
    assert (ran.code, "failed" in ran.out) == (1, True)
    assert run("check", "-e", "abs(x)", "--backend", "lambdify").code == 1
