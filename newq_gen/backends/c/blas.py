"""BLAS in a model's library."""

import ctypes

from ...loops.tree import Target
from ...program.program import Program


def target_of(program: Program, is_library: bool) -> Target:
    return Target(has_residuals_by_columns=True)


def blas_definitions(kernels: str) -> str:
    """The C that these kernels need in front of them."""
    return ""


def connect_blas(shared: ctypes.CDLL, source: str) -> None:
    """Hands a library that has just been loaded the routines that its source calls."""
