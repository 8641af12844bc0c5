"""``scipy_method`` behaves as SciPy's own methods do."""

import math

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import Bounds, OptimizeResult, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod

import newq_gen as nq

START = [-1.2, 1, 0.5]
ROSEN = {"fun": rosen, "x0": START, "jac": rosen_der, "hess": rosen_hess, "method": nq.scipy_method}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"hess": None, "hessp": rosen_hess_prod},
        {"hess": lambda x: scipy.sparse.csc_matrix(rosen_hess(x))},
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


@pytest.mark.parametrize("bounds", [[(None, 0.5), (0, 2), (0.1, 0.1)], Bounds([-np.inf, 0, 0.1], [0.5, 2, 0.1])])
def test_the_objective_is_never_evaluated_outside_the_bounds(bounds):
    seen = []
    result = minimize(**ROSEN | {"fun": lambda x: seen.append(x) or rosen(x), "x0": [3, 3, 3], "bounds": bounds})
    assert result.success and result.x[0] == 0.5
    assert (np.max(seen, axis=0) <= [0.5, 2, 0.1]).all() and (np.min(seen, axis=0) >= [-np.inf, 0, 0.1]).all()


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
    ],
)
def test_what_it_cannot_do_is_named(changes, named):
    with pytest.raises(nq.ProblemError, match=named):
        minimize(**ROSEN | changes)
