"""Kinks that tie at one point take the sides of one move, so those that cancel leave the true derivatives."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from support import Batch, assert_derivatives, by_differences, i, j, x, y

import newq_gen as nq
from newq_gen.problem.formula.parser import parse_formula

both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])

# A formula with kinks at the origin, and the smooth function that it is.
CANCELLING = {
    "max(x, 0) + log1p(exp(-abs(x)))": "log(1 + exp(x))",
    "max(0, y - 3*x) + log1p(exp(-abs(3*x - y)))": "log(1 + exp(y - 3*x))",
    "max(x, y) + log1p(exp(-abs(x - y)))": "log(exp(x) + exp(y))",
    "min(x, 0) - log1p(exp(-abs(x)))": "-log(1 + exp(-x))",
    "abs(-x - y) + log1p(exp(-2*abs(x + y)))": "log(2*cosh(x + y))",
    "max(x, y)*min(x, y) + max(y, x) + min(x, y)": "x*y + x + y",
    "abs(sin(y) - x) - 2*max(x - sin(y), 0)": "sin(y) - x",
    "sign(x)*log(abs(x) + sqrt(x^2 + 1))": "asinh(x)",
    "sign(y - x)*(1 - exp(-2*abs(x - y)))/(1 + exp(-2*abs(y - x)))": "tanh(y - x)",
    "sign(x*y)*abs(x*y)": "x*y",
    "Heaviside(x)/(1 + exp(-abs(x))) + Heaviside(-x)/(1 + exp(abs(x)))": "1/(1 + exp(-x))",
    "(0 if x <= 0 else x) + log1p(exp(-abs(x)))": "log(1 + exp(x))",
    "(y - x if y - x > 0 else 0) - (x - y if x - y > 0 else 0)": "y - x",
    "abs(abs(x) - 2*x) - 2*abs(x) + x + y": "y",
    "(floor(x) + ceiling(-x))*y + Mod(-x, 1) + floor(-x)": "-x",
}


@pytest.mark.parametrize("route", ["numpy", "c", ".py", ".c"])
def test_kinks_that_cancel_leave_the_true_derivatives(route, tmp_path):
    batch = Batch(map(parse_formula, CANCELLING), route, tmp_path)
    for kinked, smooth in CANCELLING.items():
        want = by_differences(sp.parse_expr(smooth, {"x": x, "y": y}), [x, y], [0, 0])
        got = batch[parse_formula(kinked)].derivatives([0, 0])
        for mine, right in zip(got, want, strict=True):
            np.testing.assert_allclose(mine, right, atol=1e-14, err_msg=kinked)


@both_backends
def test_kinks_agree_across_sums(backend):
    table = np.random.default_rng(0).standard_normal((30, 6))
    w, data = sp.IndexedBase("w", shape=(6,)), sp.IndexedBase("data", shape=table.shape)
    score, opposite = (sp.Sum(sign * data[i, j] * w[j], (j, 0, 5)) for sign in (1, -1))
    loss = sp.Sum(sp.Max(score, 0), (i, 0, 29)) + sp.Sum(sp.log(1 + sp.exp(-sp.Abs(opposite))), (i, 0, 29))
    model = nq.compile(nq.Problem(loss, [w], parameters={data: table}), backend=backend)
    assert_derivatives(model, np.zeros(6), (30 * np.log(2), table.sum(0) / 2, table.T @ table / 4))


@both_backends
def test_a_kink_agrees_with_itself_across_a_loop(backend):
    s = sp.IndexedBase("s", shape=(6,))
    problem = nq.Problem(sp.Sum(s[i] * sp.Max(s[i] * x, 0), (i, 0, 5)), [x], parameters={s: [1, -1, 2, -2, 3, -3]})
    assert nq.compile(problem, backend=backend).gradient([0]) == [14]


@both_backends
def test_a_true_jump_keeps_its_value_and_the_derivatives_of_that_value(backend):
    model = nq.compile(nq.Problem((sp.sign(x) - y) ** 2 + sp.Abs(x), [x, y]), backend=backend)
    assert_derivatives(model, [0, 3], (9, [1, 6], [[0, 0], [0, 2]]))


@both_backends
def test_a_lone_piecewise_keeps_its_branch(backend):
    formula = sp.Piecewise((sp.sqrt(x), x > 0), (0, True)) + sp.Abs(y) + sp.Max(y, 0)
    assert_derivatives(nq.compile(nq.Problem(formula, [x, y]), backend=backend), [0, 0], (0, [0, 2], np.zeros((2, 2))))


lines = st.sampled_from(["x", "y", "-x", "(x - y)", "(2*y - x)", "0"])
homogeneous = st.recursive(
    lines | st.builds("({0} if {0} <= {1} else {1})".format, lines, lines),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(["abs({})", "max({}, {})", "min({}, {})", "({} - {})", "sign({0})*abs({0})"]),
        inner,
        inner,
    ),
    max_leaves=6,
)


@given(homogeneous)
def test_the_gradient_at_a_tie_is_the_gradient_just_beside_it(text):
    model = nq.compile(nq.Problem(f"{text} + abs(x) + abs(y) + abs(x - y)", [x, y]), backend="numpy")
    np.testing.assert_allclose(model.gradient([0, 0]), model.gradient([1 / np.pi, 1 / (1 + np.pi)]), atol=1e-14)
