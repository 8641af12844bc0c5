"""Products of matrices give what the loops that they replace give, and only where they pay."""

import contextlib
import math
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from support import PROJECT, built, dense, i, j, k, m

import newq_gen as nq
from newq_gen.backends.c import blas
from newq_gen.backends.numpy import statements
from newq_gen.graph import nodes
from newq_gen.loops import contractions, dense_products, sharing
from newq_gen.loops.kernels import kernel_of
from newq_gen.loops.tree import Operation, Target
from newq_gen.program.build import build_program

BACKENDS = pytest.mark.parametrize("backend", ["c", "numpy"])
INDICES = dict(zip("ijkm", (i, j, k, m), strict=True))


@contextlib.contextmanager
def eagerly(with_blas=False):
    """Every product is taken out of its loops, however small. Short loops stay loops."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nodes, "_UNROLLED_TRIPS", 0)
        patch.setattr(contractions, "LEAST_PASSES", 1)
        patch.setattr(statements, "_LEAST_RESHAPED", 2)
        patch.setattr(sharing, "_GAIN", math.inf)
        if with_blas:
            for name, value in ("_LEAST_FOR_BLAS", 1), ("THIN", 1), ("_SLAB", 3), ("_LONGEST_CALL", 1):
                patch.setattr(blas, name, value)
            patch.setattr(dense_products, "LEAST_MULTIPLICATIONS", 1)
            patch.setattr(dense_products, "_NARROWEST", 1)
        yield


def by_loops(problem, point):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contractions, "LEAST_PASSES", math.inf)
        patch.setattr(statements, "_LEAST_RESHAPED", math.inf)
        patch.setattr(dense_products, "LEAST_MULTIPLICATIONS", math.inf)
        return nq.compile(problem, "numpy").derivatives(point)


def assert_same_derivatives(ours, theirs):
    for own, other in zip(ours, theirs, strict=True):
        assert_allclose(dense(own), dense(other), rtol=1e-10, atol=1e-10)


def operations(problem, kernel, name="contract"):
    steps = kernel_of(build_program(problem), kernel, Target(contracts=True)).steps
    return [step for step in steps if isinstance(step, Operation) and step.name == name]


def rectified(z):
    return sp.Max(0, z)


def arrays(**shapes):
    return [sp.IndexedBase(name, shape=shape) for name, shape in shapes.items()]


@st.composite
def products(draw):
    """The indices' first values and counts, those that are summed, and each factor's axes, function and role."""
    letters = draw(st.sampled_from(["ij", "ijk", "ijk", "ijkm"]))
    ranges = {
        c: (draw(st.integers(0, 2)), draw(st.sampled_from([2, 3, 5, 7, 9, 13, 1, 0][: 4 + 4 * (c == "i")])))
        for c in letters
    }
    axes = st.permutations(letters).flatmap(lambda order: st.sampled_from([order[:2], order[:3], order[:1]]))
    spacing = st.sampled_from([(1, 0), (1, 0), (1, 0), (1, 2), (2, 1), (-1, 16)])  # a step and an offset
    factors = [
        (
            [(c, *draw(spacing)) for c in draw(axes)],
            draw(st.sampled_from([None, None, None, "abs", "square", "sin"])),
            is_variable,
        )
        for is_variable in [True, *draw(st.lists(st.booleans(), min_size=1, max_size=2))]
    ]
    return (
        ranges,
        draw(st.permutations(letters))[: draw(st.integers(1, 2))],
        factors,
        draw(st.sampled_from([1, -1, 0.3])),
    )


def posed(cases):
    """The sum of the sines of all the products' entries: the problem, a point, and the value there by einsum."""
    rng, objective, value, start, parameters = np.random.default_rng(0), sp.S.Zero, 0.0, {}, {}
    for ranges, summed, factors, scale in cases:
        values = {c: np.arange(first, first + count) for c, (first, count) in ranges.items()}
        body, operands = scale, [np.ones([len(each) for each in values.values()])]
        for axes, function, is_variable in factors:
            places = [step * values[c] + offset for c, step, offset in axes]
            numbers = rng.normal(size=[at.max(initial=0) + 1 for at in places]) / 2
            base = sp.IndexedBase(f"A{len(start) + len(parameters)}", shape=numbers.shape)
            (start if is_variable and numbers.size < 400 else parameters)[base] = numbers
            entry, read = base[tuple(step * INDICES[c] + offset for c, step, offset in axes)], numbers[np.ix_(*places)]
            body *= {None: entry, "abs": sp.Abs(entry), "square": entry**2, "sin": sp.sin(entry)}[function]
            operands.append(getattr(np, function)(read) if function else read)
        limits = {c: (INDICES[c], first, first + count - 1) for c, (first, count) in ranges.items()}
        kept = [c for c in ranges if c not in summed]
        term = sp.sin(sp.Sum(body, *(limits[c] for c in summed)))
        objective += sp.Sum(term, *(limits[c] for c in kept)) if kept else term
        subscripts = ["".join(ranges), *("".join(c for c, _, _ in axes) for axes, _, _ in factors)]
        value += np.sin(scale * np.einsum(f"{','.join(subscripts)}->{''.join(kept)}", *operands)).sum()
    start[spare := sp.Symbol("spare")] = np.zeros(())
    problem = nq.Problem(objective + spare**2, list(start), parameters=parameters)
    return problem, np.concatenate([each.ravel() for each in start.values()]), value


def assert_right(cases, backend, with_blas):
    problem, point, value = posed(cases)
    with eagerly(with_blas):
        found = nq.compile(problem, backend).derivatives(point)
    assert found[0] == pytest.approx(value, abs=1e-10)
    assert_same_derivatives(found, by_loops(problem, point))


def plain(left, right, lengths, function=None):
    """A product over j of data and variables with these indices."""
    factors = [([(c, 1, 0) for c in left], function, False), ([(c, 1, 1) for c in right], None, True)]
    return {c: (0, length) for c, length in zip("ijkm", lengths, strict=False)}, ["j"], factors, -0.3


LAYOUTS = [
    plain("ij", "kj", (11, 7, 5)),
    plain("ji", "jk", (15, 5, 14), "abs"),
    plain("ji", "j", (9, 70)),
    plain("mij", "jmk", (3, 4, 6, 2)),
]


@settings(max_examples=settings().max_examples // 2)
@given(products(), st.booleans())
@example(LAYOUTS[1], False)
@example(LAYOUTS[3], False)
def test_random_products_in_numpy(case, with_blas):
    assert_right([case], "numpy", with_blas)


@pytest.mark.parametrize("with_blas", [False, True], ids=["thin", "BLAS"])
@settings(max_examples=settings().max_examples // 25)
@given(st.lists(products(), min_size=1, max_size=3))
@example(LAYOUTS)
def test_random_products_in_c(with_blas, cases):
    assert_right(cases, "c", with_blas)


def softmax(rows, features, classes, is_one_hot=False):
    """The problem, a point, and the value and the gradient there."""
    rng = np.random.default_rng(1)
    table, labels = rng.normal(size=(rows, features)), rng.integers(0, classes, rows)
    weights, hot = rng.normal(0, 0.1, (features, classes)), np.eye(classes)[labels]
    W, X, y, Y = arrays(W=weights.shape, X=table.shape, y=labels.shape, Y=hot.shape)
    score, every = sp.Sum(X[i, j] * W[j, k], (j, 0, features - 1)), (k, 0, classes - 1)
    own = sp.Sum(Y[i, k] * score, every) if is_one_hot else score.subs(k, y[i])
    loss = sp.Sum(sp.log(sp.Sum(sp.exp(score), every)) - own, (i, 0, rows - 1))
    logs = special.log_softmax(table @ weights, axis=1)
    problem = nq.Problem(loss, [W], parameters={X: table, **({Y: hot} if is_one_hot else {y: labels})})
    return problem, weights.ravel(), -np.vdot(logs, hot), (table.T @ (np.exp(logs) - hot)).ravel()


@pytest.mark.parametrize(("backend", "is_one_hot"), [("c", False), ("numpy", False), ("numpy", True)])
def test_both_scores_of_a_softmax_come_from_one_product_each_way(backend, is_one_hot):
    problem, point, value, gradient = softmax(1101, 70, 13, is_one_hot)
    kernel = kernel_of(build_program(problem), "gradient", Target(contracts=True))
    assert len(operations(problem, "gradient")) == 2
    assert max(math.prod(loop.stop.data for loop in nest.loops) for nest in kernel.nests) == 1101 * 13
    model = nq.compile(problem, backend)
    assert model.value(point) == pytest.approx(value, rel=1e-12)
    assert_allclose(model.gradient(point), gradient, atol=1e-10)


def test_a_generated_module_multiplies_matrices_and_has_what_it_calls(tmp_path):
    rng = np.random.default_rng(6)
    table, point, (W, X) = rng.normal(size=(200, 41)), rng.normal(0, 0.1, (20, 5)), arrays(W=(20, 5), X=(200, 41))
    score = sp.Sum(X[i, j + 3] * W[j, k], (j, 0, 19))
    problem = nq.Problem(sp.Sum(sp.cosh(score), (k, 0, 4), (i, 0, 199)), [W], parameters={X: table})
    gradient = built(problem, ".py", tmp_path).derivatives(point.ravel())[1]
    assert "@ strided(X_flat, 3, " in (tmp_path / "solver.py").read_text("utf-8")
    assert_allclose(gradient, (table[:, 3:23].T @ np.sinh(table[:, 3:23] @ point)).ravel(), atol=1e-11)


def test_each_sweep_of_a_hessians_product_is_one_product_of_matrices():
    problem = softmax(200, 100, 10)[0]
    assert [len(operations(problem, name)) for name in ("linearised", "product", "magnitudes")] == [3, 2, 2]


def test_the_magnitudes_of_the_data_are_not_copied():
    kernel = kernel_of(build_program(softmax(200, 100, 10)[0]), "magnitudes", Target(contracts=True))
    assert max(length.data for (length,) in kernel.arrays.values()) == 200 * 10


def test_numpy_makes_no_array_as_large_as_the_data():
    problem, point, _, _ = softmax(1000, 500, 10)
    model = nq.compile(problem, "numpy")
    tracemalloc.start()
    try:
        model.gradient(point)
        assert tracemalloc.get_traced_memory()[1] < 8 * 1000 * 500
    finally:
        tracemalloc.stop()


def test_short_loops_and_exported_c_are_left_alone():
    assert not operations(softmax(20, 8, 5)[0], "gradient")
    steps = kernel_of(
        program := build_program(softmax(200, 100, 10)[0]), "gradient", blas.target_of(program, False)
    ).steps
    assert [step.name for step in steps if isinstance(step, Operation)] == ["fill"]


def test_a_difference_is_not_multiplied_out():
    a, b, w = arrays(a=(40, 30), b=(20, 30), w=(30,))
    near = 1e9 + np.random.default_rng(2).normal(size=(60, 30))
    gap = sp.Sum((a[i, j] - b[k, j]) * w[j], (j, 0, 29))
    problem = nq.Problem(sp.Sum(gap**2, (i, 0, 39), (k, 0, 19)), [w], parameters={a: near[:40], b: near[40:]})
    point = np.linspace(0.1, 0.9, 30)
    value = (((near[:40, None] - near[40:]) @ point) ** 2).sum()
    assert nq.compile(problem, "numpy").value(point) == pytest.approx(value, rel=1e-13)


@BACKENDS
def test_unused_cells_may_be_infinite_and_used_ones_are_not_hidden(backend):
    rng = np.random.default_rng(3)
    table, counts, point = rng.normal(size=(9, 6)), rng.integers(0, 2, (9, 5)), rng.normal(size=30)
    counts[[2, 4]], counts[7], table[2, 1], table[4, 3] = 0, [1, 0, 0, 0, 0], np.inf, np.nan
    W, X, c = arrays(W=(6, 5), X=(9, 6), c=(9, 5))
    term = sp.Piecewise((sp.tanh(sp.Sum(X[i, j] * W[j, k], (j, 0, 5))), c[i, k] > 0), (0, True))
    problem = nq.Problem(sp.Sum(term, (i, 0, 8), (k, 0, 4)), [W], parameters={X: table, c: counts})
    clean = np.nan_to_num(table, posinf=0)
    expected = clean.T @ (counts / np.cosh(clean @ point.reshape(6, 5)) ** 2)
    with eagerly(with_blas=True):
        assert operations(problem, "gradient", "mend_product")
        model = nq.compile(problem, backend)
        assert_allclose(model.gradient(point), expected.ravel(), rtol=1e-12)
        table[7, 0] = np.inf  # its adjoint is then 0, in the one column that uses it
        assert np.flatnonzero(np.isnan(model.gradient(point, {"X": table}))).tolist() == [0]


@pytest.mark.parametrize(("backend", "activation"), [("c", rectified), ("numpy", rectified), ("numpy", sp.sin)])
def test_a_layer_on_top_of_rectifiers(backend, activation):
    rng = np.random.default_rng(4)
    X, U, V = arrays(X=(30, 6), U=(6, 7), V=(7, 5))
    first = rectified(sp.Sum(X[i, j] * U[j, k], (j, 0, 5)))
    second = activation(sp.Sum(first * V[k, m], (k, 0, 6)))
    objective = sp.Sum((sp.Sum(second, (m, 0, 4)) - 1) ** 2, (i, 0, 29))
    problem, point = nq.Problem(objective, [U, V], parameters={X: rng.normal(size=(30, 6))}), rng.normal(size=77)
    with eagerly():
        steps = kernel_of(build_program(problem), "gradient", Target(contracts=True)).nests
        assert max(len(nest.loops) for nest in steps) == 2
        model = nq.compile(problem, backend)
        found, gradient = model.derivatives(point), model.gradient(point)
    assert_same_derivatives([*found, gradient], [*(expected := by_loops(problem, point)), expected[1]])


@BACKENDS
@pytest.mark.parametrize("with_intercept", [False, True], ids=["data in place", "a Jacobian"])
def test_a_dense_hessian_with_curvatures_of_both_signs(backend, with_intercept):
    rng = np.random.default_rng(5)
    table, weights, point = (
        rng.normal(size=(900, 70)),
        rng.integers(-1, 2, 900),
        rng.normal(0, 0.1, 70 + with_intercept),
    )
    (w, X, c), b = arrays(w=(70,), X=(900, 70), c=(900,)), sp.Symbol("b")
    objective = sp.Sum(c[i] * sp.exp(sp.Sum(X[i, j] * w[j] + int(with_intercept) * b, (j, 0, 69))), (i, 0, 899))
    variables, penalty = [w, *[b] * with_intercept], sp.Sum(w[j] ** 2, (j, 0, 69))
    problem = nq.Problem(objective + penalty, variables, parameters={X: table, c: weights})
    (squares,) = operations(problem, "derivatives", "add_squares")
    assert (squares.operands[2].array.role == "parameter") != with_intercept
    rows = np.c_[table, np.full((900, int(with_intercept)), 70)]
    expected = rows.T * (weights * np.exp(rows @ point)) @ rows + np.diag(2.0 * (np.arange(len(point)) < 70))
    assert_allclose(nq.compile(problem, backend).hessian(point), expected, atol=1e-12 * abs(expected).max())


def test_thin_products_do_not_import_scipys_blas():
    script = f"""
import sys
sys.path[:0] = [{str(PROJECT)!r}]
import numpy as np, sympy as sp, newq_gen as nq
i, j = sp.symbols("i j", integer=True)
w, X = sp.IndexedBase("w", shape=(20,)), sp.IndexedBase("X", shape=(1000, 20))
loss = sp.Sum(sp.cosh(sp.Sum(X[i, j] * w[j], (j, 0, 19))), (i, 0, 999))
nq.compile(nq.Problem(loss, [w], parameters={{X: np.ones((1000, 20))}}), "c").derivatives(np.zeros(20))
assert "scipy.linalg" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
