"""Each tool's way from a problem to its value, gradient and Hessian, as its own documentation advises."""

import ctypes
import functools
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .harness import MEMORY_CAP
from .models import Case, Rosenbrock


class Built(NamedTuple):
    evaluate: Callable[[], Any]  # what is timed
    unpack: Callable[[Any], Any] = tuple  # from what that returns to (value, gradient, Hessian)


class Tool(NamedTuple):
    name: str
    modules: tuple[str, ...]  # imported before the clock starts
    build: Callable[[Case, np.ndarray], Built]  # may leave files in the current directory


def _ours(case: Case, point: np.ndarray, backend: str = "c", is_written_out: bool = False) -> Built:
    import newq_gen

    model = newq_gen.compile(case.written_out() if is_written_out else case.with_sums(), backend)
    return Built(functools.partial(model.derivatives, point))


def _lambdify(case: Case, point: np.ndarray) -> Built:
    import sympy

    x = sympy.symbols(f"x:{len(point)}")
    entries, unpack = _symbolic_derivatives(case.term_by_term(x, sympy), x)
    return Built(functools.partial(sympy.lambdify(x, entries, "math", cse=True), *point.tolist()), unpack)


def _symengine(case: Case, point: np.ndarray) -> Built:
    import symengine

    x = symengine.symbols(f"x:{len(point)}")
    entries, unpack = _symbolic_derivatives(case.term_by_term(x, symengine), x)
    function, out = symengine.Lambdify(x, entries, backend="llvm", cse=True), np.empty(len(entries))
    return Built(functools.partial(function.unsafe_real, point, out), lambda _: unpack(out))


def _symbolic_derivatives(formula: Any, x: Any) -> tuple[list[Any], Callable[[Any], Any]]:
    """The value, the gradient and the upper triangle's entries that are not zero, and the way to unpack them."""
    size, places = len(x), {symbol: k for k, symbol in enumerate(x)}
    gradient = [formula.diff(symbol) for symbol in x]
    pairs = [(a, b) for a in range(size) for b in sorted(map(places.get, gradient[a].free_symbols)) if b >= a]

    def unpack(numbers: Any) -> Any:
        upper = scipy.sparse.csr_array((numbers[1 + size :], tuple(zip(*pairs, strict=True))), shape=(size, size))
        return numbers[0], np.array(numbers[1 : 1 + size]), _mirrored(upper)

    return [formula, *gradient, *(gradient[a].diff(x[b]) for a, b in pairs)], unpack


def _casadi(case: Case, point: np.ndarray, is_compiled: bool = False, is_vectorised: bool = False) -> Built:
    """Through the buffer interface, which converts nothing, and for the Hessian's upper triangle alone."""
    import casadi

    if is_vectorised:
        x = casadi.MX.sym("x", len(point))
        names = {"sum": casadi.sum1, "concatenate": casadi.vcat, "zeros": casadi.MX.zeros}
        formula = case.vectorised(x, SimpleNamespace(**vars(casadi) | names))
    else:
        x = casadi.SX.sym("x", len(point))
        formula = casadi.cse(case.term_by_term(casadi.vertsplit(x), casadi))
    hessian, gradient = casadi.hessian(formula, x)
    function = casadi.Function("kernel", [x], [formula, casadi.densify(gradient), casadi.triu(hessian)], {"cse": True})
    if is_compiled:
        function = casadi.external("kernel", _compiled(function.generate()))
    buffer, evaluate = function.buffer()
    outputs = [np.empty(function.nnz_out(k)) for k in range(3)]
    buffer.set_arg(0, memoryview(point))
    for k, output in enumerate(outputs):
        buffer.set_res(k, memoryview(output))

    def unpack(_: None, kept: Any = (buffer, point)) -> Any:  # CasADi holds bare pointers to these
        return outputs[0][0], outputs[1], _mirrored(casadi.DM(function.sparsity_out(2), outputs[2]).sparse())

    return Built(evaluate, unpack)


def _jax(case: Case, point: np.ndarray) -> Built:
    """JAX finds no sparsity, so for a tridiagonal Hessian it is handed the three products that hold every entry."""
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    size, is_tridiagonal = len(point), isinstance(case, Rosenbrock)
    colours = np.arange(size) % (3 if is_tridiagonal else size)

    def derivatives(x: Any) -> Any:
        (value, gradient), tangent = jax.linearize(jax.value_and_grad(lambda x: case.vectorised(x, jax.numpy)), x)
        return value, gradient, jax.vmap(tangent)(jax.nn.one_hot(colours, colours.max() + 1, dtype=float).T)[1]

    def unpack(results: Any) -> Any:
        value, gradient, hessian = map(np.asarray, results)
        if is_tridiagonal:
            bands = [hessian[colours[k:], np.arange(size - k)] for k in (0, 1)]
            hessian = _mirrored(scipy.sparse.diags_array(bands, offsets=[0, 1]))
        return value, gradient, hessian

    x = jax.device_put(point)
    function = jax.jit(derivatives).lower(x).compile()
    needs = function.memory_analysis()
    if needs and needs.temp_size_in_bytes > MEMORY_CAP / 2:  # its allocator would abort, not raise
        raise MemoryError
    return Built(lambda: jax.block_until_ready(function(x)), unpack)


def _lennard_jones_in_c(case: Case, point: np.ndarray) -> Built:
    function = ctypes.CDLL(_compiled(Path(__file__).with_name("lennard_jones.c"))).lennard_jones
    function.restype = ctypes.c_double
    gradient, hessian = np.empty(len(point)), np.empty((len(point), len(point)))
    pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in (point, gradient, hessian)]
    return Built(functools.partial(function, len(point) // 3, *pointers), lambda value: (value, gradient, hessian))


def _lennard_jones_in_numpy(case: Case, point: np.ndarray) -> Built:
    """The atoms are the last axes of every array, so that NumPy's inner loops are long."""
    atoms = len(point) // 3
    every = np.arange(atoms)

    def evaluate() -> Any:
        position = point.reshape(atoms, 3).T.copy()
        d = position[:, :, None] - position[:, None, :]
        r2 = np.einsum("aij,aij->ij", d, d)
        r2[every, every] = np.inf
        s = 1 / r2
        s3 = s * s * s
        s6 = s3 * s3
        slope, bend = (24 * s3 - 48 * s6) * s, (192 * s3 - 672 * s6) * s * s
        blocks = (bend * d)[:, None] * d
        for a in range(3):
            blocks[a, a] -= slope
        blocks[:, :, every, every] = -blocks.sum(axis=3)
        gradient = np.einsum("ij,aij->ia", slope, d).ravel()
        return 2 * (s6 - s3).sum(), gradient, blocks.transpose(2, 0, 3, 1).reshape(3 * atoms, 3 * atoms)

    return Built(evaluate)


def _compiled(source: str | Path) -> str:
    library = Path("peer.so").absolute()
    flags = ["-O3", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]
    subprocess.run([shutil.which("cc") or "gcc", *flags, source, "-o", library, "-lm"], check=True)
    return str(library)


def _mirrored(upper: Any) -> Any:
    return scipy.sparse.csr_array(upper + scipy.sparse.triu(upper, 1).T)


_OUR_MODULES = ("newq_gen.pipeline", "jinja2")
OURS = Tool("newq-gen", _OUR_MODULES, _ours)
OURS_WRITTEN_OUT = Tool("newq-gen, written out", _OUR_MODULES, functools.partial(_ours, is_written_out=True))
OURS_ON_NUMPY = Tool("newq-gen on NumPy", _OUR_MODULES, functools.partial(_ours, backend="numpy"))
LAMBDIFY = Tool("sympy lambdify", ("sympy",), _lambdify)
SYMENGINE = Tool("SymEngine LLVM", ("symengine",), _symengine)
CASADI_VM = Tool("CasADi SX, virtual machine", ("casadi",), _casadi)
CASADI_C = Tool("CasADi SX, compiled C", ("casadi",), functools.partial(_casadi, is_compiled=True))
CASADI_MX = Tool("CasADi MX, compiled C", ("casadi",), functools.partial(_casadi, is_compiled=True, is_vectorised=True))
JAX = Tool("JAX", ("jax",), _jax)
HAND_WRITTEN_C = Tool("hand-written C", (), _lennard_jones_in_c)
HAND_WRITTEN_NUMPY = Tool("hand-vectorised NumPy", (), _lennard_jones_in_numpy)
