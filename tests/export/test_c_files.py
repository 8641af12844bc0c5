"""Generated C needs libm alone, builds without a warning, and gives what the model gives."""

import importlib.util
import re
import shutil
import subprocess
import sys

import exported
import numpy as np
import pytest
import sympy as sp
from support import PROJECT, STRICT_C, ExportedC, i, x

import newq_gen as nq
from newq_gen.backends.native_source import solver_source
from newq_gen.export.c import SOLVER_LIMIT
from newq_gen.export.c_data import DATA_LIMIT

KINDS = {make.__name__: make for make in exported.WITHOUT_SCIPY}


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    for kind, make in KINDS.items():
        nq.generate(make(), folder / f"{kind}.c")
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_the_program_solves_as_the_model_does(folder, kind):
    run("cc", *STRICT_C, "-DNEWQ_MAIN", f"{kind}.c", "-o", kind, "-lm", cwd=folder)
    printed, want = run(f"./{kind}", cwd=folder), nq.compile(KINDS[kind](), backend="numpy").solve()
    assert "status: minimum" in printed
    assert list(map(float, re.findall(r" = (\S+)", printed))) == pytest.approx(want.x, abs=1e-9)
    errors = list(map(float, re.findall(r"\+/- (\S+)", printed)))
    assert errors == pytest.approx(list((want.errors or {}).values()) * (kind != "robust"), rel=0.01)


def test_least_squares_has_a_covariance_unless_it_has_a_loss(folder, tmp_path):
    assert "_covariance(" not in (folder / "robust.h").read_text()
    nq.generate(exported.robust("linear"), tmp_path / "squares.c")
    run("cc", *STRICT_C, "-DNEWQ_MAIN", "squares.c", "-o", "squares", "-lm", cwd=tmp_path)
    errors = list(map(float, re.findall(r"\+/- (\S+)", run("./squares", cwd=tmp_path))))
    sites = exported.robust().parameters["site"]
    variance = np.sum((sites - sites.mean(axis=0)) ** 2) / 38 / 20  # of each mean; y is their difference
    assert errors == pytest.approx(np.sqrt([variance, 2 * variance]), rel=0.01)


@pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="needs the extra cc")
@pytest.mark.parametrize("kind", ["loops", "fit", "roots"])
def test_clang_has_no_warning_either(folder, kind):
    run(sys.executable, "-m", "ziglang", "cc", *STRICT_C, "-DNEWQ_MAIN", "-c", "-o", "clang.o", f"{kind}.c", cwd=folder)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
@pytest.mark.parametrize("kind", KINDS)
def test_the_source_is_cpp_too(folder, kind):
    run("c++", "-std=c++11", *STRICT_C[1:], "-DNEWQ_MAIN", "-fsyntax-only", "-x", "c++", f"{kind}.c", cwd=folder)


@pytest.mark.skipif(not shutil.which("nm"), reason="needs nm")
@pytest.mark.parametrize("kind", ["loops", "fit", "equations", "roots"])
def test_a_freestanding_build_asks_for_no_operating_system(folder, kind):
    run("cc", *STRICT_C, "-O1", "-ffreestanding", "-c", f"{kind}.c", "-o", "bare.o", cwd=folder)
    needed = run("nm", "-u", "bare.o", cwd=folder)
    assert "sqrt" in needed and not re.search("clock|time|alloc|print|put|exit|abort", needed)


NAPPER = """
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include "plain.h"

static int nap(const double *x, double fun, const double *gradient, long nit, void *context)
{
    struct timespec length = {0, 20000000};
    return nanosleep(&length, NULL);
}

int main(void)
{
    plain_data data;
    plain_options options;
    double x[] = {-1.2, 1};
    plain_defaults(&data, &options);
    options.time_limit = 0.05, options.callback = nap;
    puts(plain_status_text(plain_solve(x, &data, &options, malloc(8 * plain_work_size(&data))).status));
}
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs nanosleep")
@pytest.mark.parametrize(
    ("flag", "status"), [("-fhosted", "stopped"), ("-D_POSIX_C_SOURCE=1", "stopped"), ("-ffreestanding", "invalid")]
)
def test_a_time_limit_is_wall_time_or_is_refused(folder, flag, status):
    (folder / "napper.c").write_text(NAPPER)
    run("cc", *STRICT_C, flag, "-c", "plain.c", cwd=folder)
    run("cc", "napper.c", "plain.o", "-o", "napper", "-lm", cwd=folder)
    assert run("./napper", cwd=folder).split() == [status]


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only", "-funsafe-math-optimizations"])
def test_flags_that_change_arithmetic_are_refused(folder, flag):
    macros = run("cc", flag, "-dM", "-E", "plain.h", cwd=folder)
    if not re.search("__FINITE_MATH_ONLY__ 1|__ASSOCIATIVE_MATH__", macros):
        pytest.skip("this compiler does not tell of it")
    done = subprocess.run(["cc", flag, "-fsyntax-only", "plain.c"], cwd=folder, capture_output=True, text=True)
    assert done.returncode and "-ffast-math" in done.stderr


CALLER = """
#include <cmath>
#include <cstdio>
#include <vector>
#include "bounded.h"
#include "edges.h"

int main()
{
    bounded_data data;
    bounded_options options;
    bounded_defaults(&data, &options);
    std::vector<double> work(bounded_work_size(&data));
    double x[BOUNDED_VARIABLES] = {0, 1};
    data.a = -1;
    bounded_result result = bounded_solve(x, &data, &options, work.data());
    std::printf("%s %.6f %.6f\\n", bounded_status_text(result.status), x[0], bounded_value(x, &data, work.data()));
    options.method = BOUNDED_METHOD_PLAIN;
    std::printf("%d\\n", bounded_solve(x, &data, &options, work.data()).status == BOUNDED_INVALID);

    edges_data mesh;
    edges_defaults(&mesh, NULL);
    mesh.count = 9;
    work.resize(edges_work_size(&mesh));
    double u[EDGES_VARIABLES] = {0};
    std::printf("%d\\n", std::isnan(edges_value(u, &mesh, work.data())));
}
"""


@pytest.mark.skipif(not shutil.which("c++") or not shutil.which("nm"), reason="needs a C++ compiler")
def test_two_solvers_link_into_one_cpp_program(folder):
    (folder / "caller.cpp").write_text(CALLER)
    run("cc", *STRICT_C, "-c", "bounded.c", "edges.c", cwd=folder)
    run("c++", "-Wall", "-Wextra", "-Werror", "caller.cpp", "bounded.o", "edges.o", "-o", "caller", cwd=folder)
    assert run("./caller", cwd=folder).split() == ["minimum", "-1.000000", "1.000000", "1", "1"]
    symbols = [line.split()[-2:] for line in run("nm", "bounded.o", cwd=folder).splitlines()]
    assert all(name.lstrip("_").startswith("bounded_") for kind, name in symbols if kind in "TtRD")
    assert not [name for kind, name in symbols if kind in "BbC" or "alloc" in name]


def test_the_example_in_the_manual(tmp_path):
    manual = (PROJECT / "docs" / "standalone.md").read_text(encoding="utf-8")
    (tmp_path / "main.c").write_text(re.search(r"```c\n(.*?)```", manual, re.DOTALL)[1])
    nq.generate(nq.Problem("(x - a)^2 + cosh(x - y)", parameters={"a": 3}), tmp_path / "bowl.c")
    run("cc", *STRICT_C, "main.c", "bowl.c", "-o", "main", "-lm", cwd=tmp_path)
    assert run("./main", cwd=tmp_path) == "minimum at x = 5\n"


def test_stems_whose_prefix_would_clash_with_a_local_name(tmp_path):
    words = set(re.findall(r"\w+", re.sub(r"/\*.*?\*/", "", solver_source(exported.fit().traits), flags=re.DOTALL)))
    endings = [word.removeprefix("newq") for word in words if word.startswith("newq_")]
    stems = {word.removesuffix(end) for word in words for end in endings if word.endswith(end) and "newq" not in word}
    assert stems
    stems |= {"newq", "NEWQ_x", "2nd try-θ", "int"}
    paths = [nq.generate(exported.fit(), tmp_path / f"{stem}.c").name for stem in stems]
    run("cc", *STRICT_C, "-DNEWQ_MAIN", "-fsyntax-only", *paths, cwd=tmp_path)


def test_users_may_take_every_name_that_the_generated_code_has(folder, tmp_path):
    texts = [(folder / f"{kind}.c").read_text(encoding="utf-8") for kind in ("loops", "edges", "fit")]
    code = "".join(text.partition("/* ---- The formula")[2].partition("/* ---- The solver")[0] for text in texts)
    names = {re.sub(r"\d+$", "1", name) for name in re.findall(r"\b[A-Za-z_]\w*", code)} - {"i", "x"}
    names |= {"*/", "??/", "a\nb", "%s", "\\", "I", "NAN", "errno", "y1", "names_solve", "NAMES_FLAT", "DBL_MAX", "θ"}
    weights = {sp.Symbol(name): 0.001 * k for k, name in enumerate(sorted(names))}
    shift = sum(sp.sin(weight + x) if k % 9 == 0 else weight**k for k, weight in enumerate(weights))
    objective = sp.log(sp.Sum(sp.exp(i * x + sp.erf(shift)), (i, 0, 9)))
    path = nq.generate(nq.Problem(objective, [x], parameters=weights, name="*/ ??/"), tmp_path / "names.c")
    want = nq.compile(nq.Problem(objective.xreplace(weights), [x]), "numpy").derivatives([0.3])
    for got, number in zip(ExportedC(path).derivatives([0.3]), want, strict=True):
        assert got == pytest.approx(number)


def test_the_program_prints_names_as_text(tmp_path):
    names = ['%s "%n"', "θ\\", "??/"]
    nq.generate(nq.Problem(sum((sp.Symbol(name) - 1) ** 2 for name in names), start=[0] * 3), tmp_path / "odd.c")
    run("cc", *STRICT_C, "-DNEWQ_MAIN", "odd.c", "-o", "odd", "-lm", cwd=tmp_path)
    assert set(run("./odd", cwd=tmp_path).splitlines()) >= {f"{name} = 1" for name in names}


def test_data_past_the_limit_is_left_to_the_caller(tmp_path):
    t = sp.IndexedBase("t", shape=(DATA_LIMIT + 1,))
    problem = nq.Problem(sp.Sum((t[i] - x) ** 2, (i, 0, DATA_LIMIT)), start=0, parameters={t: np.ones(DATA_LIMIT + 1)})
    path = nq.generate(problem, tmp_path / "big.c")
    assert "point it at your data" in path.with_suffix(".h").read_text()
    assert np.isnan(ExportedC(path).derivatives([0])[0])


@pytest.mark.parametrize(
    ("make", "name", "words"),
    [
        (exported.special, "out.c", "besselj"),
        (exported.sparse, "out.c", f"{SOLVER_LIMIT:,} variables"),
        (exported.expectation, "out.c", "expectation"),
        (exported.plain, 'a"b.c', "plainer name"),
    ],
)
def test_what_c_cannot_carry_is_refused(tmp_path, make, name, words):
    with pytest.raises(nq.ProblemError, match=words):
        nq.generate(make(), tmp_path / name)
    assert not list(tmp_path.iterdir())
