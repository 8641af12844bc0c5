"""Standard streams that lack a letter or a method, or are not there at all."""

import io
import os
import subprocess
import sys

import pytest

import newq_gen as nq
from newq_gen.cli import execute

GREEK = nq.Problem("(θ - 1)^2", start={"θ": 0})
SEARCH = ["search", "-e", "(θ^2 - 1)^2", "--start", "θ=2", "--tries", "6", "--seed", "0", "--backend", "numpy"]


class Logger:
    def __init__(self):
        self.text = ""

    def write(self, text):
        self.text += text

    def flush(self):
        pass


def closed():
    with io.StringIO() as stream:
        return stream


def console(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", r"\u03b8"), ("cp1253", "θ"), ("utf-16", "θ")])
def test_a_result_prints_in_the_letters_that_the_console_has(monkeypatch, encoding, shown):
    monkeypatch.setattr(sys, "stdout", stream := console(encoding))
    print(nq.minimize(GREEK), nq.minimize("log(θ)", {"θ": -1}))
    assert f"{shown}   1" in (text := stream.buffer.getvalue().decode(encoding)) and f"log({shown})" in text


def test_a_generated_script_prints_to_an_ascii_pipe(tmp_path):
    command = [sys.executable, nq.generate(GREEK, tmp_path / "bowl.py")]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True)
    assert done.returncode == 0 and rb"\u03b8" in done.stdout


def test_a_table_prints_in_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := console("ascii"))
    assert execute(SEARCH) == 0 and rb"\u03b8" in stream.buffer.getvalue().partition(b"-+-")[0]


@pytest.mark.parametrize("make", [Logger, closed, lambda: None])
def test_any_stream_will_do(monkeypatch, make):
    monkeypatch.setattr(sys, "stdout", out := make())
    monkeypatch.setattr(sys, "stderr", make())
    assert nq.compile(GREEK, "numpy").solve_many([[0], [2]])[1].success
    assert execute(SEARCH) == 0 and "θ" in getattr(out, "text", "θ")


def test_without_standard_error_no_error_joins_the_answer(monkeypatch):
    monkeypatch.setattr(sys, "stdout", out := Logger())
    monkeypatch.setattr(sys, "stderr", None)
    assert (execute(["solve", "-e", "x +", "--json"]), out.text) == (2, "")
