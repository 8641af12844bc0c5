"""Sums and products stay loops, whatever their limits, indices and nesting."""

import numpy as np
import pytest
import scipy.sparse
import support as s
import sympy as sp
from support import i, j, k, m, x, y
from sympy import Piecewise, Product, Sum, cos, exp, log, sin, sqrt

import newq_gen as nq

both_backends = pytest.mark.parametrize("backend", ["c", "numpy"])
N = 9
v, w = sp.IndexedBase("v", shape=(N,)), sp.IndexedBase("w", shape=(N,))
p, big = sp.IndexedBase("p", shape=(N, 6)), sp.IndexedBase("big", shape=(240,))
c, A, head, starts, n = *map(sp.IndexedBase, ["c", "A", "head", "starts"]), sp.Symbol("n")
RANDOM = np.random.default_rng(7)
DATA = {
    c: RANDOM.uniform(0.5, 2, N),
    A: RANDOM.normal(size=(N, N)),
    head: RANDOM.integers(0, N, 30),
    starts: np.array([0, 3, 3, 8, 9, 15, 21, 22, 22, 30]),
    n: 7,
}
every, last = (0, N - 1), N - 1


def gap(a, b):
    return Sum((p[a, k] - p[b, k]) ** 2, (k, 0, 5))


CASES = {
    "function of a sum": log(Sum(v[i] ** 2 * c[i], (i, *every))) * x,
    "product of two sums": Sum(sin(v[i]), (i, *every)) * Sum(w[i] * v[i], (i, 1, last)),
    "sum inside a term": Sum((v[i] - Sum(v[j] ** 2, (j, *every)) / N) ** 2, (i, *every)),
    "reused index name": Sum(v[i] * Sum(sin(w[i]), (i, 0, i)), (i, *every)),
    "index that is also a variable": Sum(v[x] ** 2, (x, *every)) * x**3,
    "empty ranges": Sum(v[i] ** 3, (i, 5, 2))
    + Product(v[i], (i, 7, 1)) * x**3
    + Sum(v[i] * v[j], (j, i + 4, 5), (i, *every)),
    "mirrored and strided": Sum(v[2 * i] * sin(v[last - i]), (i, 0, 4)),
    "ring": Sum(cos(v[sp.Mod(i + 1, N)] - v[i]) * v[sp.Mod(i - 2, N)], (i, *every)),
    "floor division": Sum(v[sp.floor(i / 2)] * v[sp.ceiling((i - 1) / 3)] ** 2, (i, 1, last)),
    "triangular numbers": Sum(sin(big[i * (i + 1) / 2]) * big[i], (i, 0, 20)),
    "index as a number": Sum((-1) ** i * (v[i] - i / 3) ** 2 * sqrt(i + 1) / sp.factorial(i), (i, *every)),
    "index as an exponent": Sum(c[i] * x**i * y ** (last - i), (i, *every)),
    "skipped diagonal": Sum(Piecewise((1 / sqrt(gap(i, j)), sp.Ne(i, j)), (0, True)), (j, *every), (i, *every)),
    "skipped diagonal of distances": Sum(
        Piecewise((0, sp.Eq(i, j)), (Sum(sqrt((p[i, k] - p[j, k]) ** 2), (k, 0, 5)) ** 2, True)),
        (j, *every),
        (i, *every),
    ),
    "a single pass": Sum(sin(x * v[i]), (i, 9 - n, 2)),
    "guarded neighbour": Sum(Piecewise((v[i + 1] * v[i] ** 2, i < last), (v[i - 1] ** 3, True)), (i, *every)),
    "guarded stage": Sum(Piecewise((sin(gap(i, i + 1)), i < last), (0, True)), (i, *every)),
    "guard beside a variable": Sum(
        Piecewise((v[i + 1] ** 3, (i < last) & (v[i + 1] > 0.6)), (v[i], True)), (i, *every)
    ),
    "sum in an unused branch": Piecewise((Sum(sqrt(v[i] - 5), (i, *every)) ** 2, x > 9), (x**3 * v[0], True)),
    "kronecker delta": Sum((sp.KroneckerDelta(i, j) - v[i] * w[j]) ** 2, (i, *every), (j, *every)),
    "pairs in six dimensions": Sum(exp(-gap(i, j)), (j, i + 1, last), (i, *every)),
    "band of pairs": Sum(sqrt(gap(i, j)), (j, i + 1, i + 5), (i, 0, 3)),
    "edges": Sum(sqrt(1 + gap(head[m], head[29 - m])), (m, 0, 29)),
    "compressed rows": Sum(sin(Sum(v[head[j]] ** 2, (j, starts[i], starts[i + 1] - 1))), (i, *every)),
    "stage over compressed rows": Sum(sin(gap(i, head[j])), (j, starts[i], starts[i + 1] - 1), (i, *every)),
    "limit from a parameter": Sum(sin(Sum(v[j] * A[i, j], (j, 0, n))) * v[n - i], (i, 0, n)),
    "prefix under a parameter": Sum(Sum(v[j] ** 2, (j, 0, i)) ** 2, (i, 0, n)),
    "prefix sums": Sum(sin(Sum(v[j] ** 2, (j, 2, i - 1))) * Sum(w[j], (j, 0, i)), (i, *every)),
    "suffix sums": Sum(sin(Sum(v[j] * c[j], (j, i + 1, last))), (i, *every)),
    "window": Sum(sin(Sum(v[j] ** 2, (j, sp.Max(i - 2, 0), sp.Min(i + 2, last)))), (i, *every)),
    "prefix products": Sum(c[i] * Product(1 - v[j] * w[j], (j, 0, i)), (i, *every)),
    "products in rows": Sum(Product(cos(v[j] * A[i, j]), (j, *every)) ** 2, (i, *every)),
    "product of sums": Product(1 + Sum(v[j] * A[i, j], (j, 0, i)), (i, *every)),
    "product up to a parameter": Product(v[i] + x, (i, 1, n)),
    "double product": Product(1 + v[i] * w[j] / 9, (j, 0, i), (i, *every)),
    "one stage, two readers": Sum(
        c[i] * sin(Sum(A[i, k] * v[k], (k, *every)) * Sum(A[j, m] * v[m], (m, *every))), (j, 3, last), (i, 0, 5)
    ),
    "network": Sum((Sum(w[j] * sp.tanh(Sum(p[j, k] * A[i, k], (k, 0, 5))), (j, *every)) - c[i]) ** 2, (i, *every)),
    "factorisation": Sum((A[i, j] - Sum(p[i, k] * p[j, k], (k, 0, 5))) ** 2, (i, *every), (j, *every)),
    "softmax": Sum(log(Sum(exp(900 * v[j] * A[i, j]), (j, *every))) / 900, (i, *every)),
    "softmax weights": Sum(c[i] * exp(3 * v[i]) / Sum(exp(3 * v[j]), (j, *every)), (i, *every)),
    "log of a likelihood": -log(Product(exp(-900 * (c[i] - x) ** 2 / y) / sqrt(y), (i, *every))),
    "sum of data alone": Sum(v[i] ** 2 * c[i], (i, *every)) / Sum(c[j], (j, *every)),
    "written out": sp.Add(*[(big[a] - 2 * big[(7 * a) % 50]) ** 4 / (a + 1) + sin(big[a]) for a in range(50)]),
    "written out twice": sp.Add(*[sin(sp.Add(*[(a + b + 1) * big[b] / 300 for b in range(20)])) for a in range(20)]),
    "written-out product": sp.Mul(*[cos(big[a] / (a + 1)) for a in range(30)]),
    "literal table": Sum(sp.Array([3, 1, 4, 1, 5, 9])[i] * v[sp.Array([2, 7, 1, 8, 2, 8])[i]] ** 3, (i, 0, 5)),
}
SPARSE = {
    "chain": Sum(sin(big[i] * big[i + 1]), (i, 0, 238)) + big[0] ** 3 * big[239],
    "arrow": Sum((big[i] - x) ** 4, (i, 0, 239)),
    "self loops": Sum(cos(big[head[m]] - 2 * big[head[29 - m] + sp.Mod(m, 2)]), (m, 0, 29))
    + Sum(big[i] ** 4, (i, 0, 239)),
    "windows": Sum(sin(Sum(c[j] * big[2 * i + j] ** 2, (j, 0, 4))), (i, 0, 110)),
    "products of windows": Sum(Product(big[6 * i + j] + 1, (j, 0, 4)) * big[i], (i, 0, 19)),
    "sum times a variable": Sum(sin(big[i]), (i, 0, 239)) * x**2,
    "guarded windows": Sum(Piecewise((Sum(sqrt(big[5 * i + j]), (j, 0, 5)) ** 3, i < 40), (0, True)), (i, 0, 47)),
}


def check(expr, backend, **changes):
    names = {symbol.name for symbol in expr.atoms(sp.Symbol)}
    variables = [symbol for symbol in (v, w, p, big, x, y) if symbol.name in names]
    parameters = {key: value for key, value in DATA.items() if key.name in names}
    model = nq.compile(nq.Problem(expr, variables, parameters=parameters), backend=backend)
    point = np.random.default_rng(1).uniform(0.2, 1, sum(int(np.prod(getattr(a, "shape", ()))) for a in variables))
    s.assert_matches_written_out(model, expr, variables, parameters, point)
    if changes:
        s.assert_matches_written_out(
            model, expr, variables, {key.name: a for key, a in parameters.items()} | changes, point
        )
    return model, point


@both_backends
@pytest.mark.parametrize("name", CASES)
def test_loops_agree_with_the_written_out_formula(backend, name):
    check(CASES[name], backend)


@both_backends
@pytest.mark.parametrize("name", SPARSE)
def test_sparse_hessians(backend, name):
    model, point = check(SPARSE[name], backend)
    first, second = model.hessian(point), model.hessian(0 * point + 0.5)
    assert scipy.sparse.issparse(first)
    np.testing.assert_array_equal(first.indices, second.indices)
    first.indices[:] = 0
    np.testing.assert_array_equal(model.hessian(point).indices, second.indices)


@both_backends
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("limit from a parameter", {"n": 3}),
        ("prefix under a parameter", {"n": -2}),
        ("product up to a parameter", {"n": 8}),
        ("stage over compressed rows", {"starts": [0, 0, 0, 0, 0, 25, 25, 25, 25, 30]}),
        ("self loops", {"head": np.arange(30) * 7}),
    ],
)
def test_limits_and_index_arrays_change_without_a_rebuild(backend, name, changes):
    check((CASES | SPARSE)[name], backend, **changes)


@both_backends
@pytest.mark.parametrize("form", [s.lennard_jones_with_sums, s.lennard_jones_written_out])
def test_pair_potential(backend, form):
    model = nq.compile(nq.Problem(*form(20)), backend=backend)
    s.assert_matches_numpy(model, s.lennard_jones_numpy(20), s.cluster(20))


@both_backends
def test_chain_of_beads(backend):
    sequence = "BABABBABABBABBABABBAB"
    energy, variables, parameters = s.ab_with_sums(sequence)
    model = nq.compile(nq.Problem(energy, variables, parameters=parameters), backend=backend)
    s.assert_matches_numpy(model, s.ab_numpy(sequence), np.random.default_rng(1).uniform(-0.5, 0.5, 19))


@both_backends
@pytest.mark.parametrize("zeros", [0, 1, 2, 3])
def test_product_with_zero_factors(backend, zeros):
    point, plain = [0.0] * zeros + list(range(2, N + 2 - zeros)), sp.symbols(f"a:{N}")
    model = nq.compile(nq.Problem(Product(v[i], (i, *every)), [v]), backend=backend)
    s.assert_derivatives(model, point, s.by_differences(sp.Mul(*plain), plain, point))


@both_backends
def test_polynomial_at_zero(backend):
    problem = nq.Problem(Sum(c[i] * x**i, (i, 0, 29)), [x], parameters={c: np.arange(3.0, 33)})
    s.assert_derivatives(nq.compile(problem, backend=backend), [0], (3, [4], [[10]]))


@both_backends
def test_matrix_expressions(backend):
    u, matrix = sp.MatrixSymbol("u", n, 1), sp.MatrixSymbol("M", n, n)
    a, point = DATA[A], DATA[c]
    residual = matrix * u - 2 * u
    problem = nq.Problem(
        residual.T * residual + sp.Trace(u * u.T * matrix) * sp.Identity(1), [u], parameters={matrix: a}
    )
    form = (a - 2 * np.eye(N)).T @ (a - 2 * np.eye(N)) + (a + a.T) / 2
    s.assert_derivatives(
        nq.compile(problem, backend=backend), point, (point @ form @ point, 2 * form @ point, 2 * form)
    )


@both_backends
def test_derivative_through_loops(backend):
    energy = Sum(v[i] ** 2 * x**3, (i, *every)) + Product(v[i] + x, (i, *every))
    model = nq.compile(nq.Problem(sp.Derivative(energy, x) + sp.Derivative(energy, v[2]), [v, x]), backend=backend)
    want = Sum(3 * v[i] ** 2 * x**2, (i, *every)) + 2 * v[2] * x**3
    want += Product(v[i] + x, (i, *every)) * (Sum(1 / (v[i] + x), (i, *every)) + 1 / (v[2] + x))
    s.assert_matches_written_out(model, want, [v, x], {}, np.linspace(0.1, 1, N + 1))


@both_backends
@pytest.mark.parametrize(
    ("expr", "words"),
    [
        (Sum(v[i + 1], (i, *every)), "outside v.*reaches 9"),
        (Sum(v[i - j], (j, 0, i + 1), (i, *every)), "outside v.*reaches -1"),
        (v[-1], "outside v"),
        (Sum(p[0, i], (i, *every)), "outside p"),
        (Sum(v[i / 2], (i, *every)), "outside v.*whole number"),
        (Sum(v[i], (i, 0, sp.oo)), r"v\[i\].*infinite"),
        (Sum(v[i], (i, 0, m)), "no value for m.*reads v"),
        (Sum(v[i], (i, 0, sp.floor(x))), "depends on a variable"),
        (v[sp.floor(x)], "of v depends on a variable"),
        (sp.IndexedBase("q")[0] + x, "no value for q"),
    ],
    ids=str,
)
def test_bad_indices_and_limits_are_refused(backend, expr, words):
    with pytest.raises(nq.ProblemError, match=words):
        nq.compile(nq.Problem(expr, [v, p, x]), backend=backend)


@both_backends
@pytest.mark.parametrize(
    ("value", "words"),
    [(DATA[head] + 1000, "outside v"), (DATA[head] + 0.5, "head.*whole"), (np.zeros(31), "head.*shape")],
)
def test_a_bad_index_array_is_refused_when_it_is_passed(backend, value, words):
    problem = nq.Problem(Sum(v[head[k]] ** 2, (k, 0, 29)), [v], parameters={head: DATA[head]})
    with pytest.raises(nq.ProblemError, match=words):
        nq.compile(problem, backend=backend).value(np.ones(N), {head: value})


def test_a_huge_dense_hessian_is_refused_at_once():
    u = sp.IndexedBase("u", shape=(10**6,))
    model = nq.compile(nq.Problem(Sum(u[i] ** 4, (i, 0, 10**6 - 1)) + sqrt(Sum(u[i] ** 2, (i, 0, 10**6 - 1))), [u]))
    with pytest.raises(nq.ProblemError, match=r"sqrt\(Sum\(u\[i\]\*\*2.*16,000"):
        model.hessian(np.ones(10**6))


OTHERS = Sum(Piecewise((1 / (v[i] - v[j]) ** 2, sp.Ne(i, j)), (0, True)), (j, *every))


@both_backends
@pytest.mark.parametrize("outer", [lambda r, a: a**2 - r**0.5, lambda r, a: a * (r - 1) ** 2], ids=["root", "square"])
def test_a_condition_that_sympy_lifts_out_of_an_inner_sum_is_put_back(backend, outer):
    def energy(a):
        return sum(outer(((a[own] - np.delete(a, own)) ** -2).sum(), a[own]) for own in range(N))

    model = nq.compile(nq.Problem(Sum(outer(OTHERS, v[i]), (i, *every)), [v]), backend)
    s.assert_matches_numpy(model, energy, np.arange(N) ** 1.1)


def test_a_lifted_condition_whose_place_is_lost_is_refused():
    with pytest.raises(nq.ProblemError, match="moved a Piecewise on j"):
        nq.Problem(Sum(OTHERS * log(OTHERS), (i, *every)), [v])


def mesh_terms():
    """Terms that reach few variables by many reads, over the cells of a strip."""
    points, cells = sp.IndexedBase("points", shape=(100, 3)), sp.IndexedBase("cells", shape=(2000, 4))
    edges = sp.Matrix(3, 3, lambda row, column: points[cells[i, column + 1], row] - points[cells[i, 0], row])
    sides = (points[cells[i, j], k] - points[cells[i, sp.Mod(j + 1, 4)], k]) ** 2
    terms = {
        "volumes": edges.det() ** 2,
        "areas": edges[:, 0].cross(edges[:, 1]).dot(edges[:, 0].cross(edges[:, 1])),
        "inner sums": sqrt(Sum(sides, (j, 0, 3), (k, 0, 2), (m, 0, 9))),
        "inner products": Product(1 + points[cells[i, sp.Mod(j, 4)], sp.Mod(j, 3)] / 9, (j, 0, 23)),
        "limits from a table": sin(Sum(points[cells[i, sp.Mod(j, 4)], 0], (j, 0, cells[i, 0]))),
    }
    return points, cells, terms


@both_backends
@pytest.mark.parametrize("name", mesh_terms()[2])
def test_sparsity_counts_variables_and_not_reads(backend, name):
    points, cells, terms = mesh_terms()
    corners = np.arange(2000)[:, None] % 97 + np.arange(4)
    model = nq.compile(nq.Problem(Sum(terms[name], (i, 0, 1999)), [points], parameters={cells: corners}), backend)
    point, direction = np.random.default_rng(0).uniform(-1, 1, (2, 300))
    hessian = model.hessian(point)
    assert scipy.sparse.issparse(hessian)
    change = (model.gradient(point + 1e-6 * direction) - model.gradient(point - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(hessian @ direction, change, atol=1e-6 * abs(change).max())


@pytest.mark.parametrize("name", ["volumes", "inner sums", "inner products"])
def test_cells_that_join_all_points_leave_the_hessian_dense(name):
    points, cells, terms = mesh_terms()
    corners = np.random.default_rng(0).random((2000, 100)).argsort()[:, :4]
    model = nq.compile(nq.Problem(Sum(terms[name], (i, 0, 1999)), [points], parameters={cells: corners}), "numpy")
    assert not scipy.sparse.issparse(model.hessian(np.linspace(0, 1, 300)))


@both_backends
def test_sums_that_differ_in_which_index_they_read_are_two_stages(backend):
    u = sp.IndexedBase("u", shape=(5,))
    expr = sp.Sum((sp.Sum(u[j] ** 2, (j, 0, n)) - sp.Sum(u[i] ** 2, (j, 0, n))) ** 2, (i, 0, 4))
    model = nq.compile(nq.Problem(expr, [u], parameters={n: 3}), backend=backend)
    s.assert_matches_written_out(model, expr, [u], {n: 3}, np.array([1.0, 2, 3, 4, 6]))
