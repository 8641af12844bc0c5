"""Whole solves beside CasADi, Ipopt and SciPy, and the time from a cold start to an answer."""

import contextlib
import functools
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import threadpoolctl

from .harness import Row, best_time, isolated, quantity, timed
from .models import ABBBA, PROBLEMS, Case, DoubleWells, LennardJones, Rosenbrock
from .solvers import IPOPT, IPOPT_VECTORISED, L_BFGS_B, OURS, OURS_WRITTEN_OUT, SQP, SQP_WHOLE, TRUST_EXACT, Solver

# Solvers may end in different minima, so they agree if each brings the gradient down to this.
LARGEST_SLOPE = 1e-4
MAIN_JOB = [sys.executable, "-m", "newq_gen", str(PROBLEMS / "protein_abbba.py")]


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
        *duel("ABBBA", ABBBA, starts["protein_abbba"], SQP_WHOLE, 0.2),
        *race("ABBBA", ABBBA, starts["protein_abbba"], [IPOPT, TRUST_EXACT, L_BFGS_B], None),
        *race("Rosenbrock-30", Rosenbrock(30), starts["rosenbrock_30"], [SQP, IPOPT, TRUST_EXACT, L_BFGS_B], 0.1),
        *race("relaxing Lennard-Jones-38", cluster, list(shaken), [L_BFGS_B, IPOPT], 0.5),
        *wells(),
        *first_answers(),
        first_run(),
    ]


def duel(name: str, case: Case, starts: Sequence[np.ndarray], peer: Solver, target: float) -> Iterator[Row]:
    """Solves of microseconds, start by start. Both sides run in one process, in turns."""
    outcome = isolated(_time_in_turns, [OURS_WRITTEN_OUT, peer], case, starts, cap=90)
    assert outcome is not None
    for number, (ours, theirs) in enumerate(outcome.value, 1):
        assert not failures(case, ours), f"{name}: we did not converge"
        goal, note = (None, "the peer fails") if failures(case, theirs) else (target, "")
        yield Row(f"{name}, start {number}", ours.seconds, theirs.seconds, peer.name, goal, note=note)


def race(
    name: str, case: Case, starts: Sequence[np.ndarray], peers: list[Solver], target: float | None
) -> Iterator[Row]:
    """The target is for the fastest peer that reaches a stationary point from every start."""
    ours = measure(OURS, case, starts)
    assert not failures(case, ours), f"{name}: we did not converge"
    timings = sorted(((measure(peer, case, starts), peer.name) for peer in peers), key=lambda pair: pair[0].seconds)
    goal = target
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


def _time_in_turns(solvers: list[Solver], case: Case, starts: Sequence[np.ndarray]) -> list[list[Timing]]:
    timings = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        solves = [solver.build(case) for solver in solvers]
        for start in starts:
            calls = [functools.partial(solve, start) for solve in solves]
            least = np.min([[best_time(call, repeats=2, least=0.005) for call in calls] for _ in range(30)], axis=0)
            timings.append([Timing(seconds, [call()]) for seconds, call in zip(least, calls, strict=True)])
        del solves, calls
    return timings


def first_answers() -> Iterator[Row]:
    fresh = isolated(_time_unseen_formulas)
    assert fresh is not None
    first, *later = fresh.value
    note = f"the first call in a process, which loads the rest of newq-gen, takes {quantity(first, 's')}"
    yield Row("minimize of a formula never seen before", statistics.median(later), target=0.05, note=note)
    with tempfile.TemporaryDirectory() as folder:
        run = functools.partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        commands = [
            functools.partial(run, words) for words in (MAIN_JOB, [sys.executable, "-c", "import sympy, numpy"])
        ]
        # In turns, so that a busy spell of the machine slows both. The first turn fills the cache.
        ours, theirs = np.min([[timed(command)[0] for command in commands] for _ in range(12)], axis=0)
    yield Row("newq-gen problems/protein_abbba.py, warm cache", ours, theirs, "import sympy, numpy", 2)


def first_run() -> Row:
    """In turns: each run with an empty cache is followed by one with the cache that it has filled."""
    turns = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"NEWQ_GEN_CACHE": os.path.join(folder, "cache")}
            job = functools.partial(
                subprocess.run, MAIN_JOB, cwd=folder, env=environment, check=True, capture_output=True
            )
            turns.append([_time_with_children(job), _time_with_children(job)])
    empty, warm = np.min(turns, axis=0)
    note = "CPU time, the compiler's included" if os.name == "posix" else ""
    return Row("newq-gen problems/protein_abbba.py, empty cache", empty, warm, "a warm cache", 3, note=note)


def _time_with_children(command: Callable[[], object]) -> float:
    """Wall time, where the system does not tell the CPU time of children."""
    before, (seconds, _), after = os.times(), timed(command), os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system or seconds


def _time_unseen_formulas() -> list[float]:
    import sympy as sp

    from newq_gen import minimize

    x, y = sp.symbols("x y")
    formulas = [(k - x) ** 2 + 100 * (y - x**2) ** 2 + sp.exp(-k * x) * sp.sin(y) for k in range(1, 9)]
    return [timed(functools.partial(minimize, formula, [-1.2, 1]))[0] for formula in formulas]
