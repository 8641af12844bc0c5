"""Every function, and every form that overflows or cancels, against high-precision differences."""

import functools
import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import assert_derivatives, by_differences, i, x, y, z
from sympy import Abs, I, Piecewise, Sum, cos, cosh, exp, log, sin, sqrt, tanh

import newq_gen as nq

both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])
every_route = pytest.mark.parametrize("route", ["numpy", "c", ".py", ".c"])


def check(expr, points, backend="auto", reference=None, rtol=1e-10):
    symbols = [x, y, z][: len(points[0])]
    model = nq.compile(nq.Problem(expr, symbols), backend=backend)
    for point in points:
        assert_derivatives(model, point, by_differences(expr if reference is None else reference, symbols, point), rtol)


def check_table_entry(batches, table, name, route):
    """Alone on NumPy, and on the other routes as a branch of the whole table, which is built once."""
    expr, points, *reference = table[name]
    if route == "numpy":
        model = nq.compile(nq.Problem(expr, [x, y]), backend=route)
    else:
        model = batches(tuple(entry[0] for entry in table.values()), route)[expr]
    for point in points:
        assert_derivatives(model, point, right_answer(*reference or [expr], *point))


@functools.cache
def right_answer(expr, *point):
    return by_differences(expr, [x, y], point)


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
    *(sp.hyper([], [third], x), sp.hyper([half], [third], x), sp.hyper([half, 2], [third], x)),
    *(sp.betainc(2, third, 0, x), sp.uppergamma(-third, x), sp.expint(third, x), sp.polygamma(6, x)),
]


@pytest.mark.parametrize("expr", SPECIAL, ids=str)
def test_special_functions(expr):
    check(expr * y, [[0.7, 0.4]], "numpy", expr.rewrite(sp.gamma) * y if expr.func is sp.catalan else None, rtol=1e-9)


@pytest.mark.parametrize("order", [2, -1, half])
@pytest.mark.parametrize(("spherical", "cylindrical"), [(sp.jn, sp.besselj), (sp.yn, sp.bessely)])
def test_spherical_bessel_functions(spherical, cylindrical, order):
    check(spherical(order, x), [[1.3]], "numpy", sqrt(sp.pi / 2 / x) * cylindrical(order + half, x))


@both_backends
def test_gamma_and_zeta_on_both_sides_of_their_poles(backend):
    points = [[-20.3, -7.7], [-0.5, -0.51], [1e-3, -0.49], [1.46, 1.001], [25, 30]]
    check(sp.loggamma(x + 21) * sp.digamma(x) + sp.gamma(x) + sp.zeta(y), points, backend)


@pytest.mark.parametrize(
    ("function", "reference"),
    [(sp.gamma, mpmath.gamma), (sp.digamma, mpmath.digamma), (sp.zeta, mpmath.zeta), (sp.sinc, mpmath.sinc)],
)
def test_functions_of_a_complex_variable(function, reference):
    model = nq.compile(nq.Problem.roots(function(z)), backend="numpy")
    for point in 0.3 + 0.2j, -3.4 + 1e-3j, 0.5 + 120j, -7 + 30j:
        g, slope = (complex(mpmath.diff(reference, point, order)) for order in (0, 1))
        gradient = 2 * g * slope.conjugate()
        assert model.value(point) == pytest.approx(abs(g) ** 2, rel=1e-11, abs=0)
        assert complex(*model.gradient(point)) == pytest.approx(gradient, rel=1e-11, abs=0)


def test_zeta_is_nan_past_its_stated_range():
    assert math.isnan(nq.compile(nq.Problem.roots(sp.zeta(z)), backend="numpy").value(0.5 + 131j))


def test_whole_arguments_are_no_poles_of_reciprocal_gamma_or_binomials():
    model = nq.compile(nq.Problem(1 / sp.gamma(x) + sp.binomial(y, 3)), backend="numpy")
    assert_derivatives(model, [0, 1], (0, [1, -1 / 6], [[2 * np.euler_gamma, 0], [0, 0]]))


@pytest.mark.parametrize("order", [1, -2])
def test_associated_legendre_functions_have_sympys_sign(order):
    check(
        Sum(sp.assoc_legendre(i, order, x), (i, 2, 8)),
        [[0.3]],
        "numpy",
        sum(sp.assoc_legendre(n, order, x) for n in range(2, 9)),
    )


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
    "ratio of gammas": (sp.gamma(x) / sp.gamma(x + y), [[300, 2], [3, 2]]),
    "Poisson": (y**x * exp(-y) / sp.factorial(x), [[300, 290], [3, 2]]),
    "log-binomial": (log(sp.binomial(x, y)), [[2000, 1000], [5.5, 2]]),
    "probit": (log(sp.erfc(x) / 2), [[30, 2], [3, 2]]),
    "scaled erfc": (exp(x**2) * sp.erfc(x), [[30, 2], [3, 2]]),
    "Gompertz": (y * exp(-exp(x)), FAR[:6]),
    "softplus less its argument": (log(1 + exp(x)) - x, FAR),
    "log of one minus exp": (log(1 - exp(-x)), [[1e-12, 2], [35, 2], [1, 2]]),
    "log-sech": (log(sp.sech(x)), FAR),
    "log of a choice": (log(1 + Piecewise((exp(x), y > 0), (x**2, True))), [*FAR, [3, -1]]),
    "log-sum-exp over a Sum": (log(Sum(exp(x + i * y), (i, 1, 9))), [[1000, 0.1], [-1000, -0.3]]),
    "log-sum-exp with a weight of zero": (log(Sum(i * exp(x * i + y * i**2), (i, 0, 9))), [[-900, 100]]),
    "log-sum-exp of unlike terms": (log(sum(exp(x + y**n) for n in range(30))), [[1000, 0.9], [-1000, 0.9]]),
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
    "log of a ratio near one": (log((1 + x) / (1 - x)), NEAR),
    "log-cos": (log(cos(x)), NEAR),
    "LINEX": (exp(x) - 1 - x, NEAR),
    "Langevin": (sp.coth(x) - 1 / x, [*NEAR, [800, 2]]),
    "Dirichlet kernel": (sin(5 * x) / sin(x), NEAR),
    "form factor of a sphere": ((sin(x * y) - x * y * cos(x * y)) / (x * y) ** 3, NEAR),
    "Box-Cox": ((y**x - 1) / x, NEAR),
    "annuity": ((1 - (1 + x) ** -30) / x, NEAR),
    "gating rate": ((x + 40) / (1 - exp(-(x + 40) / 10)), [[-40 + 1e-9, 2], [-1e4, 2], [1e4, 2], [-38, 2]]),
    "a narrow bump beside a cancellation": (x - sin(x) + x**3 * exp(-4000 * (x - 0.09) ** 2), NEAR),
    "asin near its ends": (sp.asin(x), [[1 - 1e-12, 2], [1e-12, 2]]),
}


@every_route
@pytest.mark.parametrize("name", DELICATE)
def test_forms_that_overflow_or_cancel(batches, name, route):
    check_table_entry(batches, DELICATE, name, route)


# At the origin: the formula, and a polynomial that has its value and derivatives there.
REMOVABLE = {
    "quotients": (sin(x) / x + (exp(y) - 1) / y, 2 - x**2 / 6 + y / 2 + y**2 / 6),
    "two at once": (sin(x) * sin(2 * y) / (x * y), 2 - x**2 / 3 - 4 * y**2 / 3),
    "poles that cancel": (sp.coth(x) - 1 / x + y * sp.coth(y), x / 3 + 1 + y**2 / 3),
    "radial sinc": (sp.sinc(sqrt(x**2 + y**2)), 1 - (x**2 + y**2) / 6),
    "patched by hand": (Piecewise((1, sp.Eq(x, 0)), (sin(x) / x, True)), 1 - x**2 / 6),
    "a derivative": (sp.Derivative(sp.sinc(x), x), -x / 3),
    "in a Sum": (Sum(sin(i * x) / x, (i, 0, 7)), 28 - 784 * x**2 / 6),
}


@every_route
@pytest.mark.parametrize("name", REMOVABLE)
def test_removable_singularities_have_their_limits(batches, name, route):
    table = {key: (formula, [[0, 0]], polynomial) for key, (formula, polynomial) in REMOVABLE.items()}
    check_table_entry(batches, table, name, route)


@both_backends
def test_powers_of_a_datum_that_is_zero(backend):
    forms = "x*t^y + exp(-(t/x)^y) + sqrt(x*y*t) + 1/(1 + (x/t)^y) + t^y/(x^y + t^y) + (t^y - 1)"
    model = nq.compile(nq.Problem(forms, ["x", "y"], parameters={"t": 0}), backend=backend)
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


@every_route
@pytest.mark.parametrize("name", KINKED)
def test_non_smooth_functions_away_from_their_kinks(batches, name, route):
    table = {key: (formula, [[-1.25, 2.6], [2.3, -0.55], [1.5, 0.4]]) for key, formula in KINKED.items()}
    table["exclusive or"] += (Piecewise((x**3, x * y < 0), (x * y, True)),)
    check_table_entry(batches, table, name, route)


@both_backends
def test_mod_is_exact(backend):
    model = nq.compile(nq.Problem(sp.Mod(x, y)), backend=backend)
    assert [model.value(point) for point in ([1e18, 7], [1, 0.1], [5, -3])] == [1, 1 % 0.1, -1]


@both_backends
def test_at_a_kink_one_side_counts(backend):
    model = nq.compile(nq.Problem(Abs(x) + Abs(y) ** 2 + sp.floor(x) + sp.Heaviside(y)), backend=backend)
    assert_derivatives(model, [0, 0], (0.5, [1, 0], [[0, 0], [0, 2]]))


AT_KINKS = {
    sp.Max(x, 2 * y): (0, [[1, 0], [0, 2]]),
    sp.sign(x): (0, [[0, 0]]),
    sp.Heaviside(x, 1): (1, [[0, 0]]),
    sp.ceiling(x): (0, [[0, 0]]),
    sp.Mod(x + 6, y + 3): (0, [[1, -2]]),
    Piecewise((x + 1, x <= 0), (y, True)): (1, [[1, 0]]),
}


@both_backends
@pytest.mark.parametrize("expr", AT_KINKS, ids=str)
def test_values_at_kinks_are_as_documented(batches, backend, expr):
    value, gradient, _ = batches(tuple(AT_KINKS), backend)[expr].derivatives([0, 0])
    assert value == AT_KINKS[expr][0] and gradient.tolist() in AT_KINKS[expr][1]


@both_backends
def test_a_dead_zone_hides_what_is_undefined_inside_it(backend):
    model = nq.compile(nq.Problem(sp.Max(0, sqrt(x**2 + y**2) + sqrt(x**2 + (y - 1) ** 2) - 5) ** 2), backend=backend)
    assert_derivatives(model, [0, 0], (0, [0, 0], np.zeros((2, 2))))


UNDEFINED = (sp.Max(log(x), y), sp.Min(y, log(x)), sp.sign(log(x)) + y, Piecewise((y, x > 0)), log(exp(x) - y))


@both_backends
@pytest.mark.parametrize("expr", UNDEFINED, ids=str)
def test_nan_is_never_hidden(batches, backend, expr):
    assert math.isnan(batches(UNDEFINED, backend)[expr].derivatives([-1, 1])[0])


WITH_I = {
    str(expr): (expr, [[0.7, -0.4]], expr.doit())
    for expr in [
        Abs(x + I * y) ** 3,
        sp.re(exp(I * x * y) / (2 + I * x), evaluate=False) + sp.arg(x + I * y),
        sp.im(sin(x + I * y) * sp.sech(x + I * y), evaluate=False),
        (exp(I * x) + exp(-I * x)) * y,
        (x + I * y) * (x - I * y),
        1 / (x + I) + 1 / (x - I) + sp.re((x + I * y) ** 1.5, evaluate=False),
        Abs(Sum(exp(I * x * i) * y**i, (i, 0, 7)), evaluate=False) ** 2,
    ]
}


@every_route
@pytest.mark.parametrize("name", WITH_I)
def test_real_quantities_written_with_i(batches, name, route):
    check_table_entry(batches, WITH_I, name, route)


@pytest.mark.parametrize(
    "inner", [exp(-((x + I * y) ** 2)) * sp.erfc(y - I * x), sp.gamma(x + I * y), sp.besselj(1, x + I * y)], ids=str
)
def test_special_functions_of_a_complex_argument(inner):
    check(sp.re(inner, evaluate=False), [[0.7, 0.4]], "numpy", inner)


class Huber(sp.Function):
    def doit(self, **hints):
        return Piecewise((self.args[0] ** 2, Abs(self.args[0]) < 1), (2 * Abs(self.args[0]) - 1, True))


class Swish(sp.Function):
    def _eval_rewrite_as_exp(self, u, **hints):
        return u / (1 + exp(-Huber(u)))


class Broken(sp.Function):
    def doit(self, **hints):
        raise RuntimeError("a bug of the user's")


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
        (sp.zeta(x, 3), "zeta"),
        (sp.polygamma(half, x), "polygamma"),
        (sp.polylog(-1000, x), "polylog"),
        (Broken(x), "Broken.*a bug of the user's"),
        (sp.Limit(sin(x * y) / y, y, 0), "Limit"),
        (x + I * sp.Max(x - 10, 0), "complex"),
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
    problem = nq.Problem(sp.Ei(x))
    with pytest.raises(nq.ProblemError, match=r"Ei\(x\)"):
        nq.compile(problem, backend="c")
    assert nq.compile(problem).backend == "numpy"


CONSTANTS = [0.1 + 0.2, 5e-324, 1.7976931348623157e308, sp.EulerGamma, sp.factorial(25), sqrt(10**30 + 1) - 10**15]


@every_route
def test_constants_keep_every_bit(batches, route):
    batch = batches((*(constant * x for constant in CONSTANTS), x / 49), route)
    for constant in CONSTANTS:
        assert batch[constant * x].derivatives([1, 0])[0] == float(sp.N(constant, 40))
    assert batch[x / 49].derivatives([49, 0])[0] == 1


@pytest.mark.parametrize(
    ("expr", "point", "value"),
    [
        (x ** (2**53 + 1), -1, -1),
        (exp(x) / 10**400, 1000, 1.970071114017047e34),
        (x * sp.CRootOf(z**2 - 2, 1, radicals=False), 1, math.sqrt(2)),
        (sp.Add(*(x / n for n in range(1, 1000)), evaluate=False), 1, math.fsum(1 / n for n in range(1, 1000))),
    ],
    ids=["odd power", "tiny factor", "algebraic number", "long denominator"],
)
def test_exact_numbers_beyond_floats(expr, point, value):
    assert nq.compile(nq.Problem(expr), backend="numpy").value([point]) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize(
    ("constant", "value"),
    [("floor(" * 40 + "pi" + ")" * 40, 3), ("1 - cos(" * 14 + "0" + ")" * 14, 0), ("trigamma(10^9)", 1.0000000005e-9)],
    ids=["floor", "cos", "trigamma"],
)
def test_constants_on_which_sympy_would_never_finish(constant, value):
    assert nq.compile(nq.Problem(f"x*({constant})"), backend="numpy").value([1]) == pytest.approx(value, 1e-14, 0)


def unevaluated(function, *args):
    """Far quicker than sympy's own constructors."""
    return sp.Basic.__new__(function, *map(sp.sympify, args))


@both_backends
def test_thousands_of_terms(backend):
    t = np.linspace(0.1, 3, 3000)
    terms = (unevaluated(cos, unevaluated(sp.Mul, float(c), x)) for c in t)
    model = nq.compile(nq.Problem(unevaluated(sp.Add, *terms)), backend=backend)
    assert_derivatives(model, [1], (np.cos(t).sum(), [-(t * np.sin(t)).sum()], [[-(t * t * np.cos(t)).sum()]]), 1e-9)


@pytest.mark.parametrize(("backend", "steps"), [("c", 100), ("numpy", 1200)])
def test_a_deep_recurrence_shares_its_subexpressions(backend, steps):
    expr, value, slope = x, 0.3, 1.0
    for _ in range(steps):  # 2**steps nodes as a tree, and for NumPy deeper than Python's stack
        expr = unevaluated(sp.Add, expr, unevaluated(sp.Mul, 0.001, unevaluated(cos, expr)))
        value, slope = value + 0.001 * math.cos(value), slope * (1 - 0.001 * math.sin(value))
    got = nq.compile(nq.Problem(expr, [x]), backend=backend).derivatives([0.3])
    assert (got[0], got[1][0]) == pytest.approx((value, slope))
