"""Large sparse problems get the same steps and verdicts as small ones."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
import sympy as sp
from support import i

import newq_gen as nq
from newq_gen.linalg import elimination, superlu
from newq_gen.linalg.elimination import Elimination
from newq_gen.linalg.sparse import SparseSymmetric

N = 3000
v = sp.IndexedBase("v", shape=(N,))
SPRINGS = sp.Sum((v[i + 1] - v[i]) ** 2, (i, 0, N - 2))
WELLS = sp.Sum((v[i] ** 2 - 1) ** 2, (i, 0, N - 1)) + SPRINGS


def solve(formula, start, backend="c", **options):
    result = nq.minimize(formula, start + np.zeros(N), variables=[v], backend=backend, **options)
    assert scipy.sparse.issparse(result.hess)
    return result


def cameras(size, rng):
    """Points of two or three variables, each seen by three of twelve cameras with four or five."""
    members = np.split(np.arange(size), np.cumsum([4] * 9 + [5] * 3 + [3] * 170 + [2] * 19))
    views = [(point, camera) for point in range(12, len(members)) for camera in [point, *rng.choice(12, 3, False)]]
    return tuple(np.hstack([np.reshape(np.meshgrid(members[a], members[b]), (2, -1)) for a, b in views]))


def edges(name, size):
    every, rng = np.arange(size), np.random.default_rng(0)
    return {
        "diagonal": (every[:0], every[:0]),
        "chain": (every[1:], every[:-1]),
        "shuffled ring": (order := rng.permutation(size), np.roll(order, 1)),
        "star": (0 * every[1:], every[1:]),
        "ring with hubs": (np.r_[order, np.repeat([7, 50, 51], size)], np.r_[np.roll(order, 1), np.tile(every, 3)]),
        "tree with a hub": (np.r_[every[1:], 0 * every + 9], np.r_[every[:-1] // 2, every]),
        "tree": (every[1:], every[:-1] // 2),
        "cameras": cameras(size, rng),
        "random": tuple(rng.integers(0, size, (2, 4 * size))),
    }[name]


@pytest.fixture
def without_qdldl(monkeypatch):
    monkeypatch.setattr(elimination, "has_qdldl", lambda: False)


@pytest.mark.parametrize(
    ("name", "plan"),
    [
        *((name, "_Band") for name in ("diagonal", "chain", "shuffled ring")),
        *((name, "_Bordered") for name in ("star", "ring with hubs")),
        *((name, plan) for name in ("tree", "tree with a hub") for plan in ("Qdldl", "_SuperLU")),
        ("random", "Qdldl"),
        ("cameras", "Schur"),
    ],
)
def test_a_factorisation_exists_just_where_the_matrix_is_positive_definite(name, plan, request):
    if plan == "_SuperLU":
        request.getfixturevalue("without_qdldl")
    size, rng = 600, np.random.default_rng(1)
    heads, tails = edges(name, size)
    half = scipy.sparse.csr_array((rng.standard_normal(len(heads)), (heads, tails)), (size, size))
    hessian = scipy.sparse.csr_array(half + half.T + scipy.sparse.diags_array(rng.uniform(0.5, 1, size)))
    weights, vector = rng.uniform(0.5, 1, size) * (np.arange(size) != 7), rng.standard_normal(size)
    matrix = weights[:, None] * hessian.toarray() * weights + np.diag(weights == 0)
    least, curvature = np.linalg.eigvalsh(matrix)[0], SparseSymmetric(Elimination({}), hessian).scaled(weights)
    assert type(elimination._best_plan(hessian)).__name__ == plan
    assert not curvature.factor(-least - 1e-6).exists()
    np.testing.assert_allclose(
        (matrix + (0.01 - least) * np.eye(size)) @ curvature.factor(0.01 - least).solve(vector), vector
    )


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_an_indefinite_start_leads_to_the_minimum(backend):
    result = solve(WELLS, np.random.default_rng(4).uniform(0.05, 0.4, N), backend)
    assert result.status == "minimum" and result.x == pytest.approx(1)


def test_the_papers_backtracking_takes_lanczos_steps():
    result = solve(WELLS, np.random.default_rng(4).uniform(0.05, 0.4, N), method="newq-backtracking")
    assert result.status == "minimum" and abs(result.jac).max() < 1e-9


def test_a_start_on_a_maximum_is_left():
    result = solve(WELLS, 0)
    assert result.status == "minimum"
    assert scipy.linalg.eigvalsh_tridiagonal(result.hess.diagonal(), result.hess.diagonal(1))[0] > 0


def test_a_saddle_that_the_gradient_cannot_see_is_left():
    formula = sp.Sum((v[i] - 1) ** 2, (i, 1, N - 1)) + v[0] ** 4 - v[0] ** 2
    assert solve(formula, 0).fun == pytest.approx(-0.25)
    assert solve(formula, 0, method="newq").status == "saddle"


def test_a_line_of_minima_is_flat():
    result = solve(SPRINGS, np.sin(np.arange(N)))
    assert result.status == "flat" and np.ptp(result.x) < 1e-9


def test_a_slope_along_that_line_is_no_minimum():
    assert solve(SPRINGS + v[0], 0).status == "diverged"


def test_a_string_rests_on_an_obstacle():
    ends = np.isin(np.arange(N), [0, N - 1])
    formula = SPRINGS + sp.Sum(v[i], (i, 0, N - 1)) * 32 / N**2
    result = solve(formula, 0, bounds={v: (np.where(ends, 0, -0.5), np.where(ends, 0, np.inf))})
    t = np.linspace(0, 1, N)
    assert result.status == "minimum"
    np.testing.assert_allclose(result.x, 8 * np.maximum(abs(t - 0.5) - 0.25, 0) ** 2 - 0.5, atol=1e-3)


def laplacian(name, size=600):
    half = scipy.sparse.csr_array((np.ones(len(edges(name, size)[0])), edges(name, size)), (size, size))
    links = half + half.T
    return SparseSymmetric(Elimination({}), scipy.sparse.csr_array(scipy.sparse.diags_array(links.sum(axis=0)) - links))


@pytest.mark.parametrize("name", ["star", "tree"])
def test_an_exactly_singular_matrix_has_no_factorisation(name):
    assert not laplacian(name).factor(0).exists()


def test_factors_that_are_in_use_do_not_overwrite_one_another():
    """Each shift s turns the vector of ones into that over s. A pivot of 0 in between must not pass either."""
    matrix = laplacian("tree")
    factors = {shift: matrix.factor(shift) for shift in (1, 2, 4)}
    del factors[2]
    assert not matrix.factor(0).exists()
    factors[8] = matrix.factor(8)
    for shift, factor in factors.items():
        assert factor.solve(np.ones(600)) == pytest.approx(1 / shift)


def test_plans_are_kept_by_pattern():
    shared, ones = Elimination({}), np.ones(600)
    for name in "tree", "star", "tree", "chain", "random", "cameras", "shuffled ring", "star":
        assert SparseSymmetric(shared, laplacian(name).entries).factor(2).solve(ones) == pytest.approx(0.5)


def failing(error):
    def splu(*arguments, **options):
        raise error

    return splu


@pytest.mark.parametrize("is_planned", [False, True])
@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
        MemoryError(),
        SystemError("gstrf was called with invalid arguments"),
        RuntimeError("Factor is exactly singular"),  # where a count of bytes wraps round
    ],
)
def test_a_lack_of_memory_is_never_taken_for_a_zero_pivot(without_qdldl, monkeypatch, error, is_planned):
    matrix = laplacian("tree")
    assert not is_planned or matrix.factor(1).exists()
    monkeypatch.setattr(superlu, "_LARGEST_COUNT", 10**6)
    monkeypatch.setattr(scipy.sparse.linalg, "splu", failing(error))
    with pytest.raises(MemoryError, match="600 rows.*memory"):
        matrix.factor(1)


def test_hubs_need_no_superlu(monkeypatch):
    monkeypatch.setattr(scipy.sparse.linalg, "splu", failing(MemoryError()))
    result = solve(WELLS + sp.Sum((v[i] - v[5]) ** 2, (i, 0, N - 1)), np.linspace(0.5, 2, N))
    assert result.status == "minimum" and result.x == pytest.approx(1)


def test_superlus_workspace_is_kept_within_its_count(without_qdldl, monkeypatch):
    panels, real = set(), scipy.sparse.linalg.splu
    monkeypatch.setattr(scipy.sparse.linalg, "splu", lambda *a, **k: panels.add(k["panel_size"]) or real(*a, **k))
    monkeypatch.setattr(superlu, "_LARGEST_COUNT", 600 * (2 * 3 + 5) * 4)
    assert laplacian("tree").factor(1).solve(np.ones(600)) == pytest.approx(1) and panels == {3}
    with pytest.raises(MemoryError):
        laplacian("tree", 1200).factor(1)


CRAMPED = """
import resource, numpy as np, scipy.sparse.csgraph
from newq_gen.linalg.elimination import Elimination
from newq_gen.linalg.sparse import SparseSymmetric
from newq_gen.linalg.symmetric import Symmetric

size, every = 200_000, np.arange(200_000)
half = scipy.sparse.csr_array((np.ones(size - 1), (every[1:], every[:-1] // 2)), (size, size))
tree = SparseSymmetric(Elimination({}), scipy.sparse.csr_array(half + half.T + 4 * scipy.sparse.identity(size)))
for matrix in tree, Symmetric(np.eye(2500)):
    for megabytes in 0, 30, 70, 120, 10_000:
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20, resource.getrlimit(resource.RLIMIT_AS)[1]))
        try:
            print("found:", matrix.factor(0.0).exists(), flush=True)
        except MemoryError:
            print("found: refused", flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_with_little_memory_a_factorisation_is_right_or_is_refused():
    done = subprocess.run([sys.executable, "-c", CRAMPED], capture_output=True, text=True, timeout=100)
    found = [line.split()[-1] for line in done.stdout.splitlines() if "found:" in line]
    assert len(found) == 10 and set(found[:5]) == set(found[5:]) == {"refused", "True"}, done.stderr
