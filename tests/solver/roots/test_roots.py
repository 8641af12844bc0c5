import numpy as np
import pytest
import sympy as sp
from support import by_differences, x, y, z

import newq_gen as nq

a = sp.Symbol("a")
MULTIPLE = z * (z - 1) ** 2 * (z - 2) ** 3 * (z - 5) ** 5
REAL_STARTS = [0, 1e-8, 0.12, 0.5, -1, 3, -22, 1e6]


@pytest.fixture(params=["numpy", "c"])
def build(request):
    return lambda g, **parameters: nq.compile(nq.Problem.roots(g, z, parameters=parameters), request.param)


def root_from(model, start, status="minimum", **options):
    result = model.solve(start, **options)
    assert result.status == status, (start, result)
    return result.values["z"]


def test_the_derivatives_are_those_of_the_squared_modulus(build):
    g = sp.exp(z) / (z - 3) + 2j * z**2
    expected = by_differences(sp.Abs(g.subs(z, x + sp.I * y), evaluate=False) ** 2, [x, y], [0.3, -0.8])
    for got, want in zip(build(g).derivatives(0.3 - 0.8j), expected, strict=True):
        np.testing.assert_allclose(got, want, rtol=1e-13)


@pytest.mark.parametrize("degree", [2, 4, 20])
def test_a_real_start_finds_a_complex_root(build, degree):
    model, roots = build(z**degree + 1), np.exp(1j * np.pi * np.arange(1, 2 * degree, 2) / degree)
    for start in REAL_STARTS:
        assert abs(root_from(model, start) - roots).min() < 2e-15


def test_a_start_on_the_cycle_of_newtons_method(build):
    assert abs(root_from(build(z**3 - 2 * z + 2), 0) - np.roots([1, 0, -2, 2])).min() < 2e-15


def test_the_scale_of_the_function_is_immaterial(build):
    model = build(a * (z**2 + 1) * (z - 5) ** 3, a=1)
    for scale in 1e-300, 1e-30, 1e30, 1e200, 1e-9j:
        assert root_from(model, 0.2 + 0.7j, parameters={a: scale}) == 1j
        assert root_from(model, 6, "flat", parameters={a: scale}) == pytest.approx(5, abs=2e-15)


def test_the_scale_of_the_root_is_immaterial(build):
    model = build(z**2 + a**2, a=1)
    for size in 1e-30, 1e30:
        assert abs(root_from(model, 1, parameters={a: size}).imag) == pytest.approx(size, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("g", "start", "root"),
    [(MULTIPLE, 5.5 + 0.5j, 5), (z**7, 1 + 1j, 0), (sp.sin(z) ** 2, 3, np.pi), (sp.sin(z) - z, 1j, 0)],
    ids=str,
)
def test_a_multiple_root_to_full_precision(build, g, start, root):
    assert root_from(build(g), start, "flat") == pytest.approx(root, abs=2e-15)


def test_the_rounding_around_a_multiple_root_is_not_a_simple_root(build):
    model = build(sp.expand((z**2 + 1) ** 3))
    for start in REAL_STARTS:
        root = root_from(model, start, "flat")
        assert min(abs(root - 1j), abs(root + 1j)) < 1e-13


def test_an_exponential_does_not_pass_for_a_root_of_high_order(build):
    assert root_from(build(z * sp.exp(z)), 100) == 0


@pytest.mark.parametrize(
    ("g", "start", "status"),
    [
        (sp.exp(z), -22, "diverged"),
        (sp.exp(z), -800, "diverged"),
        (1 / (z - 1), 1.001, "diverged"),
        (1 / (z**2 + 1), 0, "diverged"),
        (sp.tanh(z) - 1, 3, "diverged"),
        (sp.exp(1 / z), -0.1, "diverged"),
        (sp.log(z) - 4 * sp.I, 1j, "stalled"),
        (1 / z, 0, "not_finite"),
    ],
    ids=str,
)
def test_no_pole_plateau_or_cut_is_a_root(build, g, start, status):
    assert build(g).solve(start).status == status


def test_a_small_value_is_followed_to_the_true_root(build):
    assert root_from(build(sp.exp(z) + 1e-30), -60 + 1j) == pytest.approx(np.log(1e-30) + np.pi * 1j, rel=1e-15)


def test_the_papers_methods_get_an_honest_status(build):
    model = build(z**2 + 1)
    assert root_from(model, 0.317 - 0.15j, method="newq") == pytest.approx(-1j)
    assert root_from(model, 0.317 - 0.15j, "not_a_root", method="newton") == pytest.approx(0)
    assert root_from(model, 0.5, "not_a_root", method="newq") == pytest.approx(0)
    assert 1e-3 < abs(root_from(build(MULTIPLE), 5.5 + 0.5j, "not_a_root", method="newq") - 5) < 0.1
    assert build(sp.exp(z)).solve(-22, method="newq").status == "diverged"


def test_limits_and_the_callback(build):
    model = build(z**2 + 1)
    cut_short, stopped = model.solve(50, max_iterations=2), model.solve(50, callback=lambda step: step.nit == 1)
    assert (cut_short.status, cut_short.nit, stopped.status, stopped.nit) == ("max_iterations", 2, "stopped", 1)


@pytest.mark.parametrize("method", ["newq-safe", "newq", "newq-random", "newq-backtracking"])
@pytest.mark.parametrize("g", [z**5 + 1, MULTIPLE, z * sp.exp(z), sp.exp(z) / (z - 3) + 2j * z**2], ids=str)
def test_c_takes_the_steps_of_python(g, method):
    models = [nq.compile(nq.Problem.roots(g), backend) for backend in ("numpy", "c")]
    for start in 0.12 + 0.01j, 1.3 + 0.4j, 4 - 2j:
        python, c = (model.solve(start, method=method, seed=1, trace=True, max_iterations=200) for model in models)
        assert (c.status, c.message) == (python.status, python.message)
        shared = min(c.nit, python.nit, 8) + 1
        np.testing.assert_allclose(*([step.x for step in r.trace[:shared]] for r in (c, python)), rtol=1e-7, atol=1e-9)
        if c.success:
            np.testing.assert_allclose(c.x, python.x, atol=1e-9)
            assert abs(c.nit - python.nit) <= 2


@pytest.mark.parametrize("g", [sp.Abs(z) - 1, sp.conjugate(z) - z**2, sp.re(z) + 1, sp.floor(z) - 1], ids=str)
def test_a_function_that_is_not_holomorphic_is_refused(g):
    with pytest.raises(nq.ProblemError, match=r"not holomorphic.*Problem\.equations"):
        nq.compile(nq.Problem.roots(g), "numpy")
