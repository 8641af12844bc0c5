"""What every command shares: help, exit codes, messages and care for the user's files."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import newq_gen as nq

ABBBA = Path(__file__).parents[2] / "problems" / "protein_abbba.py"
COMMANDS = ["solve", "generate", "check", "compare", "search", "roots", "basins", "fit"]
PROGRAM = [sys.executable, "-m", "newq_gen"]
BOWL = ["-e", "(x - 1)^2", "--start", "x=0"]


@pytest.mark.parametrize("command", [[], [ABBBA], *[[name] for name in COMMANDS]], ids=str)
def test_help_shows_an_example(run, command):
    ran = run(*command, "--help")
    assert ran.code == 0 and "newq-gen " in ran.out.partition("Example")[2]


def test_help_lists_the_commands_and_version_the_version(run):
    assert all(f"\n  {name} " in run().out for name in COMMANDS)
    assert run("--version") == (0, f"newq-gen {nq.__version__}\n", "")


def test_help_imports_nothing_heavy():
    script = "import sys, newq_gen.cli as c; c.execute(['-h']); assert not {'sympy', 'numpy'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["slove"], "solve"),
        (["absent.py"], "absent.py"),
        (["solve", "."], "cannot read"),
        (["--json", "solve"], "after the command"),
        (["solve"], "-e FORMULA"),
        (["solve", "-e", "x^2", "+", "--start", "x=1"], "quotes"),
        (["solve", *BOWL, "--trase"], "--trace"),
        (["solve", "-e", "x^2"], "--start x=1"),
        (["solve", "-e", "2x", "--start", "x=1"], "*"),
        (["solve", "-e", "x^2 + speed", "--start", "x=1"], "speed"),
        (["solve", "-e", "x^2", "--start", "x"], "NAME=VALUE"),
        (["solve", "-e", "x^2", "--start", "x=one"], "'one' is not a number"),
        (["solve", "-e", "x^2", "--start", "x=nan"], "finite"),
        (["solve", "-e", "x^2", "--start", "x=1,2"], "shape"),
        (["solve", "-e", "x^2", "--start", "x=1j"], "complex"),
        (["solve", *BOWL, "--start", "x=2"], "twice"),
        (["solve", *BOWL, "--set", "a=2"], "a is not in the formula"),
        (["solve", *BOWL, "--bound", "x=3"], "range"),
        (["solve", *BOWL, "--bound", "x=3:1"], "no room"),
        (["solve", *BOWL, "--method", "newq-save"], "newq-safe"),
        (["solve", *BOWL, "--backend", "fortran"], "numpy"),
        (["solve", *BOWL, "--time-limit", "-1"], "time_limit"),
        (["solve", *BOWL, "--plot", "out.txt"], ".png"),
        (["solve", ABBBA, "--start", "theta9=1"], "theta9"),
        (["search", *BOWL, "--tries", "0"], "--tries"),
        (["search", *BOWL, "--jobs", "0"], "jobs"),
        (["search", *BOWL, "-o", ABBBA / "minima.csv"], "cannot write"),
        (["basins", "-e", "x*y", "--box", "1,0,0,1", "-o", "out.png"], "LEFT < RIGHT"),
        (["basins", "-e", "x*y", "--box", "0,1", "-o", "out.png"], "--box"),
        (["basins", ABBBA, "--box", "0,1,0,1", "-o", "out.png"], "two variables"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_message_and_writes_nothing(run, arguments, named):
    ran = run(*arguments, "--json")
    assert (ran.code, ran.out, os.listdir()) == (2, "", [])
    assert ran.err.count("error: ") == 1 and named in ran.err


@pytest.mark.parametrize(
    ("package", "arguments", "extra"),
    [
        ("matplotlib", ["solve", "--plot", "a.png"], "plot"),
        ("distributed", ["search", "--scheduler", "unused"], "dask"),
    ],
)
def test_a_missing_extra_is_named(run, monkeypatch, package, arguments, extra):
    monkeypatch.setitem(sys.modules, package, None)
    ran = run(*arguments, *BOWL)
    assert ran.code == 2 and f'pip install ".[{extra}]"' in ran.err


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", *BOWL, "--plot", "out.svg"],
        ["search", *BOWL, "--tries", "5", "-o", "out.csv"],
        ["generate", *BOWL, "-o", "out.py"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_only_our_own_untouched_output_is_replaced(run, arguments):
    output = Path(arguments[-1])
    assert run(*arguments).code == run(*arguments).code == 0
    output.write_bytes(edited := output.read_bytes() + b"\n# mine\n")
    ran = run(*arguments)
    assert ran.code == 2 and "--force" in ran.err and output.read_bytes() == edited
    assert run(*arguments, "--force").code == 0 and output.read_bytes() != edited
    assert os.listdir() == [output.name]


def test_an_ascii_terminal():
    arguments = ["solve", "-e", "(θ - 1)^2", "--start", "θ=0", "--trace", "--backend", "numpy"]
    done = subprocess.run([*PROGRAM, *arguments], capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and r"\u03b8" in done.stdout.decode("ascii")


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGINT to send")
def test_ctrl_c(tmp_path):
    (tmp_path / "slow.py").write_text("import time\nprint('ready', flush=True)\ntime.sleep(600)\n")
    with subprocess.Popen([*PROGRAM, "slow.py"], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read().strip(), process.wait()) == ("Interrupted.", 130)
