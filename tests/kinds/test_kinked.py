"""A problem with kinks and no constraints has two solvers, which share one result and one set of limits."""

import numpy as np
import programmes
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from support import imported, x, y

import newq_gen as nq
from newq_gen.solver.constrained.programme import Outline

FEW = nq.Problem("hypot(x - 1, y - 1) + x/2", start=[4, 4], bounds={x: (-3, 5), y: (-3, 5)})
i = sp.Symbol("i", integer=True)


def median(count):
    seen = sp.IndexedBase("seen", shape=(count,))
    return nq.Problem(sp.Sum(abs(x - seen[i]), (i, 0, count - 1)), start=[0], parameters={seen: np.arange(count) ** 2})


@pytest.mark.parametrize(("problem", "answer"), [(FEW, [1, 1]), (median(21), [100])], ids=["few", "many"])
def test_the_result_shows_nothing_of_the_programme(problem, answer, tmp_path):
    model, module = nq.compile(problem, "numpy"), imported(nq.generate(problem, tmp_path / "kinked.py"))
    for result in model.solve(), module.solve():
        assert result.success and "kinks" in result.message and "constraint" not in str(result)
        assert (result.multipliers, result.violation, result.fun) == (None, 0, pytest.approx(model.value(result.x)))
        assert_allclose(result.x, answer)
        assert_allclose(result.jac, model.gradient(result.x))
        assert result.hess.shape == (len(answer),) * 2


def test_the_steps_of_both_solvers_are_counted_and_limited_together():
    model, seen = nq.compile(programmes.creases(), "numpy"), []
    quartic = {"parameters": programmes.TURNS[2]}
    result = model.solve(trace=True, callback=lambda step: seen.append(step.nit), **quartic)
    assert result.status == "flat" and "kinks" not in result.message
    assert [step.nit for step in result.trace] == [0, *seen] == list(range(result.nit + 1))
    for steps in 2, result.nit - 1:
        limited = model.solve(max_iterations=steps, **quartic)
        stopped = model.solve(callback=lambda step, steps=steps: step.nit == steps, **quartic)
        assert [(end.status, end.nit) for end in (limited, stopped)] == [("max_iterations", steps), ("stopped", steps)]


def test_a_small_lasso_has_exact_zeros_after_a_few_steps():
    result = nq.minimize("(x + y - 3)^2 + (x - 2*y - 2.5)^2 + 2*abs(x) + 2*abs(y)", [1, 1], backend="numpy")
    assert result.status == "minimum" and result.nfev < 100 and result.x.tolist() == [pytest.approx(2.25), 0]


def test_a_solve_keeps_to_the_basin_of_its_start():
    result = nq.minimize(programmes.ackley(), backend="numpy", trace=True)
    assert result.status == "minimum" and all(np.diff([step.fun for step in result.trace]) < 1e-12)


def test_a_smooth_minimum_among_many_kinks_needs_no_interior_method():
    result = nq.minimize(sum(sp.sqrt((x - k) ** 2 + (y - k % 2) ** 2) for k in range(20)), [3, 3], backend="numpy")
    assert result.status == "minimum" and "kinks" not in result.message and result.nit <= 10


@pytest.mark.parametrize(("count", "are_few"), [(8, True), (9, False)])
def test_only_added_inequalities_count_as_kinks(count, are_few):
    assert Outline(added_rows=[(count, "<<"), (30, "=")]).has_few_kinks is are_few


def test_a_warm_start_takes_few_steps():
    model = nq.compile(nq.Problem("abs(x + y - 2*a) + abs(x - 2*y + a) + x/9", parameters={"a": 1}), "numpy")
    result = model.solve(model.solve([-2, 1]), parameters={"a": 1.1})
    assert result.success and result.nit <= 3 and result.x == pytest.approx([1.1, 1.1])


def test_another_method_sees_the_formula_as_it_is():
    result = nq.minimize("abs(x) + (x - 3)^2", [1], method="newq")
    assert (result.method, result.x.tolist()) == ("newq", [2.5])


def test_a_search_lists_the_tip_of_a_cone_once():
    (minimum,) = nq.compile(FEW, "numpy").search(6, seed=0)
    assert (minimum.hits, minimum.x) == (6, pytest.approx([1, 1]))


@pytest.mark.parametrize("rule", ["abs(a) + abs(b) <= 1", "max(a, 0) + 5*max(b, 0) <= 1"])
def test_a_kink_of_a_binding_constraint_holds_an_unknown(rule):
    t = np.linspace(-1, 1, 9)
    data = {"t": t, "y": 3 * t + 0.2 * t**2 + 1 + 0.01 * np.cos(40 * t)}
    start = {"a": 0.1, "b": 0.1, "c": 0}
    result = nq.minimize(nq.Problem.fit("y = a*t + b*t^2 + c", data, start=start, constraints=[rule]))
    rest = nq.minimize(nq.Problem.fit("y = t + c", data, start={"c": 0}))
    assert_allclose(result.x, [1, 0, *rest.x], atol=1e-12)
    assert result.errors == pytest.approx({"a": 0, "b": 0, **rest.errors})
