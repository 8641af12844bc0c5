"""Whole solves beside CasADi, Ipopt and SciPy, and the time from a cold start to an answer."""

import contextlib
import functools
import math
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import threadpoolctl

from .harness import Row, best_time, isolated, quantity, timed
from .models import ABBBA, PROBLEMS, Case, DoubleWells, LennardJones, Rosenbrock
from .solvers import IPOPT, IPOPT_VECTORISED, L_BFGS_B, OURS, SQP, TRUST_EXACT, Solver

# Solvers may end in different minima, so they agree if each brings the gradient down to this.
LARGEST_SLOPE = 1e-4


class Timing(NamedTuple):
    seconds: float  # the mean over the starts
    ends: list[np.ndarray]
    memory: float = math.nan


def run() -> list[Row]:
    import newq_gen

    cluster = LennardJones(38)
    shaken = cluster.point + np.random.default_rng(0).uniform(-0.1, 0.1, (10, 114))
    starts = {name: newq_gen.load(PROBLEMS / f"{name}.py").starts for name in ("protein_abbba", "rosenbrock_30")}
    return [
        *race("ABBBA", ABBBA, starts["protein_abbba"], [SQP, IPOPT, TRUST_EXACT, L_BFGS_B], 0.1),
        *race("Rosenbrock-30", Rosenbrock(30), starts["rosenbrock_30"], [SQP, IPOPT, TRUST_EXACT, L_BFGS_B], 0.1),
        *race("relaxing Lennard-Jones-38", cluster, list(shaken), [L_BFGS_B, IPOPT], 0.5),
        *wells(),
        *first_answers(),
    ]


def race(name: str, case: Case, starts: Sequence[np.ndarray], peers: list[Solver], target: float) -> Iterator[Row]:
    """The target is for the fastest peer that reaches a stationary point from every start."""
    ours = measure(OURS, case, starts)
    assert not failures(case, ours), f"{name}: we did not converge"
    timings = sorted(((measure(peer, case, starts), peer.name) for peer in peers), key=lambda pair: pair[0].seconds)
    goal: float | None = target
    for theirs, peer in timings:
        failed = failures(case, theirs)
        note = f"the peer fails from {failed} of {len(starts)} starts" if failed else ""
        yield Row(name, ours.seconds, theirs.seconds, peer, None if failed else goal, note=note)
        goal = goal if failed else None


def wells() -> Iterator[Row]:
    small, large = DoubleWells(100_000), DoubleWells(1_000_000)
    ours, theirs = (measure(solver, small, [small.point]) for solver in (OURS, IPOPT_VECTORISED))
    tenfold = measure(OURS, large, [large.point])
    assert not (failures(small, ours) or failures(small, theirs) or failures(large, tenfold))
    yield Row("100,000 double wells", ours.seconds, theirs.seconds, IPOPT.name, 0.5)
    yield Row("100,000 double wells, peak memory", ours.memory, theirs.memory, IPOPT.name, unit="B")
    yield Row("a million double wells", tenfold.seconds, ours.seconds, "our 100,000", 10)
    yield Row("a million double wells, peak memory", tenfold.memory, target=1e9, unit="B")


def measure(solver: Solver, case: Case, starts: Sequence[np.ndarray]) -> Timing:
    outcome = isolated(_time_solves, solver, case, starts, cap=90)
    return Timing(math.inf, []) if outcome is None else outcome.value._replace(memory=outcome.peak_memory)


def failures(case: Case, timing: Timing) -> int:
    """The ends that are not stationary, by complex steps of the NumPy formula along a few directions."""
    directions = np.random.default_rng(0).standard_normal((3, len(case.point)))
    slopes = ([case.vectorised(end + 1e-30j * u, np).imag / 1e-30 for u in directions] for end in timing.ends)
    return sum(not np.abs(slope).max() < LARGEST_SLOPE for slope in slopes)


def _time_solves(solver: Solver, case: Case, starts: Sequence[np.ndarray]) -> Timing:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # CasADi compiles in the current one
        solve = solver.build(case)
        threadpoolctl.threadpool_limits(1)  # BLAS's threads only slow these solves down, L-BFGS-B's most of all
        repeats = 2 if len(case.point) > 1000 else 5
        seconds = statistics.mean(best_time(functools.partial(solve, start), repeats) for start in starts)
        timing = Timing(seconds, [solve(start).copy() for start in starts])
        del solve
    return timing


def first_answers() -> Iterator[Row]:
    fresh = isolated(_time_unseen_formulas)
    assert fresh is not None
    first, *later = fresh.value
    note = f"the first call in a process, which loads the rest of newq-gen, takes {quantity(first, 's')}"
    yield Row("minimize of a formula never seen before", statistics.median(later), target=0.05, note=note)
    with tempfile.TemporaryDirectory() as folder:
        run = functools.partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        job, imports = ["-m", "newq_gen", str(PROBLEMS / "protein_abbba.py")], ["-c", "import sympy, numpy"]
        commands = [functools.partial(run, [sys.executable, *words]) for words in (job, imports)]
        # In turns, so that a busy spell of the machine slows both. The first turn fills the cache.
        ours, theirs = np.min([[timed(command)[0] for command in commands] for _ in range(12)], axis=0)
    yield Row("newq-gen problems/protein_abbba.py, warm cache", ours, theirs, "import sympy, numpy", 2)


def _time_unseen_formulas() -> list[float]:
    import sympy as sp

    from newq_gen import minimize

    x, y = sp.symbols("x y")
    formulas = [(k - x) ** 2 + 100 * (y - x**2) ** 2 + sp.exp(-k * x) * sp.sin(y) for k in range(1, 9)]
    return [timed(functools.partial(minimize, formula, [-1.2, 1]))[0] for formula in formulas]
