"""Wherever a formula is accurate as it is written, the rewritten one is too, and it is not much longer.

The literal formula is evaluated here with its derivatives, by forward differentiation: once in many digits, and several
times in floats with a random rounding error in each operation, so that it is never accurate by luck.
"""

import operator
import re
from unittest import mock

import mpmath
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import newq_gen as nq
from newq_gen.backends.statements import program_nodes
from newq_gen.program import build

EPS = 2.0**-53
TRIALS = 12
ACCURATE = 1e-11  # the literal formula's error, in its own size
ALLOWANCE = 300  # times that error
LONGER = 12, 600  # times the operations of the literal kernels, and then so many more


class Floats:
    pi, sqrt, exp, log, sin, cos = np.pi, np.sqrt, np.exp, np.log, np.sin, np.cos
    sinh, cosh, tanh, acos, erf, erfc = np.sinh, np.cosh, np.tanh, np.arccos, special.erf, special.erfc
    gamma, loggamma, besseli = special.gamma, special.loggamma, special.iv

    @staticmethod
    def psi(order, u):
        return special.polygamma(order, np.where(u > -1e3, u, np.nan))  # further left, it takes minutes

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def number(self, value):
        return np.full(TRIALS, float(value))

    def rounded(self, value):
        return np.where(abs(value) < 1e150, value, np.nan) * (1 + 2 * EPS * self.rng.integers(-2, 3, TRIALS))

    def __getitem__(self, name):
        return getattr(Floats, name)


class Exact:
    number = staticmethod(mpmath.mpf)

    def rounded(self, value):
        return value

    def __getitem__(self, name):
        return getattr(mpmath, name)


# The function with its first and second derivatives, in either arithmetic.
FUNCTIONS = {
    "exp": lambda m, u: [m["exp"](u)] * 3,
    "log": lambda m, u: [m["log"](u), 1 / u, -1 / u**2],
    "sqrt": lambda m, u: [m["sqrt"](u), 0.5 / m["sqrt"](u), -0.25 / m["sqrt"](u) / u],
    "sin": lambda m, u: [m["sin"](u), m["cos"](u), -m["sin"](u)],
    "cos": lambda m, u: [m["cos"](u), -m["sin"](u), -m["cos"](u)],
    "sinh": lambda m, u: [m["sinh"](u), m["cosh"](u), m["sinh"](u)],
    "cosh": lambda m, u: [m["cosh"](u), m["sinh"](u), m["cosh"](u)],
    "tanh": lambda m, u: [m["tanh"](u), m["cosh"](u) ** -2, -2 * m["tanh"](u) * m["cosh"](u) ** -2],
    "acos": lambda m, u: [m["acos"](u), -1 / m["sqrt"](1 - u * u), -u / m["sqrt"](1 - u * u) ** 3],
    "erf": lambda m, u: [m["erf"](u), (s := 2 / m["sqrt"](m["pi"]) * m["exp"](-u * u)), -2 * u * s],
    "erfc": lambda m, u: [m["erfc"](u), (s := -2 / m["sqrt"](m["pi"]) * m["exp"](-u * u)), -2 * u * s],
    "loggamma": lambda m, u: [m["loggamma"](u), m["psi"](0, u), m["psi"](1, u)],
    "gamma": lambda m, u: [(g := m["gamma"](u)), g * m["psi"](0, u), g * (m["psi"](0, u) ** 2 + m["psi"](1, u))],
    "besseli": lambda m, u: [(b := m["besseli"](0, u)), m["besseli"](1, u), (b + m["besseli"](2, u)) / 2],
}
PAIRS = [(0, 0), (0, 1), (1, 1)]


class Jet:
    """A value, two first derivatives and three second ones."""

    def __init__(self, m, entries):
        self.m, self.entries = m, entries

    def _new(self, rows):
        rounded = self.m.rounded
        return Jet(self.m, [rounded(sum(map(rounded, terms))) for terms in rows])

    def __add__(self, other):
        return self._new(zip(self.entries, other.entries, strict=True))

    def __neg__(self):
        return Jet(self.m, [-entry for entry in self.entries])

    def __mul__(self, other):
        (a, *da), (b, *db) = self.entries, other.entries
        first = [[da[k] * b, a * db[k]] for k in (0, 1)]
        second = [[da[2 + n] * b, da[j] * db[k], da[k] * db[j], a * db[2 + n]] for n, (j, k) in enumerate(PAIRS)]
        return self._new([[a * b], *first, *second])

    def through(self, derivatives):
        (value, slope, bend), (_, *d) = derivatives(self.m, self.entries[0]), self.entries
        second = [[slope * d[2 + n], bend * d[j] * d[k]] for n, (j, k) in enumerate(PAIRS)]
        return self._new([[value], [slope * d[0]], [slope * d[1]], *second])

    def raised(self, n):
        return self.through(lambda m, u: [u**n, n * u ** (n - 1), n * (n - 1) * u ** (n - 2)])


def jet_of(tree, m, values):
    if not isinstance(tree, tuple):
        seeds = [tree == "x", tree == "y", 0, 0, 0]
        return Jet(m, [m.number(values.get(tree, tree)), *map(m.number, map(int, seeds))])
    op, *parts = tree
    if op == "^" and not isinstance(parts[1], tuple | str):
        return jet_of(parts[0], m, values).raised(parts[1])
    a, *others = (jet_of(part, m, values) for part in parts)
    if not others:
        return a.through(FUNCTIONS[op])
    (b,) = others
    if op == "^":
        return (b * a.through(FUNCTIONS["log"])).through(FUNCTIONS["exp"])
    return {"+": operator.add, "*": operator.mul, "-": lambda a, b: a + -b, "/": lambda a, b: a * b.raised(-1)}[op](
        a, b
    )


def text_of(tree):
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else f"({tree!r})"
    op, *parts = tree
    if len(parts) == 2:
        return f"({text_of(parts[0])} {op} {text_of(parts[1])})"
    return f"{op}({'0, ' * (op == 'besseli')}{text_of(parts[0])})"


def wide(low, high):
    return st.builds(
        lambda sign, digits, power: sign * digits / 100 * 10.0**power,
        st.sampled_from([1, 1, -1]),
        st.integers(101, 997),
        st.integers(low, high),
    )


def shapes(inner):
    """Those that get rewritten would come up too seldom by chance."""
    function = st.sampled_from(list(FUNCTIONS))
    exponent = st.sampled_from([2, 2, 3, -1, -2, 0.5, 1.5, 7, 40, -500, "a", "y"])
    offset = st.sampled_from([1, 1, -1, 2, -2, "a", "b", "y"])
    exponentials = st.builds(lambda u, c: ("+", ("exp", u), c), inner, offset | inner.map(lambda v: ("exp", v)))
    return st.one_of(
        st.tuples(function, inner),
        st.tuples(st.sampled_from("+-*/"), inner, inner),
        st.tuples(st.just("^"), inner, exponent),
        exponentials,
        st.tuples(st.just("/"), inner, exponentials),
        st.builds(lambda u, p: ("log", ("^", u, p)), exponentials | inner, exponent),
        st.builds(lambda u, v: ("*", u, ("log", ("*", u, v))), inner, inner),
        st.builds(lambda f, u, c: ("+", (f, u), c), function, inner, offset),
        st.builds(
            lambda f, u, v: ("/", ("-", (f, ("*", "x", u)), (f, ("*", v, u))), ("-", "x", v)), function, inner, inner
        ),
        st.builds(lambda f, u, v, op: (op, (f, ("+", u, v)), (f, u)), function, inner, inner, st.sampled_from("-/")),
        st.builds(lambda u, v: ("^", ("+", 1, ("*", u, v)), ("/", -1, v)), inner, inner),
        st.builds(lambda f, u: (f, ("sqrt", ("+", ("^", "x", 2), ("^", u, 2)))), function, inner),
    )


trees = st.recursive(st.sampled_from(["x", "y", "x", "y", "a", "b"]) | wide(-3, 3), shapes, max_leaves=5)


def points(seed, count):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        spread = rng.choice([0.5, 2, 5])
        x, y, a, b = rng.choice([1, 1, -1], 4) * 10 ** rng.normal(0, spread, 4)
        yield {"x": x if rng.random() < 0.8 else y * (1 + 10 ** rng.uniform(-4, 0)), "y": y, "a": a, "b": b}


def operations(problem):
    return len(program_nodes(build.build_program(problem)))


def check(tree, seed, backend="numpy", count=25):
    text = text_of(tree)
    values = dict.fromkeys(re.findall(r"\b[ab]\b", text), 1.0)
    try:
        problem = nq.Problem(text, ["x", "y"], parameters=values)
        with mock.patch.object(build, "rewritten", lambda roots, formula: roots):
            literal_length = operations(problem)
    except nq.ProblemError:  # a constant part is complex or infinite
        return
    assert (length := operations(problem)) <= LONGER[0] * literal_length + LONGER[1], (length, literal_length, text)
    model = nq.compile(problem, backend=backend)
    for point in points(seed, count):
        with np.errstate(all="ignore"):
            literal = np.array(jet_of(tree, Floats(), point).entries)
        # Beyond these sizes, the order of a product decides whether it overflows.
        sizes = abs(literal[literal != 0])
        if not np.isfinite(literal).all() or (sizes > 1e100).any() or (sizes < 1e-100).any():
            continue
        try:
            with mpmath.workdps(150):
                exact = np.array(jet_of(tree, Exact(), point).entries, complex)
        except (ZeroDivisionError, ValueError):  # a pole, which rounding hid
            continue
        value, gradient, hessian = model.derivatives([point["x"], point["y"]], {name: point[name] for name in values})
        got = np.array([value, *gradient, *(hessian[pair] for pair in PAIRS)])
        x, y = abs(point["x"]), abs(point["y"])
        scale = np.array([1, x, y, x * x, x * y, y * y])
        for part in slice(0, 1), slice(1, 3), slice(3, 6):
            size = (abs(exact) * scale)[part].max()
            error = (abs(literal - exact[:, None]).max(axis=1) * scale)[part].max()
            if error < ACCURATE * size:
                mine = (abs(got - exact) * scale)[part].max()
                assert mine <= ALLOWANCE * max(error, EPS * size), f"{text} at {point}: {got} for {exact.real}"


@settings(max_examples=2 * settings().max_examples)
@given(trees, st.integers(0, 1000))
def test_rewriting_does_no_harm(tree, seed):
    check(tree, seed)


@settings(max_examples=settings().max_examples // 8)
@given(trees, st.integers(0, 1000))
def test_rewriting_does_no_harm_in_c(tree, seed):
    check(tree, seed, "c")
