"""Global search beside SciPy's basin hopping, a million-start picture, and two cores against one."""

import functools
import runpy
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.optimize
import threadpoolctl

import newq_gen as nq

from .harness import Row, best_time, quantity, timed

PROBLEMS = Path(__file__).parents[1] / "problems"
SEEDS = range(9)
PEER_CAP = 3  # seconds a seed, or else ten times ours: a peer that runs into it has lost by the target's margin
PEER_SETTINGS = [(0.5, 1.0), (1.0, 0.3), (2.0, 1.0)]  # its step size and temperature; the first are its defaults
ACCURACY = 1e-4
Run = tuple[np.ndarray, int]  # a start and a seed


def run() -> list[Row]:
    chain = runpy.run_path(str(PROBLEMS / "ab_chain.py"))["ab_chain"]
    lennard_jones = runpy.run_path(str(PROBLEMS / "lennard_jones.py"))["lennard_jones"]
    ten_mer = nq.load(PROBLEMS / "protein_10mer.py")
    threadpoolctl.threadpool_limits(1)  # BLAS's threads only slow L-BFGS-B down
    return [
        race("the 10-mer", ten_mer, 19.150105, np.pi),
        race("Stillinger's 13-mer", chain("ABBABBABABBAB", "stillinger"), -3.29407, np.pi),
        race("Lennard-Jones-13", lennard_jones(13), -44.326801, 1.5),
        reliability("Lennard-Jones-38", lennard_jones(38), -173.928427, 5000),
        picture(),
        *scaling("the 10-mer", ten_mer),
    ]


def tries_needed(model: nq.Model, start: np.ndarray, seed: int, lowest: float, most: int) -> int | None:
    """The fewest tries that find ``lowest``. A longer search continues a shorter one, so bisection works."""

    def finds(tries: int) -> bool:
        return any(minimum.fun < lowest + ACCURACY for minimum in model.search(tries, seed=seed, start=start)[:1])

    low, high = 0, 8
    while not finds(high):
        if high >= most:
            return None
        low, high = high, min(2 * high, most)
    while high - low > max(1, high // 20):
        middle = (low + high) // 2
        low, high = (low, middle) if finds(middle) else (middle, high)
    return high


def our_time(model: nq.Model, start: np.ndarray, seed: int, lowest: float) -> float:
    tries = tries_needed(model, start, seed, lowest, 50_000)
    if tries is None:
        return np.inf
    return min(timed(lambda: model.search(tries, seed=seed, start=start))[0] for _ in range(2))


def basinhopping_median(model: nq.Model, runs: list[Run], lowest: float, cap: float, step: float, heat: float) -> float:
    times: list[float] = []
    for start, seed in runs:
        times.append(basinhopping_time(model, start, seed, lowest, cap, step, heat))
        if times.count(np.inf) > len(runs) / 2:
            return np.inf
    return statistics.median(times)


def basinhopping_time(
    model: nq.Model, start: np.ndarray, seed: int, lowest: float, cap: float, step: float, heat: float
) -> float:
    """Like ours, the clock stops as soon as the minimum is reached."""
    deadline, is_small = time.perf_counter() + cap, start.size < 10
    # Our compiled kernels, in whichever way is quicker. Either is quicker to call than JAX's gradient.
    both = (lambda x: model.derivatives(x)[:2]) if is_small else (lambda x: (model.value(x), model.gradient(x)))
    seconds, result = timed(
        lambda: scipy.optimize.basinhopping(
            both,
            start,
            niter=10**9,
            T=heat,
            stepsize=step,
            minimizer_kwargs={"method": "L-BFGS-B", "jac": True},
            callback=lambda x, fun, accepted: fun < lowest + ACCURACY or time.perf_counter() > deadline,
            seed=seed,
        )
    )
    return seconds if seconds < cap else np.inf


def race(name: str, problem: nq.Problem, lowest: float, span: float) -> Row:
    """Median times to reach ``lowest``: our defaults against the best of several settings for the peer.

    For each seed, both set out from the same random start within ``span`` of the origin.
    """
    model = nq.compile(problem, "c")
    runs = [(np.random.default_rng(seed).uniform(-span, span, problem.starts[0].size), seed) for seed in SEEDS]
    ours = statistics.median(our_time(model, *each, lowest) for each in runs)
    cap = max(PEER_CAP, 10 * ours)
    theirs = {setting: basinhopping_median(model, runs, lowest, cap, *setting) for setting in PEER_SETTINGS}
    step, heat = min(theirs, key=theirs.__getitem__)
    by_default = quantity(theirs[PEER_SETTINGS[0]], "s")
    note = f"median of {len(SEEDS)} seeds; the cap is {quantity(cap, 's')}; with its defaults: {by_default}"
    return Row(f"finding {name}", ours, theirs[step, heat], f"basinhopping, step {step}, T {heat}", 0.1, note=note)


def reliability(name: str, problem: nq.Problem, lowest: float, tries: int) -> Row:
    model = nq.compile(problem, "c")
    runs = [timed(lambda seed=seed: model.search(tries, seed=seed)[0].fun) for seed in SEEDS]
    found = sum(fun < lowest + ACCURACY for _, fun in runs)
    return Row(
        f"seeds of {len(SEEDS)} that find {name} in {tries} solves",
        found,
        target=len(SEEDS) // 2 + 1,
        unit="",
        higher_is_better=True,
        note=f"{quantity(statistics.median(seconds for seconds, _ in runs), 's')} a search",
    )


def picture() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["basins", "-e", "z^3 - 1", "--box", "-2,2,-2,2", "--size", "1000", "-o", "cubic.png"]
        command = [sys.executable, "-m", "newq_gen", *arguments]
        seconds = best_time(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), repeats=2)
    return Row("1000 x 1000 basins of z^3 - 1, the whole command", seconds, target=5)


def scaling(name: str, problem: nq.Problem) -> list[Row]:
    model = nq.compile(problem, "c")
    starts = np.random.default_rng(0).uniform(-np.pi, np.pi, (10_000, problem.starts[0].size))
    tasks = {
        "solve_many": lambda jobs: model.solve_many(starts, jobs=jobs),
        "search": lambda jobs: model.search(len(starts), seed=0, jobs=jobs),
    }
    rows = []
    for label, task in tasks.items():
        # In turns, so that a busy spell of the machine slows both.
        turns = [[timed(functools.partial(task, jobs))[0] for jobs in (2, 1)] for _ in range(5)]
        two, one = len(starts) / np.min(turns, axis=0)
        rows.append(Row(f"{label} on {name}, two cores", two, one, "one core", 1.8, "solves/s", higher_is_better=True))
    return rows
