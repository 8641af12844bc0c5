"""On the same kernels and the same linear algebra, the translated solver and its Python agree in every bit."""

import functools

import numpy as np
import pytest
import sympy as sp
from same_arithmetic import c_without_fused_operations, python_on_c_arithmetic
from support import ab_written_out, lennard_jones_with_sums, x, y, z
from verdict_cases import HAVE_A_MINIMUM, HAVE_NONE, KINKED

import newq_gen as nq
from newq_gen.baselines.methods import ALL_METHODS
from newq_gen.engine import build_engine
from newq_gen.solver.options import Options

CASES = HAVE_A_MINIMUM | HAVE_NONE | KINKED
T = np.linspace(0.5, 7, 15)
DECAY = {"t": T, "y": 5 * np.exp(-0.6 * T) + 1 + np.random.default_rng(0).normal(0, 0.1, T.size)}
ABC = dict.fromkeys("abc", 1)
PROBLEMS = {
    "a protein": lambda: nq.Problem(*ab_written_out("ABBBA")),
    "a cluster": lambda: nq.Problem(*lennard_jones_with_sums(6)),
    "a box": lambda: nq.Problem("(x + 2*y - z)^2 - x*y + sin(3*z)", bounds=dict.fromkeys("xyz", (-0.5, 1))),
    "a fit": lambda: nq.Problem.fit("y = a*exp(-b*t) + c", DECAY, start=ABC),
    "a bounded fit": lambda: nq.Problem.fit("y = a*t^b + c", DECAY, start=ABC, bounds={"a": (0, 4), "c": (0.5, 0.5)}),
    "a dependent fit": lambda: nq.Problem.fit("y = a + b*c*t", DECAY, start=ABC),
    "equations": lambda: nq.Problem.equations(["1e12*(x*y - 1)", "exp(x) = 5*y"]),
    "bounded equations": lambda: nq.Problem.equations(
        ["1e-9 = x*y/z", "x = y", "x + z = 1"], bounds=dict.fromkeys("xyz", (0, None))
    ),
    "no solution": lambda: nq.Problem.equations(["x^2 + y^2 + 1", "x - y"]),
    "a fading solution": lambda: nq.Problem.equations(["y = tanh(x)", "y = 1"]),
    "a multiple solution": lambda: nq.Problem.equations(["x^2 + y^2 = 2", "x + y = 2"]),
    "roots": lambda: nq.Problem.roots(sp.exp(z) / (z - 3) + 2j * z**2),
    "multiple roots": lambda: nq.Problem.roots(sp.expand((z**2 + 1) ** 3)),
    "a ring of roots": lambda: nq.Problem.roots(z**20 + 1),
}


@pytest.fixture(scope="module", autouse=True)
def unfused():
    with c_without_fused_operations():
        yield


def assert_the_same(engine, start, **options):
    start, options = np.array(start, float), Options(trace=True, seed=1, max_iterations=300, **options)
    translated = engine.default.native.solve(start, options)
    with python_on_c_arithmetic():
        python = engine.kind.solve(engine.default.objective, start, options, ALL_METHODS)
    for field in "status", "message", "nit", "nfev":
        assert getattr(translated, field) == getattr(python, field), field
    for field in "x", "fun", "jac", "covariance":
        np.testing.assert_array_equal(getattr(translated, field), getattr(python, field), field)
    np.testing.assert_array_equal(*([[step.fun, *step.x] for step in each.trace] for each in (translated, python)))


@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_verdict(name):
    formula, start, *rest = CASES[name]
    problem = nq.Problem(sp.sympify(formula), [x, y, z][: len(start)], bounds=rest[1] if rest[1:] else None)
    assert_the_same(build_engine(problem, "c"), start)


@functools.cache
def engine_of(name):
    return build_engine(PROBLEMS[name](), "c")


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_kind_of_problem_from_random_starts(name):
    engine = engine_of(name)
    for start in 0, 1, *np.random.default_rng(0).normal(0.5, 1, (4, engine.layout.size)):
        assert_the_same(engine, start + np.zeros(engine.layout.size))


@pytest.mark.parametrize("method", ["newq", "newq-random", "newq-backtracking", "newton"])
@pytest.mark.parametrize("name", ["a protein", "a fit", "equations", "roots"])
def test_the_papers_methods(name, method):
    engine = engine_of(name)
    for start in np.random.default_rng(1).uniform(0.2, 1.5, (2, engine.layout.size)):
        assert_the_same(engine, start, method=method)


def test_the_comparison_notices_a_constant_that_differs(monkeypatch):
    engine = engine_of("a protein")
    assert_the_same(engine, [0.3, 1.1, 1.2])
    monkeypatch.setattr("newq_gen.solver.minimise.step.LEAST_DAMPING", 2.0**-49)
    monkeypatch.setattr("newq_gen.solver.minimise.descent.LEAST_DAMPING", 2.0**-49)
    with pytest.raises(AssertionError):
        assert_the_same(engine, [0.3, 1.1, 1.2])
