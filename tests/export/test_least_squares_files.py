"""The C and Python solvers for fits and equations take the same steps, in the library and in generated files."""

import runpy
import subprocess

import numpy as np
import pytest

import newq_gen as nq
from newq_gen.backends.compiler import find_compiler

T = np.linspace(0, 7, 15)
NOISE = np.random.default_rng(0).normal(0, 0.1, T.size)
DECAY = {"t": T, "y": 5 * np.exp(-0.6 * T) + 1 + NOISE}


def decay(start, **options):
    return nq.Problem.fit("y = a*exp(-b*t) + c", DECAY, start=dict(zip("abc", start, strict=True)), **options)


def circle(start, **options):
    return nq.Problem.equations(["x^2 + y^2 = 25", "x - y = 1"], start=start, **options)


PROBLEMS = {
    "plain": decay([4, 1, 0]),
    "curved valley": decay([20, 0.05, -10]),
    "small amplitudes": decay([1e-3, 1, 0]),
    "bounds": decay([1, 0.1, 0], bounds={"a": (0, 4), "c": (0.5, 0.5)}),
    "sigma": decay([4, 1, 0], sigma=0.1 + T),
    "equations": circle([50, 1]),
    "bounded equations": circle([1, 1], bounds={"x": (0, 4.5)}),
    "unbalanced equations": nq.Problem.equations(["1e12*(x*y - 1)", "exp(x) = 5*y"], start=[3, 3]),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_steps(name):
    python, native = (nq.compile(PROBLEMS[name], backend).solve(trace=True) for backend in ("numpy", "c"))
    assert (native.status, native.message) == (python.status, python.message)
    # The last steps are within rounding, where one solver may take a step that the other does not.
    assert abs(native.nit - python.nit) <= 2 < native.nit
    for ours, theirs in zip(native.trace, python.trace, strict=False):
        np.testing.assert_allclose(ours.x, theirs.x, rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(native.hess, python.hess, rtol=1e-8)
    if python.covariance is not None:
        np.testing.assert_allclose(native.covariance, python.covariance, rtol=1e-8)


def test_a_generated_fit_takes_new_data(tmp_path):
    problem = nq.Problem.fit("y = a + b*t", DECAY, start={"a": 0, "b": 0})
    solve = runpy.run_path(str(nq.generate(problem, tmp_path / "line.py")))["solve"]
    with pytest.warns(UserWarning, match="1 row"):
        result = solve(parameters={"t": T[:9], "y": np.append(NOISE[:8], np.nan)})
    x, covariance = np.polyfit(T[:8], NOISE[:8], 1, cov=True)
    np.testing.assert_allclose(result.x[::-1], x, rtol=1e-10)
    np.testing.assert_allclose(result.covariance[::-1, ::-1], covariance, rtol=1e-10)


def test_generated_equations(tmp_path):
    solve = runpy.run_path(str(nq.generate(circle([5, 1]), tmp_path / "circle.py")))["solve"]
    assert solve().values == pytest.approx({"x": 4, "y": 3})


def run_as_c(problem, folder):
    """The lines that the program prints, split into words."""
    source, program = nq.generate(problem, folder / "solver.c"), folder / "solver.exe"
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-DNEWQ_MAIN"]
    subprocess.run([*find_compiler(), *flags, source, "-o", program, "-lm"], check=True)
    lines = subprocess.run([program], capture_output=True, text=True, check=True).stdout.splitlines()
    return {words[0]: words[1:] for words in map(str.split, lines)}


def test_a_fit_in_c(tmp_path):
    printed = run_as_c(nq.Problem.fit("y = a + b*c*t", DECAY, start={"a": 0, "b": 1, "c": 1}), tmp_path)
    x, covariance = np.polyfit(T, DECAY["y"], 1, cov=True)
    assert printed["status:"] == ["flat"]
    assert float(printed["a"][1]) == pytest.approx(x[1], rel=1e-12)
    assert [float(printed[name][3]) for name in "abc"] == [pytest.approx(covariance[1, 1] ** 0.5, 5e-3), np.inf, np.inf]


def test_equations_in_c(tmp_path):
    printed = run_as_c(circle([5, 1]), tmp_path)
    assert [float(printed[name][1]) for name in "xy"] == pytest.approx([4, 3], rel=1e-14)
