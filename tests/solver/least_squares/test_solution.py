"""A solution of equations rests on evidence, and what people bring from all ones is solved."""

import numpy as np
import pytest
from scipy import optimize

import newq_gen as nq

many_starts = pytest.mark.parametrize(("backend", "count"), [("c", 60), ("numpy", 2)])


def ends(equations, backend, count, spread=5):
    model = nq.compile(nq.Problem.equations(equations.split(";")), backend)
    size = sum(name in equations.replace("exp", "") for name in "xyz")
    return [
        model.solve(start) for start in (np.ones(size), *np.random.default_rng(0).uniform(0, spread, (count, size)))
    ]


@many_starts
@pytest.mark.parametrize(
    "equations",
    [
        "sqrt(x^2 + 1) = x",
        "sqrt(x + 1) = sqrt(x)",
        "log(x + 1) = log(x)",
        "x^4/(16 + x^4) = 1",
        "(x + 1)/x = 1",
        "cosh(x) = sinh(x)",
        "log(1 + exp(x)) = x",
        "erf(x) = 1",
        "y = sqrt(x^2 + 1); y = x",
        "y = tanh(x); y = 1",
        "y = exp(-x); y*(x^2 + 1) = 0",
        "x/(1 + x) = y; y + z^2 = 1; z = 0",
    ],
)
def test_sides_that_only_approach_each_other_have_no_solution(equations, backend, count):
    assert not [(end.status, end.x) for end in ends(equations, backend, count) if end.success]


@many_starts
@pytest.mark.parametrize("equations", ["sin(x^8) + 1.5 = 0", "cos(exp(x)) = 2", "sin(x^9) + cos(y^9) = 3; x = y"])
def test_a_residual_that_is_all_rounding_is_no_solution(equations, backend, count):
    assert not [(end.status, end.x) for end in ends(equations, backend, count, spread=200) if end.success]


@many_starts
@pytest.mark.parametrize(
    ("equations", "roots"),
    [
        ("exp(1e-20*x) = x^1e-19", [1.1183255915896297, 35.771520639572984]),
        ("1e20 + x^2 = 1e20 + 2*x + 3", [-1, 3]),
        ("cos(1e-10*x) = exp(-1e-20*x)", [0, 2]),
        ("exp(-x/6) = y; 1.5 - 1.5*(1 - exp(-x/6))^7 - x*exp(-x/6) = 0", [2.14368078402645]),
    ],
)
def test_sides_that_round_to_the_same_number_make_no_root(equations, roots, backend, count):
    for end in ends(equations, backend, count, spread=60):
        nearest = min(roots, key=lambda root: abs(end.x[0] - root))
        assert not end.success or end.x[0] == pytest.approx(nearest, rel=1e-3, abs=1e-9), end.x


@pytest.mark.parametrize(("backend", "count"), [("c", 100), ("numpy", 2)])
@pytest.mark.parametrize("laws", ["k1 = H*B/A; k2 = H*C/B; k3 = OH*M/N", "k1*A = H*B; k2*B = H*C; k3*N = OH*M"])
def test_a_chemical_equilibrium_from_all_ones(laws, backend, count):
    """A diprotic acid with a base. The one positive solution comes from bisecting the balance of charge in log H."""
    balances = ["1e-14 = H*OH", "M + H = OH + B + 2*C", "acid = A + B + C", "base = N + M"]
    names, constants = ["H", "A", "B", "C", "N", "M", "OH"], ["k1", "k2", "k3", "acid", "base"]
    options = {"bounds": dict.fromkeys(names, (0, None)), "parameters": dict.fromkeys(constants, 1)}
    model = nq.compile(
        nq.Problem.equations(laws.split(";") + balances, start=dict.fromkeys(names, 1), **options), backend
    )

    def charge(log_h, k1, k2, k3, acid, base):
        h = np.exp(log_h)
        whole = acid / (1 + k1 / h + k1 * k2 / h**2)
        return base / (1 + 1e-14 / h / k3) + h - 1e-14 / h - whole * k1 / h - 2 * whole * k1 * k2 / h**2

    for values in 10 ** np.random.default_rng(1).uniform([-11, -13, -8, -5, -5], [-1, -5, 0, 0, 0], (count, 5)):
        result = model.solve(parameters=dict(zip(constants, values, strict=True)))
        assert result.status == "minimum"
        assert result.x[0] == pytest.approx(
            np.exp(optimize.brentq(charge, -40, 2, tuple(values), 1e-13)), rel=1e-8, abs=0
        )


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_a_solution_on_a_bound_is_reached(backend):
    problem = nq.Problem.equations(["x + y = 3", "x*y = 2"], start=[1.2, 5], bounds={"x": (1, 1.4)})
    result = nq.minimize(problem, backend=backend)
    assert result.success and result.x == pytest.approx([1, 2], rel=1e-15)
