"""Generated C with constraints or kinks stays within its workspace, and gives what the model gives."""

import re
import subprocess

import numpy as np
import programmes
import pytest
from numpy.testing import assert_allclose
from support import STRICT_C

import newq_gen as nq
from newq_gen.backends.c.elementary import elementary_definitions
from newq_gen.backends.native_source import solver_source
from newq_gen.backends.templates import template_text
from newq_gen.export import c
from newq_gen.kinds import constrained

# Each change is followed by a solve from 0.25, and a line of the status, the steps, the violation, x and what is asked.
CALLER = """
#include <stdio.h>
#include <stdlib.h>
#include "p.h"
static long seen;
static int count(const double *x, double fun, const double *gradient, long nit, void *context)
{
    (void)x, (void)fun, (void)gradient;
    if (nit != seen++ || context != &seen) abort();
    return 0;
}
static void solve(p_data data, p_options options)
{
    double x[P_VARIABLES], y[ENTRIES + 1], *work = malloc(p_work_size(&data) * sizeof *work);
    for (int k = 0; k < P_VARIABLES; k++) x[k] = 0.25;
    seen = 0, options.callback = count, options.context = &seen;
    const p_result result = p_solve(x, &data, &options, work);
    printf("%s %ld %.17g", p_status_text(result.status), result.nit, result.violation);
    for (int k = 0; k < P_VARIABLES; k++) printf(" %.17g", x[k]);
#if ENTRIES
    p_multipliers(&result, &data, work, y);
    for (int k = 0; k < ENTRIES; k++) printf(" %.17g", y[k]);
#endif
    (void)y, puts(""), free(work);
}
#define TRY(...) { p_data data; p_options options; p_defaults(&data, &options); __VA_ARGS__; solve(data, options); }
int main(void) { CHANGES return 0; }
"""


def solved_in_c(problem, folder, entries, *changes):
    nq.generate(problem, folder / "p.c")
    (folder / "main.c").write_text(CALLER.replace("CHANGES", "".join(f"TRY({change})" for change in changes)))
    flags = *STRICT_C, f"-DENTRIES={entries}", *["-fsanitize=address"] * bool(entries)
    subprocess.run(["cc", *flags, "main.c", "p.c", "-lm"], cwd=folder, check=True)
    lines = subprocess.check_output([folder / "a.out"], text=True).splitlines()
    return [(status, int(nit), np.array(rest, float)) for status, nit, *rest in map(str.split, lines)]


def assert_as_the_model(end, problem, **options):
    model = nq.compile(problem, backend="numpy")
    result = model.solve(np.full(problem.layout.size, 0.25), **options)
    assert result.success and end[0] == result.status
    assert_allclose(end[2], np.hstack([0, result.x, *(result.multipliers or [])]), atol=1e-8)


def test_dense_constraints(tmp_path):
    changes = (
        "",
        "data.r = 3",
        "const double low[] = {3, -9, -9}; options.lower = low",
        "options.method = P_METHOD_PLAIN",
    )
    usual, wider, in_conflict, other_method = solved_in_c(programmes.circle(), tmp_path, 3, *changes)
    assert_as_the_model(usual, programmes.circle())
    assert_as_the_model(wider, programmes.circle(), parameters={"r": 3})
    assert in_conflict[0] == "infeasible" and in_conflict[2][0] == pytest.approx(5)
    assert other_method[0] == "invalid" and np.isnan(other_method[2][-3:]).all()


def test_a_sparse_programme_is_beyond_the_dense_limit_and_refuses_another_pattern(tmp_path, monkeypatch):
    monkeypatch.setattr(c, "SOLVER_LIMIT", 100)
    copied = "int64_t own[120]; for (int k = 0; k < 120; k++) own[k] = data.other[k]; data.other = own"
    usual, changed = solved_in_c(programmes.ring(), tmp_path, 121, copied, f"{copied}; own[5] = 9")
    assert_as_the_model(usual, programmes.ring())
    assert changed[0] == "invalid"
    monkeypatch.setattr(c, "PLAN_LIMIT", 1000)
    with pytest.raises(nq.ProblemError, match="1,000 numbers in the plan"):
        nq.generate(programmes.ring(), tmp_path / "p.c")
    monkeypatch.setattr(c, "SOLVER_LIMIT", 2)
    with pytest.raises(nq.ProblemError, match="dense and takes up to 2 variables"):
        nq.generate(programmes.circle(), tmp_path / "p.c")


def test_few_kinks_have_the_two_solvers_in_the_order_of_a_model(tmp_path, monkeypatch):
    monkeypatch.setattr(constrained, "INTERIOR_STEPS", 8)
    changes = ["; ".join(f"data.{name} = {value}" for name, value in turn.items()) for turn in programmes.TURNS]
    changes += [f"{changes[2]}; options.max_iterations = {steps}" for steps in (2, 12)]
    strict, level, quartic, valley, *limited = solved_in_c(programmes.creases(), tmp_path, 0, *changes)
    assert [end[0] for end in (strict, level, quartic)] == ["minimum", "flat", "flat"]
    assert valley[0] in ("minimum", "flat")
    assert_allclose([strict[2], quartic[2], valley[2]], [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 1]], atol=1e-6)
    assert level[2][1] == pytest.approx(level[2][2]) and strict[1] < 10 and 12 < quartic[1] < 20
    assert [end[:2] for end in limited] == [("max_iterations", steps) for steps in (2, 12)]


def test_a_success_above_the_start_is_not_taken(tmp_path, monkeypatch):
    monkeypatch.setattr(constrained, "DESCENT_STEPS", 0)
    model = nq.compile(programmes.ackley(), "numpy")
    ((status, _, numbers),), result = solved_in_c(programmes.ackley(), tmp_path, 0, ""), model.solve(trace=True)
    assert max(step.fun for step in result.trace) > model.value([0.25, 0.25]) > result.fun
    assert status == result.status == "minimum" and numbers[1:] == pytest.approx(result.x)


def test_many_kinks_have_both_solvers_which_share_the_limits(tmp_path):
    changes = "", "options.max_iterations = 2", "options.method = P_METHOD_BACKTRACKING"
    whole, limited, other_method = solved_in_c(programmes.deviations(), tmp_path, 0, *changes)
    assert whole[0] == "minimum"
    assert_allclose(whole[2], [0, 2, -1], atol=1e-12)
    assert limited[:2] == ("max_iterations", 2) and other_method[0] != "invalid"


def test_kinks_whose_plan_is_too_long_leave_the_ordinary_solver(tmp_path, monkeypatch):
    monkeypatch.setattr(c, "PLAN_LIMIT", 100)
    text = nq.generate(programmes.deviations(), tmp_path / "p.c").read_text()
    assert "may stall" in text and not re.search("interior|lagrangian", text)


def test_a_constrained_fit_has_no_covariance(tmp_path):
    data = {"t": [0, 1, 2, 3], "y": [1, 3, 4, 8]}
    fit = nq.Problem.fit("y = a + b*t", data, start={"a": 0, "b": 0}, constraints=["a + b = 2"])
    subprocess.run(
        ["cc", *STRICT_C, "-DNEWQ_MAIN", nq.generate(fit, tmp_path / "p.c"), "-lm"], cwd=tmp_path, check=True
    )
    printed = subprocess.check_output([tmp_path / "a.out"], text=True)
    assert "violation: " in printed and list(map(float, re.findall(r" = (\S+)", printed))) == pytest.approx(
        [-1 / 2, 5 / 2]
    )
    assert "covariance" not in (tmp_path / "p.h").read_text()


def test_the_interior_method_takes_no_name_that_kernels_may_need():
    helpers = template_text("c/helpers.c") + template_text("c/tiles.c") + elementary_definitions(False)
    theirs, ours = (set(re.findall(r"\b(?:newq|NEWQ)_\w+", text)) for text in (helpers, solver_source(None)))
    assert "newq_sparse" in theirs and not theirs & ours
