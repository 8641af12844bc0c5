"""Functions of time and units, as sympy.physics makes them."""

import pickle
import runpy

import numpy as np
import pytest
import sympy as sp
from sympy.physics import mechanics
from sympy.physics import units as u

import newq_gen as nq
from newq_gen.problem.units import in_si

x, y, a, t = sp.symbols("x y a t")
q, p = mechanics.dynamicsymbols("q p")
dq, ddq = q.diff(t), q.diff(t, 2)


def solved(problem, **options):
    result = nq.minimize(problem, backend="numpy", **options)
    assert result.success
    return result.values


def test_lagranges_equations_go_straight_in():
    """A bead on a hoop that spins: at rest, cos q = g/(r w^2)."""
    g, r, w = sp.symbols("g r w")
    method = mechanics.LagrangesMethod(r**2 * (dq**2 + w**2 * sp.sin(q) ** 2) / 2 + g * r * sp.cos(q), [q])
    values = {g: 9.81, r: 0.5, w: 8}
    at_rest = nq.Problem.equations(
        method.form_lagranges_equations(), method.q, start=[1], parameters=values | {dq: 0, ddq: 0}
    )
    assert solved(at_rest) == pytest.approx({"q": np.arccos(9.81 / 32)})
    moving = nq.Problem.equations(method.eom, start={ddq: 0}, parameters=values | {q: 1})
    assert solved(moving, parameters={q: np.pi / 2}) == pytest.approx({"q''": -9.81 / 0.5})


@pytest.mark.parametrize("backend", ["numpy", "c", "lambdify"])
def test_a_function_and_its_derivatives_are_independent_symbols(backend):
    problem = nq.Problem((q - 1) ** 2 + (dq - 2) ** 2 + (ddq - p) ** 2, parameters={p: 3}, bounds={dq: (None, 1.5)})
    model = pickle.loads(pickle.dumps(nq.compile(problem, backend)))
    result = model.solve({q: 0, dq: 0, "q''": 0}, parameters={p: 4})
    assert result.values == pytest.approx({"q": 1, "q'": 1.5, "q''": 4})


def test_a_generated_module_takes_them_as_keys(tmp_path):
    path = nq.generate(nq.Problem((dq - ddq) ** 2, dq, parameters={ddq: 1}), tmp_path / "rate.py")
    assert runpy.run_path(path)["solve"]({dq: 0}, parameters={ddq: 5}).values == pytest.approx({"q'": 5})


def test_an_unevaluated_derivative_follows_the_chain_rule():
    momentum = sp.Derivative(q**2 * dq**2 / 2, dq)
    model = nq.compile(nq.Problem(sp.Derivative(momentum, t) + sp.Derivative(t * q, t), parameters={t: 7}), "numpy")
    assert model.value({q: 2, dq: 3, ddq: 5}) == (2 * 2 * 3**2 + 2**2 * 5) + (2 + 7 * 3)


def test_columns_may_be_functions_of_time():
    data = {q: [1, 2, 3], "q''": [-4, -8, -12]}
    assert solved(nq.Problem.fit(sp.Eq(ddq, -a * q), data, start={a: 1})) == pytest.approx({"a": 4})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nq.Problem(q**2 + dq**2, start={q: 1}), "no value for q': .* undefined"),
        (lambda: nq.Problem(sp.Function("f")(x) ** 2), "function f is undefined"),
        (lambda: nq.Problem(sp.Function("f")(t) + t**2), "function f is undefined"),
        (lambda: nq.Problem(sp.Function("f")(x) ** 2, start={"x": 1}), "function f is undefined"),
        (lambda: nq.Problem(q**2 + sp.Symbol("q")), "q\\(t\\) goes by the name q"),
        (lambda: nq.Problem(q**2, start={sp.Function("q")(x): 1}), "differs from the formula's function"),
        (lambda: nq.Problem(q + sp.Sum(q, (t, 0, 3)), start={q: 1}, parameters={t: 0}), "function q is undefined"),
        (lambda: nq.Problem(sp.Derivative(sp.sign(sp.Function("f")(t)), t)), "cannot work out"),
    ],
)
def test_what_is_no_symbol_is_named(build, message):
    with pytest.raises(nq.ProblemError, match=message):
        nq.compile(build(), "numpy")


@pytest.mark.parametrize(
    ("left", "right", "expected"),
    [
        (x * u.m, 3 * u.km, 3000),
        (x * u.km / u.hour, 10 * u.m / u.s, 36),
        (x * u.gram * u.speed_of_light**2, 1 * u.joule, 1000 / 299792458**2),
        (sp.sin(x * u.degree), sp.S.Half, 30),
        (sp.sqrt(x * u.cm**2 + (3 * u.cm) ** 2), 50 * u.mm, 16),
        (sp.exp(-x * u.minute / u.hour), sp.exp(-2), 120),
        (sp.Piecewise((x * u.N, x * u.m > 5 * u.cm), (0, True)), 2 * u.kg * u.m / u.s**2, 2),
        (sp.Max(x * u.volt, 0), 2 * u.ohm * 3 * u.ampere, 6),
    ],
)
def test_units_are_converted(left, right, expected):
    problem = nq.Problem.equations(sp.Eq(left, right, evaluate=False), start={x: 1})
    assert solved(problem)["x"] == pytest.approx(expected, rel=1e-12, abs=0)


def test_every_unit_has_the_number_that_sympy_gives_it():
    base = [u.kg, u.m, u.s, u.A, u.K, u.mol, u.cd]
    units = {unit for unit in vars(u).values() if isinstance(unit, u.Quantity)}
    expected = {unit: u.convert_to(unit, base).subs(dict.fromkeys(base, 1)) for unit in units}
    expected = {unit: float(number) for unit, number in expected.items() if not number.has(u.Quantity)}
    assert len(expected) > 80
    assert [float(number) for number in in_si(list(expected), False)] == pytest.approx(
        list(expected.values()), abs=0, rel=1e-12
    )


@pytest.mark.parametrize("offset", [0, 3 * u.km])
def test_sigma_has_the_unit_of_the_response(offset):
    data = {"t": [1, 2], "y": [3.6, 7.2]}
    problem = nq.Problem.fit(
        sp.Eq(y * u.km - offset, a * u.m / u.s * t * u.hour - offset), data, start={a: 0}, sigma=3.6
    )
    result = nq.minimize(problem)
    assert (result.values["a"], result.errors["a"]) == pytest.approx((1, 5**-0.5))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nq.Problem((x - 3 * u.km) ** 2), "units do not agree.* length"),
        (lambda: nq.Problem.equations(sp.Eq(x * u.m, 3 * u.s)), "both length and time"),
        (lambda: nq.Problem(sp.cosh(x * u.m)), "units do not agree: cosh takes pure numbers"),
        (lambda: nq.Problem.fit(sp.Eq(y, a * u.m), {"y": [1]}, start={a: 1}), "units do not agree"),
        (lambda: nq.Problem.fit(sp.Eq(y * u.mm - u.m, a * u.m), {"y": [1]}, start={a: 1}), "unclear which unit"),
        (lambda: nq.Problem(x**2, start={x: 3 * u.m}), "without units"),
        (lambda: nq.Problem((x - a) ** 2, parameters={a: 30 * u.degree}), "without units"),
    ],
)
def test_units_that_cannot_be_converted_are_refused_as_units(build, message):
    with pytest.raises(nq.ProblemError, match=message):
        build()
