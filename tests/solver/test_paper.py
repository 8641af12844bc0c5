"""The paper's three methods follow their definitions, and the C solver takes Python's steps."""

import functools

import numpy as np
import pytest
import sympy as sp
from support import ROSENBROCK, ab_written_out, i, x, y

import newq_gen as nq
from newq_gen.solver.splitmix import SplitMix64

FAMILY = ["newq", "newq-random", "newq-backtracking", "newq-safe"]
both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])
v = sp.IndexedBase("v", shape=(37,))
CHAIN = sp.Sum((v[i] ** 2 - 1) ** 2, (i, 0, 36)) + sp.Sum(sp.cos(v[i] - v[i + 1]) / 3, (i, 0, 35))
PROBLEMS = {
    "Rosenbrock": nq.Problem(ROSENBROCK, start=[-1.2, 1]),
    "a saddle": nq.Problem(x**2 - y**2 + y**4, start=[1, 0.01]),
    "a protein": nq.Problem(*ab_written_out("ABBBA"), start=[0.3, 1.1, 1.2]),
    "a chain": nq.Problem(CHAIN, [v], start=np.random.default_rng(0).uniform(0.4, 0.55, 37)),
}


@functools.cache
def model(name, backend):
    return nq.compile(PROBLEMS[name], backend)


def reflected(hessian, gradient):
    eigenvalues, vectors = np.linalg.eigh(hessian)
    return vectors @ (gradient @ vectors / abs(eigenvalues))


@both_backends
@pytest.mark.parametrize("name", PROBLEMS)
def test_newq_reflects_newtons_step(backend, name):
    trace = model(name, backend).solve(method="newq", trace=True, max_iterations=4).trace
    for before, after in zip(trace, trace[1:], strict=False):
        _, gradient, hessian = model(name, "numpy").derivatives(before.x)
        np.testing.assert_allclose(after.x, before.x - reflected(hessian, gradient), rtol=1e-8, atol=1e-10)


@both_backends
@pytest.mark.parametrize(
    ("constants", "shift"),
    [({}, 1), ({"bounded": False}, 8), ({"bounded": False, "alpha": 3}, 64), ({"deltas": (0, -0.5)}, -0.5)],
)
def test_a_singular_hessian_takes_the_next_delta(backend, constants, shift):
    result = nq.minimize((x + y) ** 2, [1, 0], method="newq", backend=backend, trace=True, **constants)
    np.testing.assert_allclose(result.trace[1].x, np.array([1, 0]) - 2 / (4 + shift))


@both_backends
def test_newq_random_draws_its_delta_from_the_seed(backend):
    delta = SplitMix64(5).uniform(-1, 1)
    result = nq.minimize(x**2, [3], method="newq-random", seed=5, backend=backend, trace=True)
    assert result.trace[1].x == pytest.approx([3 - 6 / (2 + delta)])


def test_splitmix_gives_the_published_numbers():
    assert SplitMix64(0).uniforms(0, 1, 2) == pytest.approx([0xE220A8397B1DCDAF / 2**64, 0x6E789E6AA1B965F4 / 2**64])


@both_backends
@pytest.mark.parametrize("name", PROBLEMS)
def test_backtracking_never_rises(backend, name):
    result = model(name, backend).solve(method="newq-backtracking", trace=True)
    assert result.success and (np.diff([step.fun for step in result.trace]) <= 0).all()


@both_backends
def test_backtracking_ends_where_rounding_keeps_the_gradient_above_gtol(backend):
    result = nq.minimize(
        1e9 * (sp.exp(x) - 3 * x + sp.cosh(y - x)), [2, 0], method="newq-backtracking", backend=backend
    )
    assert result.success and result.x == pytest.approx(np.log(3))


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("method", [*FAMILY, "newton"])
def test_c_takes_the_steps_of_python(method, name):
    native, python = (model(name, backend).solve(method=method, seed=3, trace=True) for backend in ("c", "numpy"))
    assert (native.status, native.message) == (python.status, python.message)
    assert abs(native.nit - python.nit) <= 2 and native.fun == pytest.approx(python.fun, abs=1e-12)
    for ours, theirs in zip(native.trace[:8], python.trace, strict=False):
        np.testing.assert_allclose(ours.x, theirs.x, rtol=1e-6, atol=1e-7)


@both_backends
@pytest.mark.parametrize("method", FAMILY[:3])
@pytest.mark.parametrize(
    ("formula", "start", "status"),
    [
        (x**2 - y**2 + y**4, [1, 0], "saddle"),
        (x**3 + y**2, [0, 1], "saddle"),
        ((x + y - 1) ** 2, [3, 4], "flat"),
        (sp.exp(-x) + y**2, [1, 1], "diverged"),
        (1e-14 * ROSENBROCK, [-1.2, 1], "stalled"),
    ],
    ids=str,
)
def test_a_small_gradient_gets_an_honest_status(backend, method, formula, start, status):
    assert nq.minimize(formula, start, method=method, seed=0, backend=backend).status == status


@both_backends
def test_newtons_step_pivots_and_stops_at_a_singular_hessian(backend):
    result = nq.minimize(x * y - x - 2 * y, [5, 7], method="newton", backend=backend)
    assert (result.status, result.nit, result.x.tolist()) == ("saddle", 1, [2, 1])
    assert "Hessian is singular" in nq.minimize((x + y) ** 2, [1, 2], method="newton", backend=backend).message


@both_backends
def test_an_unguarded_step_out_of_the_domain_names_the_culprit(backend):
    result = nq.minimize(x - sp.log(x), [10], method="newq", backend=backend)
    assert result.status == "not_finite" and "log(x)" in result.message and result.x == [10]


@both_backends
@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "newq", "bounds": {x: (0, 1)}}, "cannot honour bounds"),
        ({"method": "newq-saef"}, "did you mean 'newq-safe'"),
        ({"method": "newq", "alhpa": 2}, "did you mean 'alpha'"),
        ({"method": "newq-backtracking", "deltas": [1, 1]}, "all different"),
        ({"max_iterations": -1}, "max_iterations"),
        ({"gtol": "small"}, "gtol"),
        ({"callback": 3}, "callback"),
        ({"alpha": 2}, "no option 'alpha'"),
    ],
)
def test_bad_options_are_named(backend, options, named):
    with pytest.raises(nq.ProblemError, match=named):
        nq.minimize(ROSENBROCK, [0, 0], backend=backend, **options)
