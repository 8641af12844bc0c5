"""The bound that a kernel gives covers its true rounding error, and is not far above it."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from support import ab_with_sums, i, lennard_jones_with_sums, x, y, z

import newq_gen as nq
from newq_gen.check.precise import precise, precise_objective
from newq_gen.engine import build_engine

both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])
v = sp.IndexedBase("v", shape=(9,))
ENERGY, ANGLES, COUPLINGS = ab_with_sums("ABBABAB")
PROBLEMS = {
    "an expanded power": nq.Problem(sp.expand((x - y) ** 8)),
    "a large constant that cancels": nq.Problem((x + 1e8) ** 2 - (y + 1e8) ** 2),
    "a quotient of differences": nq.Problem((x * y - 1) / (sp.sqrt(x**2 + 1) - x)),
    "a large argument": nq.Problem(sp.sin(1e6 * x * y) + sp.exp(30 * x * y)),
    "a choice": nq.Problem(sp.Max(x**3 - y, x * y - 1) * sp.Abs(x - y**2) ** 1.5),
    "special functions": nq.Problem(sp.erf(x * y) - sp.gamma(x + y)),
    "a product": nq.Problem(sp.Product(v[i] ** 2 - 0.75, (i, 0, 8)), [v]),
    "running sums": nq.Problem(ENERGY, ANGLES, parameters=COUPLINGS),
    "nested sums": nq.Problem(*lennard_jones_with_sums(7)),
    "a fit": nq.Problem.fit(
        "y = 1e6 + a*exp(-b*t)", {"t": np.arange(9.0), "y": 1e6 + np.ones(9)}, start={"a": 1, "b": 1}
    ),
}


def errors_and_bounds(problem, backend, points):
    objective = build_engine(problem, backend).default.objective
    with mpmath.workdps(50):
        exact = precise_objective(problem, problem.parameters, precise(points.T))
        errors = [float(abs(objective.value(point) - true)) for point, true in zip(points, exact, strict=True)]
    return np.array(errors), np.array([objective.rounding(point)[0] for point in points])


@both_backends
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_bound_covers_the_error_and_is_near_it(name, backend):
    problem = PROBLEMS[name]
    errors, bounds = errors_and_bounds(
        problem, backend, np.random.default_rng(0).uniform(0.3, 2, (20, problem.layout.size))
    )
    assert (errors <= bounds).all()
    assert (errors / bounds).max() > 1e-3


formulas = st.recursive(
    st.sampled_from([x, y, x - 1, y + 1000, x * y - 0.5]),
    lambda parts: st.one_of(
        st.builds(sp.Add, parts, parts),
        st.builds(lambda a, b: a * b - b, parts, parts),
        st.builds(lambda a, b: a / (1 + b**2), parts, parts),
        st.builds(
            lambda f, a: f(a), st.sampled_from([sp.sin, sp.atan, lambda a: sp.sqrt(1 + a**2), lambda a: a**3]), parts
        ),
    ),
    max_leaves=6,
)


@given(formulas)
def test_the_bound_covers_random_formulas(formula):
    errors, bounds = errors_and_bounds(
        nq.Problem(formula, [x, y]), "numpy", np.random.default_rng(0).normal(size=(5, 2))
    )
    assert (errors <= bounds).all()


@both_backends
def test_each_equation_has_its_own_bound(backend):
    engine = build_engine(nq.Problem.equations([(x + 1e8) ** 2 - y, x * y, sp.Max(x - 5, 0)]), backend)
    large, small, none = engine.default.objective.rounding(np.array([0.3, 0.7]))
    assert 1 < large < 10 and 0 < small < 1e-16 and none == 0


@both_backends
def test_a_complex_function_has_one_too(backend):
    objective = build_engine(nq.Problem.roots(sp.Sum((z - 1) ** i - z**i, (i, 1, 20))), backend).default.objective
    with mpmath.workdps(50):
        exact = sum((mpmath.mpc(1.3, 0.9) - 1) ** k - mpmath.mpc(1.3, 0.9) ** k for k in range(1, 21))
        error = abs(objective.holomorphic(1.3 + 0.9j)[0] - exact)
    assert error < objective.rounding(np.array([1.3, 0.9]))[0] < 1e-13 * abs(exact)
