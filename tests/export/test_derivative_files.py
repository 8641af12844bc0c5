"""Files with no solver: a vector function with its Jacobian, or a problem's derivatives alone."""

import ctypes
import re
import shutil
import subprocess
import sys

import exported
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import STRICT_C, assert_derivatives, assert_function, dense, i, imported, j, x, y

import newq_gen as nq
from newq_gen.export.c import PATTERN_LIMIT, SOLVER_LIMIT

a, pick = sp.Symbol("a"), sp.IndexedBase("pick")
v, u = sp.IndexedBase("v", shape=(4,)), sp.IndexedBase("u", shape=(600,))
PICKS = np.random.default_rng(0).integers(0, 600, 600)
ODD = sp.symbols(["jacobian", "outputs", "work", "NAMES_OUTPUTS"]) + [sp.Symbol('*/ """ #error\n')]

# Each with its value in NumPy.
FUNCTIONS = {
    "straight": (nq.Function(sp.Matrix([[a * x, 1], [x * y, y]]), [x, y], parameters={a: 2}),
                 lambda p: [[2 * p[0], 1], [p[0] * p[1], p[1]]]),
    "looped": (nq.Function(nq.each(a * v[pick[i]] * sp.Sum(v[j] ** 2, (j, 0, i)), (i, 0, 3)), [v],
                           parameters={a: 2, pick: [3, 1, 1, 0]}),
               lambda p: 2 * p[[3, 1, 1, 0]] * np.cumsum(p**2)),
    "scattered": (nq.Function([7, nq.each(a * u[pick[i]] * sp.sin(u[i]), (i, 0, 599))], [u],
                              parameters={a: 2, pick: PICKS}),
                  lambda p: np.r_[7, 2 * p[PICKS] * np.sin(p)]),
    "constant": (nq.Function(nq.each(a * i, (i, 0, 599)), [u], parameters={a: 2}),
                 lambda p: 2 * np.arange(600) + 0 * p),
    "names": (nq.Function(sp.prod(ODD), ODD[:2], parameters=dict.fromkeys(ODD[2:], 2), name='*/ """'),
              lambda p: 8 * p[0] * p[1]),
}  # fmt: skip
PROBLEMS = {
    make.__name__: make for make in (exported.bounded, exported.edges, exported.fit, exported.robust, exported.roots)
}

# Prints the outputs of both calls, and the Jacobian with the row and column of each entry.
MAIN = """
#include <stdio.h>
#include <stdlib.h>
#include "{name}.h"

int main(void)
{{
    static double x[{NAME}_VARIABLES], alone[{NAME}_OUTPUTS], outputs[{NAME}_OUTPUTS];
    static double jacobian[{NAME}_JACOBIAN_ENTRIES + 1];
    {name}_data data;
    {name}_defaults(&data);
    {change}
    double *work = malloc({name}_work_size(&data) * sizeof *work);
    for (int k = 0; k < {NAME}_VARIABLES; k++) x[k] = 1.0 / (k + 2);
    {name}_value(x, &data, alone, work);
    {name}_derivatives(x, &data, outputs, jacobian, work);
    for (int row = 0; row < {NAME}_OUTPUTS; row++) {{
        printf("%d -2 %.17g\\n%d -1 %.17g\\n", row, alone[row], row, outputs[row]);
#ifdef {NAME}_SPARSE
        for (int64_t k = {name}_jacobian_starts[row]; k < {name}_jacobian_starts[row + 1]; k++)
            printf("%d %d %.17g\\n", row, (int){name}_jacobian_columns[k], jacobian[k]);
#else
        for (int k = 0; k < {NAME}_VARIABLES; k++)
            printf("%d %d %.17g\\n", row, k, jacobian[row * {NAME}_VARIABLES + k]);
#endif
    }}
    free(work);
}}
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def point_of(function):
    return 1 / np.arange(2, function.layout.size + 2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("derivatives")
    for suffix in "c", "py":
        for name, (function, _) in FUNCTIONS.items():
            nq.generate(function, folder / f"{name}.{suffix}")
        for name, make in PROBLEMS.items():
            nq.generate(make(), folder / f"{name}.{suffix}", solver=False)
    return folder


def in_c(folder, name, change=""):
    """The outputs of NAME_value, those of NAME_derivatives, and the Jacobian."""
    (folder / "main.txt").write_text(MAIN.format(name=name, NAME=name.upper(), change=change))
    run("cc", *STRICT_C, "-O2", "-x", "c", "main.txt", f"{name}.c", "-o", "main", "-lm", cwd=folder)
    rows, columns, numbers = np.loadtxt(run("./main", cwd=folder).splitlines()).T
    shape = int(rows.max()) + 1, FUNCTIONS[name][0].layout.size + 2
    table = sparse.coo_array((numbers, (rows.astype(int), columns.astype(int) + 2)), shape).toarray()
    return table[:, 0], table[:, 1], table[:, 2:]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_in_c(folder, name):
    (function, f), (alone, outputs, jacobian) = FUNCTIONS[name], in_c(folder, name)
    assert_function((outputs, jacobian), lambda p: np.ravel(f(p)), point_of(function))
    assert_allclose(alone, outputs, rtol=1e-15)


def test_what_a_sparse_pattern_depends_on_is_a_constant_of_the_file(folder):
    header, (function, f) = (folder / "scattered.h").read_text(), FUNCTIONS["scattered"]
    assert "#define SCATTERED_SPARSE" in header and "Fixed in this file: pick (600)" in header and "*pick" not in header
    assert_allclose(in_c(folder, "scattered", "data.a = 4;")[1][1:], 2 * f(point_of(function))[1:])
    assert "SPARSE" not in (folder / "looped.h").read_text()


def test_an_index_out_of_range_makes_every_result_nan(folder):
    results = in_c(folder, "looped", "const int64_t pick[] = {0, 1, 2, 4}; data.pick = pick;")
    assert all(np.isnan(result).all() for result in results)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_in_python(folder, name):
    (function, f), module = FUNCTIONS[name], imported(folder / f"{name}.py")
    batch = np.outer([1, -2, 3], point_of(function))
    assert_function(module.derivatives(batch[0]), f, batch[0])
    for point, value, jacobian in zip(batch, module.value(batch), module.jacobian(batch), strict=True):
        assert_array_equal(value, module.value(point), strict=True)
        assert_array_equal(dense(jacobian), dense(module.jacobian(point)))


def test_a_module_takes_a_new_pattern_and_refuses_bad_input(folder):
    module, point = imported(folder / "scattered.py"), point_of(FUNCTIONS["scattered"][0])
    found = module.derivatives(point, {"a": 3, "pick": PICKS[::-1]})
    assert_function(found, lambda p: np.r_[7, 3 * p[PICKS[::-1]] * np.sin(p)], point)
    with pytest.raises(module.ProblemError, match="outside u"):
        module.value(point, {"pick": PICKS + 600})
    with pytest.raises(module.ProblemError, match="length 2"):
        module.value([1, 2])


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_problem_without_its_solver(folder, name):
    problem, module = PROBLEMS[name](), imported(folder / f"{name}.py")
    point, size = problem.starts[0] + 0.25, problem.layout.size
    right = nq.compile(problem, "numpy").derivatives(point)
    assert_derivatives(module, point, right)
    assert module.__all__ == ["ProblemError", "derivatives", "gradient", "hessian", "value"]
    for path in folder.glob(f"{name}.*"):
        assert not re.search("solve|_rounding|options", path.read_text("utf-8")) and path.stat().st_size < 30_000

    run("cc", *STRICT_C, "-O2", "-shared", "-fPIC", f"{name}.c", "-o", f"lib{name}.so", "-lm", cwd=folder)
    library, data, work = ctypes.CDLL(folder / f"lib{name}.so"), np.zeros(16), np.zeros(10_000)
    gradient, hessian, derivatives = np.zeros(size), np.zeros((size, size)), library[f"{name}_derivatives"]
    derivatives.restype = ctypes.c_double
    library[f"{name}_defaults"](data.ctypes)
    assert library[f"{name}_work_size"](data.ctypes) <= work.size
    value = derivatives(*(array.ctypes for array in (point, data, gradient, hessian, work)))
    for ours, theirs in zip((value, gradient, hessian), right, strict=True):
        assert_allclose(ours, theirs, rtol=1e-12, atol=1e-12)


def test_the_solvers_limit_on_variables_goes_with_it(tmp_path):
    w = sp.IndexedBase("w", shape=(SOLVER_LIMIT + 1,))
    assert nq.generate(nq.Problem(sp.Sum(w[i] ** 4, (i, 0, SOLVER_LIMIT))), tmp_path / "w.c", solver=False).exists()
    w = sp.IndexedBase("w", shape=(16_001,))
    with pytest.raises(nq.ProblemError, match="up to 16,000 variables, since its Hessian is dense"):
        nq.generate(nq.Problem(w[0] ** 4), tmp_path / "w.c", solver=False)


def test_a_pattern_too_large_for_a_file_is_refused(tmp_path):
    function = nq.Function(nq.each(u[sp.Mod(i, 600)], (i, 0, PATTERN_LIMIT)), [u])
    with pytest.raises(nq.ProblemError, match="up to 5,000,000 rows of a sparse Jacobian"):
        nq.generate(function, tmp_path / "vast.c")


@pytest.mark.parametrize("suffix", ["c", "py"])
@pytest.mark.parametrize("make", [nq.Function, nq.Problem.least_squares])
def test_a_file_does_not_grow_with_a_family(tmp_path, make, suffix):
    families = (nq.each(x * sp.exp(-y * i / n) - sp.cos(i), (i, 0, n)) for n in (100, 10**6))
    short, long = (nq.generate(make(family, [x, y]), tmp_path / f"rows.{suffix}").stat().st_size for family in families)
    assert long < short + 1000


def test_dense_modules_need_numpy_alone(folder):
    blocked = "import sys; sys.modules.update(dict.fromkeys(['newq_gen', 'sympy', 'scipy']))"
    calls = "import looped, robust; looped.jacobian([[1, 2, 3, 4]] * 2); robust.hessian([1, 2])"
    run(sys.executable, "-W", "error", "-c", f"{blocked}; {calls}", cwd=folder)


def test_the_modules_pass_the_linter(folder):
    pytest.importorskip("ruff")
    run(sys.executable, "-m", "ruff", "check", "-n", "--isolated", "--select", "E4,E7,E9,F", ".", cwd=folder)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_the_sources_are_cpp_too(folder):
    sources = [f"{name}.c" for name in (*FUNCTIONS, *PROBLEMS)]
    run("c++", "-std=c++11", *STRICT_C[1:], "-fsyntax-only", "-x", "c++", *sources, cwd=folder)
