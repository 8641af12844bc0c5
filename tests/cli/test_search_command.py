"""``newq-gen search``."""

import csv
import json
import re
from pathlib import Path

import pytest

HIMMELBLAU = ["-e", "(x^2 + y - 11)^2 + (x + y^2 - 7)^2", "--bound", "x=-5:5", "--bound", "y=-5:5", "--tries", "100"]


def test_json_and_saved_files_agree(run):
    answer = run("search", *HIMMELBLAU, "--seed", "1", "--json", "-o", "all.json").json
    assert len(answer["results"]) == 4 and sum(result["hits"] for result in answer["results"]) == 100
    assert json.loads(Path("all.json").read_text()) == answer
    run("search", *HIMMELBLAU, "--seed", "1", "-o", "all.csv")
    rows = csv.DictReader(Path("all.csv").read_text().splitlines())
    assert [[float(row["x"]), float(row["y"])] for row in rows] == [result["x"] for result in answer["results"]]


def test_the_printed_seed_repeats_the_search(run):
    first = run("search", *HIMMELBLAU, "-o", "first.csv")
    run("search", *HIMMELBLAU, "-o", "again.csv", "--seed", re.search(r"seed (\d+)", first.out)[1])
    assert Path("first.csv").read_bytes() == Path("again.csv").read_bytes()


def test_a_name_is_no_spreadsheet_formula(run):
    Path("mine.py").write_text("import sympy, newq_gen\nproblem = newq_gen.Problem(sympy.Symbol('=1+1')**2)")
    assert run("search", "mine.py", "--tries", "3", "-o", "out.csv").code == 0
    assert Path("out.csv").read_text().splitlines()[0] == "fun,hits,status,'=1+1"


@pytest.mark.filterwarnings("default")
def test_no_minimum_exits_with_1(run):
    ran = run("search", "-e", "x", "--tries", "9", "--json")
    assert (ran.code, ran.json["results"], ran.json["statuses"]) == (1, [], {"diverged": 9})
    assert "no solve succeeded" in ran.err


def test_an_address_that_is_none(run):
    ran = run("search", *HIMMELBLAU, "--scheduler", "carrier-pigeon://127.0.0.1")
    assert ran.code == 2 and "carrier-pigeon" in ran.err
