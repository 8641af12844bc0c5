"""A value, gradient and Hessian beside code that is tuned by hand, on one thread, and a long loop on two cores.

The hand-written C is built with -ffast-math and calls glibc's vector functions, so it needs GCC on Linux.
"""

import contextlib
import ctypes
import functools
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
import threadpoolctl
from scipy import sparse, special

import newq_gen as nq
from newq_gen.backends.c.cores import one_thread_each

from .harness import Row, best_time, check_agreement, isolated
from .models import LennardJones, Rosenbrock

TURNS = 20
BY_HAND = "C, vectorised by hand"
i, j = sp.symbols("i j", integer=True)


class Race(NamedTuple):
    problem: nq.Problem
    point: np.ndarray
    peer: Callable[[], Any]  # gives the value, the gradient, and the Hessian or its two upper bands end to end


def run() -> list[Row]:
    races: list[tuple[str, Callable[[], Race], str, float]] = [
        ("a million rows of a damped sine", damped_sine, BY_HAND, 1.5),
        ("Lennard-Jones-38", functools.partial(lennard_jones, 38), BY_HAND, 1.3),
        ("Lennard-Jones-150", functools.partial(lennard_jones, 150), BY_HAND, 1.3),
        ("logistic regression, 5,000 x 500", logistic, "NumPy with BLAS", 1.1),
        ("Rosenbrock-10,000", rosenbrock, "JAX, banded", 0.5),
    ]
    rows = []
    for name, race, peer, target in races:
        ours, theirs = _measured(_against_peer, race)
        rows.append(Row(name, ours, theirs, peer, target))
    one, two = _measured(_on_one_core_and_two, damped_sine)
    return [*rows, Row("the damped sine on two cores", one / two, target=1.7, unit="x", higher_is_better=True)]


def damped_sine(rows: int = 1_000_000) -> Race:
    """Under Cauchy's loss."""
    times, point = np.linspace(0, 10, rows), np.array([2, 0.4, 3, 0])
    seen = np.random.default_rng(0).normal(3 * np.exp(-times / 2) * np.sin(3 * times + 0.2), 0.1)
    (a, b, c, d), (t, y) = sp.symbols("a b c d"), (sp.IndexedBase(name, shape=(rows,)) for name in "ty")
    loss = sp.Sum(sp.log(1 + (y[i] - a * sp.exp(-b * t[i]) * sp.sin(c * t[i] + d)) ** 2), (i, 0, rows - 1))
    problem = nq.Problem(loss, [a, b, c, d], parameters={t: times, y: seen})
    return Race(problem, point, _by_hand("damped_sine", point, rows, times, seen))


def lennard_jones(atoms: int) -> Race:
    case = LennardJones(atoms)
    return Race(case.with_sums(), case.point, _by_hand("lennard_jones", case.point, atoms))


def logistic(count: int = 5000, width: int = 500) -> Race:
    random = np.random.default_rng(0)
    rows, labels = random.normal(size=(count, width)), random.choice([-1.0, 1], count)
    point, scaled = random.normal(0, 0.1, width), np.empty_like(rows)

    def with_blas() -> Any:
        margins = -labels * (rows @ point)
        chances = special.expit(margins)
        np.multiply(rows, np.sqrt(chances * (1 - chances))[:, None], out=scaled)
        return np.logaddexp(0, margins).sum(), -(labels * chances) @ rows, scaled.T @ scaled

    w, x, y = (sp.IndexedBase(name, shape=like.shape) for name, like in zip("wxy", (point, rows, labels), strict=True))
    loss = sp.Sum(sp.log(1 + sp.exp(-y[i] * sp.Sum(x[i, j] * w[j], (j, 0, width - 1)))), (i, 0, count - 1))
    return Race(nq.Problem(loss, [w], parameters={x: rows, y: labels}), point, with_blas)


def rosenbrock(size: int = 10_000) -> Race:
    """JAX is told of the structure: it takes each term's 2 by 2 block, and adds those into two bands."""
    os.environ.update(NPROC="1", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false", JAX_ENABLE_X64="1")
    import jax

    def term(a: Any, b: Any) -> Any:
        return (a - 1) ** 2 + 100 * (b - a**2) ** 2

    @jax.jit
    def bands(x: Any) -> Any:
        (first, across), (_, second) = jax.vmap(jax.hessian(term, (0, 1)))(x[:-1], x[1:])
        diagonal = jax.numpy.pad(first, (0, 1)) + jax.numpy.pad(second, (1, 0))
        value, gradient = jax.value_and_grad(lambda x: term(x[:-1], x[1:]).sum())(x)
        return value, gradient, jax.numpy.concatenate([diagonal, across])

    case = Rosenbrock(size)
    point = case.point
    return Race(case.with_sums(), point, lambda: [np.asarray(part) for part in bands(point)])


def _by_hand(name: str, point: np.ndarray, count: int, *columns: np.ndarray) -> Callable[[], Any]:
    """It is linked in a step of its own, since linking with -ffast-math flushes subnormals for the whole process."""
    flags = "-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-fPIC"
    subprocess.run(["gcc", *flags, "-c", Path(__file__).with_name("vectorised.c")], check=True)
    subprocess.run(["gcc", "-shared", "vectorised.o", "-o", "vectorised.so", "-lmvec", "-lm"], check=True)
    function, gradient, hessian = ctypes.CDLL("./vectorised.so")[name], np.empty(len(point)), np.empty([len(point)] * 2)
    function.restype = ctypes.c_double
    first, *rest = (array.ctypes.data_as(ctypes.c_void_p) for array in (point, gradient, hessian, *columns))
    return lambda: (function(first, ctypes.c_long(count), *rest), gradient, hessian)


def _measured(contest: Callable[[Callable[[], Race]], list[float]], race: Callable[[], Race]) -> list[float]:
    outcome = isolated(_in_a_folder, contest, race, cap=120)
    assert outcome is not None
    return outcome.value


def _in_a_folder(contest: Callable[[Callable[[], Race]], list[float]], race: Callable[[], Race]) -> list[float]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return contest(race)


def _against_peer(make: Callable[[], Race]) -> list[float]:
    os.environ["OMP_NUM_THREADS"] = "1"
    ours, race = _compiled(make)
    value, gradient, hessian = ours()
    hessian = np.r_[hessian.diagonal(), hessian.diagonal(1)] if sparse.issparse(hessian) else hessian
    for part, *pair in zip(("value", "gradient", "Hessian"), (value, gradient, hessian), race.peer(), strict=True):
        check_agreement(f"the {part}", *pair, rtol=1e-9)
    with threadpoolctl.threadpool_limits(1):
        return _in_turns(ours, race.peer)


def _on_one_core_and_two(make: Callable[[], Race]) -> list[float]:
    os.environ["OMP_NUM_THREADS"] = "2"
    ours, _ = _compiled(make)
    alone = one_thread_each()(ours)
    assert all(map(np.array_equal, alone(), ours())), "the threads changed the answer"
    return _in_turns(alone, ours)


def _compiled(make: Callable[[], Race]) -> tuple[Callable[[], Any], Race]:
    race = make()
    return functools.partial(nq.compile(race.problem, "c").derivatives, race.point), race


def _in_turns(*calls: Callable[[], Any]) -> list[float]:
    """The least time of each, so that a busy spell does not fall on one side alone."""
    return np.min([[best_time(call, repeats=2, least=0.005) for call in calls] for _ in range(TURNS)], axis=0).tolist()
