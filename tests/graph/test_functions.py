"""Every function, and every form that overflows or cancels, against high-precision differences."""

import math

import numpy as np
import pytest
import sympy as sp
from support import assert_derivatives, by_differences, x, y, z
from sympy import Abs, I, Piecewise, cos, cosh, exp, log, sin, sqrt, tanh

import newq_gen as nq

both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])


def check(expr, points, backend="auto", reference=None, rtol=1e-10):
    symbols = [x, y, z][: len(points[0])]
    model = nq.compile(nq.Problem(expr, symbols), backend=backend)
    for point in points:
        assert_derivatives(model, point, by_differences(expr if reference is None else reference, symbols, point), rtol)


def together(functions, arguments):
    """One problem in which each function has a variable of its own, and the right answers."""
    symbols = sp.symbols(f"u:{len(functions)}")
    parts = [by_differences(f(x), [x], [a]) for f, a in zip(functions, arguments, strict=True)]
    want = sum(part[0] for part in parts), [part[1][0] for part in parts], np.diag([part[2][0, 0] for part in parts])
    return nq.Problem(sp.Add(*(f(u) for f, u in zip(functions, symbols, strict=True))), symbols), want


@both_backends
@pytest.mark.parametrize("sign", [1, -1])
def test_elementary_functions(backend, sign):
    inside = (
        "exp sin cos tan cot sec csc sinc asin acos atan acot sinh cosh tanh coth sech csch asinh atanh acsch erf erfc"
    )
    outside = "asec acsc acoth frac"
    functions = [getattr(sp, name) for name in f"{inside} {outside}".split()] + [sp.log, sp.asech, sp.cbrt, sp.acosh]
    arguments = [0.6 * sign] * len(inside.split()) + [1.7 * sign] * len(outside.split()) + [0.6, 0.6, 0.6, 1.7]
    problem, want = together(functions, arguments)
    assert_derivatives(nq.compile(problem, backend=backend), arguments, want)


half, third = sp.Rational(1, 2), sp.Rational(1, 3)
SPECIAL = [
    *(f(x) for f in (sp.erfi, sp.erfinv, sp.fresnels, sp.fresnelc, sp.gamma, sp.loggamma, sp.digamma, sp.factorial)),
    *(f(x) for f in (sp.Ei, sp.E1, sp.li, sp.Si, sp.Ci, sp.Shi, sp.Chi, sp.LambertW, sp.elliptic_k, sp.elliptic_e)),
    *(f(x) for f in (sp.airyai, sp.airybi, sp.harmonic)),
    *(f(third, x) for f in (sp.besselj, sp.bessely, sp.besseli, sp.besselk, sp.lowergamma, sp.uppergamma)),
    *(f(x, y) for f in (sp.beta, sp.binomial, sp.rf, sp.ff, sp.elliptic_f, sp.elliptic_e)),
    *(sp.polygamma(2, x), sp.expint(3, x), sp.zeta(3, x), sp.polylog(2, x), sp.LambertW(-x / 3, -1), sp.catalan(x)),
    *(
        sp.hyper([], [third], x),
        sp.hyper([half], [third], x),
        sp.hyper([half, 2], [third], x),
        sp.betainc(2, third, 0, x),
    ),
]


@pytest.mark.parametrize("expr", SPECIAL, ids=str)
def test_special_functions(expr):
    check(expr * y, [[0.7, 0.4]], "numpy", expr.rewrite(sp.gamma) * y if expr.func is sp.catalan else None, rtol=1e-9)


@pytest.mark.parametrize("function", [sp.jn, sp.yn])
def test_spherical_bessel_functions(function):
    check(function(2, x), [[1.3]], "numpy", sp.expand_func(function(2, x)))


@pytest.mark.parametrize("family", [sp.legendre, sp.chebyshevt, sp.chebyshevu, sp.hermite, sp.laguerre])
def test_polynomials_whose_degree_is_an_index(family):
    n = sp.Symbol("n", integer=True)
    check(
        sp.Sum(family(n, x) / (n + 1), (n, 0, 6)),
        [[0.3], [1], [-1]],
        "numpy",
        sum(family(k, x) / (k + 1) for k in range(7)),
    )


FAR = [[-800, 2], [800, 2], [-35, 2], [35, 2], [0, 2], [0.7, 2], [1e-9, 2]]
NEAR = [[1e-12, 2], [-1e-7, 2], [1e-3, 2], [0.09, 2], [0.49, 2], [-0.51, 2], [0.9, 2]]
DELICATE = {
    "softplus": (log(1 + exp(x)), FAR),
    "softplus, scaled": (log(3 + 5 * exp(-2 * x * y)) / y, FAR),
    "softplus, shifted by a float": (log(1 + exp(x - 790.0)), [[800, 2], [770, 2]]),
    "sigmoid": (1 / (1 + exp(-x)), FAR[:6]),
    "sigmoid, the other way": (exp(x) / (1 + exp(x)), FAR[:6]),
    "sigmoid, steep": (y / (1 + exp(-50 * (x - 20.0))), [[0, 2], [20.1, 2], [60, 2]]),
    "sigmoid with a weight": (1 / (2 + y * exp(-x)), FAR),
    "sigmoid's complement": (1 - 1 / (1 + exp(-x)), FAR[:6]),
    "sigmoid's slope": (exp(-x) / (1 + exp(-x)) ** 2, FAR[:5]),
    "cross-entropy": (-y * log(1 / (1 + exp(-x))) - (3 - y) * log(1 - 1 / (1 + exp(-x))), [[-60, 2], [60, 2], [1, 2]]),
    "Richards": ((1 + exp(x)) ** (-1 / y), FAR),
    "tanh from exponentials": ((exp(2 * x) - 1) / (exp(2 * x) + 1), FAR[:5]),
    "tanh from both exponentials": ((exp(x) - exp(-x)) / (exp(x) + exp(-x)), [[-800, 2], [800, 2], [1e-3, 2], [2, 2]]),
    "tanh": (tanh(x), FAR),
    "tanh's complement": (1 - tanh(x), FAR[:5]),
    "log-sum-exp": (log(exp(x) + exp(y)), [[1000, 1001], [-1000, -1030], [5, 5]]),
    "log-sum-exp of three": (log(2 * exp(x) + exp(y) + exp(-x * y / 1000) + 1), [[1000, 1020], [-40, -45], [0, 0]]),
    "mixture": (log(y * exp(-(x**2)) + (1 - y) * exp(-((x - 1) ** 2))), [[50, 0.3], [0.5, 0.3]]),
    "softmax": (exp(x) / (exp(x) + exp(y)), [[1000, 1001], [1030, 1000], [-1000, -970]]),
    "log-cosh": (log(cosh(x)), FAR),
    "log-cosh, scaled": (log(2 * cosh(-3 * x * y)) / 3, FAR),
    "log-cosh from exponentials": (log((exp(x) + exp(-x)) / 2), FAR),
    "sech squared": (1 / cosh(x) ** 2, FAR),
    "inverse softplus": (log(exp(x) - 1), [[800, 2], [35, 2], [1e-9, 2]]),
    "log-sinh": (log(sp.sinh(x)), [[800, 2], [1e-9, 2]]),
    "log-gamma": (log(sp.gamma(x)), [[800, 2]]),
    "Planck": (x**3 / (exp(x) - 1), [[800, 2], [1e-9, 2], [3, 2]]),
    "expm1": (y * (1 - exp(-3 * x)), NEAR),
    "expm1, multiplied out": (y * exp(x) - y, NEAR),
    "expm1, scaled": (5 - 5 * exp(x * y), NEAR),
    "power minus one": (2**x - 1, NEAR),
    "log1p": (log(1 - x * y / 2), NEAR),
    "log1p, scaled": (log(2 + 2 * x) - log(2), NEAR[2:]),
    "one minus cos": (1 - cos(x), NEAR),
    "pseudo-Huber": (sqrt(4 + x**2) - 2, NEAR + FAR),
    "normal tail": (1 + sp.erf(x), [[-9, 2], [1, 2]]),
    "sinc": (sp.sinc(3 * x), [[0, 2], *NEAR]),
    "sin over x": (sin(sp.pi * x * y) / (sp.pi * x), [[1e-30, 2], *NEAR]),
    "sin over x, squared": (sin(x) ** 2 / x**2, NEAR),
    "sin over x, shifted": (sin(2 * x - 2) / (x - 1), [[1 + 1e-9, 2], [3, 2]]),
    "x over sinh": (x / sp.sinh(x), [*NEAR, [800, 2]]),
    "expm1 over x": ((1 - exp(-x * y)) / x, NEAR),
    "log1p over x": (log(1 + x) / x, NEAR),
    "versine over x squared": ((1 - cos(x)) / x**2, NEAR),
    "asin near its ends": (sp.asin(x), [[1 - 1e-12, 2], [1e-12, 2]]),
}


@both_backends
@pytest.mark.parametrize("name", DELICATE)
def test_forms_that_overflow_or_cancel(backend, name):
    expr, points = DELICATE[name]
    check(expr, points, "numpy" if name == "log-gamma" else backend)


@both_backends
def test_removable_singularities_have_their_limits(backend):
    model = nq.compile(nq.Problem(sin(x) / x + (exp(y) - 1) / y), backend=backend)
    assert_derivatives(model, [0, 0], (2, [0, 1 / 2], [[-1 / 3, 0], [0, 1 / 3]]))


@both_backends
@pytest.mark.parametrize("form", ["x*t^y", "exp(-(t/x)^y) - 1", "sqrt(x*y*t)", "1/(1 + (x/t)^y)", "t^y/(x^y + t^y)"])
def test_a_power_of_a_datum_that_is_zero(backend, form):
    model = nq.compile(nq.Problem(form, ["x", "y"], parameters={"t": 0}), backend=backend)
    assert_derivatives(model, [2, 0.5], (0, [0, 0], np.zeros((2, 2))))


KINKED = {
    "abs": Abs(x - 2) * y**2 + Abs(x * y) ** 3,
    "max and min": sp.Max(0, x - 1) ** 2 + sp.Min(x, y, 7) * y,
    "step and sign": sp.Heaviside(y) * x**3 + sp.sign(x) * y**2,
    "mod": sp.Mod(x, 3) ** 2 + sp.Mod(7 * x, y) ** 2 + sp.Mod(x, -0.7) * y + sp.ceiling(y) * y**2,
    "atan2": sp.atan2(y, x) ** 2,
    "real cube root": sp.real_root(x, 3) * y,
    "unused branch undefined": Piecewise((sqrt(x) * log(x * y**2), x > 1), (x**3, True)) * y,
    "nested branches": sin(Piecewise((Piecewise((log(y), y > 0), (sqrt(-y * x), True)), x > 0), (x * y, True))),
    "shared by a used and an unused branch": sqrt(x**2 + y**2)
    * Piecewise((log(x * sqrt(x**2 + y**2)), x > 0), (2, True)),
    "exclusive or": Piecewise((x**3, sp.Xor(x > 0, y > 0)), (x * y, True)),
}


@both_backends
@pytest.mark.parametrize("name", KINKED)
def test_non_smooth_functions_away_from_their_kinks(backend, name):
    reference = Piecewise((x**3, x * y < 0), (x * y, True)) if name == "exclusive or" else None
    check(KINKED[name], [[-1.25, 2.6], [2.3, -0.55], [1.5, 0.4]], backend, reference)


@both_backends
def test_at_a_kink_one_side_counts(backend):
    model = nq.compile(nq.Problem(Abs(x) + Abs(y) ** 2 + sp.floor(x) + sp.Heaviside(y)), backend=backend)
    assert_derivatives(model, [0, 0], (0.5, [1, 0], [[0, 0], [0, 2]]))


@both_backends
def test_a_dead_zone_hides_what_is_undefined_inside_it(backend):
    model = nq.compile(nq.Problem(sp.Max(0, sqrt(x**2 + y**2) + sqrt(x**2 + (y - 1) ** 2) - 5) ** 2), backend=backend)
    assert_derivatives(model, [0, 0], (0, [0, 0], np.zeros((2, 2))))


@both_backends
@pytest.mark.parametrize(
    "expr", [sp.Max(log(x), y), sp.Min(y, log(x)), sp.sign(log(x)) + y, Piecewise((y, x > 0))], ids=str
)
def test_nan_is_never_hidden(backend, expr):
    assert math.isnan(nq.compile(nq.Problem(expr, [x, y]), backend=backend).value([-1, 1]))


@both_backends
@pytest.mark.parametrize(
    "expr",
    [
        Abs(x + I * y) ** 3,
        sp.re(exp(I * x * y) / (2 + I * x)) + sp.im(sin(x + I * y)) + sp.arg(x + I * y),
        (exp(I * x) + exp(-I * x)) * y,
        (x + I * y) * (x - I * y),
        1 / (x + I) + 1 / (x - I) + sp.re((x + I * y) ** 1.5),
        Abs(sp.Sum(exp(I * x * z) * y**z, (z, 0, 7))) ** 2,
    ],
    ids=str,
)
def test_real_quantities_written_with_i(backend, expr):
    check(expr, [[0.7, -0.4]], backend, expr.doit())


class Huber(sp.Function):
    def doit(self, **hints):
        return Piecewise((self.args[0] ** 2, Abs(self.args[0]) < 1), (2 * Abs(self.args[0]) - 1, True))


class Swish(sp.Function):
    def _eval_rewrite_as_exp(self, u, **hints):
        return u / (1 + exp(-Huber(u)))


class Bump(sp.Function):
    def _eval_rewrite(self, rule, args, **hints):
        return exp(-(args[0] ** 2)) if rule == exp else None


@both_backends
def test_users_functions_expand(backend):
    reference = (x * y / (1 + exp(-Huber(x * y).doit()))) + exp(-(y**2))
    check(Swish(x * y) + Bump(y), [[0.5, 1], [2, 1]], backend, reference)


@both_backends
def test_unevaluated_derivatives(backend):
    expr = (
        sp.Derivative(sin(x * y) * Abs(x), x, 2)
        + sp.Subs(sp.Derivative(exp(z**2), z), z, x * y)
        + Abs(y).diff(y) * x**2
    )
    check(expr, [[0.5, 1.5]], backend, (sin(x * y) * x).diff(x, 2) + 2 * x * y * exp(x**2 * y**2) + x**2)


@pytest.mark.parametrize(
    ("expr", "words"),
    [
        (sp.Function("drag")(x), "drag"),
        (sp.Function("sin")(x), "sin is undefined"),
        (type("Opaque", (sp.Function,), {})(x), "Opaque"),
        (sp.besselj(x, 2), "besselj"),
        (sp.zeta(x), "zeta"),
        (sp.mathieus(1, 2, x), "mathieus"),
        (sp.Integral(exp(-(y**2)), (y, 0, x)), "Integral"),
        (exp(I * x), "complex"),
        (10**400 * x, "too large"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_done_is_refused_by_name(expr, words):
    with pytest.raises(nq.ProblemError, match=words):
        nq.compile(nq.Problem(expr, [x]))


def test_c_refuses_what_libm_lacks_and_auto_takes_numpy():
    problem = nq.Problem(sp.gamma(x))
    with pytest.raises(nq.ProblemError, match=r"gamma\(x\)"):
        nq.compile(problem, backend="c")
    assert nq.compile(problem).backend == "numpy"


@pytest.mark.parametrize("backend", ["c", "numpy", "lambdify"])
def test_constants_keep_every_bit(backend):
    constants = [0.1 + 0.2, 5e-324, 1.7976931348623157e308, sp.EulerGamma, sp.factorial(25), sqrt(10**30 + 1) - 10**15]
    for constant in constants[: 5 if backend == "lambdify" else None]:
        assert nq.compile(nq.Problem(Piecewise((constant, True)) * x), backend=backend).value([1]) == float(
            sp.N(constant, 40)
        )
    assert nq.compile(nq.Problem(x / 49), backend=backend).value([49]) == pytest.approx(
        1, abs=2e-16 * (backend == "lambdify")
    )


@both_backends
def test_five_thousand_terms(backend):
    t = np.linspace(0.1, 3, 5000)
    model = nq.compile(nq.Problem(sp.Add(*[cos(float(c) * x) for c in t])), backend=backend)
    assert_derivatives(model, [1], (np.cos(t).sum(), [-(t * np.sin(t)).sum()], [[-(t * t * np.cos(t)).sum()]]), 1e-9)


@both_backends
def test_a_deep_recurrence_shares_its_subexpressions(backend):
    expr, value, slope = x, 0.3, 1.0
    for _ in range(1200):  # deeper than Python's stack, and 2**1200 nodes as a tree
        expr = sp.Basic.__new__(sp.Add, expr, sp.Basic.__new__(sp.Mul, sp.Float(0.001), sp.Basic.__new__(cos, expr)))
        value, slope = value + 0.001 * math.cos(value), slope * (1 - 0.001 * math.sin(value))
    got = nq.compile(nq.Problem(expr, [x]), backend=backend).derivatives([0.3])
    assert (got[0], got[1][0]) == pytest.approx((value, slope))
