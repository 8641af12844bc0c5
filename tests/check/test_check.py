import dataclasses

import numpy as np
import pytest
import scipy.stats
import sympy as sp
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import ROSENBROCK, ab_numpy, ab_with_sums, i, j, x, y

import newq_gen as nq
from newq_gen.check.backends import check_backends, output_errors, relative_errors
from newq_gen.check.differences import take_differences
from newq_gen.engine import build_engine
from newq_gen.runtime.kernels import programme_of

v = sp.IndexedBase("v", shape=(5,))
A, X = sp.MatrixSymbol("A", 3, 3), sp.MatrixSymbol("X", 3, 1)
t = np.linspace(0, 1, 1000)


class Softplus(sp.Function):
    def _eval_rewrite_as_exp(self, u, **_):
        return sp.log(1 + sp.exp(u))


def chain(n):
    w = sp.IndexedBase("w", shape=(n,))
    return nq.Problem(sp.Sum(100 * (w[i + 1] - w[i] ** 2) ** 2 + (1 - w[i]) ** 2, (i, 0, n - 2)), [w])


def shared(depth):
    """As a tree, it would have 2^depth leaves."""
    part = x
    for _ in range(depth):
        part = sp.Add(sp.sin(part, evaluate=False), sp.cos(part, evaluate=False), evaluate=False)
    return part


def test_the_differences_are_the_known_derivatives():
    point, *directions = np.random.default_rng(0).normal(size=(4, 30))
    found = take_differences(chain(30), {}, point, np.array(directions))
    assert found.value == pytest.approx(rosen(point), rel=1e-15)
    np.testing.assert_allclose(found.slopes, directions @ rosen_der(point), rtol=1e-13)
    np.testing.assert_allclose(found.curvatures, [d @ rosen_hess(point) @ d for d in directions], rtol=1e-13)


def test_nested_sums_with_parameters():
    objective, variables, parameters = ab_with_sums("ABBABA")
    problem, point = nq.Problem(objective, variables, parameters=parameters), np.array([0.3, -0.5, 0.9, 0.2])
    found = take_differences(problem, problem.parameters, point, np.eye(4)[:1])
    assert found.value == pytest.approx(ab_numpy("ABBABA")(point), rel=1e-13)


PROBLEMS = {
    "no start": lambda: nq.Problem("x^y + erf(x*y) + cbrt(x - 3) + besselj(2, y)"),
    "a distant domain": lambda: nq.Problem("log(x - 30)"),
    "at a minimum": lambda: nq.Problem(ROSENBROCK, start=[1, 1]),
    "all zero": lambda: nq.Problem(x**4, start=0),
    "a large constant": lambda: nq.Problem("1e30 + x^2"),
    "conditions": lambda: nq.Problem("(x^2 if x > 0 and not y > 3 else y) * max(x, y) + x % 0.3 * (y > 0)"),
    "a guarded index": lambda: nq.Problem(sp.Sum(sp.Piecewise(((v[i] - v[i - 1]) ** 4, i > 0), (0, True)), (i, 0, 4))),
    "computed indices": lambda: nq.Problem(sp.Sum(v[sp.floor(i / 3)] ** 3 * (-1) ** i / sp.factorial(i), (i, 0, 9))),
    "empty ranges": lambda: nq.Problem(sp.Sum(sp.Product(v[j], (j, 2, i)), (i, 0, 4)) + sp.Sum(v[i], (i, 3, 1))),
    "matrices": lambda: nq.Problem((X.T * A * X)[0, 0] ** 2 + sp.Trace(A * X * X.T), [X], parameters={A: np.tri(3)}),
    "a user's function": lambda: nq.Problem(Softplus(x * y) + sp.Derivative(sp.sin(x * y), x, 2)),
    "shared parts": lambda: nq.Problem(shared(40)),
    "a fit": lambda: nq.Problem.fit("y = a*exp(-b*t)", {"t": t, "y": t**2}, start={"a": 1, "b": 2}, sigma=1 + t),
    "equations": lambda: nq.Problem.equations(["x^2 + y^2 = 25", "x - y = 1"], start=[4, 3]),
    "roots": lambda: nq.Problem.roots("z^3 - a/z", parameters={"a": 1j}, start=1 + 2j),
    "an expectation": lambda: nq.Problem.expectation(sp.cosh(x - y), {y: scipy.stats.norm()}, batch=20),
    "families": lambda: nq.Problem.equations([x - 1, nq.each(v[j] * v[i] - x, (j, 0, i), (i, 0, 4))]),
    "a loss": lambda: nq.Problem.least_squares(nq.each([x * v[i], sp.exp(sp.I * x) - i], (i, 0, 4)), loss="huber"),
    "a function": lambda: nq.Function([3, 1e9 * x, sp.log(x), nq.each(v[i] * x**i, (i, 0, 4))], [x, v]),
    "a constant by an identity": lambda: nq.Function([x * y, sp.sin(x * y) ** 2 + sp.cos(x * y) ** 2], [x, y]),
    "sparse": lambda: chain(600),
}  # fmt: skip


@pytest.mark.parametrize("name", PROBLEMS)
def test_right_derivatives_pass(name):
    (verdict,) = check_backends(PROBLEMS[name](), ["numpy"]).verdicts
    assert max(verdict.errors) < (1e-9 if "identity" in name else 1e-12)


@pytest.mark.parametrize("size", [2, 40])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_one_wrong_entry_is_caught_in_its_own_column(size, order):
    problem, random = chain(size), np.random.default_rng(0)
    objective, point = build_engine(problem, "numpy").bind().objective, random.normal(size=size)

    def wrong(at):
        parts = [np.array(part) for part in objective.derivatives(at)]
        parts[order].flat[-1] *= 1 + 1e-4
        return parts

    exact = take_differences(problem, {}, point, random.normal(size=(3, size)))
    errors = relative_errors(dataclasses.replace(objective, derivatives=wrong), point, exact)
    assert [error > 1e-8 for error in errors] == [k == order for k in range(3)]


@pytest.mark.parametrize("order", [0, 1])
def test_a_small_output_is_measured_against_its_own_size(order):
    function, point = nq.Function([1e4 * x * y, sp.sin(x + y)], [x, y]), np.array([0.3, 0.4])
    functions = build_engine(function, "numpy").bind().functions

    def wrong(at):
        parts = functions["outputs"](at)
        parts[order].flat[-1] *= 1 + 1e-6
        return parts

    errors = output_errors({**functions, "outputs": wrong}, point, take_differences(function, {}, point, np.eye(2)))
    assert [error > 1e-8 for error in errors] == [k == order for k in range(2)]


def test_a_formula_that_loses_its_digits_fails():
    check = check_backends(nq.Problem("sin(x + 1e12)", start=0.1), ["numpy"])
    assert (check.success, check.verdicts[0].status) == (False, "failed")


@pytest.mark.parametrize(
    ("formula", "cause"),
    [("abs(x)", "smooth"), ("max(x, 0)^2", "smooth"), ("sqrt(x)", "smooth"), ("log(x)", "finite")],
)
def test_a_start_without_derivatives_is_left_out(formula, cause):
    check = check_backends(nq.Problem(formula, start=0), ["numpy"])
    assert check.success
    assert check.notes == [f"Start 1 is left out: the objective is not {cause} there."]


def test_refusals():
    with pytest.raises(nq.ProblemError, match="no point"):
        check_backends(nq.Problem("sqrt(-1 - x^2)"))
    with pytest.raises(nq.ProblemError, match="smaller instance"):
        check_backends(nq.Problem(sp.Sum(sp.cos(x * i), (i, 1, 10**8))))


def test_constraints_are_checked_too():
    square = sp.MatrixSymbol("B", 5, 5)
    constraints = [sp.Eq(square, sp.Identity(5)), nq.each(v[i] * x <= sp.sin(v[i + 1]), (i, 0, 3)), "0 <= x*y <= 1"]
    check = check_backends(nq.Problem(x**2, constraints=constraints), ["numpy"])
    assert check.success and check.quantities[3:] == ("constraints", "Jacobian", "Lagrangian")


def test_a_wrong_curvature_of_a_small_constraint_fails(monkeypatch):
    def ignoring_the_first_row(functions, outline):
        programme = programme_of(functions, outline)
        return dataclasses.replace(programme, lagrangian=lambda z, w: programme.lagrangian(z, w * [0, 1, 1]))

    monkeypatch.setattr("newq_gen.engine.programme_of", ignoring_the_first_row)
    (verdict,) = check_backends(nq.Problem(x**2, constraints=["1e-12*x*y = 0", "y^3 <= 1"]), ["numpy"]).verdicts
    assert verdict.errors[-1] > 0.01 and max(verdict.errors[:-1]) < 1e-12
