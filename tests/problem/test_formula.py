"""Formula strings mean what Python or a textbook would say, and nothing else gets through."""

import keyword
import math

import mpmath
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from newq_gen import Problem
from newq_gen.errors import ProblemError
from newq_gen.problem.formula.functions import FUNCTIONS
from newq_gen.problem.formula.parser import parse_formula, parse_relations

x, y = sp.symbols("x y")
X, Y = 0.7, -1.3


def number(text):
    return complex(sp.N(parse_formula(text).xreplace({x: sp.Float(X), y: sp.Float(Y)}).doit()))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^3^2", -(X**2) + 512),
        ("2*x^-2/y/3", 2 * X**-2 / Y / 3),
        ("x - (y - 1) - -2", X - Y + 3),
        ("y % 3 + y // 0.5", Y % 3 + Y // 0.5),
        ("x² − 2·y⁻¹ × 1e−3", X**2 - 2e-3 / Y),
        (" 1_000 + 007\n + .5 + 2. + 1E2", 1109.5),
        ("(1 + 2j)*x - 0.5J", (1 + 2j) * X - 0.5j),
        ("ln(x) + log(x, 3) + log10(x) + log2(x)", math.log(X) + math.log(X, 3) + math.log10(X) + math.log2(X)),
        ("abs(y) + ABS(y) + max(x, y, 0) + Min(x, y)", 2.6 + X + Y),
        ("arctan(x) + arctan2(y, x) + arsinh(y)", math.atan(X) + math.atan2(Y, X) + math.asinh(Y)),
        ("np.exp(x) + math.pi + np.e + pi", math.exp(X) + 2 * math.pi + math.e),
        ("cbrt(y) + hypot(x, y) + pow(x, 3)", math.cbrt(Y) + math.hypot(X, Y) + X**3),
        ("expm1(x) + log1p(x) + exp2(x)", math.expm1(X) + math.log1p(X) + 2**X),
        ("sigmoid(x) + softplus(y)", 1 / (1 + math.exp(-X)) + math.log1p(math.exp(Y))),
        ("logsumexp(x, y) + clip(y, -1, 1)", math.log(math.exp(X) + math.exp(Y)) - 1),
        ("radians(x) + degrees(y) + square(y)", math.radians(X) + math.degrees(Y) + Y * Y),
        ("factorial(200)/factorial(198) + gammaln(1e6)", 200 * 199 + math.lgamma(1e6)),
        ("(1 + 1/10^6)^(10^6)", math.exp(1e6 * math.log1p(1e-6))),
        ("besselj(1, x)", float(mpmath.besselj(1, X))),
        ("1 if x > 1 else 2 if y < 0 <= x else 3", 2),
        ("1 if not x > 1 and (y > 0 or x != y) else 2", 1),
        ("where(x > 0 & y > 0, x, y) + 5*(x >= y)", Y + 5),
        ("Piecewise((1, Eq(x, 0) | (y > 0)), (x, True))", X),
    ],
)
def test_meaning(text, expected):
    assert number(text) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_takes_symbols_and_constants(name):
    count = FUNCTIONS[name].fewest
    assert parse_formula(f"{name}({', '.join(['4', '2', '3', 'x'][-count:])})").free_symbols == {x}
    assert not parse_formula(f"{name}({', '.join(['4', '2', '3', '0.5'][-count:])})").free_symbols


@pytest.mark.parametrize("text", ["x^2 = y", "x**2 == y", "Eq(x^2, y)"])
def test_equations(text):
    assert parse_formula(text) == sp.Eq(x**2, y)


@pytest.mark.parametrize(
    ("text", "left", "right"),
    [
        ("y = 1 if x > 0 else 2", "y", "1 if x > 0 else 2"),
        ("y == 1 if x == 0 else 2 if x = 1 else 3", "y", "1 if x == 0 else 2 if x == 1 else 3"),
        ("1 if x > 0 and y > 0 else 2 = y", "1 if x > 0 and y > 0 else 2", "y"),
        ("((y = 1 if x > 0 else 2))", "y", "1 if x > 0 else 2"),
        ("(x = 0)*2 = (x > y)", "2*(x == 0)", "1*(x > y)"),
    ],
)
def test_the_equals_sign_binds_least(text, left, right):
    for side, expected in zip(parse_formula(text).args, (left, right), strict=True):
        for point in {x: 0, y: 1}, {x: 1, y: 0}, {x: 2, y: 3}:
            assert side.subs(point) == parse_formula(expected).subs(point)


def test_an_identity_stays_an_equation():
    assert parse_formula("x = x").args == (x, x)


@pytest.mark.parametrize(
    "name", [*keyword.kwlist, "E", "I", "S", "N", "gamma", "sin", "θ", "µ", "ℓ", "x₁", "x̄", "质量", "v"]
)
def test_every_other_name_is_the_users(name):
    assert parse_formula(f"{name} * 2 + sin({name})").free_symbols == {sp.Symbol(name)}


@pytest.mark.parametrize("text", ["sqrt(x)^2", "exp(log(x))", "log(x) - log(x)", "0*log(x)", "sqrt(x)*sqrt(x)"])
def test_the_domain_is_kept(text):
    assert parse_formula(text).has(sp.log(x), sp.sqrt(x))


def test_fractions_are_exact():
    assert parse_formula("x^(1/3)").exp == sp.Rational(1, 3)
    assert parse_formula("10^30 + 1") == 10**30 + 1


def test_a_flat_sum_of_many_terms():
    terms = parse_formula("0" + "".join(f" {'+-'[k % 3 == 0]} {k}*(x - y)" for k in range(2, 3500))).args
    assert sum(term.xreplace({x: 2, y: 1}) for term in terms) == sum(k if k % 3 else -k for k in range(2, 3500))


def test_a_long_horner_scheme():
    expression = parse_formula("1 + x*(" * 150 + "1" + ")" * 150)
    for _ in range(149):
        expression = expression.args[1].args[1]
    assert expression.args == (1, x)


@pytest.mark.parametrize(
    "text",
    [
        "9^9^9^9",
        "x^9^9^9",
        "2.0^2.0^2.0^2.0^2.0^2.0",
        "pi^pi^pi^pi^pi",
        "pow(10, 10^10)",
        "((10^999)^999)^999",
        "(1/2)^(10^100)",
        "exp(exp(exp(exp(9))))",
        "exp2(10^3000)",
        "factorial(10^9)",
        "factorial(factorial(99))",
        "gamma(10^100)",
        "binomial(10^9, 10^8)",
        "legendre(10^9, x)",
        "zeta(0.5 + 1e30j)",
        "1e999",
        pytest.param("9" * 5000, id="digits"),
        pytest.param("*".join(["10^3000"] * 500), id="product"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, id="brackets"),
        pytest.param("-" * 100_000 + "x", id="signs"),
        pytest.param("x^" * 600 + "x", id="tower"),
        pytest.param("x+" * 3_000_000 + "x", id="length"),
    ],
)
def test_absurd_work_is_refused(text):
    with pytest.raises(ProblemError, match="too large|too deeply|limit"):
        parse_formula(text)


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("1 + 2x", r"needs its \*", 5),
        ("(x + 1)(x - 1)", "operator is missing", 7),
        ("θ + a(x + 1)", r"write a\*", 4),
        ("1 + sqr(x)", "did you mean sqrt", 4),
        ("x + sin(x, y)", "takes 1 argument, not 2", 4),
        ("2*(x + sin(y)", "never closed", 2),
        ("x + y)", "closes nothing", 5),
        ("x + ", "missing", 3),
        ("x + * y", "missing", 4),
        ("x + / y", "out of place", 4),
        ("x[0]", "arrays", 1),
        ("1,5*x", "comma", 1),
        ("x/(1 - 1)", "division by zero", 3),
        ("x = y = 1", "two sides", 6),
        ("x = 1 if y > 0 else 2 = y", "two sides", 22),
        ("x = 1 if y > 0 else x < 2", "condition", 22),
        ("0 <= x = 1", "condition", 2),
        ("x =", "missing", 3),
        ("x < 1", "bounds", 0),
        ("1 if x else 2", "condition", 5),
        ("1 if x > 0", "no else", 0),
        ("x.real", "not allowed", 1),
        ("open('file')", "not allowed", 5),
    ],
)
def test_errors_point_at_the_place(text, cause, place):
    with pytest.raises(ProblemError, match=cause) as caught:
        parse_formula(text)
    _, excerpt, caret = str(caught.value).splitlines()
    assert caret.index("^") - excerpt.index(text) == place


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_decimals_keep_every_bit(value):
    assert float(parse_formula(repr(value))) == value


formulas = st.recursive(
    st.sampled_from(["x", "y", "2", "3", "0.25", "1.5"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "atan", "abs"]), inner),
        st.builds("({})**{}".format, inner, st.sampled_from(["2", "-1", "3"])),
        st.builds("({} if x < y else {})".format, inner, inner),
    ),
    max_leaves=12,
)


@given(formulas)
def test_agrees_with_python(text):
    try:
        expected = eval(text, {"x": X, "y": Y, "sin": math.sin, "atan": math.atan})
        got = number(text.replace("**", "^"))
    except (ZeroDivisionError, ProblemError) as error:
        assume("by zero" not in str(error) and "negative power" not in str(error))
        raise
    assert got == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(st.lists(formulas, min_size=2, max_size=3), st.lists(st.sampled_from(["<", "<=", ">", "≥"]), min_size=2))
def test_a_chain_has_a_relation_between_each_two_neighbours(sides, signs):
    try:
        relations = parse_relations(sides[0] + "".join(map(" {} {}".format, signs, sides[1:])))
    except ProblemError as error:
        assume("by zero" not in str(error))
        raise
    parsed = [parse_formula(side) for side in sides]
    assert [(each.lhs, each.rel_op.replace(">=", "≥"), each.rhs) for each in relations] == [
        *zip(parsed, signs, parsed[1:], strict=False)
    ]


@settings(max_examples=3 * settings().max_examples)
@given(st.lists(st.sampled_from([*"xxy01()+-*,=<>&|~", "<=", ">=", "!=", " if ", " else ", " and ", "max", "Eq"])))
def test_any_text_gives_a_constraint_or_a_problem_error(pieces):
    try:
        constraints = Problem("x + y", constraints="".join(pieces)).constraints
    except ProblemError as error:
        assert "formula" in str(error) or "constraint 1" in str(error)
    else:
        assert constraints.senses in ("=", "<", "<+")


@settings(max_examples=6 * settings().max_examples)
@given(st.lists(st.sampled_from([*"x019()(),+-*/^%=<&~.²j", " if ", " else ", "not ", "max", "log", "Piecewise"])))
def test_any_text_gives_a_formula_or_a_problem_error(pieces):
    try:
        assert isinstance(parse_formula("".join(pieces)), sp.Expr | sp.Eq)
    except ProblemError as error:
        assert "formula" in str(error)
