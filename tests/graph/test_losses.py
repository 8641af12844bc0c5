"""Robust losses are SciPy's, keep their digits at both ends, and take an item or a complex residual whole."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import optimize
from support import assert_derivatives, by_differences, i, x, y

import newq_gen as nq
from newq_gen.engine import build_engine

RHO = {
    "linear": lambda z: z,
    "huber": lambda z: sp.Piecewise((z, z <= 1), (2 * sp.sqrt(z) - 1, True)),
    "soft_l1": lambda z: 2 * (sp.sqrt(1 + z) - 1),
    "cauchy": lambda z: sp.log(1 + z),
    "arctan": lambda z: sp.atan(z),
}
every_loss = pytest.mark.parametrize("loss", RHO)


@every_loss
@pytest.mark.parametrize("backend", ["numpy", "lambdify"])
def test_a_term_is_a_whole_item_or_a_whole_complex_number(loss, backend):
    residuals = [x * y, sp.exp(sp.I * x) - y, nq.each([x - i, y**2 / (1 + i)], (i, 0, 2))]
    squares = [(x * y) ** 2, (sp.cos(x) - y) ** 2 + sp.sin(x) ** 2]
    squares += [(x - k) ** 2 + y**4 / (1 + k) ** 2 for k in range(3)]
    model = nq.compile(nq.Problem.least_squares(residuals, loss=loss, scale=0.5), backend)
    assert_derivatives(
        model, [0.9, 0.4], by_differences(sum(RHO[loss](4 * s) / 4 for s in squares), [x, y], [0.9, 0.4])
    )
    assert_allclose(model.residuals([0.9, 0.4])[:5], [0.36, np.cos(0.9) - 0.4, np.sin(0.9), 0.9, 0.16])


@every_loss
def test_the_value_and_the_weighted_rows_are_accurate_at_every_size(loss):
    objective = build_engine(nq.Problem.least_squares(x, loss=loss), "numpy").bind().objective
    exact = sp.lambdify(x, RHO[loss](x**2), "mpmath")
    for r in 0.0, 1e-150, 1e-9, 0.99e-4, 1.01e-4, 0.5, 1.0, 3.0, 1e8, 1e70:
        with mpmath.workdps(400):
            value = float(exact(mpmath.mpf(r)))
            slope = float(mpmath.diff(lambda r: mpmath.sqrt(exact(r)), mpmath.mpf(r), h=1e-30 * r)) if r else 1
        (row,), jacobian = objective.residuals(np.array([r]))
        assert [objective.value(np.array([r])), row**2] == pytest.approx([value, value], rel=1e-14, abs=0)
        assert jacobian[0, 0] == pytest.approx(slope, rel=1e-13, abs=1e-14 * row / r if r else 0)
    assert all(np.isfinite(part).all() for part in objective.residuals(np.array([1e150])))


@every_loss
def test_the_minimum_is_scipys(loss):
    t, d = np.linspace(0, 1, 25), sp.IndexedBase("d", shape=(25,))
    seen = 2 * t + 1 + 0.1 * np.random.default_rng(0).standard_t(1, 25)
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    right = optimize.least_squares(lambda p: p[0] * t + p[1] - seen, [2, 1], loss=loss, f_scale=0.3, **tight)
    line = nq.each(sp.Eq(x * i / 24 + y, d[i]), (i, 0, 24))
    problem = nq.Problem.least_squares(line, start=[2, 1], parameters={d: seen}, loss=loss, scale=0.3)
    result = nq.minimize(problem, backend="numpy")
    assert (result.status, result.fun) == ("minimum", pytest.approx(2 * right.cost, rel=1e-10))
    assert_allclose(result.x, right.x, rtol=1e-6)
