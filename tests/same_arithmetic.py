"""Runs the solver's Python on the linear algebra and the libm of its C, so that the two can be compared bit for bit."""

import ast
import contextlib
import ctypes
import functools
import inspect
import math
import re
import sys
import types

import numpy as np
import pytest

from newq_gen.backends import native
from newq_gen.backends.compiler import load_library
from newq_gen.backends.templates import template_text
from newq_gen.linalg.symmetric import KRYLOV_SIZE


@functools.cache
def library():
    names = "prelude.h", "complex.h", "runtime.c", "linear.c", "eigen.c", "orthogonal.c"
    source = "\n".join(template_text(f"c/{name}") for name in names)
    return load_library(re.sub(r"^static (inline )?", "", source, flags=re.MULTILINE), ["-O1"])


def call(name, *args, returns=None):
    def argument(value):
        if isinstance(value, np.ndarray):
            return value.ctypes.data_as(ctypes.c_void_p)
        return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)

    function = ctypes.CFUNCTYPE(returns)((f"newq_{name}", library()))
    function.argtypes = None
    return function(*map(argument, args))


def stored(array):
    return np.array(array, float, order="F")


def results(name, lengths, args, shapes, takes_work=False):
    outputs = [np.zeros(shape, order="F") for shape in shapes]
    work = [np.zeros((lengths[-1] + 1) * (lengths[-1] + 300))] * takes_work
    call(name, *lengths, *(stored(arg) if np.ndim(arg) else float(arg) for arg in args), *outputs, *work)
    return outputs[0] if len(outputs) == 1 else tuple(outputs)


class Cholesky:
    def __init__(self, factor):
        self.factor = factor

    def exists(self):
        return self.factor[-1] != 0

    def solve(self, vector):
        return results("Cholesky_solve", [len(vector)], [self.factor, vector], [len(vector)])


class Symmetric:
    """C stores column by column what the kernels give row by row, and rounding may leave that slightly unsymmetric."""

    def __init__(self, entries, is_from_kernel=True):
        self.entries, self.n = stored(entries.T if is_from_kernel else entries), len(entries)

    def own(self, name, args, *shapes, takes_work=False):
        return results(f"Symmetric_{name}", [self.n], [self.entries, *args], shapes, takes_work)

    def __matmul__(self, vector):
        return self.own("matmul", [vector], self.n)

    def magnitudes_times(self, vector):
        return self.own("magnitudes_times", [vector], self.n)

    def diagonal(self):
        return self.entries.diagonal()

    def is_within_reach(self):
        return True

    def array(self):
        return self.entries

    def scaled(self, weights):
        return Symmetric(self.own("scaled", [weights], (self.n, self.n)), False)

    def drop_undefined(self, gradient):
        call("Symmetric_drop_undefined", self.n, self.entries, stored(gradient), undefined := np.zeros(self.n))
        return undefined != 0

    def factor(self, shift):
        return Cholesky(self.own("factor", [shift], self.n**2 + 1))

    def eigen(self):
        return self.own("eigen", [], self.n, (self.n, self.n), takes_work=True)

    def solve(self, vector):
        flag, solution = self.own("solve", [vector], 1, self.n, takes_work=True)
        return bool(flag.view(np.uint8)[0]), solution

    def lanczos(self, first):
        k = KRYLOV_SIZE
        return self.own("lanczos", [first], (self.n, k), k, (k, k), k, takes_work=True)


def matmul(left, right):
    if isinstance(left, Symmetric):
        return left @ right
    if left.ndim == 2:
        return results("times", left.shape, [left, right], [len(left)])
    return results("transposed_times", right.shape, [right, left], [right.shape[1]])


class Libm:
    """NumPy, but for the functions that it computes in its own way."""

    cos, sin, arctan2, power = (
        staticmethod(lambda *args, f=f: np.float64(f(*args) if np.isfinite(args).all() else np.nan))
        for f in (math.cos, math.sin, math.atan2, lambda a, b: np.float64(a) ** b)
    )

    def __getattr__(self, name):
        return getattr(np, name)


REPLACEMENTS = {
    "np": Libm(),
    "Symmetric": Symmetric,
    "dot": lambda a, b: np.float64(call("dot", len(a), stored(a), stored(b), returns=ctypes.c_double)),
    "norm": lambda a: np.float64(call("norm", len(a), stored(a), returns=ctypes.c_double)),
    "column_lengths": lambda a: results("column_lengths", [len(a)], [a], [len(a)]),
    "gram": lambda a: Symmetric(results("gram", [len(a)], [a], [a.shape]), False),
    "decompose": lambda a, b, c: results("decompose", [len(a)], [a, b, c], [len(a), a.shape, len(a)], True),
    "triangularise": lambda a, b: results("triangularise", a.shape, [a, b], [(a.shape[1],) * 2, a.shape[1]], True),
}


class Products(ast.NodeTransformer):
    def visit_BinOp(self, node):
        self.generic_visit(node)
        is_product = isinstance(node.op, ast.MatMult)
        return ast.Call(ast.Name("matmul", ast.Load()), [node.left, node.right], []) if is_product else node


def codes(code):
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield inner
            yield from codes(inner)


@functools.cache
def with_products_as_calls(module):
    tree = ast.fix_missing_locations(Products().visit(ast.parse(inspect.getsource(module))))
    return {code.co_qualname: code for code in codes(compile(tree, module.__file__, "exec"))}


@contextlib.contextmanager
def python_on_c_arithmetic():
    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith(("newq_gen.solver.", "newq_gen.kinds.")) and not hasattr(module, "__path__"):
                for key in REPLACEMENTS.keys() & vars(module).keys():
                    patch.setattr(module, key, REPLACEMENTS[key])
                patch.setattr(module, "matmul", matmul, raising=False)
                for qualified, code in with_products_as_calls(module).items():
                    if "matmul" in code.co_names and "<" not in qualified:
                        function = functools.reduce(getattr, qualified.split("."), module)
                        patch.setattr(getattr(function, "func", function), "__code__", code)
        yield


@contextlib.contextmanager
def c_without_fused_operations():
    def unfused(source, flags, stamp):
        return load_library(source, ["-O1", "-ffp-contract=off"], stamp)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(native, "load_library", unfused)
        patch.setattr(native, "_library", functools.cache(native._library.__wrapped__))
        yield
