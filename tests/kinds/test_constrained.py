"""What a model makes of a solve with constraints: the result, its report, warm starts and bounds for one call."""

import dataclasses
import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from support import x, y, z

import newq_gen as nq

BOWL = (x - 2) ** 2 + (y - 1) ** 2
i = sp.Symbol("i", integer=True)


def compiled(objective, backend="numpy", **options):
    return nq.compile(nq.Problem(objective, **options), backend)


def clipped(count):
    """Entry k wants to be k, and must lie between 2.5 and 6.5."""
    u = sp.IndexedBase("u", shape=(count,))
    band = nq.each(sp.And(u[i] >= 2.5, u[i] <= 6.5), (i, 0, count - 1))
    return compiled(sp.Sum((u[i] - i) ** 2, (i, 0, count - 1)), start={u: 0}, constraints={"band": band})


def test_multipliers_have_the_labels_and_shapes_of_the_constraints():
    planes = sp.Eq(sp.Matrix([x + y, x - y]), sp.Matrix([3, 1]))
    rules = {"planes": planes, "floor": "9 >= z >= 2", "wall": x <= 5}
    result = compiled(x**2 + y**2 + z**2, start=[0, 0, 0], constraints=rules).solve()
    assert list(result.multipliers) == list(rules) and result.violation < 1e-14
    assert_allclose(result.multipliers["planes"], [[-3.0], [-1.0]], strict=True)
    assert (result.multipliers["floor"], result.multipliers["wall"]) == (pytest.approx(4), 0)
    assert type(result.multipliers["floor"]) is float


def test_the_two_sides_of_an_entry_share_a_multiplier():
    wanted, result = np.arange(10.0), clipped(10).solve()
    assert_allclose(result.multipliers["band"], 2 * abs(wanted - wanted.clip(2.5, 6.5)), atol=1e-9)
    assert "band  6 of 10 bind  multipliers 1 to 5" in str(result)


def test_without_constraints_there_are_no_multipliers():
    result = nq.minimize(BOWL, [0, 0])
    assert (result.multipliers, result.violation) == (None, 0) and "violation" not in str(result)


def test_the_report_shows_what_binds_and_no_gradient():
    result = compiled(BOWL, start=[0, 0], constraints={"<b>": "x + y = 1", "far\n": x <= 9}).solve()
    assert str(result).endswith("  <b>      binds  multiplier 2\n  'far\\n'  idle")
    assert "gradient norm" not in str(result) and "violation" in str(result)
    assert "&lt;b&gt;</th><td>binds</td>" in result._repr_html_()


def test_a_replaced_result_keeps_its_constraints():
    line = nq.Problem.fit("y = a*t", {"t": [1, 2], "y": [2, 5]}, start={"a": 0}, constraints=["a <= 1"])
    for result in clipped(4).solve(), nq.minimize(line):
        assert str(dataclasses.replace(result, nfev=0)) == str(result)


def test_a_long_report_keeps_to_the_constraints_that_bind():
    rules = {f"wall {k}": x <= 40 - k for k in range(40)}
    text = str(compiled(BOWL, start=[0, 0], constraints=rules).solve())
    assert "wall 39  binds" in text and "0 of 39 more bind" in text and "idle" not in text


def test_an_infeasible_result_names_only_the_entries_at_fault():
    u, top = sp.IndexedBase("u", shape=(6,)), sp.IndexedBase("top", shape=(6,))
    rules = {"low": nq.each(u[i] >= 1, (i, 0, 5)), "high": nq.each(u[i] <= top[i], (i, 0, 5)), "spare": u[0] <= 7}
    data = {top: [2, 2, 0, 2, 0, 2]}
    result = compiled(sp.Sum(u[i] ** 2, (i, 0, 5)), start={u: 3}, parameters=data, constraints=rules).solve()
    assert result.status == "infeasible" and result.violation == pytest.approx(0.5, abs=0.2)
    assert ": low at [2], [4]; high at [2], [4]. " in result.message
    assert "2 of 6 violated" in str(result) and "spare" not in str(result)


def test_a_conflict_with_a_bound_says_so_and_a_label_is_only_text():
    result = compiled(BOWL, start=[0, 0], bounds={x: (None, 1)}, constraints={"{culprit}": x >= 3}).solve()
    assert "near here within the bounds: {culprit}. " in result.message


def test_another_failure_names_the_worst_constraint():
    model = compiled(BOWL, start=[9, 9], constraints={"near": "x = 8", "far": "y^3 = -500"})
    assert ", in far" in str(model.solve(max_iterations=0))


@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_the_derivatives_are_the_objectives_own_at_the_parameters_of_the_solve(backend):
    a = sp.IndexedBase("a", shape=(1,))
    model = compiled(a[0] * x**4 + y**2, backend, start=[3, 0], parameters={a: [1]}, constraints=["x^2 = 4"])
    given = np.array([2.0])
    results = [model.solve(parameters={a: given}), *model.solve_many([[3, 1]], parameters=[{a: given}])]
    results += model.search(1, parameters={a: given})
    given[0] = 100
    for result in results:
        assert_allclose(result.jac, [64, 0], atol=1e-9)
        result.x[0] = 0
        copy = pickle.loads(pickle.dumps(result))
        assert_allclose([result.hess, copy.hess], [np.diag([96, 2])] * 2)
        assert copy.multipliers == pytest.approx([-16]) and str(copy) == str(result)


@pytest.mark.parametrize(("options", "words"), [({"method": "newq"}, "cannot honour"), ({"gtoll": 1}, "'gtol'")])
def test_other_methods_and_unknown_options_are_refused(options, words):
    with pytest.raises(nq.ProblemError, match=words):
        compiled(BOWL, start=[0, 0], constraints=[x <= 1]).solve(**options)


def test_a_warm_start_uses_the_multipliers():
    model = compiled(BOWL, start=[0, 0], parameters={"r": 1}, constraints=["x^2 + y^2 <= r", "y >= 0.5"])
    first, change = model.solve(), {"r": 1.01}
    warm, plain = (model.solve(start, parameters=change) for start in (pickle.loads(pickle.dumps(first)), first.x))
    assert_allclose([warm.x, plain.x], [[0.76**0.5, 0.5]] * 2)
    assert warm.nit < plain.nit
    rows = model.solve_many([first, first.x, first.values], parameters=change)
    assert [row.nit for row in rows] == [warm.nit, plain.nit, plain.nit]


def test_a_result_of_another_model_is_matched_by_name():
    first = compiled(BOWL, start={y: 0, x: 0}, constraints=[x <= 1.5]).solve()
    model = compiled(BOWL, start={x: 0, y: 0}, constraints=["x + y = 1", y >= 0.5])
    assert model.solve(first, trace=True).trace[0].x == pytest.approx([1.5, 1])
    assert nq.minimize(BOWL, first).values == pytest.approx({"x": 2, "y": 1})
    with pytest.raises(nq.ProblemError, match="a result in y, x, but the variables are u of shape"):
        clipped(2).solve(first)


@pytest.mark.parametrize(
    "problem",
    [
        nq.Problem.equations(["x^2 = 2"], start=[1]),
        nq.Problem.roots("z^2 + 4", start=1 + 1j),
        nq.Problem.fit("y = a*t", {"t": [1, 2], "y": [2, 5]}, start={"a": 0}),
    ],
    ids=lambda problem: problem.kind,
)
def test_every_kind_goes_on_from_a_result(problem):
    first = nq.minimize(problem)
    assert nq.minimize(problem, first, trace=True).trace[0].x.tolist() == first.x.tolist()


@pytest.mark.parametrize("backend", ["numpy", "c"])
@pytest.mark.parametrize("constraints", [None, ["x + y <= 9"]])
def test_bounds_for_one_call_override_only_their_own_variables(backend, constraints):
    model = compiled(BOWL, backend, start=[0, 0], bounds={x: (None, 1), y: (None, 0.5)}, constraints=constraints)
    assert model.solve(bounds={y: (3, 4)}).x == pytest.approx([1, 3])
    assert model.solve(bounds={x: (None, None), "y": (None, None)}).x == pytest.approx([2, 1])
    assert model.solve_many([[0, 0]] * 3, bounds={x: (-1, 0)})[2].x == pytest.approx([0, 0.5])
    assert [each.x.tolist() for each in model.search(5, seed=0, bounds={x: (5, 6)})] == [[5, 0.5]]
    assert model.solve().x == pytest.approx([1, 0.5])


def test_bounds_for_one_call_fix_an_entry_or_a_fits_unknown():
    assert clipped(4).solve(bounds={sp.IndexedBase("u")[1]: (5, 5)}).x == pytest.approx([2.5, 5, 2.5, 3])
    line = nq.compile(nq.Problem.fit("y = a + b*t", {"t": [1, 2, 3], "y": [2, 5, 6]}, start={"a": 0, "b": 0}), "numpy")
    result = line.solve(bounds={"a": (0, 0)})
    assert (result.values["b"], result.errors["a"]) == (pytest.approx(30 / 14), 0)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (nq.Problem(BOWL), {"bounds": {z: (0, 1)}}, "given for z"),
        (nq.Problem(BOWL), {"bounds": {x: (1, 0)}}, "x leave no room"),
        (nq.Problem(BOWL), {"bounds": {x: (np.nan, 0)}}, "x leave no room"),
        (nq.Problem(BOWL), {"bounds": [(0, 1), (0, 1)]}, "must map"),
        (nq.Problem(BOWL), {"bounds": {x: (0, 1)}, "method": "newq"}, "cannot honour bounds"),
        (nq.Problem.roots("z^2 + 1"), {"bounds": {z: (0, 1)}}, "takes no bounds"),
    ],
)
def test_bad_bounds_for_one_call_are_refused(problem, options, words):
    with pytest.raises(nq.ProblemError, match=words):
        nq.compile(problem, "numpy").solve([1, 1], **options)


def test_minimize_adds_constraints_to_those_of_a_problem():
    problem = nq.Problem(BOWL, start=[0, 0], constraints={"line": "x + y = 1"})
    result = nq.minimize(problem, constraints=["y >= least"], parameters={"least": 0.5})
    assert result.multipliers == pytest.approx({"line": 3, "y >= least": 2})
    assert nq.minimize(problem).x == pytest.approx([1, 0])
    with pytest.raises(nq.ProblemError, match="reads least"):
        nq.minimize(problem, constraints=["y >= least"])
    with pytest.raises(nq.ProblemError, match="takes no constraints"):
        nq.minimize(nq.Problem.equations([x - 1], start=[0]), constraints=[x >= 0])
