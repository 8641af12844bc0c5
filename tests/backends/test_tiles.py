"""Long loops run in vectorised tiles, with our own elementary functions, and give what NumPy gives."""

import ctypes
import platform
import random
import shutil
import subprocess

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import STRICT_C, ExportedC, assert_matches_numpy, cluster, dense, i, j, k, x, y

import newq_gen as nq
from newq_gen.backends.c.elementary import OWN
from newq_gen.backends.c.library import library_of
from newq_gen.backends.c.stretches import passes_in_stretch
from newq_gen.backends.c.tiles import TILE
from newq_gen.program.build import build_program

ROWS = 20_000
STRETCH = passes_in_stretch(1, is_shared=True)
LENGTHS = 1, 7, 8, 9, TILE - 1, TILE, TILE + 1, STRETCH - 1, STRETCH, STRETCH + 1, ROWS
ODD = np.nan, np.inf, -np.inf, 0.0, 1e-310, -800.0, 720.0, 1e9, -1e300
N = sp.Symbol("N", integer=True)
t, s, pick = (sp.IndexedBase(name, shape=(ROWS,)) for name in ("t", "s", "pick"))
u = sp.IndexedBase("u", shape=(3,))
UNARY = (
    sp.sin,
    sp.cos,
    sp.tanh,
    sp.atan,
    lambda a: sp.exp(-a / 4),
    lambda a: sp.log(2 + a**2),
    lambda a: sp.sqrt(1 + a**2),
    lambda a: sp.log(1 + sp.exp(a)),
    lambda a: sp.Piecewise((sp.log(a), a > 1), (a**2 - 1, True)),
)
BINARY = lambda a, b: a + b, lambda a, b: a * b, lambda a, b: a / (1 + b**2), sp.Max


def source_of(problem, *kernels):
    return library_of(build_program(problem), list(kernels or ["derivatives"])).source


def random_term(draw, depth):
    if depth == 0:
        return draw.choice([x * t[i], y + s[i], u[pick[i]] * t[i], x * i / ROWS, u[0] - s[ROWS - 1 - i]])
    return draw.choice(UNARY)(draw.choice(BINARY)(random_term(draw, depth - 1), random_term(draw, 0)))


def random_data():
    numbers = np.random.default_rng(0)
    return {t: numbers.normal(size=ROWS), s: numbers.normal(size=ROWS), pick: numbers.integers(0, 3, ROWS), N: ROWS}


def random_problem(seed):
    term = random_term(random.Random(seed), 2) + sp.cos(x * t[i] + y * s[i] + u[pick[i]] * (seed % 2))
    return nq.Problem(sp.Sum(term, (i, 0, N - 1)), [x, y, u], parameters=random_data())


@pytest.mark.parametrize("seed", range(4))
def test_random_sums_match_numpy_at_every_length_and_with_odd_numbers(seed):
    problem, point = random_problem(seed), np.array([0.7, -0.4, 0.3, 1.2, -0.8])
    assert "_each(" in source_of(problem)
    ours, reference = nq.compile(problem, "c"), nq.compile(problem, "numpy")
    cases = [{N: length} for length in LENGTHS]
    for place, odd in enumerate(ODD):
        column = random_data()[t]
        column[7 * place] = odd
        cases.append({N: TILE + 10, t: column})
    for given in cases:
        found = ours.derivatives(point, given)
        assert_array_equal(ours.value(point, given), found[0])
        for part, expected in zip(found, reference.derivatives(point, given), strict=True):
            size = np.abs(np.where(np.isfinite(expected), expected, 0)).max()
            assert_allclose(part, expected, rtol=1e-11, atol=1e-12 * size)


def test_elementary_functions_are_good_to_the_last_places_everywhere():
    numbers = np.random.default_rng(1)
    scattered = numbers.choice([-1, 1], 300) * 10 ** numbers.uniform(-320, 308, 300)
    edges = [*ODD, -0.0, -1, 1, 709.7, 710.4, -745.1, 1.5e6, 2.0**-1022, np.nextafter(1, 0), np.nextafter(-1, 0)]
    points = np.r_[numbers.uniform(-3, 3, 600), numbers.uniform(-750, 750, 100), scattered, edges]
    v = sp.IndexedBase("v", shape=points.shape)
    formulas = {"expm1": sp.exp(v[i]) - 1, "log1p": sp.log(1 + v[i])}
    items = [formulas.get(name) or getattr(sp, name)(v[i]) for name in OWN]
    function = nq.Function(nq.each(items, (i, 0, len(points) - 1)), [v])
    assert all(f"{name}_each(" in source_of(function, "outputs_values") for name in OWN if name != "sin")
    for name, found in zip(OWN, nq.compile(function, "c").value(points).reshape(-1, len(OWN)).T, strict=True):
        with np.errstate(all="ignore"):
            rough = getattr(np, name)(points)
        is_plain = np.isfinite(rough) & (rough != 0) & (abs(points) < 1e300)
        assert_allclose(found[~is_plain], rough[~is_plain], rtol=1e-15, err_msg=name)
        assert_array_equal(np.signbit(found[rough == 0]), np.signbit(rough[rough == 0]))
        allowed = {"expm1": 1.5, "cosh": 2, "sinh": 2.5, "tanh": 2.5}.get(name, 1)
        with mpmath.workdps(40):
            for point, value in zip(points[is_plain].tolist(), found[is_plain].tolist(), strict=True):
                assert abs(value - getattr(mpmath, name)(point)) <= allowed * np.spacing(abs(value)), (name, point)


def test_a_table_of_any_length_goes_through_the_same_tiles():
    times = np.linspace(0, 5, 1500)
    problem = nq.Problem.fit(
        "y = a*exp(-b*t)*cos(c*t)", {"t": times, "y": np.sin(times)}, start=dict.fromkeys("abc", 1)
    )
    assert "_each(" in source_of(problem, "residuals")
    model = nq.compile(problem, "c")
    for rows in 5, TILE + 1, 3 * STRETCH + 1:
        times = np.linspace(0, 5, rows)
        result = model.solve(parameters={"t": times, "y": 2 * np.exp(-0.7 * times) * np.cos(1.2 * times)})
        assert result.x == pytest.approx([2, 0.7, 1.2])


def test_a_short_loop_stays_as_it_is_written():
    source = source_of(nq.Problem(sp.Sum(sp.exp(x * i / 100), (i, 0, 99))))
    assert "TILE" not in source and "newq_exp" not in source and "pthread" not in source


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an instruction set")
def test_the_bits_do_not_depend_on_the_width_of_vectors(monkeypatch):
    problem, point = random_problem(0), [0.7, -0.4, 0.3, 1.2, -0.8]
    wide = nq.compile(problem, "c").derivatives(point)
    monkeypatch.setenv("CC", "cc -mno-avx")
    for narrow, part in zip(nq.compile(problem, "c").derivatives(point), wide, strict=True):
        assert_array_equal(narrow, part)


def test_exported_tiles_are_strict_c_whatever_the_user_has_named(tmp_path):
    lane, first, count, tile = sp.symbols("lane first count tile1")
    term = sp.log(1 + sp.exp(lane * i / 1000)) + sp.sin(first * i + count) ** 2 + sp.Abs(tile - i / 500) ** 2.5
    problem = nq.Problem(sp.Sum(term, (i, 0, 1200)), [lane, first, count, tile])
    path, point = nq.generate(problem, tmp_path / "waves.c", solver=False), [0.3, 0.02, 1, 0.7001]
    assert "WAVES_TILE" in path.read_text()
    subprocess.run(["cc", *STRICT_C, "-O2", "-march=native", "-c", path], cwd=tmp_path, check=True)
    if shutil.which("c++"):
        subprocess.run(["c++", "-std=c++11", *STRICT_C[1:], "-fsyntax-only", "-x", "c++", path], check=True)
    for found, expected in zip(
        ExportedC(path).derivatives(point), nq.compile(problem, "numpy").derivatives(point), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-12)


ATOMS = 34
p = sp.IndexedBase("p", shape=(ATOMS, 3))
SQUARE = sp.Sum((p[i, k] - p[j, k]) ** 2, (k, 0, 2))
# With whether the blocks are stored, and whether the whole matrix is cleared first.
PAIRS = {
    "above": (sp.Sum(1 / SQUARE, (j, i + 1, ATOMS - 1), (i, 0, ATOMS - 2)), True, False),
    "below, in a trap": (
        sp.Sum(1 / SQUARE, (j, 0, i - 1), (i, 1, ATOMS - 1)) + sp.Sum((p[i, 0] * p[i, 2]) ** 2, (i, 0, ATOMS - 1)),
        True,
        False,
    ),
    "not neighbours": (sp.Sum(1 / SQUARE, (j, i + 2, ATOMS - 1), (i, 0, ATOMS - 3)), True, True),
    "not the last": (sp.Sum(1 / SQUARE, (j, i + 1, ATOMS - 1), (i, 0, ATOMS - 3)), True, True),
    "in a plane": (sp.Sum(sp.cos(p[i, 0] * p[j, 1]), (j, i + 1, ATOMS - 1), (i, 0, ATOMS - 2)), True, True),
    "with a matrix": (
        sp.Sum(1 / SQUARE, (j, i + 1, ATOMS - 1), (i, 0, ATOMS - 2))
        + sp.Sum(sp.cos(i * j + k) * p[i, 0] * p[j, 1], (k, 0, 59), (j, 17, ATOMS - 1), (i, 0, 16)),
        False,
        True,
    ),
    "with a bond": (
        sp.Sum(1 / SQUARE, (j, i + 1, ATOMS - 1), (i, 0, ATOMS - 2)) + p[0, 0] * p[5, 1],
        False,
        True,
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_pairs_store_their_blocks_where_nothing_else_reaches_them(name):
    formula, is_stored, is_cleared = PAIRS[name]
    problem, point = nq.Problem(formula, [p]), cluster(ATOMS)
    source = source_of(problem)
    assert ("newq_mirror(" not in source, "memset(hessian" in source) == (is_stored, is_cleared)
    model, expected = nq.compile(problem, "c"), nq.compile(problem, "numpy").derivatives(point)
    np.full((3 * ATOMS,) * 2, np.nan)  # the next matrix is likely to get this memory
    for part, other in zip(found := model.derivatives(point), expected, strict=True):
        assert_allclose(part, other, rtol=1e-11, atol=1e-12)
    assert_array_equal(found[2], found[2].T)


SIDE = 40
w = sp.IndexedBase("w", shape=(SIDE, SIDE))


@pytest.mark.parametrize("is_stencil", [True, False])
def test_a_stencil_adds_to_bands(is_stencil):
    bonds = sp.cos(w[i + 1, j] - w[i, j + 1]) + sp.cos(w[i, j] * w[i, j + 1])
    far = w[0, 0] * w[SIDE - 1, 3] if is_stencil else sp.Sum(w[0, i] * w[i, 0], (i, 1, SIDE - 1))
    problem = nq.Problem(sp.Sum(bonds, (j, 0, SIDE - 2), (i, 0, SIDE - 2)) + far, [w])
    assert ("slot" not in source_of(problem).partition("its Hessian")[2]) == is_stencil

    def energy(flat):
        z = flat.reshape(SIDE, SIDE)
        others = z[0, 0] * z[-1, 3] if is_stencil else z[0, 1:] @ z[1:, 0]
        return (np.cos(z[1:, :-1] - z[:-1, 1:]) + np.cos(z[:-1, :-1] * z[:-1, 1:])).sum() + others

    model, point = nq.compile(problem, "c"), np.random.default_rng(0).normal(size=SIDE**2)
    assert_matches_numpy(model, energy, point)
    hessian = dense(model.derivatives(point)[2])
    assert_array_equal(hessian, hessian.T)


@pytest.mark.parametrize("is_exported", [False, True])
@pytest.mark.parametrize("shape", [(12, 3), (50, 6), (30, 9), (700, 16)])
def test_a_read_under_a_condition_in_a_short_inner_loop(shape, is_exported, tmp_path):
    w, c = (sp.IndexedBase(name, shape=shape) for name in "wc")
    point, signs = np.random.default_rng(0).normal(size=(2, *shape))
    chosen, limits = sp.Piecewise((w[i, j], c[i, j] > 0), (0, True)), [(i, 0, shape[0] - 1), (j, 0, shape[1] - 1)]
    function = nq.Function(nq.each(chosen, *limits), [w], parameters={c: signs})
    if is_exported:
        path, found, data = nq.generate(function, tmp_path / "f.c"), np.empty(shape), np.zeros(8)
        subprocess.run(["cc", "-O3", "-march=native", "-shared", "-fPIC", path, "-o", "f.so"], cwd=tmp_path, check=True)
        library = ctypes.CDLL(str(tmp_path / "f.so"))
        library.f_defaults(data.ctypes)
        library.f_value(point.ctypes, data.ctypes, found.ctypes, np.empty(1).ctypes)
    else:
        found = nq.compile(function, "c").value(point.ravel())
    assert (found == np.where(signs > 0, point, 0)).all()
