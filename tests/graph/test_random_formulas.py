"""Random formulas on every backend, against differences of an evaluation in 80 digits that uses no sympy."""

import operator

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import Batch, x, y

import newq_gen as nq
from newq_gen.engine import build_engine
from newq_gen.problem.formula.parser import parse_formula

MARGIN = 1e-3


class IllConditioned(Exception):
    """The point is outside the domain, or so near a kink or a pole that rounding decides the answer."""


def clear_of(distance):
    if not distance > MARGIN:
        raise IllConditioned


def guarded(function, distance):
    return lambda *args: clear_of(distance(*args)) or function(*args)


def to_whole(a):
    return abs(a - mpmath.nint(a))


SMOOTH = ["exp", "sin", "cos", "atan", "sinh", "cosh", "tanh", "asinh", "erf", "erfc", "sinc", "sech"]
# How each is written, and its value.
UNARY = {
    **{name + "({})": getattr(mpmath, name) for name in SMOOTH},
    "log({})": guarded(mpmath.log, lambda a: a),
    "sqrt({})": guarded(mpmath.sqrt, lambda a: a),
    "asin({})": guarded(mpmath.asin, lambda a: 1 - abs(a)),
    "tan({})": guarded(mpmath.tan, lambda a: abs(mpmath.cos(a))),
    "coth({})": guarded(mpmath.coth, abs),
    "gamma({})": guarded(mpmath.gamma, lambda a: a if a > 0 else to_whole(a)),
    "Abs({})": guarded(abs, abs),
    "sign({})": guarded(mpmath.sign, abs),
    "floor({})": guarded(mpmath.floor, to_whole),
    "(-{})": operator.neg,
    "({})**2": lambda a: a**2,
    "({})**3": lambda a: a**3,
    "({})**-2": guarded(lambda a: a**-2, abs),
    "({})**1.5": guarded(lambda a: a**1.5, lambda a: a),
    # The forms that get rewritten come up too seldom by chance.
    "(1 + exp({}))": lambda a: 1 + mpmath.exp(a),
    "(exp({}) - 1)": mpmath.expm1,
    "(1 - cos({}))": lambda a: 1 - mpmath.cos(a),
    "log(1 + {})": guarded(mpmath.log1p, lambda a: 1 + a),
}
BINARY = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({}*{})": operator.mul,
    "({}/{})": guarded(operator.truediv, lambda a, b: abs(b)),
    "({})**({})": guarded(mpmath.power, lambda a, b: a),
    "Max({}, {})": guarded(max, lambda a, b: abs(a - b)),
    "Mod({}, {})": guarded(lambda a, b: a - b * mpmath.floor(a / b), lambda a, b: b and min(abs(b), to_whole(a / b))),
    "atan2({}, {})": guarded(mpmath.atan2, lambda a, b: abs(a)),
    "log(exp({}) + exp({}))": lambda a, b: mpmath.log(mpmath.exp(a) + mpmath.exp(b)),
}
CHOICE = "Piecewise(({}, x < y), ({}, True))"

trees = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "x", "1", "2", "0.5", "1.7"]),
    lambda inner: (
        st.tuples(st.sampled_from(list(UNARY)), inner)
        | st.tuples(st.sampled_from(list(BINARY)[:4]), inner, inner)
        | st.tuples(st.sampled_from([*BINARY, CHOICE]), inner, inner)
    ),
    max_leaves=8,
).filter(lambda tree: "x" in text_of(tree).replace("exp", "").replace("Max", ""))
POINTS = [(0.73, 1.31), (-1.42, 0.57), (0.061, -0.034), (2.3, 0.094)]


def text_of(tree):
    return tree if isinstance(tree, str) else tree[0].format(*map(text_of, tree[1:]))


def value_of(tree, a, b):
    if isinstance(tree, str):
        return {"x": a, "y": b}[tree] if tree.isalpha() else mpmath.mpf(float(tree))
    form, *parts = tree
    if form == CHOICE:
        return value_of(parts[a >= b], a, b)
    value = (UNARY | BINARY)[form](*(value_of(part, a, b) for part in parts))
    clear_of(300 - abs(value))
    return value


def right_answers(tree):
    """For each point at which there is one: the value, the gradient and the Hessian in one row."""
    orders, answers = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)], {}
    with mpmath.workdps(80):
        for point in POINTS:
            try:
                row = [mpmath.diff(lambda a, b: value_of(tree, a, b), point, n, h=1e-25, addprec=0) for n in orders]
            except IllConditioned:
                continue
            answers[point] = np.array(row, float)
    return answers


def check(model, answers, text):
    for point, want in answers.items():
        value, gradient, hessian = model.derivatives(point)
        got = [value, *gradient, *hessian.flat]
        np.testing.assert_allclose(got, want, rtol=1e-8, atol=1e-9 * (1 + abs(want).max()), err_msg=f"{text} {point}")


def as_sympy(text):
    """The same text as a user of sympy would get it, with sympy's own simplifications."""
    return sp.parse_expr(text, {"x": x, "y": y})


@settings(max_examples=2 * settings().max_examples)
@given(trees)
def test_strings_and_expressions_on_numpy(tree):
    text, answers = text_of(tree), right_answers(tree)
    assume(len(answers) > 1)
    check(nq.compile(nq.Problem(text, [x, y]), backend="numpy"), answers, text)
    # In a branch that is never used, sympy may meet a constant that is not real.
    if "Piecewise" not in text:
        check(nq.compile(nq.Problem(as_sympy(text), [x, y]), backend="numpy"), answers, text)


@pytest.mark.parametrize("route", ["c", ".c", ".py"])
@settings(max_examples=settings().max_examples // 25)
@given(forest=st.lists(trees, min_size=20, max_size=20, unique=True))
def test_compiled_and_generated_code(route, forest, tmp_path_factory):
    cases = {text_of(tree): answers for tree in forest if len(answers := right_answers(tree)) > 1}
    batch = Batch(map(parse_formula, cases), route, tmp_path_factory.mktemp("batch"))
    for text, answers in cases.items():
        check(batch[parse_formula(text)], answers, text)


@settings(max_examples=settings().max_examples // 2)
@given(trees)
def test_lambdify_agrees_or_refuses(tree):
    text, answers = text_of(tree), right_answers(tree)
    assume(len(answers) > 1)
    try:
        model = nq.compile(nq.Problem(text, [x, y]), backend="lambdify")
    except nq.ProblemError as refusal:
        assert "not smooth" in str(refusal)
    else:
        check(model, answers, text)


@pytest.mark.parametrize("backend", ["c", "numpy"])
@settings(max_examples=settings().max_examples // 25)
@given(forest=st.lists(trees, min_size=8, max_size=8, unique=True))
def test_as_constraints(backend, forest):
    point, cases = POINTS[0], {text_of(tree): right_answers(tree) for tree in forest}
    cases = {"x*y": np.array([point[0] * point[1], *point[::-1], 0, 1, 1, 0])} | {
        text: answers[point] for text, answers in cases.items() if point in answers
    }
    problem = nq.Problem(0, [x, y], constraints=[f"({text}) = 0" for text in cases])
    programme, want = build_engine(problem, backend).bind().objective.programme, np.array([*cases.values()])
    weights, close = np.linspace(1, 2, len(cases) + 1), {"rtol": 1e-8, "atol": 1e-8 * (1 + abs(want).max())}
    value, gradient, hessian = programme.lagrangian(np.array(point, float), weights)
    np.testing.assert_allclose(np.column_stack(programme.constraints(np.array(point, float))), want[:, :3], **close)
    np.testing.assert_allclose([value, *gradient, *hessian.flat], weights[:-1] @ want, **close)
