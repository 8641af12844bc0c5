"""Products of matrices in a model's library, as calls into blas.c. Large ones go on to SciPy's BLAS."""

import ctypes
import math
import re
from collections.abc import Callable

from ...graph.nodes import Array, Node
from ...linalg.elimination import start_blas
from ...loops.plans import THIN
from ...loops.tree import Target, View
from ...program.program import Program
from ..compiler import exported, python_functions
from ..statements import indent
from ..templates import needed_definitions, template_text
from .workspace import Workspace

_ROUTINES = "dgemm", "dgemv", "dsyrk"  # in the order of blas.c
_CONNECT = "newq_connect_blas"
# Multiplications. Fewer would take thousands of calls to repay the import of scipy.linalg.
_LEAST_FOR_BLAS = 2**19
_PANEL, _QUAD = 12, 4  # columns: the most that a thin product takes at once, and those in one register
_LONGEST_CALL = 2**31  # multiplications between two looks for Ctrl-C
_SLAB = 256  # rows; with fewer, BLAS spends much of its time on the target


def target_of(program: Program, is_library: bool) -> Target:
    return Target(contracts=is_library and not program.formula.is_complex, has_residuals_by_columns=True)


def contraction_lines(work: Workspace, target: View, left: View, right: View, scale: Node) -> list[str]:
    (batch, height, width), depth = target.shape, left.shape[2]
    suits_blas = height * depth * width >= _LEAST_FOR_BLAS and depth > 1 and not left.through
    is_gemm = suits_blas and min(height, width) > THIN
    if target.strides[1] != 1 if is_gemm else height < width:
        target, left, right, height, width = target.transposed, right.transposed, left.transposed, width, height
    if is_gemm or (suits_blas and width == 1):
        name = "gemm" if is_gemm else "gemv"
    else:
        name = f"thin_{math.ceil(width / math.ceil(width / _PANEL) / _QUAD)}_{left.through or 'same'}"

    def call(first: str, count: str) -> str:
        factors = _matrix(work, left, first, 2), _matrix(work, right, first, 1)
        lengths = [str(height), count, str(width)][: 2 if name == "gemv" else 3]
        return work.printer.helper(name, _matrix(work, target), scale, *factors, *lengths)

    slab = max(_LONGEST_CALL // (height * width), _SLAB)
    return _for_each_matrix(batch, _in_slabs(work, depth, slab, call, batch * height * width))


def mending_lines(work: Workspace, product: View, left: View, right: View, used: View) -> list[str]:
    batch, height, width = product.shape
    matrices = (_matrix(work, view) for view in (product, left, right, used))
    return _for_each_matrix(batch, [work.printer.helper("mend_product", *matrices, height, left.shape[2], width)])


def squares_lines(work: Workspace, half: Array, weights: Array, rows: View) -> list[str]:
    depth, size = rows.shape
    room = work.array(("scaled rows", size), "scaled_rows", work.graph.integer(_SLAB * size))

    def call(first: str, count: str) -> str:
        own = work.printer.array_name(weights) + f" + {first}" * bool(first)
        return work.printer.helper("syrk", half, own, _matrix(work, rows, first, 0), room, count, size)

    return _in_slabs(work, depth, _SLAB, call, size * size)


def _matrix(work: Workspace, view: View, first: str = "", axis: int = 0) -> str:
    """The matrix of a stack that the loop is at, from ``first`` on along an ``axis``."""
    parts = [work.printer.address(view.array, work.graph.integer(view.offset))]
    parts += [f"newq_layer * {view.strides[0]}"] * (len(view.shape) == 3 and view.shape[0] > 1)
    parts += [f"{first} * {view.strides[axis]}"] * bool(first)
    return f"newq_view({' + '.join(parts)}, {view.strides[-2]}, {view.strides[-1]})"


def _for_each_matrix(count: int, lines: list[str]) -> list[str]:
    header = f"for (int64_t newq_layer = 0; newq_layer < {count}; newq_layer++) {{"
    return [header, *indent(lines), "}"] if count > 1 else lines


def _in_slabs(work: Workspace, depth: int, slab: int, call: Callable[[str, str], str], entries: int) -> list[str]:
    """``call(first, count)`` adds some of the ``depth`` terms of each of so many ``entries``."""
    polls = ["newq_poll(work);"] * (depth * entries >= _LEAST_FOR_BLAS)
    work.polls |= bool(polls)
    if depth <= slab:
        return [call("", str(depth)), *polls]
    body = [call("newq_start", f"newq_index_min({depth} - newq_start, {slab})"), *polls]
    return [f"for (int64_t newq_start = 0; newq_start < {depth}; newq_start += {slab}) {{", *indent(body), "}"]


def blas_definitions(kernels: str) -> str:
    """The C that these kernels need in front of them."""
    if "newq_view(" not in kernels:
        return ""
    called = sorted(set(re.findall(r"\b(newq_thin_(\d)_(\w+))\(", kernels)))
    thin = "".join(f"\nNEWQ_THIN({name}, {quads}, NEWQ_{through.upper()})" for name, quads, through in called)
    return f"\n\n{needed_definitions(template_text('c/blas.c'), kernels + thin)}\n{thin}"


def connect_blas(shared: ctypes.CDLL, source: str) -> None:
    """Hands a library that has just been loaded the routines that its source calls."""
    if _CONNECT not in source:
        return
    start_blas()
    from scipy.linalg import cython_blas

    name_at, pointer_at = python_functions("PyCapsule_GetName", "PyCapsule_GetPointer")
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(name_at)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(pointer_at)
    capsules = [cython_blas.__pyx_capi__[name] for name in _ROUTINES]
    routines = (ctypes.c_void_p * len(capsules))(*(pointer_of(capsule, name_of(capsule)) for capsule in capsules))
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(exported(shared, _CONNECT))(routines)
