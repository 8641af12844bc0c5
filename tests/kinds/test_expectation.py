import numpy as np
import pytest
import scipy.stats
import sympy as sp
from support import PROJECT, x

import newq_gen as nq

xi = sp.Symbol("xi")


def mean_of(objective, distribution, batch, start=1, backend="numpy"):
    return nq.compile(nq.Problem.expectation(objective, {xi: distribution}, batch=batch, start=start), backend)


@pytest.fixture(scope="module")
def squares():
    return mean_of((x - xi) ** 2, scipy.stats.norm(3, 2), 4096)


def test_each_step_sees_a_fresh_batch(squares):
    """Newton's step on one batch lands on that batch's mean."""
    steps = np.array([step.x[0] for step in squares.solve(method="newq", seed=0, max_iterations=300, trace=True).trace])
    assert len(set(steps)) == 301
    assert scipy.stats.kstest(steps[1:], scipy.stats.norm(3, 2 / 64).cdf).pvalue > 0.01


@pytest.mark.parametrize("method", ["newq-safe", "newq", "newq-random", "inertial-newton"])
def test_the_seed_decides_the_run(squares, method):
    first, again, other = (squares.solve(method=method, seed=seed, max_iterations=20).x[0] for seed in (1, 1, 2))
    assert first == again != other


def test_the_backends_see_the_same_batches(squares):
    compiled = mean_of((x - xi) ** 2, scipy.stats.norm(3, 2), 4096, backend="c")
    assert compiled.solve(seed=4).x == pytest.approx(squares.solve(seed=4).x, rel=1e-13)


def test_the_default_pools_batches_and_knows_its_error(squares):
    results = [squares.solve(seed=seed) for seed in range(12)]
    assert {result.status for result in results} == {"minimum"}
    exact_error = 2 / 2**8.5  # of the mean of 2^17 samples
    assert np.mean([result.errors["x"] for result in results]) == pytest.approx(exact_error, rel=0.15)
    assert 0.4 < np.sqrt(np.mean([(result.x[0] - 3) ** 2 for result in results])) / exact_error < 1.7


def test_a_method_that_keeps_wandering_says_so(squares):
    result = squares.solve(method="newq", seed=0, max_iterations=20)
    assert result.status == "max_iterations"
    assert "newq-safe" in result.message


def test_a_minimum_that_a_few_batches_share_by_luck_is_no_success():
    model = mean_of((x - xi) ** 2, scipy.stats.bernoulli(0.5), 1)
    assert not any(model.solve(method="newq", seed=seed, max_iterations=50).success for seed in range(5))


def test_a_minimum_that_every_batch_shares():
    model = nq.compile(nq.load(PROJECT / "problems/griewank_stochastic.py"))
    for method in "newq", "newq-safe":
        result = model.solve([0.3] * 10, method=method, seed=1)
        assert result.success
        assert result.fun < 1e-12


def test_a_batch_is_a_loop_so_its_size_does_not_change_the_code(tmp_path):
    def length(batch):
        problem = nq.Problem.expectation(sp.cosh(x - xi), {xi: scipy.stats.norm()}, batch=batch, start=1)
        return len(nq.generate(problem, tmp_path / f"mean{batch}.py").read_text().splitlines())

    assert length(100) == length(100_000)


def test_a_mean_with_no_minimum():
    assert mean_of(xi * x, scipy.stats.norm(1, 1), 20_000).solve(seed=0).status == "diverged"


def test_limits(squares):
    assert squares.solve(max_iterations=2).status == "max_iterations"
    assert squares.solve(time_limit=0).status == "stopped"
