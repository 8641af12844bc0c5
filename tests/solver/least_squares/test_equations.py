"""Systems of equations: what counts as a solution, whatever the units."""

import functools
import math

import numpy as np
import pytest
import sympy as sp

import newq_gen as nq

pytestmark = pytest.mark.parametrize("backend", ["numpy", "c"])
x, y, z, w = sp.symbols("x y z w")
SCALES = [(1, 1), (1e12, 1e-12), (1e-30, 1e5), (1e-100, 1e-100)]


@functools.cache
def model_of(equations, backend):
    """The first equation is multiplied by the parameter p, and the others by q."""
    scaled = [f"{'q' if row else 'p'} * ({equation})" for row, equation in enumerate(equations.split(";"))]
    return nq.compile(nq.Problem.equations(scaled, parameters=dict.fromkeys("pq"[: len(scaled)], 1)), backend)


def solve(equations, start, backend, scales=(1, 1), **options):
    parameters = dict(zip("pq"[: equations.count(";") + 1], scales, strict=False))
    return model_of(equations, backend).solve(start, parameters=parameters, **options)


@pytest.mark.parametrize(
    ("equations", "start", "solution", "tolerance"),
    [
        ("x^2 + y^2 - 25; x - y - 1", [5, 1], [4, 3], 1e-14),
        ("10*(y - x^2); 1 - x", [-1.2, 1], [1, 1], 1e-14),
        ("1e4*x*y - 1; exp(-x) + exp(-y) - 1.0001", [0, 1], [1.098159329699e-5, 9.106146739867], 1e-11),
        ("x - y; x*y + x - 6", [0, 0], [2, 2], 1e-14),
        ("x + y - 0.3; x - 0.1; y - 0.2", [0, 0], [0.1, 0.2], 1e-14),
        ("atan(x - 1)", [30], [1], 1e-14),
        ("log(x) + 20", [5], [math.exp(-20)], 1e-13),
        ("exp(x) - 2", [300], [math.log(2)], 1e-14),
        ("exp(x) - 1e-100", [0], [math.log(1e-100)], 1e-14),
        ("x^2 - 1e-40", [1], [1e-20], 1e-14),
        ("x*y - 1; x - 1e24*y", [1, 1], [1e12, 1e-12], 1e-14),
        # Roots at zero
        ("sin(x)", [0.5], [0], 0),
        ("sin(x) + x*y; y^2 - 2", [0.5, 1], [0, math.sqrt(2)], 1e-14),
        ("x^2", [1], [0], 0),
        ("x^3; y^2 - 2", [1, 1], [0, math.sqrt(2)], 1e-14),
        ("x^2 + y^2", [1, 2], [0, 0], 0),
        ("sqrt(x)", [3], [0], 0),
        ("w + 10*x; y - z; (x - 2*y)^2; (w - z)^2", [3, -1, 0, 1], [0, 0, 0, 0], 0),
        # Multiple roots
        ("(x - 1)^2", [3], [1], 1e-13),
        ("(x - 1)^5; y^2 - 2", [3, 1], [1, math.sqrt(2)], 1e-13),
        ("x^2 - 0.2*x + 0.01", [1], [0.1], 1e-7),
        ("x^3 - 3.3*x^2 + 3.63*x - 1.331", [3], [1.1], 1e-4),
        ("x^2 + y^2 - 2; x + y - 2", [2, 0.5], [1, 1], 1e-7),
        # Cancellation, which leaves more rounding error than the slopes explain
        ("exp(x) - 1.000000001", [1], [math.log(1.000000001)], 1e-6),
        ("sqrt(x + 1e8) - 10000.00003; y^2 - 2 + x - x*y^2/2", [1, 1], [0.6, math.sqrt(2)], 1e-6),
        ("sqrt(x - 1)", [3], [1], 1e-14),
        ("acos(x)", [0.3], [1], 1e-14),
        ("abs(x - 0.3)", [3], [0.3], 1e-14),
    ],
)
def test_solutions_in_any_units(equations, start, solution, tolerance, backend):
    for scales in SCALES:
        result = solve(equations, start, backend, scales)
        assert result.success, (scales, result)
        np.testing.assert_allclose(result.x, solution, rtol=tolerance, err_msg=str(scales))


@pytest.mark.parametrize(
    ("equations", "start"),
    [
        ("x^2 + y^2 + 1; x - y", [2, 1]),
        ("x^2 + 1e-20", [1]),
        ("(x - 1)^2 + 1e-20", [3]),
        ("x^2 - 2*x + 1.000000000001", [3]),
        ("x - 1; x - 1.000000001", [0]),
        ("sin(x) + 1.0001", [1e6]),
        ("x^2 + 1; y^2 - 2", [1, 1]),
        ("x + y - 1; x + y - 2", [0, 0]),
    ],
)
def test_no_solution_in_any_units(equations, start, backend):
    for scales in SCALES:
        result = solve(equations, start, backend, scales)
        assert result.status == "not_a_root", (scales, result)


@pytest.mark.parametrize(
    ("equations", "start"),
    [
        ("exp(-x)", [0]),
        ("exp(-x)", [1000]),
        ("exp(x)", [1]),
        ("exp(-x^2)", [1]),
        ("x*exp(-x)", [2]),
        ("1/x", [1]),
        ("1/(1 + x^2)", [1]),
        ("tanh(x) - 1", [1]),
        ("tanh(x) - 1", [30]),
        ("1/(1 + exp(-x)) - 1", [0]),
        ("atan(x) - pi/2", [1]),
        ("exp(-x); y^2 - 2", [0, 1]),
        ("x*y - 1; y", [1, 1]),
    ],
)
def test_a_residual_that_only_fades_is_no_solution(equations, start, backend):
    for scales in SCALES[:3]:
        result = solve(equations, start, backend, scales)
        assert not result.success, (scales, result)
    assert solve(equations, start, backend).status == "diverged"


@pytest.mark.parametrize("equation", ["x + Heaviside(x - 1) - 1.6", "abs(x) + 1e-9", "floor(x) - 2.5", "1/(x - 1)"])
def test_jumps_kinks_and_poles_are_no_solutions(equation, backend):
    for start in 1 + 1e-15, 3.3:
        assert not solve(equation, start, backend).success


@pytest.mark.parametrize(
    ("equations", "start", "residuals"),
    [
        ("x^2 + y^2 + z^2 - 1; x + y + z", [1, 2, 3], lambda x: [x @ x - 1, sum(x)]),
        ("x*y - 1", [0, 0], lambda x: [x[0] * x[1] - 1]),
        ("x + y - 1; 2*x + 2*y - 2", [3, 4], lambda x: [sum(x) - 1]),
        ("Max(x - 1, 0); x - y", [0.5, 0.2], lambda x: [max(x[0] - 1, 0), x[0] - x[1]]),
    ],
)
def test_one_solution_of_many_is_flat(equations, start, residuals, backend):
    result = solve(equations, start, backend)
    assert result.status == "flat"
    np.testing.assert_allclose(residuals(result.x), 0, atol=1e-14)


def test_a_start_where_the_jacobian_vanishes(backend):
    for scales in SCALES[:3]:
        result = solve("x^2 - 4; y^2 - 2", [0, 0], backend, scales)
        np.testing.assert_allclose(abs(result.x), [2, math.sqrt(2)], rtol=1e-14)
        assert result.status == "minimum"


def test_inconsistent_equations_end_at_their_least_squares_point(backend):
    result = solve("x + y - 1; x - y; 10*x - 7", [0, 0], backend)
    expected, squares, _, _ = np.linalg.lstsq([[1, 1], [1, -1], [10, 0]], [1, 0, 7], rcond=None)
    np.testing.assert_allclose(result.x, expected, rtol=1e-12)
    assert (result.status, result.fun) == ("not_a_root", pytest.approx(squares[0]))


@pytest.mark.parametrize(
    ("bounds", "status", "expected"),
    [
        ({x: (None, 0)}, "minimum", [-3, -4]),
        ({y: (3, 3)}, "minimum", [4, 3]),
        ({x: (0, 2), y: (0, 2)}, "not_a_root", [2, 2]),
    ],
)
def test_bounds(bounds, status, expected, backend):
    start = [-1, -1] if expected[0] < 0 else [1, 1]
    problem = nq.Problem.equations([x**2 + y**2 - 25, x - y - 1], start=start, bounds=bounds)
    result = nq.minimize(problem, backend=backend)
    assert result.status == status
    np.testing.assert_allclose(result.x, expected, rtol=1e-14)


def test_weights_do_not_take_turns_for_ever(backend):
    """Watson's 31 equations in 9 unknowns. One of them, c1 = 0, gains weight without bound as it comes to hold."""
    c = sp.symbols("c1:10")
    curve = sum(coefficient * x**power for power, coefficient in enumerate(c))
    equations = [(curve.diff(x) - curve**2 - 1).subs(x, i / 29) for i in range(1, 30)] + [c[0], c[1] - c[0] ** 2 - 1]
    result = nq.minimize(nq.Problem.equations(equations, start=[0] * 9), backend=backend)
    assert (result.status, result.fun) == ("not_a_root", pytest.approx(1.39976e-6, rel=1e-5))


def test_a_boundary_value_problem(backend):
    """Bratu's equation u'' + exp(u) = 0, whose solution has u(1/2) = 0.1405392."""
    u = [0, *sp.symbols("u1:30"), 0]
    equations = [900 * (u[i - 1] - 2 * u[i] + u[i + 1]) + sp.exp(u[i]) for i in range(1, 30)]
    result = nq.minimize(nq.Problem.equations(equations, start=[0] * 29), backend=backend)
    assert result.status == "minimum"
    assert result.values["u15"] == pytest.approx(0.1405392, rel=2e-4)


@pytest.mark.parametrize("method", ["newq", "newq-backtracking", "newton", "bfgs"])
def test_other_methods_get_the_same_verdicts(method, backend):
    assert solve("x^2 + y^2 - 25; x - y - 1", [4.2, 2.9], backend, method=method).success
    assert not solve("exp(-x)", [0], backend, method=method).success
    assert solve("x^2 + y^2 + 1; x - y", [0.2, 0.1], backend, method=method).status == "not_a_root"


def test_a_limit_returns_the_best_point_with_its_derivatives(backend):
    model = model_of("10*(y - x^2); 1 - x", backend)
    result = model.solve([-1.2, 1], max_iterations=2, trace=True)
    assert (result.status, result.nit) == ("max_iterations", 2)
    assert result.fun == pytest.approx(min(step.fun for step in result.trace))
    np.testing.assert_allclose(result.hess, model.hessian(result.x))
