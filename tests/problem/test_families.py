"""Families give their rows in order and in shape, wherever an equation, a residual or an output can stand."""

import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import sparse, spatial
from support import assert_function, i, j, k, x, y

import newq_gen as nq
from newq_gen import Function, Problem, each
from newq_gen.graph.formula import lower_problem

a, n = sp.symbols("a n")
v, ptr = sp.IndexedBase("v", shape=(6,)), sp.IndexedBase("ptr")
row, column = sp.Idx("row", (1, 4)), sp.Idx("column", 2)
POINT = np.array([0.7, -1.1, 0.4, 1.9, -0.3, 1.2])
PAIRS = [(p, q) for p in range(6) for q in range(p)]
grid = each([v[i] * v[j], i - v[j] ** 2], (i, 0, 1), (j, 3, 5))


def grid_numpy(p):
    return np.array([[[p[r] * p[c], r - p[c] ** 2] for c in range(3, 6)] for r in range(2)])


OUTPUTS = {
    "a scalar": (v[0] * v[1], lambda p: p[0] * p[1]),
    "nested lists": ([[v[0], 2], [v[1] ** 2, v[5]]], lambda p: [[p[0], 2], [p[1] ** 2, p[5]]]),
    "ragged lists": ([[v[0], v[1]], v[2]], lambda p: p[:3]),
    "a matrix": (sp.Matrix([[v[0], 1, v[2] * v[3]]]), lambda p: [[p[0], 1, p[2] * p[3]]]),
    "an array": (sp.Array([v[r] ** 2 for r in range(6)], (1, 3, 2)), lambda p: (p**2).reshape(1, 3, 2)),
    "two limits and a list": (grid, grid_numpy),
    "a matrix as the item": (each(sp.Matrix([v[i], i * v[i]]), (i, 0, 5)), lambda p: np.c_[p, range(6) * p][..., None]),
    "a list of families": ([v[4], grid, each(v[i], (i, 3, 2))], lambda p: np.r_[p[4], grid_numpy(p).ravel()]),
    "nested": (each(each(v[i] * v[j], (j, 0, 2)), (i, 4, 5)), lambda p: np.outer(p[4:], p[:3])),
    "a family in the item": (
        each([v[i], each(v[j] ** 2, (j, i, i + 1))], (i, 0, 4)),
        lambda p: np.c_[p[:-1], p[:-1] ** 2, p[1:] ** 2],
    ),
    "a triangle": (each(v[i] / v[j], (i, 0, 5), (j, 0, i - 1)), lambda p: [p[r] / p[c] for r, c in PAIRS]),
    "a triangle, inner limit first": (
        each([v[i], v[j]], (j, 0, i - 1), (i, 0, 5)),
        lambda p: [[p[r], p[c]] for r, c in PAIRS],
    ),
    "one pass": (each(v[i] ** 2, (i, np.int64(3), 3.0)), lambda p: p[3:4] ** 2),
    "a running sum": (each(sp.Sum(v[j] ** 2, (j, 0, i)), (i, 0, 5)), lambda p: np.cumsum(p**2)),
    "a guarded index": (
        each(sp.Piecewise((v[i] * v[i - 1], i > 0), (1, True)), (i, 0, 5)),
        lambda p: np.r_[1, p[1:] * p[:-1]],
    ),
    "a free Idx": (v[row + 1] * v[row - 1], lambda p: p[2:] * p[:-2]),
    "two, by name": (v[row] * v[column], lambda p: np.outer(p[:2], p[1:5])),
    "an Idx as a limit": (each(v[row] * v[column], row, (column, 0, 0)), lambda p: p[1:5, None] * p[0]),
    "an Idx in a family": (each([v[row] * i, v[row]], (i, 2, 3)), lambda p: [np.c_[r * p, p][1:5] for r in (2, 3)]),
    "an Idx that a Sum binds": (sp.Sum(v[row], row) * v[column], lambda p: p[1:5].sum() * p[:2]),
    "an Idx in a limit": (each(v[j], (j, 0, column)), lambda p: p[[0, 0, 1]]),
}  # fmt: skip


@pytest.mark.parametrize("case", OUTPUTS)
def test_outputs_have_their_order_and_shape(case):
    outputs, f = OUTPUTS[case]
    function = pickle.loads(pickle.dumps(Function(outputs, [v])))
    for backend in "numpy", "lambdify":
        assert_function(nq.compile(function, backend).derivatives(POINT), f, POINT)


def test_all_of_them_in_one_list_in_c():
    function = Function([outputs for outputs, _ in OUTPUTS.values()], [v])
    right = lambda p: np.concatenate([np.ravel(f(p)) for _, f in OUTPUTS.values()])  # noqa: E731
    assert_function(nq.compile(function, "c").derivatives(POINT), right, POINT)


def test_distances_come_as_scipy_lists_them():
    p, points = sp.IndexedBase("p", shape=(5, 3)), np.random.default_rng(0).normal(size=(5, 3))
    pairs = each(sp.sqrt(sp.Sum((p[i, k] - p[j, k]) ** 2, (k, 0, 2))), (i, 0, 3), (j, i + 1, 4))
    assert_allclose(nq.compile(Function(pairs, [p]), "numpy").value(points.ravel()), spatial.distance.pdist(points))


def test_strings_know_the_indices_and_the_other_symbols():
    rate = sp.Symbol("rate", positive=True)
    f = Function([rate, each("rate*i + j", (i, 1, "n"), ("j", 0, 1))], "rate", parameters={"n": 2})
    assert nq.compile(f, "numpy").value([10]).tolist() == [10, 10, 11, 20, 21]


def test_an_idx_with_a_value_is_a_parameter():
    f = nq.compile(Function(v[row], [v], parameters={row: 2}), "numpy")
    assert (f.value(POINT), f.value(POINT, {row: 4})) == (POINT[2], POINT[4])


@pytest.mark.parametrize("backend", ["c", "numpy", "lambdify"])
def test_parameters_in_the_limits_are_fixed(backend):
    rows = each(a * i * v[j], (j, ptr[i], ptr[i + 1] - 1), (i, 0, n - 1))
    f = nq.compile(Function(rows, [v], parameters={ptr: [0, 1, 1, 4], n: 3, a: 1}), backend)
    assert_allclose(f.value(POINT, {a: 5, n: 3, ptr: [0, 1, 1, 4]}), np.r_[0, 10 * POINT[1:4]])
    for new in {n: 2}, {ptr: [0, 2, 2, 4]}:
        with pytest.raises(nq.ProblemError, match=f"{next(iter(new))} sets the length of an array or a family"):
            f.value(POINT, new)


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_a_large_matrix_expression_stays_a_loop(backend):
    A, X, b = sp.MatrixSymbol("A", n, 7), sp.MatrixSymbol("X", 7, 1), sp.MatrixSymbol("b", n, 1)
    matrix, right = np.random.default_rng(0).normal(size=(500, 7)), np.arange(7.0)
    problem = Problem.least_squares(sp.Eq(A * X, b), start={X: 0}, parameters={A: matrix, b: matrix @ right})
    model = nq.compile(problem, backend)
    assert len(problem.expressions) == 1
    assert_allclose(model.jacobian(right), matrix)
    assert_allclose(model.solve().x, right, atol=1e-12)


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_a_long_family_has_a_sparse_jacobian(backend):
    u, p = sp.IndexedBase("u", shape=(600,)), np.random.default_rng(1).normal(size=600)
    rows = [each(sp.Eq(u[i], a * sp.sin(u[i + 1])), (i, 0, 598)), u[599] - 1]
    model = nq.compile(Problem.equations(rows, start={u: 0}, parameters={a: 0.5}), backend)
    assert_allclose(model.residuals(p, {a: 3}), np.r_[p[:-1] - 3 * np.sin(p[1:]), p[-1] - 1], atol=1e-14)
    assert abs(model.jacobian(p) - sparse.diags_array([np.ones(600), -np.cos(p[1:]) / 2], offsets=[0, 1])).max() < 1e-14
    assert abs(model.residuals(model.solve().x)).max() < 1e-14


def test_a_shared_item_is_never_walked_as_a_tree():
    item = v[row] * i
    for _ in range(200):
        item = sp.Add(sp.sin(item, evaluate=False), sp.cos(item, evaluate=False), evaluate=False)
    family = each([item, x], (i, 0, 1))
    assert repr(family) == "each(..., (i, 0, 1))"
    assert lower_problem(pickle.loads(pickle.dumps(Function(family, [v, x])))).shape == (2, -1)


def test_the_statement_shows_the_loops():
    problem = Problem.least_squares([x, each([v[j] - x, y], (j, 0, i), (i, 1, 5))], loss="huber", scale=2)
    loop = ["for i from 1 to 5, j from 0 to i:", "    v[j] - x", "    y"]
    assert lower_problem(problem).statement == ["x", *loop, "with the loss huber, at the scale 2"]


BAD = {
    "a free index": (lambda: Problem.equations([v[i] - 1], [v]), r"i, which is an index.*each\(item, \(i,"),
    "with no variables given": (lambda: Problem.least_squares(v[i] - x), "i, which is an index.*each"),
    "one of two": (lambda: Function(each(v[i] * v[j], (i, 0, 5)), [v]), "j, which is an index.*each"),
    "outside its family": (lambda: Problem.equations([each(x * i, (i, 0, 5)), x - i]), "i, which is an index"),
    "an Idx with no range": (lambda: Problem.equations(x - sp.Idx("m")), "m, which is an index"),
    "an Idx in an objective": (lambda: Problem(v[row] ** 2), "row, which is an index"),
    "two ranges": (lambda: Function(v[row] * v[sp.Idx("row", 3)], [v]), "two indices are named row"),
    "no limit": (lambda: each(v[i]), "needs a limit"),
    "a short limit": (lambda: each(v[i], (i, 0)), r"\(index, first, last\).*not \(i, 0\)"),
    "no index": (lambda: each(v[i], (0, 5, i)), "must begin with its index"),
    "an open limit": (lambda: each(v[i], (i, 0, None)), "limits of i must be whole"),
    "a fraction": (lambda: Function(each(v[i], (i, 0, 2.5)), [v]), "2.5 of the family over i is not a whole"),
    "an endless family": (lambda: Function(each(x * i, (i, 0, sp.oo)), [x]), "infinite limit"),
    "an absurd family": (lambda: Function(each(x * i, (i, 0, 10**15)), [x]), "at most 1,000,000,000"),
    "a limit with no value": (lambda: Problem.equations(each(v[i], (i, 0, n))), "n, which is in a limit of i"),
    "a variable limit": (lambda: Function(each(v[i], (i, 0, x)), [v, x]), "depends on a variable"),
    "a limit of NaN": (lambda: Function(each(v[i], (i, 0, n)), [v], parameters={n: np.nan}), "n is in a limit"),
    "one index twice": (lambda: Function(each(each(v[i], (i, 0, 1)), (i, 0, 1)), [v]), "i is the index of two"),
    "a circle": (lambda: Function(each(v[i], (i, 0, j), (j, 0, i)), [v]), "limits of i, j depend on one another"),
    "a ragged item": (lambda: Function(each([x, each(v[j], (j, 0, i))], (i, 0, 5)), [v, x]), "over j.*fixed length"),
    "a vast item": (lambda: Function(each([x, each(x * j, (j, 0, 10**8))], (i, 0, 5)), [x]), "at most 2,000 rows"),
    "an index outside": (lambda: Function(each(v[i + 1], (i, 0, 5)), [v]), r"v\[i \+ 1\] is outside v"),
    "a limit outside": (
        lambda: Function(each(v[j], (i, 0, 2), (j, 0, ptr[i])), [v], parameters={ptr: [1, 2]}),
        "outside ptr",
    ),
    "a constant limit outside": (
        lambda: Function(each(v[i], (i, 0, ptr[2])), [v], parameters={ptr: [1, 2]}),
        r"limit ptr\[2\] of the family over i reads outside",
    ),
    "other assumptions": (lambda: Function(each(v[sp.Symbol("i")], (i, 0, 5)), [v]), "with other assumptions"),
    "as an objective": (lambda: Problem(each(v[i], (i, 0, 5))), "it is a family.*Sum"),
    "an inequality": (lambda: Problem.equations(each(v[i] > 0, (i, 0, 5))), "cannot be an inequality"),
    "an equation as an output": (lambda: Function(sp.Eq(x, y), [x, y]), "an output must be an expression"),
    "a complex output": (lambda: Function(each(v[i] + sp.I * i, (i, 0, 5)), [v]), "an output is complex"),
    "a mapping": (lambda: Function({"x": x}, [x]), "not dict"),
    "nothing": (lambda: Problem.least_squares([], [x]), "there are no residuals"),
    "an empty family": (lambda: Function(each(v[i], (i, 1, 0)), [v]), "the limits give 0"),
    "sides of two shapes": (
        lambda: Problem.equations(sp.Eq(sp.Matrix([x, y]), sp.Matrix([[1, 2]]), evaluate=False)),
        r"one shape, not \(2, 1\) and \(1, 2\)",
    ),
    "an unknown loss": (lambda: Problem.least_squares(x, loss="tukey"), "unknown loss 'tukey'.*huber"),
    "a scale of zero": (lambda: Problem.least_squares(x, loss="huber", scale=0), "scale must be a positive number"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_is_named(case):
    make, words = BAD[case]
    with pytest.raises(nq.ProblemError, match=words):
        nq.compile(make(), backend="numpy")
