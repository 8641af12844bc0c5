"""``scipy_method`` behaves as SciPy's own methods do."""

import math

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import BFGS, SR1, Bounds, OptimizeResult, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import LinearOperator
from verdict_cases import HAVE_A_MINIMUM, HAVE_NONE

import newq_gen as nq

START = [-1.2, 1, 0.5]
ROSEN = {"fun": rosen, "x0": START, "jac": rosen_der, "hess": rosen_hess, "method": nq.scipy_method}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"hess": None, "hessp": rosen_hess_prod},
        {"hess": lambda x: scipy.sparse.csc_matrix(rosen_hess(x))},
        {"hess": lambda x: scipy.sparse.csr_matrix(rosen_hess(x)).todense()},
        {"hess": lambda x: scipy.sparse.dia_array(rosen_hess(x)) if x[0] < 0 else rosen_hess(x)},
        {"hess": lambda x: scipy.sparse.lil_matrix(rosen_hess(x)) if x[0] > 0 else rosen_hess(x).tolist()},
        {"hess": lambda x: LinearOperator((3, 3), lambda p: (rosen_hess(x) * p).sum(axis=1))},
        {"hess": None, "hessp": lambda x, p, out=np.empty(3): np.dot(rosen_hess(x), p, out=out)},  # noqa: B008
        {"hess": "2-point", "hessp": lambda x, p: 1 / 0},
        {"hess": "3-point"},
        {"hess": "cs", "fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
        {"hess": "cs", "jac": lambda x: rosen_der(x.real)},
        {"hess": BFGS()},
        {"hess": SR1(), "options": {"variant": "newq"}},
        {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
        {"options": {"variant": "newq-backtracking", "armijo": 0.1}},
        {"tol": 1e-9},
    ],
)
def test_the_usual_ways_to_call(changes):
    result = minimize(**ROSEN | changes)
    assert isinstance(result, OptimizeResult) and (result.success, result.status, result.verdict) == (
        True,
        0,
        "minimum",
    )
    np.testing.assert_allclose(result.x, 1, atol=1e-8)
    hessian = result.hess.toarray() if scipy.sparse.issparse(result.hess) else result.hess
    np.testing.assert_allclose(hessian, rosen_hess(result.x), atol=1e-5)


@pytest.mark.parametrize("hess", [lambda x: 2, lambda x: [2], lambda x: np.full((1, 1, 1), 2.0), "2-point"])
def test_one_variable_and_a_call_that_does_not_come_from_minimize(hess):
    result = nq.scipy_method(lambda x: ((x[0] - 3) ** 2, 2 * (x[0] - 3)), [0], jac=True, hess=hess)
    assert result.success and result.x == pytest.approx([3])


def test_products_of_a_large_sparse_hessian_are_not_held_in_full():
    centre = np.linspace(0, 1, 2500)
    derivatives = {"jac": lambda x: 2 * (x - centre), "hessp": lambda x, p: 2 * p}
    result = minimize(lambda x: (x - centre) @ (x - centre), 0 * centre, method=nq.scipy_method, **derivatives)
    assert result.success and result.hess.nnz == 2500 and result.x == pytest.approx(centre)


def estimated(formula, start, hess):
    model = nq.compile(nq.Problem(formula), "numpy")
    return minimize(model.value, start, jac=model.gradient, hess=hess, method=nq.scipy_method)


@pytest.mark.parametrize("hess", ["2-point", BFGS()])
@pytest.mark.parametrize(
    ("case", "verdict"),
    [
        ("on a saddle", "minimum"),
        ("heading for a saddle", "minimum"),
        ("on an inflection away from 0", "minimum"),
        ("a barrier on both sides", "minimum"),
        ("a minimum very near", "minimum"),
        ("a ring of minima", "flat"),
        ("a hyperbola of minima", "flat"),
        ("quartic bottom", "flat"),
    ],
)
def test_an_estimated_hessian_gives_the_true_verdict(case, verdict, hess):
    formula, start, lowest = HAVE_A_MINIMUM[case]
    result = estimated(formula, start, hess)
    assert (result.verdict, result.fun) == (verdict, pytest.approx(lowest))


@pytest.mark.parametrize("case", ["a cubic beside a bowl", "Peano's surface", "a tail along a diagonal"])
def test_an_estimated_hessian_finds_no_minimum_where_there_is_none(case):
    assert not estimated(*HAVE_NONE[case], SR1()).success


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: zip([-2] * 3, [0.5] * 3, strict=True),
        lambda: ((None, 0.5) for _ in range(3)),
        lambda: np.array([(None, 0.5)] * 3),
        lambda: np.array([(None, 0.5)] * 3, float),
        lambda: [(np.array([-2]), np.array([0.5])), (None, 0.5), [-np.inf, 0.5]],
        lambda: [(-2, 0.5)],
        lambda: Bounds(-2, 0.5, keep_feasible=True),
        lambda: Bounds(ub=[0.5] * 3),
    ],
)
def test_bounds_mean_what_they_do_to_scipy(bounds):
    theirs = minimize(rosen, [0, 0, 0], jac=rosen_der, bounds=bounds(), method="SLSQP", tol=1e-16)
    assert minimize(**ROSEN, bounds=bounds()).x == pytest.approx(theirs.x, abs=1e-6)


@pytest.mark.parametrize("bounds", [[(None, 0.5), (0, 2), (0.1, 0.1)], Bounds([-np.inf, 0, 0.1], [0.5, 2, 0.1])])
@pytest.mark.parametrize("hess", [rosen_hess, "3-point"])
def test_the_objective_is_never_evaluated_outside_the_bounds(bounds, hess):
    seen = []
    watched = {"fun": lambda x: seen.append(x) or rosen(x), "jac": lambda x: seen.append(x) or rosen_der(x)}
    result = minimize(**ROSEN | watched | {"x0": [3, 3, 3], "hess": hess, "bounds": bounds})
    assert result.success and result.x[0] == 0.5
    assert (np.max(seen, axis=0) <= [0.5, 2, 0.1]).all() and (np.min(seen, axis=0) >= [-np.inf, 0, 0.1]).all()


@pytest.mark.parametrize("hess", ["3-point", "cs"])
@pytest.mark.parametrize("origin", [1e6, 1.7e9])
def test_a_narrow_bump_far_from_zero_is_no_minimum(hess, origin):
    def bump(x):
        return 10 * np.exp(-((x - origin) ** 2))

    result = minimize(
        lambda x: (x - origin) ** 2 + bump(x),
        [origin + 5],
        jac=lambda x: 2 * (x - origin) * (1 - bump(x)),
        hess=hess,
        method=nq.scipy_method,
    )
    assert result.success
    assert abs(result.x - origin) == pytest.approx([math.sqrt(math.log(10))], abs=1e-6)


def test_a_steep_valley_is_followed_although_differences_miss_its_curvature():
    result = minimize(
        lambda x: 1e12 * (x[0] - x[1]) ** 2 + (x.sum() - 2) ** 2,
        [5, 0],
        jac=lambda x: 2e12 * (x - x[::-1]) + 2 * (x.sum() - 2),
        hess="3-point",
        method=nq.scipy_method,
    )
    assert result.x == pytest.approx([1, 1], abs=1e-8)


def test_an_exception_marks_the_edge_of_the_domain():
    derivatives = {"jac": lambda x, a: 1 - a / x, "hess": lambda x, a: a / x**2}
    result = minimize(lambda x, a: x[0] - a * math.log(x[0]), 10, (2,), nq.scipy_method, **derivatives)
    assert result.x == pytest.approx([2])


def test_both_kinds_of_callback():
    def stop(intermediate_result):
        if intermediate_result.fun < 1:
            raise StopIteration

    points = []
    assert minimize(**ROSEN, callback=points.append).nit == len(points) and points[-1] == pytest.approx(1)
    assert minimize(**ROSEN, callback=stop).verdict == "stopped"
    assert minimize(**ROSEN, options={"maxiter": 2}).nit == 2


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"hess": None}, "needs jac and hess"),
        ({"constraints": {"type": "eq", "fun": sum}}, "constraints"),
        ({"hess": lambda x: np.eye(2)}, "shape"),
        ({"bounds": [(0, 1)] * 2}, "2 pairs"),
        ({"bounds": (0, 1)}, "pairs"),
        ({"bounds": [(1, 0)]}, "above its upper"),
        ({"hess": "4-point"}, "'3-point' or 'cs'"),
    ],
)
def test_what_it_cannot_do_is_named(changes, named):
    with pytest.raises(nq.ProblemError, match=named):
        minimize(**ROSEN | changes)
